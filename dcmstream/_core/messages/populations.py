"""Each channel's synaptic parameters, as a window's message carries them."""

from msgspec import Struct

from dcmstream._core.messages.base import Rows, Values


class Populations(Struct, kw_only=True):
    parameters: list[str]
    value: Rows
    log_sd: Rows
    misfit: Values
    converged: list[bool | None]
    surprise: Values | None = None
