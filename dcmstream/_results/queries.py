"""The public calls that read results, and fit nothing."""

import dataclasses
import logging
import math
from itertools import chain
from pathlib import Path
from typing import Any

from dcmstream._core.errors import InputError
from dcmstream._core.messages import episode
from dcmstream._core.messages.base import Result
from dcmstream._core.messages.coverage import COVERAGE_TYPES, Examined
from dcmstream._core.messages.episode import Episode
from dcmstream._io.store.reader import Run
from dcmstream._registry import Config
from dcmstream._registry.codec import FITTED
from dcmstream._registry.loading import load_section
from dcmstream._results import agreement
from dcmstream._results.agreement import Agreement
from dcmstream._results.interictal import InterictalTally, InterictalTrends
from dcmstream._results.loading import Source, config_of, marked_in, messages_of, opened
from dcmstream._results.results import Results
from dcmstream._results.sampling import interictal_of, summarise_run
from dcmstream._results.summary import Summariser, Summary

logger = logging.getLogger(__name__)


def read_results(source: Source) -> Results:
    """Read saved results into the list that `analyse` would have returned.

    Parameters
    ----------
    source
        The path of a stored run or of JSON lines, an open run, or any list of messages.

    Returns
    -------
    Results
        All of it is held in memory. For a run of days, use `open_run` and read a span at a time.
    """
    with opened(source) as results:
        if any(marked_in(results).values()):
            logger.warning(
                "These results include windows that a reviewer marked as artefact. "
                "To leave those out, summarise the stored run itself."
            )
        messages = list(messages_of(results))
        return Results(
            (message for message in messages if isinstance(message, Result)),
            messages,
            config_of(results),
            results._trials if isinstance(results, Results) else None,
        )


def summarise(
    results: Source,
    config: Config | str | Path | None = None,
    *,
    exact: bool = False,
    **evidence: Any,
) -> Summary:
    """Add up the evidence of many windows, to tell who drives whom.

    Parameters
    ----------
    results
        What `analyse` returned, a run from `open_run`, or the path of a run or of JSON lines.
    config
        A TOML file or a `Config`, of which the section `[evidence]` is used.
    exact
        Whether to read every window of a long stored run. Otherwise an epoch of over 1800 windows
        may be summed up from an even sample, and the summary says so.
    **evidence
        Settings of that section. `epochs={"onset": (10, 20)}` names spans, in seconds, to sum up
        on their own. `baseline=(0, 10)` is the span that they are compared with.
        `groups={"left": ["A1", "A2"], "right": ["B1"]}` adds a table of verdicts between groups.

    Returns
    -------
    Summary
        Print it, or call its `ranking`. A window counts in a span only if it lies wholly inside,
        and overlaps no window of its run that was counted. Several runs are pooled.
    """
    settings = load_section(config, "evidence", evidence).evidence
    summariser = Summariser(settings)
    types = [*FITTED, "dropped", "interictal", *COVERAGE_TYPES]
    with opened(results) as source:
        if isinstance(source, Run):
            spikes, share = interictal_of(source, math.inf, exact)
            words = f"In an even sample of {share:.0%} of the run: " * (share < 1) + str(spikes)
            summary = summarise_run(source, settings, exact)
            return dataclasses.replace(summary, interictal=words if spikes.channels else None)
        marked = marked_in(source)
        for message in chain(latest_episodes(source), messages_of(source, types)):
            artefact = isinstance(message, Result) and any(
                message.t_start < stop and start < message.t_end
                for start, stop in marked.get(message.run, ())
            )
            summariser.add(message, artefact=artefact)
    return summariser.summary()


def latest_episodes(messages: Source) -> list[Episode]:
    """Return the seizures in some results.

    An episode is published again as it grows. This keeps the last message about each.

    Parameters
    ----------
    messages
        What `analyse` returned, a run from `open_run`, the path of a run or of JSON lines, or a
        list of those.

    Returns
    -------
    list of Episode
        Run by run, and in order of onset.
    """
    return episode.latest_episodes(messages_of(messages, ["episode"]))


def compare_episodes(episodes: Source) -> Agreement:
    """Rank the channels over all of one patient's seizures.

    Channels are matched by name. A seizure counts once, even if it was both marked and detected.
    An episode that was rejected, or in which no channel's power rose, does not count. If only some
    onsets were recorded, only those seizures are ranked.

    Parameters
    ----------
    episodes
        Episodes, or anything that `latest_episodes` takes, such as `["day1.run", "day2.run"]`.

    Returns
    -------
    Agreement
        Its `channels` are in order, the likeliest onset zone first, each with a `score` from 0
        to 1. Its `agreement` is the mean rank correlation between two seizures.
    """
    return agreement.compare_episodes(messages_of(episodes, ["episode"]))


def read_interictal(results: Source, step: float = 60.0) -> InterictalTrends:
    """Read the trends of spike rate and band power, and which channels lead when spikes travel.

    A period that touches an episode, or a span of a stored run that a reviewer marked as artefact,
    is left out, and counts as not examined.

    Parameters
    ----------
    results
        What `analyse` returned, a run from `open_run`, the path of a run or of JSON lines, or a
        list of those. Channels are matched by name, and the rows of runs follow one another.
    step
        Seconds in a row. A period is never split, so a row is at least one period long.

    Returns
    -------
    InterictalTrends
        See its `rate`, `mean_rate`, `power` and `leaders()`. It is empty if spikes were not sought.
    """
    if not step > 0:
        raise InputError(f"step must be a positive number of seconds, got {step!r}.")
    tally = InterictalTally(step)
    with opened(results) as source:
        for message in chain(latest_episodes(source), messages_of(source, ["interictal"])):
            tally.add(message)
    return tally.trends()


def read_coverage(source: Source) -> Examined:
    """Return what the seizure detector examined, and what it did not."""
    return Examined(messages_of(source, COVERAGE_TYPES))
