"""Read text as people save it, and show untrusted text safely."""

import codecs
import logging
from pathlib import Path

from dcmstream._core.errors import InputError

logger = logging.getLogger(__name__)

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode_leniently(content: bytes) -> str:
    """Decode a rig's text, which is UTF-8 if it is valid as that, and else Latin-1."""
    try:
        return content.decode()
    except UnicodeDecodeError:
        return content.decode("latin-1")


def read_text(path: Path, legacy: bool = False) -> str:
    """Return a file's text with Unix line ends, from UTF-8, 16 or 32, or `legacy` Windows-1252."""
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and 0 in content[:2]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        if legacy and encoding == "utf-8-sig":
            logger.warning("%s is not UTF-8, so it is read as Windows-1252.", path)
            return content.decode("cp1252", "replace").replace("\r\n", "\n").replace("\r", "\n")
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}, line {line}: byte {content[error.start]:#04x} is not "
            f"{encoding.removesuffix('-sig').upper()}. Save the file as UTF-8."
        ) from error
    return text.replace("\r\n", "\n").replace("\r", "\n")


def printable(text: str) -> str:
    """Escape control characters, so that a channel name or a marker cannot drive a terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
