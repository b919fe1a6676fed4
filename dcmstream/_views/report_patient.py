"""One patient's runs as a printable page, which the dashboard shows too."""

import datetime
import itertools
from collections.abc import Container, Iterator

import matplotlib as mpl
import numpy as np

from dcmstream._core.electrodes import short_names
from dcmstream._core.messages.episode import CAUTION
from dcmstream._figures import patient as figures
from dcmstream._io.store.reader import Run
from dcmstream._results.contacts import MEASURES, Contacts
from dcmstream._review.findings import findings, listed
from dcmstream._review.patient import NamedEpisode, Patient, duration_text, why_left_out
from dcmstream._review.record import Record
from dcmstream._views.markup import (
    STYLE,
    WARNING,
    Markup,
    caption,
    document,
    picture,
    table,
    tag,
    unbroken,
)
from dcmstream._views.report_episodes import MOST_PAGES, EpisodeReport

_EACH = 5  # leaders by each measure, and in each group, that get a row
_MOST_LINKS = 15
_MOST_LISTED = 200
_COLUMNS = {
    "onset_score": ("onset score", "z.2f"),
    "local_change": ("local change", "z.2f"),
    "epileptogenicity": ("EI", "z.2f"),
    "drive": ("drive", "z.4f"),
    "drive_reversed": ("reversed", "z.4f"),
    "spike_rate": ("spikes/min", ".1f"),
    "lead_share": ("first", ".0%"),
}


def _section(title: str, *parts: str) -> Markup:
    return tag("section", tag("h2", title), *parts, class_="flowing")


def _episode_row(patient: Patient, each: NamedEpisode) -> list[str]:
    name, run, episode = each
    groups = (k for k, g in enumerate(patient.groups, 1) for i in g if patient.ranked[i] is each)
    joined = sum(time is not None for time in episode.recruited)
    place = findings(episode, str).place
    return [
        name,
        unbroken(run.trends.when(episode.t_onset, dated=True)),
        unbroken(
            f"{episode.span[1] - episode.t_onset:.0f} s"
            + " or more" * (episode.ended not in ("quiet", "marker"))
        ),
        episode.source,
        episode.review or "none",
        f"Does not count: {why_left_out(episode)}" if each in patient.left_out else place,
        unbroken(f"{joined} of {len(episode.channels)}"),
        str(next(groups, "–")),
    ]


def _episodes(patient: Patient) -> Markup:
    named = [*patient.seizures, *patient.left_out]
    cut = f" ({_MOST_LISTED} of {len(named)})" * (len(named) > _MOST_LISTED)
    head = "", "began at", "lasted", "source", "review", "onset", "joined", "group"
    rows = (_episode_row(patient, each) for each in named[:_MOST_LISTED])
    return table(f"Episodes{cut}", head, rows)


def _runs(patient: Patient) -> Markup:
    rows = (
        (
            k,
            run.path.name + " (unfinished)" * (not run.finished),
            unbroken(run.trends.when(run.trends.t_start, dated=True)),
            duration_text(run.duration),
            duration_text(run.examined_seconds) if run.examined.known else "no record",
            len(run.channels),
            " ".join(run.status.config.get(key, "") for key in ("montage", "engine"))
            if run.status
            else "",
        )
        for k, run in enumerate(patient.runs, 1)
    )
    head = "", "file", "from", "length", "examined", "channels", "montage and engine"
    return table(
        "Runs" + ". Episode 2.1 is episode 1 of run 2" * (len(patient.runs) > 1), head, rows
    )


def _cell(contacts: Contacts, measure: str, k: int) -> Markup:
    if np.isnan(value := contacts.values[measure][k]):
        return Markup("–")
    text = format(value, _COLUMNS[measure][1])
    if measure != "lead_share":
        text += f" ({contacts.ranks(measure)[k]:.0f})"
    leads = measure in ("onset_score", *MEASURES) and contacts.channels[k] in contacts.leaders(
        measure
    )
    return tag("b" if leads else "span", text, class_="time")


def _disagreement(contacts: Contacts, channel: str) -> str:
    short = MEASURES | {"epileptogenicity": "EI"}
    high = [short[name] for name in MEASURES if channel in contacts.leaders(name)]
    low = [short[name] for name in MEASURES if channel in contacts.lower_half(name)]
    return f"low in {listed(low)}" if high and low else ""


def _evidence_caption(patient: Patient) -> Iterator[str]:
    yield f"Bold: it leads, as one of the first {patient.contacts.n_leaders}."
    if patient.ranked:
        yield (
            "So does any within a tenth of the highest local change. Low: in the lower half. "
            f"Values of seizures are means over {len(patient.ranked)}. The score is made of local "
            "change (power, in nats) and drive, so it is no further evidence. EI is the "
            "Epileptogenicity Index, which suits fast onsets only. Reversed is drive with the "
            "samples reversed in time: a real driver loses it."
        )
    if np.isfinite(patient.contacts.values["lead_share"]).any():
        yield "First is the share of its travelling spikes in which a channel led."
    yield "Tissue with no contact in it is not seen."


def _evidence(patient: Patient) -> Iterator[str]:
    contacts = patient.contacts
    leaders = [contacts.leaders(name) for name in ("onset_score", "drive", "spike_rate")]
    leaders += [contacts.leaders(name)[:_EACH] for name in (*MEASURES, "lead_rate")]
    leaders += [patient._group(g).leaders("onset_score")[:_EACH] for g in patient.groups[:_EACH]]
    shown = set(itertools.chain(*leaders))
    order = np.lexsort([-contacts.values[name] for name in ("spike_rate", "onset_score")])
    labels = short_names(contacts.channels)
    known = [measure for measure in _COLUMNS if np.isfinite(contacts.values[measure]).any()]
    rows = [
        (
            tag("span", labels[k], class_="time" + " in-zone" * (name in patient.zone)),
            *(_cell(contacts, measure, k) for measure in known),
            _disagreement(contacts, name),
        )
        for k in order
        if (name := contacts.channels[k]) in shown
    ]
    if not rows:
        return
    titles = {measure: _COLUMNS[measure][0] for measure in known}
    if patient.ranked and not patient.onset_seen:
        titles["onset_score"] = "involvement"
    head = "", *titles.values(), "disagreement" * bool(patient.ranked)
    yield tag(
        "section",
        tag("h2", "The evidence for each channel"),
        table(f"The leading channels, each with its rank among {len(labels)}", head, rows),
        caption(" ".join(_evidence_caption(patient))),
    )


def _links(patient: Patient) -> Markup:
    channels = patient.contacts.channels
    labels = dict(zip(channels, short_names(channels), strict=True))
    rows = (
        (f"{labels[source]} → {labels[target]}", f"{n} of {len(patient.ranked)}", before)
        for source, target, n, before in patient.links[:_MOST_LINKS]
    )
    cut = f" ({_MOST_LINKS} of {len(patient.links)})" * (len(patient.links) > _MOST_LINKS)
    head = "link", "seizures in whose first 16 s it stood", "of those, also in the baseline"
    return table(f"Links that recur{cut}", head, rows)


def _seizures(patient: Patient) -> Iterator[str]:
    n = len(patient.contacts.channels)
    rows = f"The {figures.MOST_ROWS} of {n} channels that scored highest in any seizure. "
    unseen = any(each.episode.onset_seen is False for each in patient.seizures)
    yield tag(
        "section",
        tag("h2", "Onset and spread, side by side"),
        *(
            picture(figure, "Each seizure's onset and spread")
            for figure in figures.side_by_side(patient)
        ),
        caption(
            rows * (n > figures.MOST_ROWS)
            + "On the right, white never joined. Grey has no value."
            + " * The onset was not recorded, so what joins first may have joined long before."
            * unseen
        ),
    )
    maps, anatomy = figures.group_maps(patient)
    alike = (
        [picture(figures.similarity_figure(patient), "Which seizures are alike")]
        if len(patient.ranked) > 1
        else []
    )
    yield _section(
        "Which seizures are alike",
        *(picture(figure, "Each group of seizures on the anatomy") for figure in maps),
        caption(f"Darker is a higher mean score. {anatomy}"),
        *alike,
        _links(patient),
    )


def _days(patient: Patient) -> Iterator[str]:
    if not any(run.duration for run in patient.runs):
        return
    spikes = (
        " Below are the channels that spike most; grey was not examined, or lies in a seizure. "
        "Power is the mean over channels, each relative to its own mean in that run."
    )
    yield tag(
        "section",
        tag("h2", "Over time"),
        picture(figures.days_figure(patient), "Seizures, spike rate and band power over time"),
        caption(
            "A red line is a seizure, and a short grey one an episode that does not count. Yellow "
            "was not examined for seizures."
            + spikes
            * bool(np.isfinite(patient.contacts.values["spike_rate"]).any())
        ),
    )


def review_log(patient: Patient) -> Markup:
    """Every entry, withdrawn or not, with what the run first said of its episode."""
    rows = []
    for k, run in enumerate(patient.runs, 1):
        for review in run.reviews:
            when = datetime.datetime.fromtimestamp(review.wall_time).astimezone()
            old = next((e for e in run.originals if e.episode == review.episode), None)
            was = "{:.10g} to {:.10g} s".format(*old.span) if old else ""
            number = f"{k}." * (len(patient.runs) > 1) + str(review.number)
            time = unbroken(f"{when:%Y-%m-%d %H:%M %Z}")
            rows.append((number, time, review.reviewer, review.describe(), unbroken(was)))
    head = "", "stored at", "reviewer", "entry", "as first published"
    return _section("Reviews", table("", head, rows)) if rows else Markup()


def patient_findings(patient: Patient, only: Container[str] | None = None) -> Iterator[str]:
    for title, text in patient.findings().items():
        if only is None or title in only:
            yield tag("p", tag("b", f"{title}. "), text)


def patient_sections(patient: Patient) -> Iterator[str]:
    yield from _days(patient)
    yield from _evidence(patient)
    if len(patient.seizures) > 1 and patient.ranked:
        yield from _seizures(patient)


def _pages(patient: Patient) -> Iterator[str]:
    for name, monitoring, episode in patient.seizures[:MOST_PAGES]:
        with Run(monitoring.path) as run:
            record = Record(run.messages, monitoring.trends, monitoring.status, patient.zone)
            title = f"Seizure {name}, in {monitoring.path.name}"
            yield from EpisodeReport(record, [episode]).pages(title)
    if len(patient.seizures) > MOST_PAGES:
        yield caption(f"Only the first {MOST_PAGES} seizures have a page.")


@mpl.rc_context(STYLE)
def patient_page(patient: Patient, traces: bool = True) -> str:
    """With `traces`, each seizure has a page of its own."""
    first, *others = dict.fromkeys(run.status.stream if run.status else "" for run in patient.runs)
    name = first + f" and {len(others)} more" * bool(others)
    return document(
        name,
        tag("h1", f"One patient: {name}"),
        tag("p", WARNING, class_="warning"),
        _section("Findings", *patient_findings(patient), caption(CAUTION)),
        tag("div", _episodes(patient), _runs(patient), class_="flowing"),
        *patient_sections(patient),
        review_log(patient),
        tag("div", *(_pages(patient) if traces else ()), class_="new-sheet" * traces),
    )
