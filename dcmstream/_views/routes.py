"""The JSON API: each path, its query and its answer.

`docs/web-api.md` lists the routes. Some fields need a word more:

- `network`: `channels` are ordered by electrode. `dashed` and `poor` are [from, to] like `arrows`,
  and `bands` has each arrow's influence. `standing` also has its `span`, its `n_windows` and the
  links that stood `before` any episode; it is null for a single window, and for `erp`.

- `eeg`: `samples` times each channel's `step` gives the `unit`, and -32768 is no sample. `joined`
  follows `episode` where episodes overlap.
"""

from collections.abc import Callable
from typing import Annotated, Any, Literal, NamedTuple

import msgspec
from msgspec import Meta, Struct

from dcmstream._core.errors import InputError
from dcmstream._core.reviews import Action
from dcmstream._review.page import HIGHPASS
from dcmstream._views import bedside, review, windows
from dcmstream._views.board import Board

Seconds = Annotated[float, Meta(gt=-1e12, lt=1e12)]


class _Query(Struct, kw_only=True):
    pass


class _Moment(_Query, kw_only=True):
    time: Seconds | None = None


class _Near(_Moment, kw_only=True):
    nearest: bool = False


class _Step(_Query, kw_only=True):
    time: Seconds
    direction: Literal[-1, 1]


class _Pair(_Moment, kw_only=True):
    a: str
    b: str


class _Span(_Query, kw_only=True):
    start: Seconds
    stop: Seconds
    most: Annotated[int, Meta(ge=1, le=2000)] = 600

    def __post_init__(self) -> None:
        if self.start >= self.stop:
            raise ValueError("start must be before stop")


class _ChannelSpan(_Span, kw_only=True):
    channel: str


class _Page(_Query, kw_only=True):
    start: Seconds
    seconds: Annotated[float, Meta(ge=1, le=60)] = 10.0
    highpass: Annotated[float, Meta(ge=0, le=100)] = HIGHPASS
    lowpass: Annotated[float, Meta(ge=5, le=1e5)] | None = None
    cleaned: bool = False
    episode: int | None = None


class _Zone(_Query, kw_only=True):
    zone: str = ""


class _Episode(_Zone, kw_only=True):
    episode: int
    channel: str | None = None


class _Entry(_Query, kw_only=True, forbid_unknown_fields=True):
    run: str
    action: Action
    episode: int | None = None
    start: float | None = None
    stop: float | None = None
    text: str = ""
    entry: int | None = None
    reviewer: str = ""


class _Type(_Query, kw_only=True):
    type: str = "window"


def _latest(board: Board, type: str) -> msgspec.Raw:
    if (payload := board.relay.latest(type)) is None:
        raise windows.MissingError(f"No message of type {type!r} has come.")
    return msgspec.Raw(payload)


class Route(NamedTuple):
    view: Callable[..., Any]
    query: type[_Query]
    queue: Literal[
        "state", "drawing", "refitting", "summing", "reviewing", "reporting"
    ]  # of the server
    method: Literal["GET", "POST"] = "GET"

    def answer(self, board: Board, parameters: dict[str, str] | bytes) -> tuple[bytes | str, int]:
        """Take a query or a body of JSON. Return JSON or a page's text, and the HTTP status."""
        try:
            if isinstance(parameters, bytes):
                query = msgspec.json.decode(parameters, type=self.query)
            else:
                query = msgspec.convert(parameters, self.query, strict=False)
            view = self.view(board, **msgspec.structs.asdict(query))
            return view if isinstance(view, str) else windows.as_json(view), 200
        except (msgspec.DecodeError, UnicodeDecodeError, InputError) as error:
            return windows.as_json({"error": str(error)}), 400
        except windows.MissingError as error:
            return windows.as_json({"error": str(error)}), 404


ROUTES = {
    "/api/state": Route(Board.state, _Query, "state"),
    "/api/latest": Route(_latest, _Type, "state"),
    "/api/network": Route(windows.network, _Near, "drawing"),
    "/api/step": Route(windows.step, _Step, "state"),
    "/api/trend": Route(windows.trend, _Span, "drawing"),
    "/api/parameters": Route(windows.parameters, _ChannelSpan, "drawing"),
    "/api/pair": Route(windows.pair, _Pair, "drawing"),
    "/api/spectra": Route(windows.spectra, _Pair, "refitting"),
    "/api/eeg": Route(review.eeg, _Page, "drawing"),
    "/api/anatomy": Route(review.anatomy, _Query, "drawing"),
    "/api/zone": Route(review.zone, _Zone, "drawing"),
    "/api/episodes": Route(review.episodes, _Query, "drawing"),
    "/api/episode": Route(review.episode, _Episode, "summing"),
    "/api/epoch": Route(review.epoch, _Span, "summing"),
    "/api/bed": Route(bedside.bed, _Query, "state"),
    "/api/reviews": Route(bedside.reviews, _Query, "drawing"),
    "/api/review": Route(bedside.review, _Entry, "reviewing", "POST"),
    "/api/patient": Route(bedside.patient, _Zone, "reporting"),
    "/patient": Route(bedside.page, _Zone, "reporting"),
}
