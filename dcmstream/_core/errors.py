"""The error for a mistake that the user can mend."""

import difflib
from collections.abc import Iterable

_MAX_LISTED = 12


class InputError(ValueError):
    """A file, setting, stream or address cannot be used. The message gives cause and remedy.

    It is a `ValueError`. On the command line it gives the exit status 2.
    """


def suggest(name: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the nearest known name, or else lists some."""
    names = list(known)
    folded = {other.casefold(): other for other in names}
    if close := difflib.get_close_matches(name.casefold(), folded, n=1):
        return f"Did you mean {folded[close[0]]!r}?"
    more = f" and {len(names) - _MAX_LISTED} more" if len(names) > _MAX_LISTED else ""
    return f"Choose from {', '.join(map(repr, names[:_MAX_LISTED]))}{more}."
