"""Run a network of given strengths."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dcmstream._core.checks import numbers
from dcmstream._core.errors import InputError
from dcmstream._methods.fmri.experiment import make_grid
from dcmstream._methods.fmri.networks import vessels
from dcmstream._methods.fmri.results import Simulation
from dcmstream._models.bilinear import Bilinear, integrate, observe


def simulate(
    a: Any,
    b: Any,
    c: Any,
    inputs: Any,
    dt: float,
    *,
    hemodynamics: str = "spm",
    constants: Mapping[str, Any] | None = None,
    integrator: str = "rk4",
) -> Simulation:
    """Simulate a network's activity and BOLD signal, from rest and without noise.

    The activity z follows dz/dt = (A + Σ u_k B_k) z + C u, and drives the Balloon model. An entry
    [i, j] is to i from j. A diagonal entry m of the sum stands for the rate -exp(m) / 2.

    Parameters
    ----------
    a : array
        The fixed connections, per second: (n_regions, n_regions).
    b : array or None
        How each input changes them: (n_inputs, n_regions, n_regions).
    c : array
        How each input drives each region: (n_regions, n_inputs).
    inputs : array
        The inputs u: (n_times, n_inputs). Row i is held from i dt to (i + 1) dt.
    dt
        The seconds between the rows of `inputs`.
    hemodynamics
        The set of constants of the Balloon model: `"spm"`, `"3t"` or `"himpe"`.
    constants
        Changes to those constants, each one number or one for each region.
    integrator
        `"rk4"` or `"euler"`.

    Returns
    -------
    Simulation
        The `times`, and the `neural` activity and `bold` signal at each.

    See Also
    --------
    fit : Estimate A, B and C from scans.
    """
    c = numbers(c, "c", None, None)
    n_regions, n_inputs = c.shape
    a = numbers(a, "a", n_regions, n_regions)
    inputs = numbers(inputs, "inputs", None, n_inputs)
    shape = n_inputs, n_regions, n_regions
    b = np.zeros(shape) if b is None else numbers(b, "b", *shape)
    if not 1e-6 <= dt <= 60:
        raise InputError(f"dt is {dt}. Give the seconds between the inputs' rows, up to 60.")
    if integrator not in ("rk4", "euler"):
        raise InputError(f"Unknown integrator {integrator!r}. Choose 'rk4' or 'euler'.")
    model = Bilinear(np.r_[[a], b], c, vessels(hemodynamics, constants or {}, n_regions))
    times = dt * np.arange(1.0, len(inputs) + 1)
    grid, middles = make_grid(np.zeros(0), times, integrator == "euler")
    grid = grid._replace(inputs=inputs[np.searchsorted(times, middles)])
    places = np.zeros((0, 4), np.int64)
    states = np.zeros((len(times), n_regions, 5, 1))
    if (reached := integrate(model, places, grid, states)) < len(times):
        raise InputError(
            f"The model diverges at {times[reached]:g} s. Weaken its connections or inputs, or "
            "bring its self-connections nearer to 0."
        )
    if len(closed := np.argwhere(states[:, :, 2, 0] <= 0)):
        raise InputError(
            f"Blood flow in region {closed[0, 1] + 1} falls to zero at {times[closed[0, 0]]:g} s, "
            "where the Balloon model ends. Weaken the inputs or the negative connections."
        )
    bold = observe(model, places, states)[:, 0].T
    return Simulation(times, inputs, states[:, :, 0, 0], states[:, :, 1:, 0], bold)
