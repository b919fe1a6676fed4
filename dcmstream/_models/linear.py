"""What the cross-spectral method needs from a neural mass: its equations about a resting state.

At the complex frequency s, the potentials v of a region's populations obey

    v = loop(s) v + ports(s) (forward afferents, backward afferents, the region's own input)

The first population is the one that is recorded, and that sends forward connections.
"""

import functools
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from dcmstream._core.arrays import Complexes, Floats
from dcmstream._models.column import Column, Kind, Path

FORWARD, BACKWARD, INPUT = range(3)
Values = Mapping[str, Floats]  # of each kind of parameter; they broadcast against s


class LinearMass(NamedTuple):
    kinds: dict[str, Kind]  # among them `inhibition_time`
    # From the kinds' logarithms (..., at least n_kinds) and s (n_freqs,), to the senders' transfer
    # from each port (..., n_freqs, n_senders, 3), and det(I - loop).
    closed_loop: Callable[[Floats, Complexes], tuple[Complexes, Complexes]]
    senders: tuple[int, ...] = (0,)  # the first population, then any other that sends backward


def _equations(column: Column, values: Values, s: Complexes) -> tuple[Complexes, Complexes]:
    """Return the loop (..., n_freqs, n_populations, n_populations), and the ports."""
    names = list(column.potentials)
    shape = np.broadcast_shapes(values["slope"].shape, s.shape)
    loop = np.zeros((*shape, len(names), len(names)), complex)
    ports = np.zeros((*shape, len(names), 3), complex)
    afferents = column.extrinsic["forward"], column.extrinsic["backward"]
    for name, synapse in column.synapses.items():
        time = values[synapse.time]
        height = values[synapse.height] if synapse.height else 1.0
        readout = np.array([each.get(name, 0.0) for each in column.potentials.values()])
        response = (height * time / (1 + s * time) ** 2)[..., None] * readout
        for path in _onto(name, column.intrinsic):
            delay = np.exp(-s * values[path.delay]) if path.delay else 1.0
            gain = path.share * values[path.weight] * values["slope"] * delay
            loop[..., names.index(path.source)] += gain[..., None] * response
        for port, paths in enumerate(afferents):
            for path in _onto(name, paths):
                ports[..., port] += path.share * values["slope"][..., None] * response
        if name == column.entry:
            ports[..., INPUT] = response
    return loop, ports


def _closed_loop(
    column: Column, kinds: list[str], senders: list[int], logs: Floats, s: Complexes
) -> tuple[Complexes, Complexes]:
    values = dict(zip(kinds, np.moveaxis(np.exp(logs), -1, 0)[..., None], strict=False))
    loop, ports = _equations(column, values, s)
    n = loop.shape[-1]
    # Gauss-Jordan elimination for all at once, which LAPACK is slow at for such small systems.
    rows = np.moveaxis(np.concatenate([np.eye(n) - loop, ports], axis=-1), (-2, -1), (0, 1)).copy()
    determinant = np.ones(loop.shape[:-2], complex)
    for k in reversed(range(n)):
        determinant *= rows[k, k]
        pivot = rows[k] / rows[k, k]
        rows -= rows[:, k, None] * pivot
        rows[k] = pivot
    return np.moveaxis(rows[senders, n:], (0, 1), (-2, -1)), determinant


def _onto(synapse: str, paths: tuple[Path, ...]) -> list[Path]:
    return [path for path in paths if path.target == synapse]


def linearised(column: Column, slope: float, free: Mapping[str, float]) -> LinearMass:
    """Linearise a column where its sigmoid has this slope. `free` gives the priors' variances."""
    used = {name for synapse in column.synapses.values() for name in (synapse.time, synapse.height)}
    used |= {name for path in column.intrinsic for name in (path.weight, path.delay)}
    kinds = {name: kind for name, kind in column.kinds.items() if name in used}
    kinds["slope"] = Kind(slope, 0.0, "/mV")
    backward = list(column.potentials).index(column.extrinsic["backward"][0].source)
    senders = sorted({0, backward})
    return LinearMass(
        kinds={name: kind._replace(variance=free.get(name, 0.0)) for name, kind in kinds.items()},
        closed_loop=functools.partial(_closed_loop, column, list(kinds), senders),
        senders=tuple(senders),
    )
