"""`replay`, `run` and `demo`: one path with three sources."""

import itertools
import logging
import re
import socket
import sys
import threading
import time
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from dcmstream import Config, InputError, Seizure, load_config
from dcmstream._interface import (
    DEFAULT_ADDRESS,
    Analysis,
    Event,
    LslSource,
    Recording,
    Run,
    StreamInfo,
    find_recordings,
    fingerprint,
    is_complete,
    open_as_configured,
    paced,
    printable,
    read_events,
)
from dcmstream_services.commands import configure, stop_on_signal
from dcmstream_services.relay import RelaySource
from dcmstream_services.session import Session

logger = logging.getLogger(__name__)

_PACED_BLOCK = 0.1  # s
_RUN_SUFFIX = ".run"


def _checked(analysis: Analysis, events: Iterator[Event]) -> tuple[Iterator[Event], StreamInfo]:
    """Find a mistake in the settings before any worker starts or any file is made."""
    info = next(events)
    assert isinstance(info, StreamInfo)
    analysis.check(info)
    return itertools.chain([info], events), info


def _identity(recording: Recording, options: Namespace, stop: threading.Event) -> dict[str, Any]:
    """This reads the whole span, so it heeds `stop`, and is then of no use."""
    events = read_events(recording, options.start, options.stop)
    return fingerprint(itertools.takewhile(lambda _: not stop.is_set(), events))


def _replay_file(
    path: Path, out: Path | None, options: Namespace, config: Config, session: Session
) -> None:
    recording = open_as_configured(path, config)
    if options.speed:
        blocks = read_events(recording, options.start, options.stop, _PACED_BLOCK * options.speed)
        source = paced(blocks, options.speed, session.stop)
    else:
        source = read_events(recording, options.start, options.stop)
    analysis = Analysis(config, recording.name)
    events, info = _checked(analysis, source)
    span = info.origin, info.stop or recording.duration
    identity = _identity(recording, options, session.stop) if out else None
    if not session.stop.is_set():
        session.analyse(analysis, events, live=False, span=span, out=out, source=identity)


def _is_done(
    path: Path, out: Path | None, options: Namespace, config: Config, stop: threading.Event
) -> bool:
    """Whether `out` is this file's complete run. Raises if it is the complete run of another."""
    if out is None or not out.exists():
        return False
    with Run(out) as run:
        if not run.finished:
            return False
    identity = _identity(open_as_configured(path, config), options, stop)
    return not stop.is_set() and is_complete(out, config, identity)


def _run_paths(paths: list[Path], out: Path | None, many: bool) -> list[Path | None]:
    if out is None or not (many or out.is_dir()):
        return [out for _ in paths]
    if len({path.stem for path in paths}) < len(paths):
        raise InputError(
            "Two of the files have one name, so their runs would too. Replay them apart."
        )
    try:
        out.mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot make the folder {out}: {error.strerror}. Choose another."
        ) from error
    return [out / f"{path.stem}{_RUN_SUFFIX}" for path in paths]


def _replay_in_turn(
    tasks: list[tuple[Path, Path | None]],
    many: bool,
    options: Namespace,
    config: Config,
    stop: threading.Event,
) -> list[int]:
    statuses = []
    with Session(config, options.jsonl, stop, bool(options.speed)) as session:
        for path, out in itertools.takewhile(lambda _: not stop.is_set(), tasks):
            try:
                if many:
                    print(f"\n== {printable(str(path))}", file=session.text, flush=True)
                _replay_file(path, out, options, config, session)
            except InputError as error:
                if not many or session.opening:
                    raise
                statuses.append(2)
                logger.error("%s", error)
    return [*statuses, int(session.incomplete)]


def replay(options: Namespace) -> int:
    config = configure(options)
    paths = find_recordings(options.file)
    stop = stop_on_signal()
    many = paths != options.file[:1]
    tasks = []
    statuses = []
    for path, out in zip(paths, _run_paths(paths, options.out, many), strict=True):
        try:
            if many and not stop.is_set() and _is_done(path, out, options, config, stop):
                logger.info("Skipping %s, because %s is complete.", path, out)
            else:
                tasks.append((path, out))
        except InputError as error:
            statuses.append(2)
            logger.error("%s", error)
    ended = None
    stored = [(path, out) for path, out in tasks if out]
    streamed = options.jsonl or options.speed or config.publish or config.metrics
    if config.cluster and len(stored) > 1 and not (streamed or config.episodes.lsl_outlet):
        from dcmstream_services.archive import replay_archive

        ended = replay_archive(config, stored, (options.start, options.stop), stop)
    statuses += _replay_in_turn(tasks, many, options, config, stop) if ended is None else ended
    if stop.status:
        logger.error("Interrupted.%s", " The same command resumes the replay." * bool(options.out))
        return stop.status
    if refused := statuses.count(2):
        raise InputError(f"{refused} of {len(paths)} files were refused, for the reasons above.")
    return max(statuses, default=0)


def _dated(out: Path | None, name: str) -> Path | None:
    """Give each start of a service its own run, if `out` is a folder."""
    if out is None or not out.is_dir():
        return out
    safe = re.sub(r"[^\w-]", "_", name)
    return out / f"{safe}-{time.strftime('%Y%m%dT%H%M%SZ', time.gmtime())}{_RUN_SUFFIX}"


def run(options: Namespace) -> int:
    config = configure(options)
    stop = stop_on_signal()
    config = load_config(config, publish=config.publish or DEFAULT_ADDRESS)
    source: LslSource | RelaySource
    if options.lsl is None:
        source = RelaySource(options.relay, config.access, stop, options.duration, options.wait)
    else:
        source = LslSource(
            options.lsl, stop, options.duration, options.wait, options.source_id, options.markers
        )
    with Session(config, options.jsonl, stop) as session:
        out = _dated(options.out, options.lsl or "run")
        folder = None if out == options.out else options.out
        analysis = Analysis(config, options.lsl or "")
        session.analyse(analysis, source.events(), live=True, out=out, checkpoints=folder)
    return int(session.incomplete)


def _free_address() -> str:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


def demo(options: Namespace) -> None:
    from dcmstream_services.dashboard import serving

    config = configure(options)
    seizure = Seizure(duration=options.duration)
    config = load_config(config, publish=config.publish or _free_address())
    if not config.evidence.epochs and seizure.links:
        epochs = {
            "before": (0, seizure.onset),
            "spread": (seizure.links[-1].onset, seizure.duration),
        }
        config = load_config(config, evidence={"epochs": epochs})
    analysis = Analysis(config, "simulation")
    stop = stop_on_signal()
    events, _ = _checked(analysis, paced(seizure.events(), options.speed, stop))
    with (
        serving(str(config.publish), options.port, not options.no_browser, str(seizure)) as url,
        Session(config, options.jsonl, stop, paced=True) as session,
    ):
        print(f"Dashboard: {url}\n{seizure}\n", file=session.text, flush=True)
        session.analyse(analysis, events, live=False, out=_dated(options.out, "simulation"))
        print(f"\n{seizure}", file=session.text, flush=True)
        if sys.stdout.isatty() and not stop.is_set():
            logger.info("The dashboard stays at %s until you press Ctrl-C.", url)
            while not stop.wait(0.2):
                pass
