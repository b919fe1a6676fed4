"""`fit`: hand a file to the engine's own command."""

import importlib
from argparse import Namespace
from pathlib import Path

from dcmstream import InputError, load_config
from dcmstream._interface import FOR_FILES

# Of averages, epochs and continuous recordings. Any other file may be a table.
_RECORDINGS = (
    *(".bdf", ".cnt", ".ds", ".edf", ".eeg", ".fif", ".gdf", ".lay", ".mefd", ".mff", ".nwb"),
    *(".set", ".vhdr", ".vmrk", ".xdf", ".xdfz"),
)
_FOR_RECORDINGS = ("erp", "csd")
_OF_CSD = ("model", "reference", "fmin", "fmax", "tmin", "tmax", "episode")


def _usual_engine(path: Path) -> str:
    name = path.name.lower().removesuffix(".gz")
    return "erp" if name.endswith(_RECORDINGS) else "fmri" if name.endswith(".npz") else "sparse"


def fit(options: Namespace) -> None:
    config = load_config(options.config)
    usual = _usual_engine(options.file)
    engine = options.engine or (config.engine if config.engine in FOR_FILES else usual)
    if usual == "erp" and engine not in _FOR_RECORDINGS:
        raise InputError(
            f"{options.file} is a recording, and fit --engine {engine} reads tables. For its "
            "evoked responses, give --engine erp, and for its spectra --engine csd. For its "
            "network over time, use dcmstream replay."
        )
    if options.sources and engine not in _FOR_RECORDINGS:
        raise InputError(
            f"--sources belongs to the erp and csd engines, and {engine} fits a table. Omit it."
        )
    for flag in _OF_CSD if engine != "csd" else ():
        if vars(options)[flag] is not None:
            raise InputError(f"--{flag} belongs to the csd engine, and this is {engine}. Omit it.")
    importlib.import_module(f"dcmstream_services.commands.fit_{engine}").fit(options, config)
