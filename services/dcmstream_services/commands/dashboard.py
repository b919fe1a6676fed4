"""`dashboard`: show a live or stored run in a browser."""

import contextlib
import logging
import re
from argparse import Namespace
from pathlib import Path

from dcmstream import InputError, open_run
from dcmstream._interface import (
    DEFAULT_ADDRESS,
    Board,
    LiveBoard,
    StoredBoard,
    read_text,
)
from dcmstream_services.commands import stop_on_signal
from dcmstream_services.dashboard.outlet import DriveOutlet
from dcmstream_services.dashboard.server import hosting
from dcmstream_services.dashboard.subscriber import following

logger = logging.getLogger(__name__)

_SHORTEST_TOKEN = 16


def _token(path: Path) -> str:
    if len(token := read_text(path).strip()) < _SHORTEST_TOKEN:
        raise InputError(
            f"The token in {path} is shorter than {_SHORTEST_TOKEN} characters. "
            "Write a longer one, such as the output of 'openssl rand -hex 16'."
        )
    return token


def _board(options: Namespace, stack: contextlib.ExitStack) -> Board:
    source = options.source or DEFAULT_ADDRESS
    if "://" not in source:
        if re.fullmatch(r".+:\d+", source) and not Path(source).exists():
            raise InputError(f"There is no run at {source}. For a live one, give tcp://{source}.")
        if options.lsl_outlet is not None:
            raise InputError("A stored run cannot be streamed. Give --lsl-outlet a live address.")
        return StoredBoard(stack.enter_context(open_run(source)), Path(source).name)
    board = LiveBoard(source)
    takers = [] if options.lsl_outlet is None else [DriveOutlet(options.lsl_outlet).add]
    stack.enter_context(following(board, takers, options.key, options.server_key))
    return board


def dashboard(options: Namespace) -> None:
    token = options.token_file and _token(options.token_file)
    with contextlib.ExitStack() as stack:
        board = _board(options, stack)
        board.set_onset_zone(options.onset_zone or "")
        server = hosting(board, options.port, not options.no_browser, options.host, token)
        url, stop = stack.enter_context(server), stop_on_signal()
        print(url, flush=True)
        hint = " Add ?token=... to the address on the first visit." if token else ""
        logger.info("Showing %s until Ctrl-C.%s", board.source, hint)
        while not stop.wait(0.2):  # in steps, or Windows would not let Ctrl-C through
            pass
