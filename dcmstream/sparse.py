"""Find a sparse network among many regions, from a table of resting activity or BOLD signals.

The model is that of Prando et al. 2017. For EEG, use `analyse(raw, engine="sparse")` instead.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from dcmstream._core.arrays import Floats
from dcmstream._core.errors import InputError
from dcmstream._core.threads import one_thread
from dcmstream._io.tables import Table, from_frame, read_table
from dcmstream._methods.sparse import simulation
from dcmstream._methods.sparse.simulation import SEVEN_REGIONS
from dcmstream._methods.sparse.table import SparseFit, fit_table
from dcmstream._models.balloon import PRANDO
from dcmstream._registry import Config
from dcmstream._registry.loading import load_section

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from dcmstream._figures import Place

__all__ = ["SEVEN_REGIONS", "SparseFit", "fit", "plot", "simulate"]


def _matrix(values: ArrayLike, name: str) -> Floats:
    try:
        matrix = np.array(values, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not an array of numbers: {error}. Convert it.") from error
    if matrix.ndim != 2 or not matrix.size:
        raise InputError(f"{name} has shape {matrix.shape}. Give it rows and columns.")
    return matrix


def _renames(names: list[str] | None, columns: Any) -> bool:
    """A name for every column of a frame, unless they are the frame's own, labels it afresh."""
    return names is not None and len(names) == len(columns) and not {*names} <= {*map(str, columns)}


@one_thread()
def fit(
    data: ArrayLike | str | Path,
    config: Config | str | Path | None = None,
    *,
    names: Sequence[str] | None = None,
    **settings: Any,
) -> SparseFit:
    """Fit a network to time series, and find which links exist.

    Parameters
    ----------
    data : array, pandas.DataFrame or path
        A row for each time and a column for each region: (n_times, n_regions). A DataFrame or a
        file gives the regions their names, and a column of times in it is left out.
    config
        A TOML file or a `Config`.
    names
        The columns of a DataFrame or a file to use, or else a new name for every column.
    **settings
        Settings of the section `[sparse]`. Two have no default: `tr`, the seconds between rows,
        and `observation`, which is `"bold"` for fMRI and `"direct"` for the activity itself.
        `method` is `"robust"` or `"paper"`, `expected_inputs` (2) is the prior number of links into
        a region, and `max_iterations` is 100. `fmin` (0.008 Hz) and `fmax` (Nyquist) are the band
        for BOLD, which should match any filter already applied.

    Returns
    -------
    SparseFit
        Its `connectivity[i, j]` is the link to region i from region j, per second, and is exactly
        0 where there is none. `probability` says how sure each link is.

    See Also
    --------
    simulate : Make a table from a known network.
    dcmstream.fmri.fit : Fit a network to task fMRI, whose inputs are known.

    Notes
    -----
    The regions' activity x follows dx = A x dt + σ dW, with A stable (Prando et al. 2017). The
    regions share one decay, one σ and one hemodynamic response, unless the data show otherwise.

    With `observation="direct"` there is no measurement noise, and each link's prior variance is
    re-estimated until most vanish. With `"bold"` the default method fits the cross-spectrum, with
    white and slow noise. `method="paper"` alternates between smoothing the hidden activity and
    fitting the network, and its uncertainties are too small. Links are then added, removed and
    reversed for as long as the evidence rises, so no threshold depends on the units.

    A table needs 2 to 64 columns, and at least 30 rows and three for each column. Scaling a column
    scales its links. A signal that regions share, such as motion, is fitted as links, so regress
    it out first. BOLD shows direction by a lag: if the mean rate of A's modes is above 2 per scan,
    none is left to see, and `directed` is false. Only the skew of bursts can then tell which region
    leads, and without it no link's probability exceeds 0.73. A link that is kept can be under 0.5
    if its direction is uncertain.

    Examples
    --------
    >>> from dcmstream import sparse
    >>> table = sparse.simulate([[-1, 0], [0.8, -1]], 1000, tr=0.2, observation="direct")
    >>> sparse.fit(table, tr=0.2, observation="direct").links()  # as (target, source)
    [(1, 0)]
    """
    config = load_section(config, "sparse", settings)
    names = None if names is None else list(map(str, names))
    if isinstance(data, str | Path):
        table = read_table(data, names or config.channels)
    elif hasattr(data, "columns") and not _renames(names, data.columns):
        table = from_frame(data, names or config.channels)
    else:
        values = _matrix(data, "data")
        table = Table(
            [str(k + 1) for k in range(values.shape[1])] if names is None else names, values
        )
        if len(table.names) != values.shape[1]:
            raise InputError(
                f"There are {len(table.names)} names for {values.shape[1]} columns. Match them."
            )
    return fit_table(table.values, table.names, config.sparse)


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
    """Simulate a network that is driven by noise: dx = A x dt + sigma dW.

    Parameters
    ----------
    connectivity
        The matrix A, per second, in which [i, j] is to i from j. It must be stable.
        `SEVEN_REGIONS` is the example of Prando et al. 2017.
    n_times
        The number of rows to return.
    tr
        The seconds between rows.
    observation
        `"direct"` for the activity itself, or `"bold"` to pass it through the nonlinear Balloon
        model.
    sigma
        The size of the noise that drives each region.
    noise
        The standard deviation of white measurement noise, as a share of the signal's.
    seed
        The seed of the random numbers.

    Returns
    -------
    ndarray
        The table: (n_times, n_regions).

    See Also
    --------
    fit : Recover the network from such a table.
    """
    load_section(None, "sparse", {"tr": tr, "observation": observation})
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


def plot(found: SparseFit, truth: ArrayLike | None = None, *, ax: "Place" = None) -> "Figure":
    """Draw a fitted network, the probability of each link, and any BOLD responses.

    Parameters
    ----------
    found
        What `fit` returned.
    truth
        A matrix to show beside the fitted one, on the same scale.
    ax
        A matplotlib axes to divide among the panels, or a list with one for each. By default the
        figure is new.

    Returns
    -------
    matplotlib.figure.Figure
    """
    from dcmstream._figures.sparse import draw_fit

    n = len(found.names)
    matrices = {"Fitted connectivity": found.connectivity}
    if truth is not None:
        matrices["True connectivity"] = _matrix(truth, "truth")
        if matrices["True connectivity"].shape != (n, n):
            raise InputError(f"truth is not {n} by {n}. Give it the shape of the fitted network.")
    return draw_fit(found, matrices, ax)
