"""`fit --engine erp`: fit evoked responses once, from averages, epochs, a table or a recording."""

import logging
from argparse import Namespace

from dcmstream import Config, InputError, erp, load_config
from dcmstream._interface import TABLES, encode, from_file, printable, warm_up
from dcmstream_services.commands import with_sources
from dcmstream_services.commands.plot_file import check_plot, save_plot

logger = logging.getLogger(__name__)


def fit(options: Namespace, config: Config) -> None:
    table = options.file.suffix.lower() in TABLES
    for flag in ("observation", "method", *(() if table else ("tr",))):
        if vars(options)[flag]:
            raise InputError(f"The erp engine has no use for --{flag} here. Leave it out.")
    check_plot(options.plot)
    chosen = {"channels": options.channels, "pairs": []} if options.channels else {}
    chosen |= {"forward": options.forward} if options.forward else {}
    config = with_sources(load_config(config, engine="erp", **chosen), options.sources)
    averages, n_rejected = from_file(options.file, config, options.tr)
    if n_rejected:
        logger.warning("%d epochs were incomplete or faulty, and are left out.", n_rejected)
    warm_up(config)
    comparison = erp.Comparison(averages, config.erp)
    comparison.result.stream = options.file.stem
    comparison.result.n_rejected = n_rejected
    if options.json:
        print(encode(comparison.result).decode())
    else:
        print("\n".join(map(printable, str(comparison).splitlines())))
    if options.plot:
        save_plot(erp.plot(comparison), options.plot)
