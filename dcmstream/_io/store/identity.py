"""Tell whether a stored run is of this recording, with these settings, by this software.

A replay digests every sample, marker and gap, and the header's channels and date, so a recording
that was moved is still recognised. A run of the earliest releases has only the digest of its first
second, and so can be read but not resumed.
"""

import dataclasses
import functools
import hashlib
import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import msgspec

from dcmstream._core.errors import InputError
from dcmstream._core.events import Block, Event, StreamInfo
from dcmstream._io.store.reader import Run
from dcmstream._registry import Config

_NO_EFFECT = ("workers", "publish", "cluster", "metrics", "runtime", "store", "access")
_DIFFERENCES = {
    "span": "is of another recording, or of another span of it",
    "samples": "is of another recording",
    "header": "is of these samples with another header or sidecar (channels, filters or date)",
    "markers": "is of these samples with other markers or gaps",
}


@functools.cache
def _software() -> str:
    """Return a digest of the library, since any change to it may change what a result means."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[2].rglob("*.py"), key=Path.as_posix):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


def _text(value: Any) -> bytes:
    def plain(other: Any) -> Any:
        return sorted(other) if isinstance(other, frozenset) else other.tolist()

    return json.dumps(value, sort_keys=True, default=plain).encode()


def fingerprint(events: Iterable[Event]) -> dict[str, Any]:
    """Digest all that an analysis is given, except the recording's name."""
    digests = {part: hashlib.sha256() for part in ("samples", "header", "markers")}
    span = []
    pauses = []
    dated = False
    try:
        for event in events:
            if isinstance(event, StreamInfo):
                span = [event.origin, event.stop]
                pauses = list(event.pauses)
                digests["header"].update(_text(dataclasses.asdict(event) | {"name": ""}))
            elif isinstance(event, Block):
                digests["samples"].update(event.data.tobytes("F"))
                digests["header"].update(b"" if dated else _text(event.clock))
                dated = True
            else:
                digests["markers"].update(_text(dataclasses.asdict(event)))
    except InputError:  # the replay reports a damaged file, once it has analysed the rest
        if not span:
            raise
    parts = {part: digest.hexdigest() for part, digest in digests.items()}
    return parts | {"span": span, "pauses": pauses, "software": _software()}


def _analysis_settings(config: Config) -> dict[str, Any]:
    episodes = msgspec.structs.replace(config.episodes, keep="all", lsl_outlet=None)
    config = msgspec.structs.replace(config, episodes=episodes)
    return {k: v for k, v in msgspec.to_builtins(config).items() if k not in _NO_EFFECT}


def _difference(run: Run, config: Config, source: dict[str, Any] | None) -> str | None:
    stored = run._meta["source"]
    if not (stored and source):
        return "is of another recording"
    if "samples" not in stored:
        return "is from an earlier release, which kept too little to tell its recording from others"
    for part, difference in _DIFFERENCES.items():
        if stored[part] != source[part]:
            return difference
    old = _analysis_settings(run.config)
    if changed := [key for key, value in _analysis_settings(config).items() if old[key] != value]:
        return f"had other settings ({', '.join(changed)})"
    if not (run.finished or can_be_resumed(run)):
        return "was begun by another release, whose results must not be mixed with this one's"
    return None


def can_be_resumed(run: Run) -> bool:
    """Whether it is an unfinished replay that this very software began."""
    return not run.finished and (run._meta["source"] or {}).get("software") == _software()


def refusal(path: Path, why: str) -> InputError:
    return InputError(f"{path} exists already and {why}. It is kept: choose another name.")


def is_complete(path: Path, config: Config, source: dict[str, Any] | None) -> bool:
    """Raise `InputError` unless `path` holds this very analysis, complete or fit to resume."""
    try:
        run = Run(path)
    except InputError as error:
        raise refusal(path, "is not a run that this release can read") from error
    with run:
        if why := _difference(run, config, source):
            raise refusal(path, f"is complete, but {why}" if run.finished else why)
        return run.finished
