"""Carry a source's events over ZeroMQ, from `acquire` at the rig to `run` elsewhere.

A message is a topic, a JSON header and the samples as little-endian float64. Each header describes
the stream in full, so a receiver can join at any point. The sender never waits for a receiver.
"""

import dataclasses
import logging
import math
import threading
import time
import uuid
from collections.abc import Iterable, Iterator
from typing import Annotated, Any

import msgspec
import numpy as np
import zmq

from dcmstream import InputError
from dcmstream._interface import (
    Access,
    Block,
    Event,
    Gap,
    Marker,
    StreamInfo,
    connect_subscriber,
    topic,
)
from dcmstream_services.sockets import BoundSocket

logger = logging.getLogger(__name__)

DEFAULT_SAMPLES_ADDRESS = "tcp://127.0.0.1:5555"
SAMPLES_QUEUE = 1500  # blocks, about 30 s, held for a receiver that has stalled
_SILENCE = 5.0  # s, after which the socket is made anew: one oversized message mutes it for good
_POLL_MS = 100
_GRACE = 2.0  # s past a run's duration that a silent sender is given


class Header(msgspec.Struct, kw_only=True):
    schema: Annotated[int, msgspec.Meta(ge=1, le=1)] = 1
    session: str
    seq: int
    info: StreamInfo
    t_start: Annotated[float, msgspec.Meta(ge=0, le=1e10)]
    clock: float | None
    acquired: float | None
    measured_sfreq: float | None
    gap: Gap | None  # that this block follows
    markers: list[Marker]


def send_events(events: Iterable[Event], bound: BoundSocket) -> None:
    session = uuid.uuid4().hex[:12]
    seq = 0
    info: StreamInfo | None = None
    gap: Gap | None = None
    markers: list[Marker] = []
    for event in events:
        if isinstance(event, StreamInfo):
            info = dataclasses.replace(event, lowpass=min(event.lowpass, event.sfreq / 2))
            logger.info("Acquiring %d channels at %g Hz.", len(info.channels), info.sfreq)
        elif isinstance(event, Gap):
            gap = event
            logger.warning("Gap from %g to %g s: %s.", gap.t_start, gap.t_end, gap.reason)
        elif isinstance(event, Marker):
            markers.append(event)
        elif info is not None:
            header = Header(
                session=session,
                seq=seq,
                info=info,
                t_start=event.t_start,
                clock=event.clock,
                acquired=event.acquired,
                measured_sfreq=event.measured_sfreq,
                gap=gap,
                markers=markers,
            )
            bound.new_subscriptions()
            samples = event.data.astype("<f8").tobytes()
            bound.socket.send_multipart(
                [topic("samples", info.name), msgspec.json.encode(header), samples]
            )
            seq = seq + 1
            gap = None
            markers = []


@dataclasses.dataclass
class RelaySource:
    address: str
    access: Access
    stop: threading.Event
    duration: float | None = None
    wait: float = 15.0
    _deadline: float = dataclasses.field(default=math.inf, init=False)

    def _frames(self, context: Any) -> Iterator[list[bytes]]:
        while not self.stop.is_set() and time.monotonic() < self._deadline:
            with connect_subscriber(
                context, self.address, self.access.key, self.access.server_key
            ) as socket:
                socket.subscribe(b"samples/")
                heard = time.monotonic()
                while not self.stop.is_set() and time.monotonic() < min(
                    heard + _SILENCE, self._deadline
                ):
                    if socket.poll(_POLL_MS):
                        yield socket.recv_multipart()
                        heard = time.monotonic()

    def _blocks(self) -> Iterator[tuple[Header, Any]]:
        warned = False
        with zmq.Context() as context:
            for frames in self._frames(context):
                try:
                    _, text, samples = frames
                    header = msgspec.json.decode(text, type=Header)
                    data = np.frombuffer(samples, "<f8").reshape(len(header.info.channels), -1)
                except (ValueError, msgspec.DecodeError, RecursionError) as error:
                    if not warned:
                        logger.warning(
                            "Ignoring a message that is not a block of samples: %s", error
                        )
                    warned = True
                else:
                    yield header, data

    def events(self) -> Iterator[Event]:
        """Times are the sender's. After its restart they carry on by our own clock."""
        last: Header | None = None
        offset = reached = heard = 0.0
        end = math.inf
        self._deadline = time.monotonic() + self.wait
        for header, data in self._blocks():
            info = header.info
            now = time.monotonic()
            if last is None:
                end = header.t_start + (self.duration or math.inf)
            elif header.session != last.session:
                away = max(now - heard - data.shape[1] / info.sfreq, 0.0)
                offset = reached + away - header.t_start
                yield Gap(reached, reached + away, "acquisition restarted")
            elif header.seq != last.seq + 1:
                yield Gap(reached, header.t_start + offset, "blocks lost on the way")
            elif header.gap:
                yield Gap(reached, header.t_start + offset, header.gap.reason)
            if last is None or info != last.info:
                yield info
            yield from (dataclasses.replace(m, time=m.time + offset) for m in header.markers)
            t_start = header.t_start + offset
            yield Block(t_start, data, header.clock, header.acquired, header.measured_sfreq)
            last = header
            heard = now
            reached = t_start + data.shape[1] / info.sfreq
            if reached >= end:
                return
            self._deadline = now + end - reached + _GRACE
        if last is None and not self.stop.is_set():
            raise InputError(
                f"No samples came from {self.address}. Check that 'dcmstream acquire' runs there "
                "and allows our key, or raise --wait."
            )
