"""`export`: a stored run as JSON lines, tidy CSV, MNE annotations or BIDS events."""

from argparse import Namespace

from dcmstream import InputError, open_run
from dcmstream._interface import EXPORTS


def export(options: Namespace) -> None:
    targets = {name: target for name in EXPORTS if (target := vars(options).get(name))}
    if not targets:
        *flags, last = (f"--{name}" for name in EXPORTS)
        raise InputError(f"Nothing to export to. Give {', '.join(flags)} or {last}.")
    with open_run(options.run) as run:
        for name, target in targets.items():
            EXPORTS[name](run, str(target))
