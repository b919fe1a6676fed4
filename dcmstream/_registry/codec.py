"""Messages as bytes."""

import functools
import importlib
import importlib.util
import operator
from collections.abc import Iterator
from typing import Any
from urllib.parse import quote

import msgspec

from dcmstream._core.messages.base import (
    Dropped,
    GapMessage,
    MarkerMessage,
    Message,
    Signal,
    Status,
)
from dcmstream._core.messages.coverage import Coverage
from dcmstream._core.messages.episode import Episode
from dcmstream._core.messages.fitted import Fitted
from dcmstream._core.messages.interictal import Interictal
from dcmstream._registry import METHODS, STAGES


def _registered() -> Iterator[type[Message]]:
    """Yield the messages that the methods and stages define, each in its `message.py`."""
    methods = (f"_methods.{each.message_folder or each.folder}" for each in METHODS.values())
    for folder in dict.fromkeys([*methods, *(f"_stages.{name}" for name in STAGES)]):
        if importlib.util.find_spec(name := f"dcmstream.{folder}.message"):
            for kind in vars(importlib.import_module(name)).values():
                if isinstance(kind, type) and issubclass(kind, Message) and kind.__module__ == name:
                    yield kind


_KINDS: list[type[Message]] = [
    *_registered(),
    Dropped,
    Signal,
    Episode,
    Coverage,
    Interictal,
    GapMessage,
    MarkerMessage,
    Status,
]
TYPES: dict[str, Any] = {str(kind.__struct_config__.tag): kind for kind in _KINDS}
AnyMessage = functools.reduce(operator.or_, TYPES.values())
FITTED = tuple(name for name, kind in TYPES.items() if issubclass(kind, Fitted))  # with a network
_ENCODER = msgspec.json.Encoder()
_DECODER: msgspec.json.Decoder[Any] = msgspec.json.Decoder(AnyMessage)


def encode(message: Message) -> bytes:
    """Return strict JSON on one line; a number that is not finite becomes null."""
    return _ENCODER.encode(message)


def decode(payload: bytes | str) -> Message:
    """Raises `ValueError` for anything but a message of a known type."""
    try:
        message: Message = _DECODER.decode(payload)
    except (msgspec.DecodeError, RecursionError) as error:
        raise ValueError(str(error)) from error
    return message


def topic(kind: str, stream: str) -> bytes:
    """The closing slash keeps a subscriber of `bed1` from getting `bed10`."""
    return f"{kind}/{quote(stream, safe='', errors='replace')}/".encode()


def json_schema() -> dict[str, Any]:
    """Return what `docs/messages.schema.json` holds. Every field is always sent."""
    schema = msgspec.json.schema(AnyMessage)
    for definition in schema["$defs"].values():
        definition["required"] = list(definition["properties"])
        for field in definition["properties"].values():
            field.pop("default", None)
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema}
