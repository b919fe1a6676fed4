"""Tell a scalp cap's sites from the contacts of electrodes that have the same letters."""

from collections.abc import Mapping

# The numbers that each row of a cap can have, in the 10-20 system and then in the 10-10.
_ROWS = {"FP": {1, 2}, "O": {1, 2, 9, 10}, "C": set(range(1, 7))}
_ROWS |= {row: set(range(1, 13)) for row in "FTP"}
_FURTHER_ROWS = {"I": {1, 2}, "FT": set(range(7, 13)), "TP": set(range(7, 13))}
_FURTHER_ROWS |= {"FC": _ROWS["C"], "CP": _ROWS["C"], "AF": _ROWS["F"], "PO": _ROWS["F"]}
# Ears, mastoids, and the sphenoidal and other extra sites, of which 1 is left and 2 is right.
_SIDED = ("A", "M", "SP", "CB", "ZY", "N", "NP", "MN", "MA", "TA", "SM", "EAR")
_ALWAYS_SIDED = ("SPH", "SPHE", "SPHEN", "SPHENOIDAL", "ZYG")

# Leads beside a cap that are not brain: the most that there can be, and what they are.
SPARE = "a spare input beside a cap"
_SENSORS = dict.fromkeys(("E", "LO", "IO", "SO", "LOC", "ROC", "PG"), (2, "EOG"))
_SENSORS |= dict.fromkeys(("TEMP", "ABD", "BN"), (2, "not a brain signal"))
_SENSORS |= {"ACC": (3, "not a brain signal")}
_INPUTS = ("X", "BP", "RF", "EX", "IN", "NA", "CH", "")
_SHORTEST_SHAFT = 5

Numbers = Mapping[str, set[int]]  # of the contacts whose names share a stem, in capitals


def cap_rows(numbers: Numbers, midline: set[str]) -> set[str]:
    """Return the stems that are rows of a cap. A shaft called F counts 1, 2, 3, but a row skips.

    A row of a dense cap counts too, so that the other rows have to tell what it is.
    """
    rows = {s for s, able in (_ROWS | _FURTHER_ROWS).items() if numbers.get(s, {0}) <= able}
    rows -= {"T"} if numbers.get("T", set()) >= set(range(1, 9)) else set()
    runs = {s for s in rows if any({k, k + 1, k + 2} <= numbers[s] for k in numbers[s])}
    counting = {s for s in rows - {"FP", "O"} if numbers[s] <= {1, 2} or numbers[s] >= {1, 2, 3}}
    scalp = rows - runs - counting
    if midline and rows == numbers.keys():
        scalp |= {s for s in rows if not numbers[s] >= {1, 2, 3}}
    further = rows & _FURTHER_ROWS.keys()
    if len(scalp) + bool(midline) > 1:
        scalp |= {s for s in runs if not numbers[s] & {1, 2}}
    else:
        scalp &= {"FP"}
    if (
        (len(scalp) > 2 and scalp & further)
        or any(f"{s}Z" in midline for s in further)
        or ((midline or scalp) and rows >= {"F", "C", "P", "FC", "CP"})
    ):
        scalp = rows
    elif len(scalp) > 2:
        scalp |= rows - further if len(scalp) > 3 else rows & {"T"}
    elif scalp > {"FP"}:
        scalp |= rows & {"T"}
    sided = _ALWAYS_SIDED + _SIDED * (len(scalp) > 1)
    return scalp | {s for s in sided if numbers.get(s, {0}) <= {1, 2}}


def is_site(stem: str, number: int) -> bool:
    return number in (_ROWS | _FURTHER_ROWS).get(stem, ())


def spare_leads(numbers: Numbers) -> dict[str, str]:
    """Given the stems that lie beside a cap, say which are no electrodes, and what they are."""
    reasons = {s: why for s, (most, why) in _SENSORS.items() if 0 < len(numbers.get(s, ())) <= most}
    shafts = {s for s, each in numbers.items() if each >= set(range(1, _SHORTEST_SHAFT + 1))}
    implant = shafts if shafts - {"X"} else set()
    return reasons | {s: SPARE for s in _INPUTS if s in numbers and s not in implant}
