"""Open a recording of any format, with its BIDS sidecars if it has them."""

import contextlib
import gzip
import io
import shutil
import warnings
from collections.abc import Sequence
from pathlib import Path

import mne

from dcmstream._core.errors import InputError
from dcmstream._io import bids, vendors
from dcmstream._io.edf import open_edf
from dcmstream._io.edf_header import is_edf
from dcmstream._io.nwb import open_nwb
from dcmstream._io.recording import Recording
from dcmstream._io.xdf import open_xdf
from dcmstream._registry import Config
from dcmstream._registry.loading import wanted_channels


def _unzipped(path: Path) -> Path:
    copy = vendors.scratch_folder() / "unzipped.xdf"
    with gzip.open(path) as source, copy.open("wb") as target:
        shutil.copyfileobj(source, target)
    return copy


def _read(path: Path, wanted: Sequence[str], stream: str | None) -> Recording:
    suffix = path.suffix.lower()
    if suffix in (".xdf", ".xdfz") or path.name.lower().endswith(".xdf.gz"):
        return open_xdf(path if suffix == ".xdf" else _unzipped(path), path.stem, stream)
    if suffix == ".nwb":
        return open_nwb(path, stream)
    if stream is not None:
        raise InputError(f"{path} holds only one stream. Leave out the setting recording.stream.")
    if suffix in (".edf", ".bdf") or (path.is_file() and is_edf(path)):
        return open_edf(path, wanted)
    if suffix in (".vhdr", ".vmrk", ".eeg") and (
        header := vendors.sibling(path, f"{path.stem}.vhdr")
    ):
        return vendors.open_brainvision(header)
    if suffix == ".eeg":
        return vendors.open_nihon_kohden(path)
    lower = path.with_suffix(suffix)
    path = lower if lower.exists() else vendors.recased(path, str.lower)
    if suffix == ".data":
        return Recording(mne.io.read_raw_nicolet(path, "eeg", verbose="error"), path.stem)
    if special := {".lay": vendors.open_persyst, ".mefd": vendors.open_mef}.get(suffix):
        return special(path)
    return Recording(mne.io.read_raw(path, verbose="error"), path.stem)


def open_recording(path: Path, wanted: Sequence[str] = (), stream: str | None = None) -> Recording:
    """Open a file without loading its samples. `wanted` channels decide between mixed rates."""
    if not path.exists():
        raise InputError(f"There is no file {path}. Check the path.")
    try:
        with warnings.catch_warnings(), contextlib.redirect_stdout(io.StringIO()):
            warnings.simplefilter("ignore")  # they can quote a header's patient fields
            recording = _read(path, wanted, stream)
            if path.stem.endswith(bids.KINDS):
                recording = bids.with_sidecars(path, recording)
    except InputError:
        raise
    except ImportError as error:
        raise InputError(
            f"Reading {path} needs more: {error}. Install 'dcmstream[formats]'."
        ) from error
    except Exception as error:  # MNE's readers raise many kinds
        detail = " ".join(str(error).split())[:160] or type(error).__name__
        raise InputError(
            f"{path} is not a recording that can be read ({detail}). "
            "Give a continuous recording, such as an .edf, .bdf, .fif, .vhdr or .set file."
        ) from error
    return recording


def open_as_configured(path: Path, config: Config) -> Recording:
    return open_recording(path, wanted_channels(config), config.recording.stream)


def find_recordings(paths: Sequence[Path]) -> list[Path]:
    """Replace each BIDS folder by its EEG and iEEG recordings. Some formats are folders too."""
    found = []
    for path in paths:
        if not path.is_dir() or path.suffix.lower() in (".ds", ".mff", ".mefd"):
            found.append(path)
            continue
        if not (inside := bids.find_in_dataset(path)):
            raise InputError(
                f"{path} holds no BIDS recording of EEG or iEEG. Name the files instead."
            )
        found += inside
    return found
