"""Sparse network DCM (Prando et al. 2017) for tables of resting activity or BOLD signals.

>>> from dcmstream import sparse
>>> scans = sparse.simulate(sparse.SEVEN_REGIONS, 600, tr=2.0, observation="bold")
>>> found = sparse.fit(scans, tr=2.0, observation="bold")
>>> sparse.plot(found, truth=sparse.SEVEN_REGIONS).savefig("network.png")
"""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from dcmstream._core.arrays import Floats
from dcmstream._core.errors import InputError
from dcmstream._core.settings.config import Config, load_config
from dcmstream._io.tables import read_table
from dcmstream._methods.sparse import simulation
from dcmstream._methods.sparse.simulation import SEVEN_REGIONS
from dcmstream._methods.sparse.table import SparseFit, fit_table
from dcmstream._models.balloon import PRANDO

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["SEVEN_REGIONS", "SparseFit", "fit", "plot", "simulate"]


def _matrix(values: ArrayLike, name: str) -> Floats:
    try:
        matrix = np.array(values, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not an array of numbers: {error}. Convert it.") from error
    if matrix.ndim != 2 or not matrix.size:
        raise InputError(f"{name} has shape {matrix.shape}. Give it rows and columns.")
    return matrix


def fit(
    data: ArrayLike | str | Path,
    config: Config | str | Path | None = None,
    *,
    names: Sequence[str] | None = None,
    **settings: Any,
) -> SparseFit:
    """Fit a network to an array (n_times, n_regions) or to a table in a file.

    `settings` are those of the [sparse] section, of which `tr` and `observation` have no default.
    `names` label the columns of an array, or choose those of a file.
    """
    config = load_config(config, sparse=settings)
    if isinstance(data, str | Path):
        table = read_table(data, names or config.channels)
        return fit_table(table.values, table.names, config.sparse)
    values = _matrix(data, "data")
    names = [str(k + 1) for k in range(values.shape[1])] if names is None else list(names)
    if len(names) != values.shape[1]:
        raise InputError(f"There are {len(names)} names for {values.shape[1]} columns. Match them.")
    return fit_table(values, names, config.sparse)


def simulate(
    connectivity: ArrayLike,
    n_times: int,
    *,
    tr: float,
    observation: str,
    sigma: float = 0.02,
    noise: float = 0.0,
    seed: int = 0,
) -> Floats:
    """Return a table (n_times, n_regions) from dx = A x dt + sigma dW, with A per second.

    BOLD comes from the nonlinear Balloon model. `noise` is the standard deviation of white
    measurement noise, as a share of the signal's.
    """
    load_config(sparse={"tr": tr, "observation": observation})
    matrix = _matrix(connectivity, "connectivity")
    square = matrix.shape[0] == matrix.shape[1] and np.isfinite(matrix).all()
    if not square or np.linalg.eigvals(matrix).real.max() >= 0:
        raise InputError(
            "connectivity must be square, finite and stable. "
            "Weaken the links or make the diagonal more negative."
        )
    if not (n_times >= 1 and 0 < sigma < np.inf and 0 <= noise < np.inf):
        raise InputError(
            f"n_times={n_times}, sigma={sigma} and noise={noise} cannot be simulated. "
            "Make the first two positive, and noise 0 or more."
        )
    rng = np.random.default_rng(seed)
    if observation == "direct":
        table = simulation.activity(matrix, n_times, tr, sigma, rng)
    else:
        table = simulation.bold(matrix, n_times, tr, sigma, rng, [PRANDO] * len(matrix))
    if not np.isfinite(table).all():
        raise InputError(f"The Balloon model diverges at sigma={sigma:g}. Lower sigma.")
    return np.asarray(table + noise * table.std() * rng.normal(size=table.shape))


def plot(found: SparseFit, truth: ArrayLike | None = None) -> "Figure":
    """Draw the connectivity, each link's probability, any `truth`, and any BOLD responses."""
    from dcmstream._figures.sparse import draw_fit

    n, matrices = len(found.names), {"Fitted connectivity": found.connectivity}
    if truth is not None:
        matrices["True connectivity"] = _matrix(truth, "truth")
        if matrices["True connectivity"].shape != (n, n):
            raise InputError(f"truth is not {n} by {n}. Give it the shape of the fitted network.")
    return draw_fit(found, matrices)
