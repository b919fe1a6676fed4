"""`replay`, `run` and `demo`: one path with three sources."""

import contextlib
import itertools
import logging
import sys
import threading
from argparse import Namespace
from collections.abc import Iterator

from dcmstream._analysis import Analysis
from dcmstream._api import default_workers
from dcmstream._cache import is_compiled
from dcmstream._client import DEFAULT_ADDRESS
from dcmstream._config import load_config, wanted_channels
from dcmstream._sources.events import Event, StreamInfo
from dcmstream._sources.files import open_recording
from dcmstream._sources.lsl import LslSource
from dcmstream._sources.recording import paced, read_events
from dcmstream._sources.simulator import Seizure
from dcmstream_services.commands import configure, stop_on_signal
from dcmstream_services.outputs import JsonLines, Terminal
from dcmstream_services.pipeline import Output, Pipeline
from dcmstream_services.pool import Pool
from dcmstream_services.publisher import Publisher

logger = logging.getLogger(__name__)

_PACED_BLOCK = 0.1  # s


def _analyse(
    analysis: Analysis,
    events: Iterator[Event],
    options: Namespace,
    stop: threading.Event,
    *,
    live: bool,
    span: tuple[float, float] | None = None,
) -> None:
    config = analysis.config
    with contextlib.ExitStack() as stack:
        outputs: list[Output] = []
        if config.publish:
            outputs.append(stack.enter_context(contextlib.closing(Publisher(config.publish))))
        if options.jsonl:
            outputs.append(stack.enter_context(contextlib.closing(JsonLines(options.jsonl))))
        terminal = stack.enter_context(contextlib.closing(Terminal(config.evidence, span)))
        if not is_compiled(config):
            logger.info("Compiling the kernels. This takes about a minute, and happens only once.")
        pool = Pool(config, config.workers or default_workers())
        stack.callback(pool.close)
        pool.wait_until_ready(stop)
        Pipeline(analysis, [*outputs, terminal], stop, live=live).run(events, pool)
    print(terminal.summariser.summary(), file=sys.stderr if options.jsonl == "-" else sys.stdout)


def _checked(analysis: Analysis, events: Iterator[Event]) -> tuple[Iterator[Event], StreamInfo]:
    """Find a mistake in the settings before any worker starts or any file is made."""
    info = next(events)
    assert isinstance(info, StreamInfo)
    analysis.check(info)
    return itertools.chain([info], events), info


def replay(options: Namespace) -> None:
    config = configure(options)
    recording = open_recording(options.file, wanted_channels(config))
    if options.speed:
        blocks = read_events(recording, options.start, options.stop, _PACED_BLOCK * options.speed)
        source = paced(blocks, options.speed)
    else:
        source = read_events(recording, options.start, options.stop)
    analysis = Analysis(config, recording.name)
    events, info = _checked(analysis, source)
    span = info.origin, info.stop or recording.duration
    _analyse(analysis, events, options, stop_on_signal(), live=False, span=span)


def run(options: Namespace) -> None:
    config, stop = configure(options), stop_on_signal()
    config = load_config(config, publish=config.publish or DEFAULT_ADDRESS)
    source = LslSource(
        options.lsl, stop, options.duration, options.wait, options.source_id, options.markers
    )
    _analyse(Analysis(config, options.lsl), source.events(), options, stop, live=True)


def demo(options: Namespace) -> None:
    config, seizure = configure(options), Seizure(duration=options.duration)
    if options.port:
        config = load_config(config, publish=f"tcp://127.0.0.1:{options.port}")
    if not config.evidence.epochs and seizure.links:
        epochs = {
            "before": (0, seizure.onset),
            "spread": (seizure.links[-1].onset, seizure.duration),
        }
        config = load_config(config, evidence={"epochs": epochs})
    analysis = Analysis(config, "simulation")
    events, _ = _checked(analysis, paced(seizure.events(), options.speed))
    _analyse(analysis, events, options, stop_on_signal(), live=False)
    print(f"\n{seizure}", file=sys.stderr if options.jsonl == "-" else sys.stdout)
