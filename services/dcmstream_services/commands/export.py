"""`export`: a stored run in another format, or one seizure's signals."""

from argparse import Namespace

from dcmstream import InputError, open_run
from dcmstream._interface import EXPORTS, write_clip


def export(options: Namespace) -> None:
    targets = {name: target for name in EXPORTS if (target := vars(options).get(name))}
    if (options.clip is None) != (options.episode is None):
        raise InputError("A clip is of one episode. Give both --clip FILE and --episode N.")
    if not (targets or options.clip):
        *flags, last = (f"--{name.replace('_', '-')}" for name in (*EXPORTS, "clip"))
        raise InputError(f"Nothing to export to. Give {', '.join(flags)} or {last}.")
    with open_run(options.run) as run:
        for name, target in targets.items():
            EXPORTS[name](run, str(target))
        if options.clip:
            write_clip(run, options.clip, options.episode)
