"""The routes of the web application."""

import asyncio
import contextlib
import mimetypes
from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from pathlib import Path
from typing import Annotated, Any

import msgspec
from msgspec import Meta, Struct
from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Mount, Route, WebSocketRoute
from starlette.staticfiles import StaticFiles
from starlette.websockets import WebSocket, WebSocketDisconnect

from dcmstream import InputError
from dcmstream._facade.results import HIGHPASS
from dcmstream_services.dashboard import reading, views
from dcmstream_services.dashboard.board import Board

_IDLE = 0.02  # s between looks for a new message
_DEFAULT_TYPES = "window,network,sparse,erp,dropped,evidence,episode,gap,marker,status"

Seconds = Annotated[float, Meta(gt=-1e12, lt=1e12)]


class _Query(Struct, kw_only=True):
    pass


class _Moment(_Query, kw_only=True):
    time: Seconds | None = None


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


class _Zone(_Query, kw_only=True):
    zone: str = ""


class _Episode(_Zone, kw_only=True):
    episode: int
    channel: str | None = None


class _Type(_Query, kw_only=True):
    type: str = "window"


def _latest(board: Board, type: str) -> msgspec.Raw:
    if (payload := board.relay.latest(type)) is None:
        raise views.MissingError(f"No message of type {type!r} has come.")
    return msgspec.Raw(payload)


def _route(
    board: Board, path: str, view: Callable[..., Any], form: type[_Query], threads: Executor
) -> Route:
    def answer(parameters: dict[str, str]) -> tuple[bytes, int]:
        try:
            query = msgspec.convert(parameters, form, strict=False)
            return views.as_json(view(board, **msgspec.structs.asdict(query))), 200
        except (msgspec.ValidationError, InputError) as error:
            return views.as_json({"error": str(error)}), 400
        except views.MissingError as error:
            return views.as_json({"error": str(error)}), 404

    async def endpoint(request: Request) -> Response:
        body, status = await asyncio.wrap_future(threads.submit(answer, dict(request.query_params)))
        return Response(body, status, media_type="application/json")

    return Route(path, endpoint)


async def _relay(board: Board, socket: WebSocket) -> None:
    kinds, serial = socket.query_params.get("types", _DEFAULT_TYPES).split(","), None
    with contextlib.suppress(WebSocketDisconnect, RuntimeError):  # either means that it has left
        while True:
            serial, payload = board.relay.after(serial, kinds)
            await (socket.send_text(payload.decode()) if payload else asyncio.sleep(_IDLE))


def application(board: Board, stack: contextlib.ExitStack) -> Starlette:
    """`stack` ends the application's threads."""

    async def messages(socket: WebSocket) -> None:
        await socket.accept()
        sending = asyncio.create_task(_relay(board, socket))
        try:
            while (await socket.receive())["type"] != "websocket.disconnect":
                pass
        finally:
            sending.cancel()

    # Refits take turns on one thread, so that no number of browsers can take more than one core.
    pools = [ThreadPoolExecutor(n, "dashboard") for n in (1, 2, 1, 1)]
    state, drawing, refitting, summing = pools
    for pool in pools:
        stack.callback(pool.shutdown, wait=False, cancel_futures=True)
    mimetypes.add_type("text/javascript", ".js")  # Windows may say otherwise, which stops modules
    return Starlette(
        routes=[
            _route(board, "/api/state", Board.state, _Query, state),
            _route(board, "/api/latest", _latest, _Type, state),
            _route(board, "/api/network", views.network, _Moment, drawing),
            _route(board, "/api/trend", views.trend, _Span, drawing),
            _route(board, "/api/parameters", views.parameters, _ChannelSpan, drawing),
            _route(board, "/api/pair", views.pair, _Pair, drawing),
            _route(board, "/api/spectra", views.spectra, _Pair, refitting),
            _route(board, "/api/eeg", reading.eeg, _Page, drawing),
            _route(board, "/api/anatomy", reading.anatomy, _Query, drawing),
            _route(board, "/api/zone", reading.zone, _Zone, drawing),
            _route(board, "/api/episodes", reading.episodes, _Query, drawing),
            _route(board, "/api/episode", reading.episode, _Episode, summing),
            _route(board, "/api/epoch", reading.epoch, _Span, summing),
            WebSocketRoute("/api/messages", messages),
            Mount("/", StaticFiles(directory=Path(__file__).with_name("static"), html=True)),
        ]
    )
