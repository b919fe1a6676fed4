"""Neural models: equations and priors. Add one with a module and a line in a table here."""

from typing import Any

from dcmstream._core.errors import InputError, suggest
from dcmstream._models import evoked_cmc, jansen_rit
from dcmstream._models.cmc import Microcircuit
from dcmstream._models.column import Column
from dcmstream._models.jansen_rit import JansenRit
from dcmstream._models.wendling import Wendling

MODELS: dict[str, Any] = {"wendling": Wendling, "jansen-rit": JansenRit, "cmc": Microcircuit}
COLUMNS: dict[str, Column] = {"jansen-rit": jansen_rit.COLUMN, "cmc": evoked_cmc.COLUMN}


def make_model(name: str, constants: dict[str, float]) -> Any:
    """Return the named model, with `constants` in place of its defaults."""
    if name not in MODELS:
        raise InputError(f"Unknown model {name!r}. {suggest(name, MODELS)}")
    kind = MODELS[name]
    for key in constants.keys() - kind._fields:
        raise InputError(f"Model {name!r} has no constant {key!r}. {suggest(key, kind._fields)}")
    return kind(**{key: float(value) for key, value in constants.items()})


def find_column(name: str) -> Column:
    if name not in COLUMNS:
        raise InputError(f"Unknown model {name!r} for evoked responses. {suggest(name, COLUMNS)}")
    return COLUMNS[name]
