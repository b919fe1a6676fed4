"""`fit --engine csd`: fit cross-spectra once, from a recording, epochs or a stored run."""

from argparse import Namespace

from dcmstream import Config, InputError, csd, load_config
from dcmstream._interface import encode, printable
from dcmstream_services.commands.plot_file import check_plot, save_plot

_KEYWORDS = ("channels", "sources", "forward", "reference", "fmin", "fmax", "tmin", "tmax")


def fit(options: Namespace, config: Config) -> None:
    flags = vars(options)
    for flag in ("observation", "method", "tr"):
        if flags[flag]:
            raise InputError(f"The csd engine has no use for --{flag}. Leave it out.")
    check_plot(options.plot)
    if options.model:
        config = load_config(config, csd={"model": options.model})
    keywords = {name: flags[name] for name in _KEYWORDS}
    comparison = csd.fit(options.file, config, episode=options.episode, **keywords)
    comparison.result.stream = options.file.stem
    if options.json:
        print(encode(comparison.result).decode())
    else:
        print("\n".join(map(printable, str(comparison).splitlines())))
    if options.plot:
        save_plot(csd.plot(comparison), options.plot)
