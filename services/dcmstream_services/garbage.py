"""Keep the garbage collector out of the way of a process that makes large results."""

import gc

_YOUNG_OBJECTS = 100_000  # a large result is made of that many lists, none of them in a cycle


def settle() -> None:
    """Call after the imports, or each collection would go through every object of numba and MNE."""
    gc.freeze()
    gc.set_threshold(_YOUNG_OBJECTS)
