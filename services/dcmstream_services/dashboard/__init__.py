"""The dashboard: a web page, a JSON API and a WebSocket over a live or stored run."""

import contextlib
from collections.abc import Iterator

from dcmstream._interface import LiveBoard
from dcmstream_services.dashboard.server import hosting
from dcmstream_services.dashboard.subscriber import following


@contextlib.contextmanager
def serving(address: str, port: int, open_browser: bool, note: str = "") -> Iterator[str]:
    """Show what is published at a ZeroMQ address on 127.0.0.1, and yield the page's URL.

    Port 0 picks a free one. `note` is shown on the page.
    """
    board = LiveBoard(address, note)
    with following(board), hosting(board, port, open_browser) as url:
        yield url
