"""`changes`: compare two spans of one stored run, or two sets of runs."""

import json
from argparse import Namespace
from typing import Any

from dcmstream import InputError, find_changes
from dcmstream._interface import Run, change_lines, printable, whole_windows


def changes(options: Namespace) -> None:
    first: list[Any]  # of runs, or of windows
    second: list[Any]
    if options.against:
        first = [whole_windows(path, options.before) for path in options.against]
        second = [whole_windows(path, options.after) for path in options.run]
    elif options.before and options.after and len(options.run) == 1:
        first, second = (
            whole_windows(options.run[0], span) for span in (options.before, options.after)
        )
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
    print(*map(printable, change_lines(found)), sep="\n")
