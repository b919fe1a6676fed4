"""Messages as bytes."""

from typing import Any
from urllib.parse import quote

import msgspec

from dcmstream._results import messages
from dcmstream._results.erp_message import ErpResult
from dcmstream._results.messages import Message
from dcmstream._results.sparse_message import SparseResult

AnyMessage = (
    messages.WindowResult
    | ErpResult
    | SparseResult
    | messages.Dropped
    | messages.Signal
    | messages.TrailingEvidence
    | messages.GapMessage
    | messages.MarkerMessage
    | messages.Status
)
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
