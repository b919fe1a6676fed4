"""`review`: add to a stored run's log of reviews, and print the log."""

import datetime
from argparse import Namespace
from typing import Any

from dcmstream import InputError, add_review, open_run
from dcmstream._interface import printable


def _asked(options: Namespace) -> dict[str, Any]:
    """Return the arguments of `add_review`, or none if the log is only to be read."""
    for action in ("accept", "reject", "acknowledge"):
        if (episode := getattr(options, action)) is not None:
            return {"action": action, "episode": episode}
    for action in ("add", "artefact"):
        if span := getattr(options, action):
            return {"action": action, "start": span[0], "stop": span[1]}
    if options.retime:
        episode, (start, stop) = options.retime
        return {"action": "retime", "episode": episode, "start": start, "stop": stop}
    if options.epoch:
        name, (start, stop) = options.epoch
        return {"action": "epoch", "text": name, "start": start, "stop": stop}
    if options.onset_zone is not None:
        return {"action": "zone", "text": options.onset_zone}
    return {} if options.withdraw is None else {"action": "withdraw", "entry": options.withdraw}


def review(options: Namespace) -> None:
    asked = _asked(options)
    if options.note and "text" in asked:
        raise InputError("An epoch or an onset zone takes no note. Leave --note out.")
    if asked:
        add_review(options.run, reviewer=options.reviewer, **{"text": options.note} | asked)
    elif options.note or options.reviewer:
        raise InputError("--note and --reviewer go with an entry. Give one, such as --accept 1.")
    with open_run(options.run) as run:
        reviews = run.reviews()
    withdrawn = {entry.entry for entry in reviews}
    for entry in reviews:
        when = datetime.datetime.fromtimestamp(entry.wall_time).astimezone()
        notes = f", by {entry.reviewer}" * bool(entry.reviewer)
        notes += " (withdrawn)" * (entry.number in withdrawn)
        print(printable(f"{entry.number}  {when:%Y-%m-%d %H:%M:%S %Z}  {entry.describe()}{notes}"))
    if not reviews:
        print("No reviews.")
