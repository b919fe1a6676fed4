"""Settings that change no fit: the runtime, the store and access."""

from typing import Annotated

from msgspec import Meta

from dcmstream._core.settings import Positive, Section


class Runtime(Section, frozen=True, kw_only=True):
    backlog: Annotated[int, Meta(ge=1, le=1000)] = 6
    task_timeout: Positive = 30.0
    heartbeat: Annotated[float, Meta(ge=0.05)] = 1.0
    shed: bool = True


class Store(Section, frozen=True, kw_only=True):
    signals: bool = True
    max_mb: Annotated[float, Meta(ge=0.1)] | None = None


class Access(Section, frozen=True, kw_only=True):
    key: str | None = None
    allow: str | None = None
    server_key: str | None = None
    insecure: bool = False
