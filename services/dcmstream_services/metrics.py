"""Serve Prometheus metrics at /metrics, and a health check at /health, on loopback."""

import json
import socket
import sys
import threading
import time
from collections.abc import Iterator
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily

from dcmstream import Config, Episode, InputError
from dcmstream._interface import BLIND, CAUTION, SOURCES, STATES, Dropped, Message, Output, Status

_MISSED_BEATS = 5
_WORST_LAG = 10.0  # s
_RECENT = 30.0  # s for which a dropped window makes the run unhealthy
_COUNTERS = {
    "windows": "Results published",
    "dropped": "Windows dropped",
    "gaps": "Gaps in the samples",
    "failed_fits": "Pair fits that failed",
    "examined_seconds": "Time that the detector examined",
    "unexamined_seconds": "Time in which a seizure may have gone unnoticed",
}
_DETECTOR = ("detector", "examined_seconds", "unexamined_seconds", "examined", "unexamined")


class _Server(ThreadingHTTPServer):
    def server_bind(self) -> None:
        if sys.platform == "win32":  # where SO_REUSEADDR lets two servers share a port
            self.allow_reuse_address = False
            self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_EXCLUSIVEADDRUSE, 1)
        super().server_bind()


class Metrics(Output):
    def __init__(self, port: int, config: Config) -> None:
        self._status: Status | None = None
        self._beat = self._dropped = -float("inf")
        self._episodes: dict[tuple[str, int], tuple[str, bool]] = {}  # source, and if it goes on
        self._patience = _MISSED_BEATS * config.runtime.heartbeat
        registry = CollectorRegistry()
        health = self._health
        registry.register(self)

        class Handler(BaseHTTPRequestHandler):
            timeout = 5

            def do_GET(self) -> None:
                if self.path == "/metrics":
                    code = 200
                    kind = CONTENT_TYPE_LATEST
                    body = generate_latest(registry)
                elif self.path == "/health":
                    answer = health()
                    code = 200 if answer["healthy"] else 503
                    kind = "application/json"
                    body = json.dumps(answer).encode()
                else:
                    code = 404
                    kind = "text/plain"
                    body = b"Try /metrics or /health.\n"
                self.send_response(code)
                self.send_header("Content-Type", kind)
                self.end_headers()
                self.wfile.write(body)

            def log_message(self, *_: Any) -> None:
                pass

        try:
            self._server = _Server(("127.0.0.1", port), Handler)
        except OSError as error:
            raise InputError(
                f"Cannot serve metrics on port {port}: {error.strerror}. Choose another."
            ) from error
        threading.Thread(target=self._server.serve_forever, args=(0.1,), daemon=True).start()

    def ailment(self) -> str | None:
        status = self._status
        now = time.monotonic()
        if status is None or status.state != "running":
            return status.state if status else "starting"
        if now - self._beat > self._patience:
            return "no heartbeat"
        if status.lag and status.lag > _WORST_LAG:
            return "results are late"
        if now - self._dropped < _RECENT:
            return "dropping windows"
        blind = f"the detector is not watching ({status.detector})"
        return status.problem or (blind if status.detector in BLIND else None)

    def _health(self) -> dict[str, Any]:
        problem = self.ailment()
        detector = {name: getattr(self._status, name, None) for name in _DETECTOR}
        return {"healthy": not problem, "problem": problem, **detector}

    def collect(self) -> Iterator[Any]:
        yield GaugeMetricFamily("dcmstream_healthy", "1 if /health is content", not self.ailment())
        begun = CounterMetricFamily("dcmstream_episodes", f"Begun. {CAUTION}", labels=["source"])
        active = GaugeMetricFamily("dcmstream_episodes_active", "Going on now", labels=["source"])
        episodes = list(self._episodes.values())
        for source in SOURCES:
            begun.add_metric([source], sum(kind == source for kind, _ in episodes))
            active.add_metric([source], episodes.count((source, True)))
        yield from (begun, active)
        if (status := self._status) is None:
            return
        detector = GaugeMetricFamily("dcmstream_detector", "1 for its state", labels=["state"])
        for state in STATES:
            detector.add_metric([state], state == status.detector)
        yield detector
        for name, meaning in _COUNTERS.items():
            yield CounterMetricFamily(f"dcmstream_{name}", meaning, getattr(status, name) or 0)
        for name, meaning, value in (
            ("lag_seconds", "How late results are", status.lag),
            ("rate_hertz", "The sampling rate in use", status.sfreq),
            ("measured_rate_hertz", "The sampling rate by timestamps", status.measured_sfreq),
        ):
            if value is not None:
                yield GaugeMetricFamily(f"dcmstream_{name}", meaning, value)

    def send(self, message: Message, payload: bytes) -> None:
        if isinstance(message, Status):
            self._status = message
            self._beat = time.monotonic()
        elif isinstance(message, Dropped):
            self._dropped = time.monotonic()
        elif isinstance(message, Episode):
            self._episodes[message.run, message.episode] = message.source, message.t_end is None

    def close(self) -> None:
        self._server.shutdown()
        self._server.server_close()
