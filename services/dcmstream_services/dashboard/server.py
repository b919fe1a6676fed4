"""Run the web application in a background thread."""

import contextlib
import errno
import socket
import threading
import webbrowser
from collections.abc import Iterator, Sequence
from urllib.parse import quote

import uvicorn

from dcmstream import InputError
from dcmstream._interface import Board
from dcmstream_services.dashboard.app import application, ward
from dcmstream_services.dashboard.guard import Guard, is_loopback

_SEND_BUFFER = 128 * 1024  # bytes; small, so that little goes stale on its way to a slow client
_CLOSING = 1  # s


def _listen(host: str, port: int) -> socket.socket:
    if not 0 <= port <= 65535:
        raise InputError(f"There is no port {port}. Give one from 0 to 65535 with --port.")
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family)
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            problem = "it is in use. Stop what holds it, or choose another with --port"
        else:
            problem = f"{error.strerror}. Check --host and --port"
        raise InputError(f"Cannot serve on port {port} of {host}: {problem}.") from error
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER)
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


@contextlib.contextmanager
def hosting(
    board: Board | Sequence[Board],
    port: int,
    open_browser: bool,
    host: str = "127.0.0.1",
    token: str | None = None,
) -> Iterator[str]:
    """Serve one board or several, and yield the page's URL, which does not hold the token."""
    if not (token or is_loopback(host)):
        raise InputError(
            f"Serving on {host!r} would let other machines read the results. "
            "Give a secret with --token-file, or leave --host out."
        )
    with contextlib.ExitStack() as stack:
        listener = stack.enter_context(_listen(host, port))
        port = listener.getsockname()[1]
        app = ward(board, stack) if isinstance(board, Sequence) else application(board, stack)
        server = uvicorn.Server(
            uvicorn.Config(
                Guard(app, host, port, token),
                log_config=None,
                access_log=False,
                lifespan="off",
                proxy_headers=False,
                ws="websockets-sansio",
                ws_max_size=4096,
                ws_per_message_deflate=False,
                timeout_graceful_shutdown=_CLOSING,
            )
        )
        thread = threading.Thread(target=server.run, args=([listener],), name="web", daemon=True)
        thread.start()
        while thread.is_alive() and not server.started:
            thread.join(0.01)
        name = {"0.0.0.0": "127.0.0.1", "::": "::1", "": "127.0.0.1"}.get(host, host)
        url = f"http://[{name}]:{port}/" if ":" in name else f"http://{name}:{port}/"
        if open_browser:  # from a thread, since some browsers do not return until they are closed
            page = f"{url}?token={quote(token, safe='')}" if token else url
            threading.Thread(target=webbrowser.open, args=(page,), daemon=True).start()
        try:
            yield url
        finally:
            server.should_exit = True
            thread.join(3 * _CLOSING)
