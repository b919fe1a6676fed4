"""Settings, the registry and text. Nothing here imports numpy, so that help is instant."""

from dcmstream._core.settings.config import Config, load_config, wanted_channels
from dcmstream._core.settings.evidence import Evidence
from dcmstream._core.settings.service import Access
from dcmstream._core.text import printable, read_text
from dcmstream._stream.registry import FOR_FILES, METHODS, STREAMED

__all__ = [
    "FOR_FILES",
    "METHODS",
    "STREAMED",
    "Access",
    "Config",
    "Evidence",
    "load_config",
    "printable",
    "read_text",
    "wanted_channels",
]
