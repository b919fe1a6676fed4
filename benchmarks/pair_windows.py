"""Run a pair engine that a benchmark has built itself, such as a subclass, on a recording."""

from dcmstream._core.events import StreamInfo
from dcmstream._io.objects import from_raw
from dcmstream._io.recording import read_events
from dcmstream._stream.windowed import WindowCutter


def compare_pairs(engine, raw, stop=None):
    """Yield each window's channels and pairs, without the network of all channels."""
    cutter = WindowCutter(engine.config, lambda *task: engine.compare_pairs(*task, None))
    for event in read_events(from_raw(raw), 0.0, stop):
        if isinstance(event, StreamInfo):
            cutter.start(event)
        else:
            yield from (job.work(map)[-1] for job in cutter.push(event))
