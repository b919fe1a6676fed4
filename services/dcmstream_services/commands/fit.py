"""`fit`: hand a file to the engine's own command."""

import importlib
from argparse import Namespace

from dcmstream._facade.light import FOR_FILES, load_config


def fit(options: Namespace) -> None:
    config = load_config(options.config)
    usual = "erp" if options.file.name.lower().endswith((".fif", ".fif.gz")) else "sparse"
    engine = options.engine or (config.engine if config.engine in FOR_FILES else usual)
    importlib.import_module(f"dcmstream_services.commands.fit_{engine}").fit(options, config)
