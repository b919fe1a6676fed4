"""The routes of the web application."""

import asyncio
import contextlib
import mimetypes
from collections.abc import Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from pathlib import Path

import msgspec
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import FileResponse, HTMLResponse, Response
from starlette.routing import BaseRoute, Mount, Route, WebSocketRoute
from starlette.staticfiles import StaticFiles
from starlette.websockets import WebSocket, WebSocketDisconnect

from dcmstream._interface import ROUTES, Board

_IDLE = 0.02  # s between looks for a new message
_DEFAULT_TYPES = "window,network,sparse,erp,dropped,evidence,episode,coverage,gap,marker,status"
_MOST_BYTES = 20_000  # of a review
_STATIC = Path(__file__).with_name("static")
_PAGE_POLICY = (
    "default-src 'none'; img-src data:; style-src 'unsafe-inline'; frame-ancestors 'none'"
)


async def _body(request: Request) -> bytes:
    body = b""
    async for chunk in request.stream():
        if len(body := body + chunk) > _MOST_BYTES:
            raise HTTPException(413, f"A review may have {_MOST_BYTES} bytes at most.")
    return body


def _endpoint(board: Board, path: str, threads: dict[str, Executor]) -> Route:
    route = ROUTES[path]

    async def endpoint(request: Request) -> Response:
        asked = await _body(request) if route.method == "POST" else dict(request.query_params)
        work = threads[route.queue].submit(route.answer, board, asked)
        body, status = await asyncio.wrap_future(work)
        if isinstance(body, str):
            return HTMLResponse(body, status, {"Content-Security-Policy": _PAGE_POLICY})
        return Response(body, status, media_type="application/json")

    return Route(path, endpoint, methods=[route.method])


async def _relay(board: Board, socket: WebSocket) -> None:
    kinds = socket.query_params.get("types", _DEFAULT_TYPES).split(",")
    serial = None
    with contextlib.suppress(WebSocketDisconnect, RuntimeError):  # either means that it has left
        while True:
            serial, payload = board.relay.after(serial, kinds)
            await (socket.send_text(payload.decode()) if payload else asyncio.sleep(_IDLE))


def _threads(stack: contextlib.ExitStack) -> dict[str, Executor]:
    """Slow answers take turns on one thread, so that no number of browsers can take more."""
    sizes = {route.queue: 1 for route in ROUTES.values()} | {"drawing": 2}
    threads: dict[str, Executor] = {k: ThreadPoolExecutor(n, "dashboard") for k, n in sizes.items()}
    for pool in threads.values():
        stack.callback(pool.shutdown, wait=False, cancel_futures=True)
    return threads


def _routes(board: Board, threads: dict[str, Executor]) -> list[BaseRoute]:
    async def messages(socket: WebSocket) -> None:
        await socket.accept()
        sending = asyncio.create_task(_relay(board, socket))
        try:
            while (await socket.receive())["type"] != "websocket.disconnect":
                pass
        finally:
            sending.cancel()

    mimetypes.add_type("text/javascript", ".js")  # Windows may say otherwise, which stops modules
    return [
        *(_endpoint(board, path, threads) for path in ROUTES),
        WebSocketRoute("/api/messages", messages),
        Mount("/", StaticFiles(directory=_STATIC, html=True)),
    ]


def application(board: Board, stack: contextlib.ExitStack) -> Starlette:
    """`stack` ends the application's threads."""
    return Starlette(routes=_routes(board, _threads(stack)))


def ward(boards: Sequence[Board], stack: contextlib.ExitStack) -> Starlette:
    """List several beds, and serve each one's dashboard under `/beds/N/`."""
    threads = _threads(stack)

    def beds(_: Request) -> Response:
        answers = [ROUTES["/api/bed"].view(board) for board in boards]
        return Response(msgspec.json.encode({"beds": answers}), media_type="application/json")

    return Starlette(
        routes=[
            Route("/", lambda _: FileResponse(_STATIC / "beds.html")),
            Route("/api/beds", beds),
            *(Mount(f"/beds/{k}", routes=_routes(b, threads)) for k, b in enumerate(boards, 1)),
            Mount("/", StaticFiles(directory=_STATIC)),
        ]
    )
