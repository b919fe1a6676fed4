"""Read a run of fMRI scans and its inputs, from a table or a NumPy archive."""

import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from dcmstream._core.checks import index_of, numbers
from dcmstream._core.errors import InputError
from dcmstream._io.tables import read_table


def read_scans(path: Path, regions: list[str], inputs: list[str]) -> dict[str, Any]:
    """Return keyword arguments for `fmri.fit`. Confounds that have names count as `regions`.

    A table must have a column for each of `inputs`; an archive brings its own.
    """
    if path.suffix.lower() == ".npz":
        return _from_archive(path, regions)
    return _from_table(path, regions, inputs)


def _from_table(path: Path, regions: list[str], inputs: list[str]) -> dict[str, Any]:
    table = read_table(path, [*regions, *inputs])
    column = dict(zip(table.names, table.values.T, strict=True))
    return {
        "bold": {name: column[name] for name in regions},
        "inputs": {name: column[name] for name in inputs},
    }


def _from_archive(path: Path, regions: list[str]) -> dict[str, Any]:
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file) as archive:
            held = dict(archive)
    except (OSError, ValueError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"Cannot read {path}: {error}. Save it with numpy.savez.") from error

    def get(key: str) -> Any:
        if key not in held:
            raise InputError(f"{path} has no array {key!r}. Add it, as docs/fmri.md describes.")
        return held[key]

    def named(key: str, labels: str) -> dict[str, Any]:
        names = list(map(str, np.ravel(get(labels))))
        return dict(zip(names, numbers(get(key), key, None, len(names)).T, strict=True))

    series = named("y", "regions")
    bold = {}
    for name in regions:
        index_of(name, list(series), "region")
        bold[name] = series[name]
    arguments: dict[str, Any] = {"bold": bold, "confounds": held.get("X0")}
    if "u" in held:
        arguments |= {"inputs": named("u", "inputs"), "dt": float(numbers(get("u_dt"), "u_dt"))}
    if "tr" in held:
        arguments["tr"] = float(numbers(held["tr"], "tr"))
    return arguments
