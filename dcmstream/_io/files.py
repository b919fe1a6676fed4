"""Open a recording of any format, with its BIDS sidecars if it has them.

EDF and BDF may have any file name, padding with NUL, decimal commas, any separators in the date and
time, a wrong count of records, a padded header, and notes with no NUL between them. BrainVision
files may be renamed, have either mu in their unit, or lack a marker file, and each channel has its
own filters. Blackrock files may have a wrong count of samples after a crash.

Pauses are read from the times of EDF+ records (even if the file says it is continuous),
BrainVision's `New Segment` dates, Persyst's `[SampleTimes]`, the blocks of Nihon Kohden, MEF3 and
Micromed, and the timestamps of XDF, NWB, Blackrock and Neuralynx.

Sidecar tables may have any case, separator or title row, and be in UTF-8, UTF-16 or Windows-1252.
Positions in pixels are not used, and frames such as `CTF` and `EEGLAB` are turned into MNE's head
frame, by the landmarks if there are any.

A file that bends its format's rules is read if the meaning is clear, and whatever is passed over is
logged.

- EDF, BDF: a note such as `spike@@C3` is a marker of that channel.
- Blackrock: `.ns1` to `.ns6`, with markers from the `.nev`. Channels in mV beside ones in µV are
  analogue inputs.
- Neuralynx: the folder, or any `.ncs` file in it.
- XDF is read as it would be live, with its marker streams, and past any damage. A `.xdfz` file is
  unpacked to a temporary folder.
- NWB: the largest `ElectricalSeries`. Intervals become markers, and invalid times gaps. The
  electrodes' `bad`, `good`, `status` and `group_name` count.
- BIDS: `bids.py` lists what each sidecar gives.

A splice is a restarting clock, a new epoch in BioSemi's `Status`, or one of the labels `boundary`
(-99 in ERPLAB), `splice`, `New Segment`, `discontinuity`, `DC Correction`, `REC START`, and
`Recording paused`, `resumed` or `restarted`. A time with a zone is converted to UTC, and one
without is kept as written.

A channel's kind, electrode, contact number and side are those declared, or else are read from its
name. The brain's types are EEG, SEEG, ECoG, iEEG, DBS, LFP and CSD, and a file that calls `Cz`
intracranial is not believed. Spare inputs (`PG1`, `X9`, a bare number) are told beside a cap of six
sites or more. Depth electrodes can have the names of other things, so `TEMP1` to `TEMP8` stay while
a lone `Temp1` goes. A reference that is stored as zeros is a sound contact if it is declared, or is
a cap's only such midline site, ear or mastoid. Any other contact at zero is `flat`.

Beside pauses, mixed rates and time zones, these differences from MNE, mne-bids and pyxdf are meant:

- A blank or oddly spelt unit is recognised, or taken to be like the others, and not as volts.
- Bit 16 of BioSemi's `Status` is no part of the code. A trigger channel that changes 20 times a
  second gives a warning and no markers.
- EEGLAB's type `1.0` is `1`. A row of `events.tsv` with no type or value is kept as `event`, and
  the file's splices stay.
- The onsets of `events.tsv` leave out pauses. If one lies beyond a paused file's stored samples,
  the table is taken to count them, with a warning.
- XDF timestamps are fitted with a line for each 5 minutes, and gaps are found as they are live.
"""

import contextlib
import gzip
import io
import re
import shutil
import textwrap
import warnings
from collections.abc import Sequence
from pathlib import Path

import mne

from dcmstream._core.errors import InputError
from dcmstream._io import bids, neo_formats, vendors
from dcmstream._io.edf import open_edf
from dcmstream._io.edf_header import is_edf
from dcmstream._io.nwb import open_nwb
from dcmstream._io.recording import Recording
from dcmstream._io.triggers import with_stim_channel
from dcmstream._io.xdf import open_xdf
from dcmstream._registry import Config
from dcmstream._registry.loading import wanted_channels

_LONGEST_DETAIL = 300  # characters
_UNREAD = {
    ".e": "Nicolet's own format has no reader here. Export it as EDF+",
    ".erd": "Natus's own format has no reader here. Export it as EDF+",
    ".ezdata": "Cadwell's own format has no reader here. Export it as EDF+",
    ".mef": "MEF 2 has no reader here. Convert it to MEF3 or EDF+",
    ".nev": "it holds only events. Give the .ncs or .ns1 to .ns6 file beside it",
    ".fdt": "it holds only EEGLAB's samples. Give the .set file beside it",
    ".zip": "it is an archive. Unpack it first",
}
_FOLDERS = (".ds", ".mff", ".mefd")


def _unzipped(path: Path) -> Path:
    copy = vendors.scratch_folder() / "unzipped.xdf"
    with gzip.open(path) as source, copy.open("wb") as target:
        shutil.copyfileobj(source, target)
    return copy


def _check(path: Path) -> None:
    """Name what a reader would only stumble over."""
    if path.is_symlink() and not path.exists():
        raise InputError(f"{path} is a link to a missing file. Fetch it, as with 'datalad get'.")
    if not path.exists():
        raise InputError(f"There is no file {path}. Check the path.")
    if path.is_dir():
        return
    with path.open("rb") as file:
        start = file.read(64)
    why = _UNREAD.get(path.suffix.lower())
    if not start:
        why = "it is empty. Copy or export it again"
    elif start.startswith((b"version https://git-lfs", b"/annex/objects/")):
        why = "it only points to one. Fetch it with 'git lfs pull' or 'datalad get'"
    if why and not is_edf(path):
        raise InputError(f"{path} is not a recording that can be read: {why}.")


def _is_neuralynx(path: Path) -> bool:
    files = path.iterdir() if path.is_dir() else [path]
    return any(file.suffix.lower() == ".ncs" for file in files)


def _read_with_mne(path: Path) -> Recording:
    suffix = path.suffix.lower()
    if suffix == ".data":
        return Recording(mne.io.read_raw_nicolet(path, "eeg", verbose="error"), path.stem)
    if special := {".lay": vendors.open_persyst, ".mefd": vendors.open_mef}.get(suffix):
        return special(path)
    recording = Recording(mne.io.read_raw(path, verbose="error"), path.stem)
    return with_stim_channel(
        vendors.with_eeglab_codes(recording) if suffix == ".set" else recording
    )


def _read(path: Path, wanted: Sequence[str], stream: str | None) -> Recording:
    suffix = path.suffix.lower()
    if suffix in (".xdf", ".xdfz") or path.name.lower().endswith(".xdf.gz"):
        unpacked = path if suffix == ".xdf" else _unzipped(path)
        return with_stim_channel(open_xdf(unpacked, path.stem, stream))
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
    if suffix == ".trc":
        return neo_formats.open_micromed(path)
    if _is_neuralynx(path):
        return neo_formats.open_neuralynx(path, wanted)
    lower = path.with_suffix(suffix)
    path = lower if lower.exists() else vendors.recased(path, str.lower)
    if re.fullmatch(r"\.ns[1-6]", suffix):
        return neo_formats.open_blackrock(path)
    return _read_with_mne(path)


def open_recording(path: Path, wanted: Sequence[str] = (), stream: str | None = None) -> Recording:
    """Open a file without loading its samples. `wanted` channels decide between mixed rates."""
    try:
        _check(path)
        with warnings.catch_warnings(), contextlib.redirect_stdout(io.StringIO()):
            warnings.simplefilter("ignore")  # they can quote a header's patient fields
            recording = _read(path, wanted, stream)
            if path.stem.endswith(bids.KINDS):
                recording = bids.with_sidecars(path, recording)
    except InputError:
        raise
    except PermissionError as error:
        raise InputError(f"Cannot read {error.filename}: {error.strerror}. Get access.") from error
    except ImportError as error:
        raise InputError(
            f"Reading {path} needs more: {error}. Install 'dcmstream[formats]'."
        ) from error
    except Exception as error:  # the readers raise many kinds
        detail = textwrap.shorten(str(error), _LONGEST_DETAIL) or "it is damaged or cut short"
        if detail.startswith("Size of available data"):
            detail = "it ends in the middle of a record, so it was cut short"
        elif detail.startswith("Unsupported file type"):
            detail = f"no known format ends in {path.suffix or 'no suffix'}"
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
        if not path.is_dir() or path.suffix.lower() in _FOLDERS or _is_neuralynx(path):
            found.append(path)
            continue
        if not (inside := bids.find_in_dataset(path)):
            raise InputError(
                f"{path} holds no BIDS recording of EEG or iEEG. Name the files instead."
            )
        found += inside
    return found
