"""Lay channels out in a plane: on a head, on their electrodes, in a brain, or round a ring.

The dashboard and the figures draw the same charts. In all of them y points up.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dcmstream._core.arrays import Floats
from dcmstream._core.channel import Channel, Position
from dcmstream._core.description import Known, described
from dcmstream._core.electrodes import arrange, short_names
from dcmstream._core.names import electrode_key
from dcmstream._core.scalp import scalp_places
from dcmstream._io.template import inner_skull

_LONGEST_SHAFT = 18  # contacts
_LONGEST_TAG = 4  # letters that fit within a dot
_ASPECT = 1.4  # that a chart of electrodes aims at
_BIPOLAR_PITCH = 1.3  # from row to row, which leaves room for the contacts' numbers
_LETTER = 0.3  # the width of one, in contacts
_NO_ELECTRODE = ("", "ch", "chan", "channel", "eeg")  # what numbered inputs are called
_SPACE = 0.022  # m around a projection


class Note(NamedTuple):
    x: float
    y: float
    text: str
    style: str  # "electrode" (ends at x), "contact" (a small number) or "side"


class Chart(NamedTuple):
    kind: str  # "brain", "head", "electrodes" or "ring"
    caption: str
    channels: list[str]
    points: Floats  # (n_views, n_channels, 2); NaN for a channel that has no place
    radius: float  # of a dot
    box: tuple[float, float, float, float]  # left, bottom, right, top
    tags: Sequence[str] = ()  # that fit within the dots; with none, names go beside them
    outlines: Sequence[Floats] = ()
    notes: Sequence[Note] = ()

    def clearest(self) -> list[int]:
        """Return for each channel the view in which its dot is furthest from any other."""
        apart = np.linalg.norm(self.points[:, :, None] - self.points[:, None], axis=-1)
        nearest = np.sort(np.nan_to_num(apart, nan=np.inf), axis=-1)[:, :, :2].max(axis=-1)
        return [int(view) for view in nearest.argmax(axis=0)]


def _plane(places: ArrayLike) -> Floats:
    at = np.asarray(places, complex)
    return np.column_stack([at.real, at.imag])


def ring(channels: Sequence[str], known: Known = None) -> Chart:
    """Go clockwise by electrode. A cap's channels keep their order round the head."""
    n = len(channels)
    order, electrodes = arrange(channels, known)
    sizes = [size for _, size in electrodes]
    if places := scalp_places(channels, known):
        bearings = [(math.pi / 2 - np.angle(places.get(c, 1j))) % (2 * math.pi) for c in channels]
        order = np.argsort(bearings, kind="stable").tolist()
        sizes = [n]
    space = min(1, n / 16, n / (3 * len(sizes))) * (len(sizes) > 1)
    slots = np.arange(n) + 0.5 + space * (np.repeat(np.arange(len(sizes)), sizes) + 0.5)
    turn = 2 * np.pi / (n + space * len(sizes))
    points = np.empty((1, n, 2))
    points[0, order] = _plane(1j * np.exp(-1j * turn * slots))
    return Chart("ring", "", list(channels), points, min(0.45 * turn, 0.1), (-1, -1, 1, 1))


def head(channels: Sequence[str], known: Known = None) -> Chart | None:
    if len(channels) < 2 or not (places := scalp_places(channels, known)):
        return None
    others = [name for name in channels if name not in places]
    places |= {
        name: complex(-0.9 + k % 7 * 0.3, -1.3 - k // 7 * 0.3) for k, name in enumerate(others)
    }
    at = np.array([places[name] for name in channels])
    for k in range(1, len(at)):  # a repeated derivation must not hide its twin
        while (abs(at[:k] - at[k]) < 0.02).any():
            at[k] += 0.1
    nearest = np.sort(abs(at[:, None] - at), axis=1)[:, 1]
    inside = max(map(len, labels := short_names(channels))) <= _LONGEST_TAG
    ear = 1.05 + 0.05 * np.cos(around := np.linspace(0, 2 * np.pi, 73)) + 0.15j * np.sin(around)
    outlines = np.exp(1j * around), [-0.12 + 0.993j, 1.14j, 0.12 + 0.993j], ear, -ear
    return Chart(
        "head",
        "Seen from above, placed by 10-20 names." + " The rest are below." * bool(others),
        list(channels),
        _plane(at)[None],
        float(np.clip(0.4 * np.median(nearest), 0.045, 0.125 if inside else 0.07)),
        (-1.2, min(at.imag.min() - 0.2, -1.05), 1.2, 1.16),
        tags=labels if inside else (),
        outlines=[_plane(outline) for outline in outlines],
        notes=[Note(-1.0, 0.85, "left", "side"), Note(1.0, 0.85, "right", "side")],
    )


class _Block(NamedTuple):
    """One electrode, whose first row is at y = 0 and first column at x = 0."""

    name: str
    places: dict[int, complex]  # of each channel's index
    numbers: dict[int, complex]  # of the contacts between which bipolar channels lie
    assumed: int  # contacts in a row, if that was a guess

    def size(self) -> tuple[float, float]:
        at = np.array([*self.places.values(), *self.numbers.values()])
        return at.real.max() + 1, 1.35 - at.imag.min() + 0.25 * bool(self.numbers)


def _block(name: str, channels: dict[int, Channel], width: int | None) -> _Block:
    members = {k: channel.numbers for k, channel in channels.items()}
    any_one = next(iter(channels.values()))
    width = width or any_one.row_length or None
    numbers = sorted({number for ends in members.values() for number in ends})
    first = numbers[0]
    assumed = 0
    if width is None and numbers[-1] - first >= _LONGEST_SHAFT:
        width = assumed = 5 if numbers[-1] == 20 else 16 if numbers[-1] > 128 else 8
    if width:
        first -= (first - min(first, any_one.first_number)) % width
    pitch = _BIPOLAR_PITCH if any(len(ends) == 2 for ends in members.values()) else 1.0
    cells = {number: divmod(number - first, width or _LONGEST_SHAFT) for number in numbers}
    at = {number: complex(column, -pitch * row) for number, (row, column) in cells.items()}
    places = {k: at[min(ends)] + (len(ends) - 1) / 2 for k, ends in members.items()}
    between = {n: at[n] + 0.5j for ends in members.values() if len(ends) == 2 for n in ends}
    return _Block(name, places, between, assumed)


def _stacked(blocks: list[_Block], n_columns: int) -> tuple[list[complex], float, float]:
    """Return each block's corner, and the width and height of them all."""
    most = sum(block.size()[1] for block in blocks) / n_columns
    margin = _LETTER * max(len(block.name) for block in blocks) + 0.8
    corners = []
    left = 0.0
    right = 0.0
    y = 0.0
    height = 0.0
    for block in blocks:
        across, down = block.size()
        if y and y + down / 2 > most:
            left = right
            y = 0.0
        corners.append(complex(left + margin, -y))
        right = max(right, left + margin + across)
        y = y + down
        height = max(height, y)
    return corners, right, height


def electrodes(
    channels: Sequence[str], grids: Mapping[str, int], known: Known = None
) -> Chart | None:
    """Return None unless the names give every channel a place of its own on an electrode."""
    order, groups = arrange(channels, known)
    each = list(described(channels, known).values())
    if not all(c.numbers for c in each) or all(n.lower() in _NO_ELECTRODE for n, _ in groups):
        return None
    widths = {electrode_key(name).upper(): width for name, width in grids.items()}
    indices = iter(order)
    blocks = []
    for name, size in groups:
        members = {(k := next(indices)): each[k] for _ in range(size)}
        blocks.append(_block(name, members, widths.get(electrode_key(name).upper())))
        if len(set(blocks[-1].places.values())) < size or blocks[-1].size()[1] > 2 * size + 16:
            return None
    options = (_stacked(blocks, n_columns) for n_columns in range(1, 7))
    corners, width, height = min(options, key=lambda each: max(each[1], _ASPECT * each[2]))
    if len({corner.real for corner in corners}) == 1 and len(blocks) > 1:  # make room for arrows
        extra = float(np.clip((width / _ASPECT - height) / len(blocks), 0, 1))
        corners = [corner - 1j * k * extra for k, corner in enumerate(corners)]
        height += extra * (len(blocks) - 1)
    at = np.empty(len(channels), complex)
    notes = []
    for block, corner in zip(blocks, corners, strict=True):
        at[list(block.places)] = corner + np.array(list(block.places.values()))
        notes.append(Note(corner.real - 0.6, corner.imag, block.name, "electrode"))
        for number, place in block.numbers.items():
            notes.append(Note((corner + place).real, (corner + place).imag, str(number), "contact"))
    guesses = ", ".join(f"{block.assumed} for {block.name}" for block in blocks if block.assumed)
    return Chart(
        "electrodes",
        "Laid out by name, not by position."
        + f" Rows of {guesses} are a guess: set recording.grids." * bool(guesses)
        + " A bipolar channel lies between its contacts." * any(b.numbers for b in blocks),
        list(channels),
        _plane(at)[None],
        0.34,
        (0.0, 0.7 - height, width - 0.4, 0.8),
        tags=[str(c.numbers[0]) if len(c.numbers) == 1 else "" for c in each],
        notes=notes,
    )


def _hull(points: Floats) -> Floats:
    from scipy.spatial import ConvexHull

    corners = ConvexHull(points).vertices
    return np.asarray(points[[*corners, corners[0]]])


def brain(channels: Sequence[str], positions: Mapping[str, Position], space: str) -> Chart | None:
    """Project from above, from the side and from behind. Only a known space gets an outline."""
    at = np.array([positions.get(name, 3 * (np.nan,)) for name in channels], float)
    placed = np.isfinite(at).all(axis=1)
    if 2 * placed.sum() <= len(channels) or not np.ptp(at[placed], axis=0).any():
        return None
    known = space in ("brain", "head")
    from_left = known and at[placed, 0].mean() < 0
    side = ("front", "back") if from_left else ("back", "front")
    views = (
        (np.eye(3)[:, :2], ("L", "R") if known else ("", "x"), "from above" if known else "y"),
        (
            np.eye(3)[:, 1:] * [-1 if from_left else 1, 1],
            side if known else ("", "y"),
            f"from the {'left' if from_left else 'right'}" if known else "z",
        ),
        (np.eye(3)[:, ::2], ("L", "R") if known else ("", "x"), "from behind" if known else "z"),
    )
    points = []
    outlines = []
    notes = []
    corner = np.zeros(2)
    box = np.zeros(2)
    for k, (axes, (left, right), title) in enumerate(views):
        shape = [_hull(inner_skull(space) @ axes)] if known else []
        every = np.vstack([at[placed] @ axes, *shape])
        low = every.min(axis=0) - _SPACE
        high = every.max(axis=0) + _SPACE
        (width, height) = high - low
        shift = corner - [low[0], high[1]]
        points.append(at @ axes + shift)
        outlines += [outline + shift for outline in shape]
        (x, y) = corner
        inset = _SPACE / 2
        notes.append(Note(x + width / 2, y - inset, title, "side"))
        notes.append(Note(x + 1.5 * inset, y - height + 2 * inset, left, "side"))
        notes.append(Note(x + width - 1.5 * inset, y - height + 2 * inset, right, "side"))
        box = np.maximum(box, [x + width, height - y])
        corner = corner + ([0, -height] if k else [width, 0])
    lacking = [n for n, has in zip(short_names(channels), placed, strict=True) if not has]
    caption = (
        "The outline is an average inner skull, not the patient's."
        if known
        else "Positions in the recording's own axes."
    )
    if lacking:
        caption += (
            f" No position, so not drawn: {', '.join(lacking[:6])}{'…' * (len(lacking) > 6)}."
        )
    radius = float(box.max()) / (80 if len(channels) > 32 else 55)
    bounds = 0.0, -float(box[1]), float(box[0]), 0.0
    return Chart(
        "brain", caption, [*channels], np.array(points), radius, bounds, (), outlines, notes
    )


def charts(
    channels: Sequence[str],
    positions: Mapping[str, Position] | None = None,
    space: str = "",
    grids: Mapping[str, int] | None = None,
    known: Known = None,
) -> list[Chart]:
    """Return the charts that suit these channels, the most telling first and the ring last."""
    on_head = head(channels, known)
    in_brain = brain(channels, positions or {}, space)
    found = [on_head, in_brain] if on_head else [in_brain, electrodes(channels, grids or {}, known)]
    return [*filter(None, found), ring(channels, known)]
