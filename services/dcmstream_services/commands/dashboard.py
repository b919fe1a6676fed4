"""`dashboard`: show live or stored runs in a browser."""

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


def _check(options: Namespace, sources: list[str]) -> None:
    live = any("://" in source for source in sources)
    if options.runs and not live:
        raise InputError("--runs tells where live runs are stored. Leave it out for a stored one.")
    if options.runs and not options.runs.exists():
        raise InputError(f"There is no {options.runs}. Give --runs what the run has as --out.")
    if options.one_patient and live:
        raise InputError("--one-patient joins stored runs. Give their files, and no address.")
    if len(sources) > 1 and options.lsl_outlet is not None:
        raise InputError("--lsl-outlet streams one bed. Give one source.")
    if len(sources) > 1 and options.onset_zone and not options.one_patient:
        raise InputError("--onset-zone is one patient's. Give one source, or --one-patient.")


def _board(source: str, options: Namespace, stack: contextlib.ExitStack) -> Board:
    if "://" not in source:
        if re.fullmatch(r".+:\d+", source) and not Path(source).exists():
            raise InputError(f"There is no run at {source}. For a live one, give tcp://{source}.")
        if options.lsl_outlet is not None:
            raise InputError("A stored run cannot be streamed. Give --lsl-outlet a live address.")
        return StoredBoard(stack.enter_context(open_run(source)), Path(source).name)
    board = LiveBoard(source, runs=options.runs)
    takers = [] if options.lsl_outlet is None else [DriveOutlet(options.lsl_outlet).add]
    stack.enter_context(following(board, takers, options.key, options.server_key))
    return board


def dashboard(options: Namespace) -> None:
    sources = [options.source or DEFAULT_ADDRESS, *options.more]
    _check(options, sources)
    token = options.token_file and _token(options.token_file)
    with contextlib.ExitStack() as stack:
        boards = [_board(source, options, stack) for source in sources]
        for board in boards:
            board.set_onset_zone(options.onset_zone or "")
            board.patient_runs = [Path(source) for source in sources if options.one_patient]
        shown = boards if len(boards) > 1 else boards[0]
        server = hosting(shown, options.port, not options.no_browser, options.host, token)
        url = stack.enter_context(server)
        stop = stop_on_signal()
        print(url, flush=True)
        hint = " Add ?token=... to the address on the first visit." if token else ""
        logger.info("Showing %s until Ctrl-C.%s", ", ".join(sources), hint)
        while not stop.wait(0.2):  # in steps, or Windows would not let Ctrl-C through
            pass
