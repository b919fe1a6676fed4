"""The answers about a bed as a whole: its reviews, its alerts and its patient."""

from typing import Any

from msgspec.structs import asdict

from dcmstream._core.errors import InputError
from dcmstream._core.messages.episode import distinct_seizures
from dcmstream._review.patient import NamedEpisode, Patient, summarise_patient, why_left_out
from dcmstream._stream.reviewing import add_review
from dcmstream._views.board import Board
from dcmstream._views.report_patient import patient_page
from dcmstream._views.windows import MissingError, View

_NOT_STORED = (
    "This dashboard does not know the run's file. Start it with --runs and the run's --out."
)


def reviews(board: Board) -> View:
    board.read_reviews()
    entries = board.reviews
    withdrawn = {entry.entry for entry in entries}
    return {
        "unstored": None if board.path_of(board.run) else _NOT_STORED,
        "reviews": [
            asdict(entry)
            | {"described": None, "words": entry.describe(), "withdrawn": entry.number in withdrawn}
            for entry in entries
        ],
    }


def review(board: Board, run: str, **entry: Any) -> View:
    """`run` keeps an entry from reaching a later run, whose episodes have the same numbers."""
    path = board.path_of(run)
    if entry["action"] == "acknowledge":
        with board.lock:
            key = run, entry["episode"]
            if not (key in board.earlier or (run == board.run and key[1] in board.episodes)):
                raise InputError(f"There is no episode {key[1]} in that run.")
    elif run != board.run:
        raise InputError("The dashboard now shows another run. Reload the page.")
    elif path is None:
        raise InputError(_NOT_STORED)
    stored = add_review(path, **entry).number if path else None
    if entry["action"] == "acknowledge":
        with board.lock:
            board.acknowledged.add(key)
    board.read_reviews()
    return {"number": stored}


def bed(board: Board) -> View:
    """Return what a list of beds shows of one."""
    problem = None
    try:
        board.read_reviews()
    except InputError as error:  # one damaged file must not hide the other beds
        problem = str(error)
    state = board.state()
    with board.lock:
        own = [(each, board.trends.when(each.t_onset)) for each in board.episodes.values()]
        raised = [] if state["condition"] == "stored" else [*board.earlier.values(), *own]
        answered = set(state["acknowledged"])
    seizures = distinct_seizures(episode for episode, _ in own)
    status = state["status"]
    return {
        **{key: state[key] for key in ("source", "stream", "run", "condition", "age", "refused")},
        "detector": status and status.detector,
        "problem": problem or (status and status.problem),
        "dropped": status and status.dropped,
        "gaps": status and status.gaps,
        "n_seizures": len(seizures),
        "n_unreviewed": sum(not each.review for each in seizures),
        "alerts": [
            {"run": each.run, "episode": each.episode, "onset": onset, "prolonged": each.prolonged}
            for each, onset in raised
            if (each.run, each.episode) not in answered
        ],
    }


def _patient(board: Board, zone: str) -> Patient:
    if (path := board.path_of(board.run)) is None:
        raise MissingError(_NOT_STORED)
    runs = board.patient_runs or [path]
    return summarise_patient(runs, onset_zone=zone or board.onset_zone or None)


def _named(each: NamedEpisode) -> View:
    fields = "run", "episode", "t_onset", "t_end", "onset_seen", "review"
    return {"name": each.name} | {field: getattr(each.episode, field) for field in fields}


def patient(board: Board, zone: str = "") -> View:
    found = _patient(board, zone)
    return {
        "findings": found.findings(),
        "onset_seen": found.onset_seen,
        "seizures": list(map(_named, found.seizures)),
        "left_out": [_named(each) | {"why": why_left_out(each.episode)} for each in found.left_out],
        "groups": [[found.ranked[k].name for k in group] for group in found.groups],
        "channels": found.contacts.channels,
        "evidence": found.contacts.values,
        "links": [link._asdict() for link in found.links],
        "zone": found.zone,
    }


def page(board: Board, zone: str = "") -> str:
    return patient_page(_patient(board, zone), traces=False)
