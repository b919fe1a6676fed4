"""What a channel's name says about it, and finding a channel by name."""

import collections
import re
from collections.abc import Sequence

from dcmstream._core.errors import InputError, suggest

BRAIN_TYPES = {"", "eeg", "seeg", "ecog", "dbs", "csd", "ieeg", "lfp"}

# Matched against a name in capitals, with single spaces for its punctuation. Shafts are called
# such things as HR, TEMP, ACC and LOC, so a short word with a number after it is left alone.
_SIDE = r"((L|R|LEFT|RIGHT|UPPER|LOWER|NASAL|ORAL|BODY|SKIN) )?"
_OTHER_NAMES = {
    "ECG": r"(ECG|EKG).*|.* (ECG|EKG) ?\d?|HEART ?RATE",
    "EOG": _SIDE + r"([HVLR]?EOG.*|[HV]EO[LRU]?|EYES?( .*|\d)?|[LR]OC( [AM][12])?|E[12] [AM][12])",
    "EMG": _SIDE + r"([LR]?EMG.*|CHIN.*|LEG( ?[LR\d])?|SUBMENTAL)|.* EMG ?\d?",
    "DC": r"DC ?\d*",
    "trigger": r"(TRIG.*|DIG .*|STATUS|STIM?( ?\d.*)?|EVENTS?( ?\d*| .*)"
    r"|MARK(ERS?)?( ?\d*| .*)|MKR?\d?\+?|TTL ?\d*|SYNC( .*)?)",
    "not a brain signal": _SIDE
    + "("
    + "|".join(
        (
            r"(S[PA]O2|OSAT|OXI[MP]|PLET|PPG|PULSE|(ET|TC)?CO2|RESP|AIR ?FLOW|THERM|SNOR).*",
            r"HR|PR|BEAT|BPM|FLOW|CHEST|THOR(AX|ACIC)?|ABD(O|OMEN|OMINAL)?|PRESSURE|POS(ITION)?",
            r"(TEMP|LIGHT|SOUND|ERG|MCG|MEG|EP) [A-Z].*|TEMP(ERATURE.*)?|LIGHT|SOUND|AUDIO.*|MIC",
            r"PHO(TIC.*)?|PHOTO ?(DIODE|SENSOR).*|ERGO.*|(EXG|ERG|GSR|EDA|AUX) ?\d*|AUX .*",
            r"(ACC|MAG) ?[XYZ]\d?|(ACCEL|GYRO|MAGNET|QUAT|MOTION|MOT ).*|[XYZ] DIR",
            r".*(COUNTER|TIME ?STAMP).*|TIME( [A-Z].*)?|(SAMPLE|PACKET|PACKAGE)( ?[A-Z]+)?",
            r"INDEX|BATTERY.*|INTERPOLATED|VALIDATION.*|(RAW )?CQ( .*)?|IMPEDANCE.*|\$A\d",
        )
    )
    + ")",
}
# An underscore belongs to names such as ECOG_RIGHT_2, which has LFP_RIGHT_2 beside it.
_DECORATION = re.compile(
    r"^((EEG|POL)[ _:-]+|(SEEG|IEEG|ECOG)[ :]+)+|[-_ :]+(REF\d?|LE|AVG?|CAR|ORG)$|\.+$",
    re.IGNORECASE,
)
_MIDLINE = re.compile(r"[A-Z]{1,3}Z", re.IGNORECASE)


def bare(name: str) -> str:
    """Strip what a rig adds to a contact's name: `POL A1` and `EEG A1-Ref` are both `A1`."""
    return _DECORATION.sub("", name.strip(" \t\0")).strip()


def split_derivation(name: str) -> tuple[str, str] | None:
    """Return both sides of a bare name such as `Fp1-F7`. The hyphen of `L-HIP1` is not one."""
    for hyphen in re.finditer("-", name):
        left, right = name[: hyphen.start()].strip(), name[hyphen.end() :].strip()
        if (left[-1:].isdigit() or _MIDLINE.fullmatch(left)) and right and not right.isdigit():
            return left, right
    return None


def without_reference(names: Sequence[str]) -> dict[str, tuple[str, str]]:
    """Return each name's contact and named reference, which is "" if it has none.

    What follows a hyphen is a reference, and not a neighbour, if three channels or all share it.
    """
    sides = {name: split_derivation(bare(name)) for name in names}
    counts = collections.Counter(pair[1].casefold() for pair in sides.values() if pair)
    return {
        name: (pair[0], pair[1].casefold())
        if pair and counts[pair[1].casefold()] >= (2 if len(counts) == 1 else 3)
        else (bare(name), "")
        for name, pair in sides.items()
    }


def why_not_brain(name: str, kind: str = "") -> str | None:
    """Judge by name as well as type, since EDF types every channel as EEG."""
    if kind not in BRAIN_TYPES:
        return f"of type {kind}"
    words = re.sub(r"[-_.:/()\s]+", " ", bare(name).upper()).strip()
    if name.strip() and not words:
        return "not a brain signal"
    return next((why for why, form in _OTHER_NAMES.items() if re.fullmatch(form, words)), None)


def _plain(name: str) -> str:
    """Drop case, punctuation and padding zeros, but keep the prime that marks the left side."""
    name = re.sub(r"^(SEEG|ECOG)_", "", bare(name).upper()).replace("’", "'").replace("′", "'")
    return re.sub(r"[-_. ]", "", re.sub(r"(?<!\d)0+(?=\d)", "", name))


def find_channel(name: str, known: Sequence[str]) -> str | None:
    """Match a name exactly, or else ever more loosely, as long as that leaves one candidate."""
    if name in known:
        return name
    for form in (bare, lambda text: bare(text).casefold(), _plain):
        wanted = form(name)
        if alike := [other for other in known if form(other) == wanted]:
            return alike[0] if len(alike) == 1 else None
    contacts, wanted = without_reference(known), _plain(name)
    alike = [other for other in known if _plain(contacts[other][0]) == wanted]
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
