"""The routes of the web application."""

import asyncio
import contextlib
import mimetypes
from concurrent.futures import Executor, ThreadPoolExecutor
from pathlib import Path

from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Mount, Route, WebSocketRoute
from starlette.staticfiles import StaticFiles
from starlette.websockets import WebSocket, WebSocketDisconnect

from dcmstream._interface import ROUTES, Board

_IDLE = 0.02  # s between looks for a new message
_DEFAULT_TYPES = "window,network,sparse,erp,dropped,evidence,episode,coverage,gap,marker,status"


def _endpoint(board: Board, path: str, threads: dict[str, Executor]) -> Route:
    route = ROUTES[path]

    async def endpoint(request: Request) -> Response:
        work = threads[route.queue].submit(route.answer, board, dict(request.query_params))
        body, status = await asyncio.wrap_future(work)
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
    sizes = {"state": 1, "drawing": 2, "refitting": 1, "summing": 1}
    threads: dict[str, Executor] = {k: ThreadPoolExecutor(n, "dashboard") for k, n in sizes.items()}
    for pool in threads.values():
        stack.callback(pool.shutdown, wait=False, cancel_futures=True)
    mimetypes.add_type("text/javascript", ".js")  # Windows may say otherwise, which stops modules
    return Starlette(
        routes=[
            *(_endpoint(board, path, threads) for path in ROUTES),
            WebSocketRoute("/api/messages", messages),
            Mount("/", StaticFiles(directory=Path(__file__).with_name("static"), html=True)),
        ]
    )
