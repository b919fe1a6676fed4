"""Bilinear DCM for task fMRI: simulate a network, fit one, or compare several."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dcmstream._core.errors import InputError, suggest
from dcmstream._core.threads import one_thread
from dcmstream._methods.fmri.experiment import prepare
from dcmstream._methods.fmri.fit import Convergence, compare_networks, fit_network
from dcmstream._methods.fmri.results import Estimate, Fit, FmriComparison, Simulation
from dcmstream._methods.fmri.simulation import simulate
from dcmstream._registry import Config
from dcmstream._registry.loading import load_section

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from dcmstream._figures import Place

__all__ = ["Comparison", "Estimate", "Fit", "Simulation", "compare", "fit", "plot", "simulate"]

Comparison = FmriComparison


@one_thread()
def fit(
    bold: Mapping[str, Any],
    inputs: Mapping[str, Any] | None = None,
    config: Config | str | Path | None = None,
    *,
    dt: float | None = None,
    confounds: Any = None,
    network: str | None = None,
    **settings: Any,
) -> Fit:
    """Fit one network to one run of scans.

    Parameters
    ----------
    bold : dict or pandas.DataFrame
        Each region's series of scans, by name.
    inputs : dict or pandas.DataFrame
        Each input's series, by name, from the start of the first scan. Leave out those whose
        onsets are in the settings.
    config
        A TOML file or a `Config`.
    dt
        The seconds between the samples of `inputs`. By default there is one for each scan.
    confounds : array
        Nuisance regressors: (n_scans, n_confounds).
    network
        Which of the settings' `networks` to fit, if there are several.
    **settings
        Settings of the section `[fmri]`, such as `tr=2`, `connections=["V1 -> V5"]` and
        `drives={"Photic": ["V1"]}`.

    Returns
    -------
    Fit
        The `parameters` with their uncertainty, the `log_evidence`, and the share of each region's
        variance that is `explained`.

    See Also
    --------
    compare : Rank several networks by their evidence.
    simulate : Make BOLD signals from a network.
    dcmstream.sparse.fit : Find a network in resting data.

    Notes
    -----
    The regions' activity z follows the inputs u by

        dz/dt = M z + C u        M = A + Σ u_k B_k

    with each diagonal entry m of M replaced by -exp(m) / 2. An entry [i, j] is to i from j, per
    second, and a positive estimate of a self-connection means more self-inhibition. The activity
    drives the nonlinear Balloon model, from rest. Confounds are regressed out, and each region has
    its own noise, AR(1) by default. SPM's estimates will differ, because it fits a bilinear
    approximation and divides C by 16.

    The setting `hemodynamics` chooses a row of constants:

    | | `decay` | `feedback` | `transit` | `grubb` | `extraction` | `volume` |
    | --- | --- | --- | --- | --- | --- | --- |
    | `spm`, `3t` | 0.64 | 0.32 | 2 | 0.32 | 0.4 | 0.04 |
    | `himpe` | 0.65 | 0.41 | 0.98 | 0.32 | 0.34 | 0.02 |

    For `spm`, which suits 1.5 T, `frequency_offset`, `relaxation`, `echo_time` and `epsilon` are
    40.3, 25, 0.04 and 1. For `3t` they are 80.6, 110, 0.035 and 0.47, which are usual values that
    were not checked against a source. `himpe` has the signal equation of Himpe (2011). An estimated
    constant is its value times exp(θ), and the results give θ. Its prior has the relative spread of
    Himpe's figure 2.12, and that of `epsilon` has the variance 1/256.

    With `method="variational"`, the default, the `log_evidence` is the free energy. With `"map"`
    it is Laplace's approximation at the best noise level, and with `"ml"` it is the BIC's.

    Before you read the parameters, check that the fit `converged` and that `evidence_over_noise`
    is at least 3. Estimates shrink towards zero, so intervals miss more often when the true
    self-connections lie far out in their prior. Activity is deterministic, and noise is independent
    between regions. Maximum likelihood may have no usable maximum, as on SPM's attention data.
    """
    section = load_section(config, "fmri", settings).fmri
    if network is None and len(section.networks) > 1:
        raise InputError("The settings hold several networks. Name one, or call compare.")
    if network is not None and network not in section.networks:
        remedy = suggest(network, section.networks) if section.networks else "Leave the name out."
        raise InputError(f"Unknown network {network!r}. {remedy}")
    experiment = prepare(bold, {} if inputs is None else inputs, dt, confounds, section)
    name = network or next(iter(section.networks), None)
    return fit_network(experiment, section, name, Convergence())


@one_thread()
def compare(
    bold: Mapping[str, Any],
    inputs: Mapping[str, Any] | None = None,
    config: Config | str | Path | None = None,
    *,
    dt: float | None = None,
    confounds: Any = None,
    **settings: Any,
) -> Comparison:
    """Fit several networks to the same scans, and rank them by their evidence.

    Parameters
    ----------
    bold, inputs, config, dt, confounds
        As for `fit`.
    **settings
        Settings of the section `[fmri]`. Its `networks` must describe two networks or more.

    Returns
    -------
    Comparison
        The `fits` from best to worst, the `probability` of each, and the `winner` if one is clear.

    See Also
    --------
    fit : The model, and the fit of one network.

    Notes
    -----
    The networks have equal prior odds. There is a `winner` only if every fit converged, and the
    best leads both the next and noise alone by 3 nats, which is odds of 20 to 1. Evidence ranks the
    networks that are given, and cannot tell that all of them are wrong. It is comparable only
    between fits with the same method, data and confounds.
    """
    section = load_section(config, "fmri", settings).fmri
    if len(section.networks) < 2:
        raise InputError("There is nothing to compare. Give two networks or more, or call fit.")
    experiment = prepare(bold, {} if inputs is None else inputs, dt, confounds, section)
    return compare_networks(experiment, section, Convergence())


def plot(result: Simulation | Fit | Comparison, *, ax: "Place" = None) -> "Figure":
    """Draw a simulation, a fit or a comparison.

    Parameters
    ----------
    result
        What `simulate`, `fit` or `compare` returned.
    ax
        A matplotlib axes to divide among the panels, or a list with one for each. By default the
        figure is new.

    Returns
    -------
    matplotlib.figure.Figure
    """
    from dcmstream._figures import fmri as figures

    if isinstance(result, Simulation):
        return figures.draw_simulation(result, ax)
    if isinstance(result, Fit):
        return figures.draw_fit(result, ax)
    if isinstance(result, Comparison):
        return figures.draw_comparison(result, ax)
    raise TypeError(f"result must be a Simulation, Fit or Comparison, got {type(result).__name__}")
