"""What a channel's name says about it, and finding a channel by name."""

import collections
import functools
import re
import unicodedata
from collections.abc import Sequence

from dcmstream._core.errors import InputError, suggest

BRAIN_TYPES = {"", "eeg", "seeg", "ecog", "dbs", "csd", "ieeg", "lfp"}

# Matched against a name in capitals, with single spaces for its punctuation. Shafts are called
# such things as HR, TEMP, ACC and LOC, so a short word with a number after it is left alone.
_SIDE = r"((L|R|LEFT|RIGHT|UPPER|LOWER|NASAL|ORAL) |(BODY|SKIN) ?)?"
_OTHER_NAMES = {
    "ECG": r"(ECG|EKG).*|.* (ECG|EKG) ?\d?|HEART( ?RATE)?",
    "EOG": _SIDE + r"([HVLR]?EOG.*|[HV]EO[LRU]?|EYES?( .*|\d|LEFT|RIGHT)?|PUPIL.*|GAZE.*"
    r"|[LR]OC( [AM][12]| [LR]OC)?|E[12] [AM][12])|.* EOG ?\d?",
    "EMG": _SIDE + r"([LR]?EMG.*|CHIN.*|LEG( ?[LR\d])?|[LR]LEG|SUBMENTAL)|.* EMG ?\d?",
    "DC": r"DC ?\d*",
    "trigger": r"(TRIG.*|TRG|DIG .*|DIGITAL.*|STATUS|STIM?( ?\d.*)?|EVENTS?( ?\d*| .*)"
    r"|MARK(ERS?)?( ?\d*| .*)|MKR?\d?\+?|TTL ?\d*|SYNC( .*)?)",
    "not a brain signal": _SIDE
    + "("
    + "|".join(
        (
            r"(S[PA]O2|O2? ?SAT|OX[IY][MPG]|PLET|PPG|PULSE|(ET|TC)?CO2|THERM|SNOR).*",
            r"(RESP|BREATH|(AIR ?|[CP])?FLOW|CHEST|EFFORT|CANNULA|PRESSURE).*|NASAL|PTAF|CPAP",
            r"(RIP )?(THOR(AX|ACIC)?|ABD(O|OMEN|OMINAL)?)( [A-Z]+)?",
            r"HR|PR|BEAT|BPM|BVP|IBI|SAT|ABP|NIBP|ICP|POS(ITION)?|MOVEMENT|ACTIVITY|BURSTS|SUPPR",
            r"(TEMP|LIGHT|SOUND|ERG|MCG|MEG|EP)( [A-Z]+)+|TEMP(ERATURE.*)?|LIGHT|SOUND|AUDIO.*|MIC",
            r"PHO(TIC.*)?|PHOTO ?(DIODE|SENSOR).*|ERGO.*|(EXG|ERG|GSR|EDA|AUX) ?\d*|AUX .*",
            r"(ACC|MAG|GYR|IMU) ?[XYZ]( ?\d)?|(ACCEL|GYRO|MAGNET|QUAT|MOTION|MOT (Q|ACC|MAG)).*",
            r"[XYZ] (DIR|ACC)|CONDUCTANCE|SEQ(UENCE.*)?|FRAME|CNT|[A-Z]+ TIME",
            r".*(COUNTER|TIME ?STAMP).*|TIME( [A-Z].*)?|(SAMPLE|PACKET|PACKAGE)( ?[A-Z]+)?",
            r"INDEX|BATTERY.*|INTERPOLATED|VALIDATION.*|(RAW )?CQ( .*)?|IMPEDANCE.*|\$A\d",
            r".*[ \d](IMP|IMPEDANCES?|K?OHMS?|CQ|QUALITY)( ?\d*)|IMP [A-Z].*",
            r"(AINP|ADC|ROOM ?MIC) ?\d*|ANALOG.*",
        )
    )
    + ")",
}
# An underscore belongs to names such as ECOG_RIGHT_2, which has LFP_RIGHT_2 beside it.
_DECORATION = re.compile(
    r"^((EEG|POL)[ _:.-]+|(SEEG|IEEG|ECOG)[ :]+|EEG(?=(FP|[FCTPOA])[\dZ]\b))+"
    r"|([-_ :/]+(REF\d?|LE|AVG?|CAR|ORG)|(?<=[\dZ])[_ ](S?EEG|ECOG)| ?\((REF|AVG?)\))$|\.+$",
    re.IGNORECASE,
)
_SITE = r"(FP|AF|FC|CP|PO|[FCPOIN]|AF[FP]|FFC|FCC|CCP|CPP|PPO|POO|OI)Z"
_REFERENCE = re.compile(rf"{_SITE}|[AM][12]", re.IGNORECASE)
# The number may be followed by a prime, a side or words, as in LFP_R_1_STN.
_CONTACT = re.compile(r"(.*?)[ _.-]*(\d{1,9})(['’′]?)|(.*?\D|)[ _.-]*(\d{1,9})([LR]|[ _.-]\D+)")
_REMEMBERED = 2**14  # names, since each window's usable channels are described anew
_PRIMES = str.maketrans("’′`´", "''''")


@functools.lru_cache(maxsize=_REMEMBERED)
def bare(name: str) -> str:
    """Strip what a rig adds to a contact's name: `POL A1` and `EEG A1-Ref` are both `A1`."""
    return _DECORATION.sub("", name.strip(" \t\0")).strip()


def on_midline(label: str) -> bool:
    return bool(re.fullmatch(_SITE, label, re.IGNORECASE))


def may_be_reference(label: str) -> bool:
    """Whether it is a site at which a cap's reference is put: the midline, an ear or a mastoid."""
    return bool(_REFERENCE.fullmatch(label))


def electrode_key(electrode: str) -> str:
    """Drop punctuation, but keep the prime that marks the left side."""
    return re.sub(r"[ _.-]", "", electrode).translate(_PRIMES)


def _numbered(label: str) -> tuple[str, int] | None:
    if not (match := _CONTACT.fullmatch(label)):
        return None
    before, number, after = (part for part in match.groups() if part is not None)
    return (before.rstrip(" _.-") + after).lstrip(" _.-"), int(number)


@functools.lru_cache(maxsize=_REMEMBERED)
def split_derivation(name: str) -> tuple[str, str] | None:
    """Return both sides of a bare name such as `Fp1-F7`. The hyphen of `L-HIP1` is not one."""
    for mark in re.finditer("[-:/_]", name):
        left = name[: mark.start()].strip()
        right = name[mark.end() :].strip()
        contact = (left[-1:].isdigit() and not left.isdigit()) or on_midline(left)
        other = _REFERENCE.fullmatch(right) if mark[0] == "_" else right and not right.isdigit()
        if mark[0] == "-" and (first := _numbered(left)) and (second := _numbered(right)):
            contact |= first[0] == second[0] != ""
        if contact and other:
            return left, right
    return None


@functools.lru_cache(maxsize=_REMEMBERED)
def split_contact(label: str) -> tuple[str, int] | None:
    """Return the electrode and the number of a contact such as `L-HIP 2`."""
    return None if split_derivation(label) else _numbered(label)


def without_reference(names: Sequence[str]) -> dict[str, tuple[str, str]]:
    """Return each name's contact and named reference, which is "" if it has none.

    What follows a hyphen is a reference, and not a neighbour, if three channels or all share it,
    or if it is an ear in a file whose every derivation ends on one.
    """
    sides = {name: split_derivation(bare(name)) for name in names}
    counts = collections.Counter(pair[1].casefold() for pair in sides.values() if pair)
    least = 2 if len(counts) == 1 or counts.keys() <= {"a1", "a2", "m1", "m2"} else 3
    return {
        name: (pair[0], pair[1].casefold())
        if pair and counts[pair[1].casefold()] >= least
        else (bare(name), "")
        for name, pair in sides.items()
    }


@functools.lru_cache(maxsize=_REMEMBERED)
def why_not_brain(name: str, kind: str = "") -> str | None:
    """Judge by name as well as type, since EDF types every channel as EEG."""
    if kind not in BRAIN_TYPES:
        return f"of type {kind}"
    words = unicodedata.normalize("NFKC", bare(name)).upper()
    words = re.sub(r"[-_.:/()\s]+", " ", words).strip()
    if name.strip() and not words:
        return "not a brain signal"
    return next((why for why, form in _OTHER_NAMES.items() if re.fullmatch(form, words)), None)


def _plain(name: str) -> str:
    """Drop case, punctuation and padding zeros, but keep the prime that marks the left side."""
    name = re.sub(r"^(SEEG|ECOG)_", "", bare(name).upper()).translate(_PRIMES)
    return re.sub(r"[-_. ]", "", re.sub(r"(?<!\d)0+(?=\d)", "", name))


def find_channel(name: str, known: Sequence[str]) -> str | None:
    """Match a name exactly, or else ever more loosely, as long as that leaves one candidate."""
    if name in known:
        return name
    for form in (bare, lambda text: bare(text).casefold(), _plain):
        wanted = form(name)
        if alike := [other for other in known if form(other) == wanted]:
            return alike[0] if len(alike) == 1 else None
    contacts = without_reference(known)
    wanted = _plain(name)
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
