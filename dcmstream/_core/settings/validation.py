"""Find mistakes in settings, and explain them in the language that they were written in."""

import math
import re
import unicodedata
from collections.abc import Mapping
from typing import Any, NamedTuple

from msgspec import ValidationError, inspect

from dcmstream._core.errors import InputError, suggest

_FROM_MNE = {"n_jobs": "workers", "l_freq": "fmin", "h_freq": "fmax"}
_TYPESET = ("Zs", "Cf", "Pi", "Pf", "Pd", "Sm")  # Unicode's spaces, quotes, dashes and minus
_KINDS = {
    "array": "a list",
    "bool": "true or false",
    "float": "a number",
    "int": "a whole number",
    "null": "none",
    "object": "a table of names and values",
    "str": "text",
}


class Writer(NamedTuple):
    """Where settings were written: in a file, or as the keywords of a call."""

    python: bool
    section: str = ""  # that the keywords belong to, as in `sparse.fit(tr=2)`


def _fields(kind: Any) -> dict[str, Any]:
    return {item.encode_name: item.type for item in getattr(kind, "fields", ())}


def _place(key: str, value: Any, home: str, writer: Writer) -> str:
    """Say how to give a setting that belongs in the section `home`, or at the top."""
    if not writer.python:
        return f"under [{home}]" if home else "at the top of the file, before any [section]"
    shown = f"{value!r:.40}"
    keyword = f'{home}={{"{key}": {shown}}}' if home else f"{key}={shown}"
    return f"config=dcmstream.load_config({keyword})" if writer.section else keyword


def _unknown(key: str, value: Any, fields: Mapping[str, Any], top: Any, writer: Writer) -> str:
    key = _FROM_MNE.get(key, key) if writer.python else key
    if key in ("progress", "verbose"):
        return "It is an argument of analyse and iter_results only."
    homes = [""] * (key in _fields(top))
    homes += [name for name, section in _fields(top).items() if key in _fields(section)]
    if key in fields or not homes:
        return suggest(key, fields)
    places = [_place(key, value, home, writer) for home in homes]
    if writer.python:
        others = f" There is a setting of that name in {' and '.join(homes[1:])} too."
        return f"Give it as {places[0]}." + others * (len(homes) > 1)
    return f"It belongs {', or '.join(places)}."


def _not_among(value: Any, allowed: tuple[Any, ...]) -> str:
    for option in allowed:
        if not isinstance(option, str) and str(option) == str(value).strip():
            return f"Give the number {option}, without quotes."
    words = [option for option in allowed if isinstance(option, str)]
    if isinstance(value, str) and (hint := suggest(value, words)).startswith("Did"):
        return hint
    return f"Choose from {', '.join(map(repr, allowed))}."


def checked(value: Any, top: Any, writer: Writer, kind: Any = None, path: str = "") -> Any:
    """Refuse what msgspec would let through or explain badly, and return the value to convert."""
    kind = kind if path else top
    name = path.removeprefix(f"{writer.section}.") if writer.section else path
    if isinstance(value, float) and not math.isfinite(value):
        raise InputError(f"Setting {name!r} must be a finite number, got {value}.")
    if isinstance(kind, inspect.UnionType) and value is not None:
        options = [each for each in kind.types if not isinstance(each, inspect.NoneType)]
        tables = (each for each in options if isinstance(each, inspect.StructType))
        kind = options[0] if len(options) == 1 else next(tables, kind)
    if isinstance(kind, inspect.LiteralType):
        if value not in kind.values:
            raise InputError(
                f"Setting {name!r} cannot be {value!r:.80}. {_not_among(value, kind.values)}"
            )
        return kind.values[kind.values.index(value)]  # 60.0 is 60
    if isinstance(value, dict):
        fields = _fields(kind)
        result = {}
        for key, inner in value.items():
            where = f"{path}.{key}".lstrip(".")
            if isinstance(kind, inspect.StructType) and key not in fields:
                shown = where.removeprefix(f"{writer.section}.") if writer.section else where
                remedy = _unknown(str(key), inner, fields, top, writer)
                raise InputError(f"Unknown setting {shown!r}. {remedy}")
            inner_kind = fields.get(key, getattr(kind, "value_type", None))
            result[key] = checked(inner, top, writer, inner_kind, where or "?")
        return result
    if isinstance(value, list | tuple):
        return [
            checked(each, top, writer, getattr(kind, "item_type", None), path) for each in value
        ]
    return value


def mend(text: str, error: Exception) -> str:
    """Quote the line that is not TOML, and name what a word processor or Windows put in it."""
    if not (number := re.search(r"line (\d+)", str(error))):
        return "Mend its last line."
    line = text.split("\n")[int(number[1]) - 1]
    odd = (c for c in line.partition("#")[0] if unicodedata.category(c) in _TYPESET and c > "~")
    if character := next(odd, None):
        return f"In {line!r:.80}, type the plain character for the {unicodedata.name(character)}."
    if re.search(r'"[^"]*\\', line):
        return f"In {line[:80]!r}, put a Windows path in single quotes."
    return f"Mend {line!r:.80}."


def _value_at(values: Any, where: str) -> Any:
    for key, index in re.findall(r"(\w+)|\[(\d+|\.\.\.)\]", where):
        if index == "...":
            return None  # msgspec does not say which key
        values = values[key] if key else values[int(index)]
    return values


def explained(error: ValidationError, values: dict[str, Any]) -> InputError:
    """Put msgspec's complaint, such as "Expected `float`, got `str` - at `$.hop`", in words."""
    problem, _, where = str(error).partition(" - at `")
    where = where.rpartition("$")[2].strip("`.")
    value = _value_at(values, where)
    remedy = "Correct it."
    wanted = re.sub(r", got `\w+`", "", problem)
    if problem.startswith("Expected `"):
        kinds = problem.split("`")[1]
        words = " or ".join(_KINDS.get(k, k) for k in kinds.split(" | ") if k != "null")
        wanted = wanted.replace(f"Expected `{kinds}`", f"expected {words}")
        wanted += "" if value is None else f", got {value!r:.60}"
        if isinstance(value, str) and "array" in kinds:
            remedy = f"Write it as {[part.strip() for part in re.split('[,:]', value[:60])]}."
        elif isinstance(value, str) and "str" not in kinds:
            remedy = "Write it without quotes or a unit."
    name = where.replace("[...]", "")
    return InputError(f"Setting {name!r} is not valid: {wanted.replace('`', '')}. {remedy}")
