"""The file that `--plot` names."""

from pathlib import Path
from typing import Any

from dcmstream import InputError
from dcmstream._interface import create


def check_plot(path: Path | None) -> None:
    """Find a bad name or place before the work is done."""
    if path is None:
        return
    if path.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"Cannot write {path}. End the name in .png, .pdf or .svg.")
    create(path).close()
    path.unlink()


def save_plot(figure: Any, path: Path) -> None:
    with create(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=120)
