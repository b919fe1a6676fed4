"""An experiment's scans, inputs and confounds, checked and put on one time grid."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from dcmstream._core.arrays import Floats
from dcmstream._core.checks import index_of, numbers
from dcmstream._core.errors import InputError, suggest
from dcmstream._methods.fmri.networks import named_inputs
from dcmstream._methods.fmri.settings import Blocks, Fmri
from dcmstream._models.bilinear import Grid

_LONGEST_SPAN = 0.25  # seconds
_PERCENT = (0.01, 20.0)  # the largest standard deviation of a series in percent lies within these
_TYPICAL_RANGE = 4.0  # percent


class Experiment(NamedTuple):
    regions: list[str]
    inputs: list[str]
    times: Floats  # (n_scans,)
    bold: Floats  # percent: (n_regions, n_scans)
    confounds: Floats  # orthonormal: (n_confounds, n_scans)
    grid: Grid


def make_grid(changes: Floats, times: Floats, euler: bool) -> tuple[Grid, Floats]:
    """Cut time at each sample and change of input.

    Returns the grid without its inputs, and the middle of each span, where the caller reads them.
    """
    inside = changes[(changes > 0) & (changes < times[-1])]
    edges = np.unique(np.round(np.concatenate([[0.0], inside, times]), 9))
    gaps = np.diff(edges)
    cuts = np.ceil(gaps / _LONGEST_SPAN - 1e-6).astype(np.int64).clip(1)
    spans = np.repeat(gaps / cuts, cuts)
    samples = np.r_[0, np.cumsum(cuts)][np.searchsorted(edges, np.round(times, 9))]
    return Grid(spans, np.zeros((len(spans), 0)), samples, euler), np.cumsum(spans) - spans / 2


def prepare(
    bold: Mapping[str, Any],
    inputs: Mapping[str, Any],
    dt: float | None,
    confounds: Any,
    settings: Fmri,
) -> Experiment:
    """Check what the user gave. `dt` is the step of `inputs`, by default the repetition time."""
    if not (tr := settings.tr):
        raise InputError("The time between scans is not known. Give tr, in seconds.")
    if not hasattr(bold, "items") or not hasattr(inputs, "items") or not len(bold):
        raise InputError("The series have no names. Give dicts, as in {'V1': v1, 'V5': v5}.")
    series: dict[str, Floats] = {}
    for name, values in bold.items():
        series[str(name)] = numbers(values, f"Series {name!r}", None)
    if len(lengths := {len(values) for values in series.values()}) > 1:
        raise InputError(f"The series have lengths {sorted(lengths)}. Give each for every scan.")
    n_scans = lengths.pop()
    regions = [name for name in series if name not in settings.confounds]
    if not regions:
        raise InputError("Every series is a confound. Add the regions' series.")
    for name in settings.confounds:
        index_of(name, list(series), "confound")
    extra = [series[name] for name in settings.confounds]
    if confounds is not None:
        shape = (n_scans,) if np.ndim(confounds) == 1 else (n_scans, None)
        extra += list(np.atleast_2d(numbers(confounds, "confounds", *shape).T))
    offset = tr / 2 if settings.slice_time is None else settings.slice_time
    if offset > tr:
        raise InputError(f"slice_time is {offset:g} s, after the scan's end. Give 0 to {tr:g}.")
    times = offset + tr * np.arange(n_scans)
    nuisance = _confounds(extra, n_scans, tr, settings.drift)
    if n_scans - len(nuisance) < 8:
        raise InputError(
            f"{n_scans} scans are too few, with {len(nuisance)} confounds and drift terms. Give "
            f"at least {len(nuisance) + 8}."
        )
    scans = _in_percent(np.array([series[r] for r in regions]), regions, nuisance, settings.units)

    names = named_inputs(settings)
    dt = tr if dt is None else dt
    if not 0 < dt < np.inf:
        raise InputError(f"dt is {dt}. Give the seconds between the inputs' samples.")
    steps = [_steps(name, inputs, dt, settings.inputs, times, tr) for name in names]
    changes = np.concatenate([[0.0], *(edges for edges, _ in steps)])
    grid, middles = make_grid(changes, times, settings.integrator == "euler")
    levels = np.zeros((len(middles), len(names)))
    for k, (edges, heights) in enumerate(steps):
        levels[:, k] = np.r_[0.0, heights][np.searchsorted(edges, middles)]
        if not levels[:, k].any():
            raise InputError(
                f"Input {names[k]!r} is zero throughout the {times[-1]:g} s of scans. Check its "
                "onsets, which are in seconds, and tr."
            )
    return Experiment(regions, names, times, scans, nuisance, grid._replace(inputs=levels))


def _steps(
    name: str,
    sampled: Mapping[str, Any],
    dt: float,
    blocks: dict[str, Blocks],
    times: Floats,
    tr: float,
) -> tuple[Floats, Floats]:
    """Return the times at which an input may change, and its level from each."""
    if name in blocks and name not in sampled:
        onsets = np.array(blocks[name].onsets)
        if onsets.max() > times[-1] + tr:
            raise InputError(
                f"Input {name!r} has an onset at {onsets.max():g} s, but the scans end at "
                f"{times[-1]:g} s. Check tr, and give onsets in seconds from the first scan."
            )
        edges = np.r_[onsets, onsets + blocks[name].duration]
        order = np.argsort(edges)
        return edges[order], blocks[name].height * np.repeat([1, -1], len(onsets))[order].cumsum()
    if name not in sampled:
        known = [*sampled, *blocks]
        remedy = suggest(name, known) if known else f"Give its onsets in fmri.inputs.{name}."
        raise InputError(f"Unknown input {name!r}. {remedy}")
    heights = numbers(sampled[name], f"Input {name!r}", None)
    if not times[-1] - 1e-6 <= len(heights) * dt <= len(times) * tr + max(tr, dt) + 1e-6:
        raise InputError(
            f"Input {name!r} lasts {len(heights) * dt:g} s, but the scans {len(times) * tr:g} s. "
            "Check tr and the input's step dt, or cut the input to length."
        )
    moves = np.flatnonzero(np.diff(heights, prepend=0.0))
    return np.asarray(moves * dt, float), heights[moves]


def _confounds(given: list[Floats], n_scans: int, tr: float, drift: float | str) -> Floats:
    """Return an orthonormal basis of the mean, cosines slower than `drift`, and `given`."""
    if isinstance(drift, str):
        n_cosines = int(drift == "mean")
    else:
        n_cosines = 1 + int(min(2 * n_scans * tr / drift, n_scans))
    columns = np.cos(np.pi * np.outer(np.arange(n_scans) + 0.5, np.arange(n_cosines)) / n_scans)
    columns = np.column_stack([columns, *(x / max(abs(x).max(), 1e-300) for x in given)])
    return np.ascontiguousarray(linalg.orth(columns, 1e-8).T if columns.size else columns.T)


def _in_percent(series: Floats, regions: list[str], confounds: Floats, units: str) -> Floats:
    rest = series - series @ confounds.T @ confounds
    for name, raw, clean in zip(regions, series, rest, strict=True):
        if clean.std() <= 1e-9 * abs(raw).max():
            raise InputError(f"Region {name!r} is constant, or all confounds. Leave it out.")
        if units == "scanner" and raw.min() <= 0:
            raise InputError(
                f"Region {name!r} is not positive throughout, as a scanner's signal is. Set "
                "units to 'percent' or 'arbitrary'."
            )
    if units == "scanner":
        return np.asarray(100.0 * (series / series.mean(axis=1, keepdims=True) - 1.0))
    if units == "arbitrary":
        return np.asarray(series * _TYPICAL_RANGE / np.ptp(rest))
    spread = rest.std(axis=1).max()
    level = abs(series.mean(axis=1)).max()
    if not _PERCENT[0] <= spread <= _PERCENT[1] or level > 200:
        raise InputError(
            f"The series, of mean {level:.3g} and standard deviation {spread:.3g}, are not BOLD "
            "changes in percent. Set units to 'scanner' or 'arbitrary'."
        )
    return series
