"""`changes`: compare two spans of one stored run, or two sets of runs."""

import json
import math
from argparse import Namespace
from pathlib import Path
from typing import Any

from dcmstream import InputError, find_changes
from dcmstream._interface import STRONG, Run, doubts, independent, printable

_SHOWN = 30


def _windows(path: Path, span: list[float] | None) -> list[Any]:
    start, stop = span or (-math.inf, math.inf)
    with Run(path) as run:
        if next(run.messages("window"), None) is None:
            raise InputError(
                f"{path} holds no synaptic gains or couplings of pairs: its engine is "
                f"{run.config.engine!r}. Analyse with an engine that fits pairs, such as 'ldcm'."
            )
        touching: Any = run.messages("window", start, stop)
        windows = independent(w for w in touching if start <= w.t_start and w.t_end <= stop)
    if not windows:
        raise InputError(f"{path} has no whole window of pairs in that span. Choose another.")
    return windows


def changes(options: Namespace) -> None:
    if options.against:
        first = [_windows(path, options.before) for path in options.against]
        second = [_windows(path, options.after) for path in options.run]
    elif options.before and options.after and len(options.run) == 1:
        first, second = (_windows(options.run[0], span) for span in (options.before, options.after))
    else:
        raise InputError(
            "Give one run with --before and --after, or runs with --against other runs."
        )
    with Run(options.run[0]) as run:
        found = find_changes(
            first + second, {"change": len(first) * [0] + len(second) * [1]}, run.config
        )
    if options.json:
        print(json.dumps([change._asdict() for change in found]))
        return
    likely = [change for change in found if change.probability > STRONG]
    print(f"{len(likely)} of {len(found)} quantities changed with a probability above {STRONG}.")
    if doubtful := sum(change.prior or change.misfit for change in likely):
        print(
            f"{doubtful} of them tell only that the signal changed: on one side the estimate is "
            "mostly its prior, or the model is a misfit."
        )
    for change in sorted(likely, key=lambda change: change.prior or change.misfit)[:_SHOWN]:
        size = (
            f"{change.effect:+.3g}"
            if change.quantity == "coupling"
            else f"{math.expm1(change.effect):+.0%}"
        )
        print(
            printable(
                f"  {change.where:24} {change.quantity:16} {size:>8}  p = {change.probability:.3f}"
                + doubts(change.prior, change.misfit)
            )
        )
