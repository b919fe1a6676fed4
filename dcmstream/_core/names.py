"""What a channel's name says about it, and finding a channel by name."""

import re
from collections.abc import Sequence

from dcmstream._core.errors import InputError, suggest

_BRAIN_TYPES = {"", "eeg", "seeg", "ecog", "dbs", "csd"}
_OTHER_NAMES = {
    "ECG": r"(ECG|EKG).*",
    "EOG": r"([HVLR]?EOG.*|[LR]OC)",
    "EMG": r"(EMG|CHIN).*",
    "DC": r"DC ?\d*",
    "trigger": r"(TRIG.*|DIG .*|STATUS|STIM?( ?\d.*)?|EVENTS?( ?\d*)"
    r"|MARK(ERS?)?( ?\d*)|MKR?\d?[+-]?)",
    "not a brain signal": r"(S[PA]O2|OSAT|PLETH|PULSE|HR|PR|BEAT|RESP|(ET)?CO2|PHO(TIC)?|ERGO.*"
    r"|TEMP|ACC ?[XYZ]|\$A\d|-+)",
}
_DECORATION = re.compile(r"^(EEG|SEEG|ECOG|POL)[ _]+|[-_ ]+(REF|LE|AVG)$", re.IGNORECASE)


def bare(name: str) -> str:
    """Strip what a rig adds to a contact's name: `POL A1` and `EEG A1-Ref` are both `A1`."""
    return _DECORATION.sub("", name.strip())


def why_not_brain(name: str, kind: str = "") -> str | None:
    """Judge by name as well as type, since EDF types every channel as EEG."""
    if kind not in _BRAIN_TYPES:
        return f"of type {kind}"
    short = bare(name).upper()
    return next((why for why, form in _OTHER_NAMES.items() if re.fullmatch(form, short)), None)


def find_channel(name: str, known: Sequence[str]) -> str | None:
    """Match a name exactly, or else without case and decoration if that leaves one candidate."""
    if name in known:
        return name
    alike = [other for other in known if bare(other).casefold() == bare(name).casefold()]
    return alike[0] if len(alike) == 1 else None


def require_channel(name: str, known: Sequence[str]) -> str:
    if (found := find_channel(name, known)) is None:
        raise InputError(f"There is no channel {name!r}. {suggest(name, known)}")
    return found


def pair_ends(channels: list[str], a: str, b: str) -> tuple[int, int]:
    first, second = (channels.index(require_channel(name, channels)) for name in (a, b))
    if first == second:
        raise InputError(f"The pair is {a!r} twice. Name two channels.")
    return first, second
