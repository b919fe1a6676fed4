"""A progress bar for a Python caller."""

import contextlib
import sys
from collections.abc import Callable, Iterator

from tqdm.std import tqdm  # `tqdm.auto` warns in a notebook that has no widgets

_FORMAT = "{desc} {percentage:3.0f}% |{bar}| {n:.0f} of {total:.0f} s [{elapsed}<{remaining}]"
_LOG_INTERVAL = 10.0  # s between lines, where nobody is watching


@contextlib.contextmanager
def progress_bar(seconds: float, wanted: bool | None) -> Iterator[Callable[[float], None]]:
    """Give a function to call with the seconds of signal that are done."""
    if wanted is False or sys.stderr is None:
        yield lambda done: None
        return
    watched = wanted or sys.stderr.isatty() or "ipykernel" in sys.modules
    with tqdm(
        desc="Preparing (the first use compiles for a minute)",
        total=seconds,
        bar_format=_FORMAT,
        delay=0 if watched else _LOG_INTERVAL,
        mininterval=0.2 if watched else _LOG_INTERVAL,
        miniters=0,
    ) as bar:

        def reach(done: float) -> None:
            if done <= 0:  # the time spent preparing says nothing of the time left
                bar.set_description_str("Analysing", refresh=False)
                bar.unpause()
            bar.update(min(done, seconds) - bar.n)

        yield reach
        reach(seconds)
