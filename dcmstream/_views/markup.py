"""HTML in which a plain string is always text."""

import base64
import html
import io
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure

from dcmstream._core.text import printable
from dcmstream._figures import PAGE

WARNING = "For research. This is not a medical device."
POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
STYLE: dict[Any, Any] = {"font.size": 8, "axes.titlesize": 9}  # of a page's figures
MOST_LISTED = 25
HALF = PAGE / 2 - 0.15  # inches, of a figure in one of two columns

_TALLEST = 9.0  # inches
_DPI = 200  # of a heat map; one pixel to a cell would be blurred in a PDF


class Markup(str):
    """A string that is HTML already."""


def tag(name: str, *children: str, **attributes: str) -> Markup:
    pairs = "".join(f' {key.rstrip("_")}="{html.escape(v)}"' for key, v in attributes.items())
    if name in ("img", "meta"):
        return Markup(f"<{name}{pairs}>")
    inner = (c if isinstance(c, Markup) else html.escape(printable(c)) for c in children)
    return Markup(f"<{name}{pairs}>{''.join(inner)}</{name}>")


def table(title: str, head: Sequence[str], rows: Iterable[Sequence[object]]) -> Markup:
    """Return nothing if there are no rows."""
    lines = [
        tag("tr", *(tag("td", cell if isinstance(cell, str) else str(cell)) for cell in row))
        for row in rows
    ]
    titles = tag("thead", tag("tr", *(tag("th", cell) for cell in head))) if head else ""
    return tag("table", tag("caption", title), titles, *lines) if lines else Markup()


def caption(text: str) -> Markup:
    return tag("p", text, class_="caption")


def unbroken(time: str) -> Markup:
    return tag("span", time, class_="time")


def _page_footer(text: str) -> Markup:
    """Return the style that prints a line at the foot of every sheet."""
    escaped = "".join(f"\\{ord(character):06x}" for character in printable(text))
    return tag("style", Markup(f'@page {{ @bottom-left {{ content: "{escaped}"; }} }}'))


def document(name: str, *body: str) -> str:
    """Return a page that needs no other file."""
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", content=POLICY, **{"http-equiv": "Content-Security-Policy"}),
        tag("title", f"{name}: dcmstream report"),
        tag("style", Markup(Path(__file__).with_name("report.css").read_text("utf-8"))),
        _page_footer(f"{name}. {WARNING}"),
    )
    return f"<!doctype html>\n{tag('html', head, tag('body', *body), lang='en')}\n"


def picture(figure: Figure, description: str) -> Markup:
    """Embed a figure as an image, whose text the browser sets in whatever script it is."""
    width, height = figure.get_size_inches()
    if width > PAGE:  # a browser would shrink the text too
        figure.set_size_inches(PAGE, min(0.8 * height, _TALLEST))
    with io.BytesIO() as file, mpl.rc_context({"svg.fonttype": "none"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(file, format="svg", dpi=_DPI, metadata={"Date": None})
        encoded = base64.b64encode(file.getvalue()).decode()
    return tag("img", src=f"data:image/svg+xml;base64,{encoded}", alt=description)


def listing(
    title: str, head: Sequence[str], rows: Sequence[Sequence[object]], total: int = 0
) -> Markup:
    total = max(total, len(rows))
    cut = f" ({min(len(rows), MOST_LISTED)} of {total})" if total > MOST_LISTED else ""
    return table(title + cut, head, rows[:MOST_LISTED])


def section(title: str, *parts: str) -> Markup:
    return tag("section", tag("h2", title), *parts)


def columns(*parts: str) -> Markup:
    return tag("div", *parts, class_="columns")
