"""Open a recording of any format, with its BIDS sidecars if it has them."""

import atexit
import contextlib
import csv
import io
import json
import shutil
import tempfile
import warnings
from collections.abc import Sequence
from pathlib import Path

import mne

from dcmstream._core.errors import InputError
from dcmstream._core.text import read_text
from dcmstream._io.edf import open_edf
from dcmstream._io.recording import Recording
from dcmstream._io.xdf import open_xdf

_BIDS_KINDS = ("_ieeg", "_eeg")
_BIDS_FORMATS = {".edf", ".bdf", ".vhdr", ".set", ".fif", ".mefd"}
_BIDS_BRAIN = {"EEG": "eeg", "ECOG": "ecog", "SEEG": "seeg", "DBS": "dbs"}


def _in_lower_case(path: Path) -> Path:
    """Some of MNE's readers insist on it, so give them a folder of links with such suffixes."""
    lower = path.with_suffix(path.suffix.lower())
    if lower.exists():
        return lower
    folder = Path(tempfile.mkdtemp(prefix="dcmstream-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    for file in path.parent.iterdir():
        for name in {file.name, file.stem + file.suffix.lower()}:
            with contextlib.suppress(FileExistsError):
                (folder / name).symlink_to(file.resolve())
    return folder / lower.name


def _read(path: Path, wanted: Sequence[str]) -> Recording:
    suffix = path.suffix.lower()
    if suffix in (".edf", ".bdf"):
        return open_edf(path, wanted)
    if suffix in (".xdf", ".xdfz"):
        return open_xdf(path)
    if suffix == ".eeg" and not any(path.with_suffix(end).exists() for end in (".vhdr", ".VHDR")):
        return Recording(mne.io.read_raw_nihon(path, verbose="error"), path.stem)
    path = _in_lower_case(path.with_suffix(".vhdr") if suffix == ".eeg" else path)
    if suffix == ".data":
        return Recording(mne.io.read_raw_nicolet(path, "eeg", verbose="error"), path.stem)
    return Recording(mne.io.read_raw(path, verbose="error"), path.stem)


def _apply_sidecars(path: Path, recording: Recording) -> None:
    """Take channel types, bad channels and the mains frequency from the files beside `path`."""
    raw, stem = recording.raw, path.stem.rpartition("_")[0]
    if (table := path.with_name(f"{stem}_channels.tsv")).exists():
        rows = csv.DictReader(read_text(table).splitlines(), delimiter="\t", restval="")
        known = [row for row in rows if row.get("name") in raw.ch_names]
        bads = {row["name"] for row in known if row.get("status", "").strip().lower() == "bad"}
        raw.info["bads"] = sorted(bads.union(raw.info["bads"]))
        types = {
            r["name"]: _BIDS_BRAIN.get(r["type"].upper(), "misc") for r in known if r.get("type")
        }
        raw.set_channel_types(types, on_unit_change="ignore", verbose="error")
    if (sidecar := path.with_suffix(".json")).exists():
        mains = json.loads(read_text(sidecar)).get("PowerLineFrequency")
        if isinstance(mains, int | float):
            raw.info["line_freq"] = float(mains)


def open_recording(path: Path, wanted: Sequence[str] = ()) -> Recording:
    """Open a file without loading its samples. `wanted` channels decide between mixed rates."""
    if not path.exists():
        raise InputError(f"There is no file {path}. Check the path.")
    try:
        with warnings.catch_warnings(), contextlib.redirect_stdout(io.StringIO()):
            warnings.simplefilter("ignore")  # they can quote a header's patient fields
            recording = _read(path, wanted)
            if path.stem.endswith(_BIDS_KINDS):
                _apply_sidecars(path, recording)
    except InputError:
        raise
    except Exception as error:  # MNE's readers raise many kinds
        detail = " ".join(str(error).split())[:160] or type(error).__name__
        raise InputError(
            f"{path} is not a recording that can be read ({detail}). "
            "Give a continuous recording, such as an .edf, .bdf, .fif, .vhdr or .set file."
        ) from error
    return recording


def find_recordings(paths: Sequence[Path]) -> list[Path]:
    """Replace each BIDS folder by its EEG and iEEG recordings. Some formats are folders too."""
    found = []
    for path in paths:
        if not path.is_dir() or path.suffix.lower() in (".ds", ".mff", ".mefd"):
            found.append(path)
            continue
        inside = [
            file
            for file in sorted(path.rglob("sub-*"))
            if file.stem.endswith(_BIDS_KINDS)
            and file.suffix.lower() in _BIDS_FORMATS
            and not {"derivatives", "sourcedata"} & set(file.relative_to(path).parts)
        ]
        if not inside:
            raise InputError(
                f"{path} holds no BIDS recording of EEG or iEEG. Name the files instead."
            )
        found += inside
    return found
