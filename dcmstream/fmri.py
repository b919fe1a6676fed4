"""Bilinear DCM for task fMRI: simulate a network, fit one, or compare several."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dcmstream._core.errors import InputError, suggest
from dcmstream._core.settings.config import Config, load_section
from dcmstream._core.threads import one_thread
from dcmstream._methods.fmri.experiment import prepare
from dcmstream._methods.fmri.fit import compare_networks, fit_network
from dcmstream._methods.fmri.results import Estimate, Fit, FmriComparison, Simulation
from dcmstream._methods.fmri.simulation import simulate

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
    """
    section = load_section(config, "fmri", settings).fmri
    if network is None and len(section.networks) > 1:
        raise InputError("The settings hold several networks. Name one, or call compare.")
    if network is not None and network not in section.networks:
        remedy = suggest(network, section.networks) if section.networks else "Leave the name out."
        raise InputError(f"Unknown network {network!r}. {remedy}")
    experiment = prepare(bold, {} if inputs is None else inputs, dt, confounds, section)
    return fit_network(experiment, section, network or next(iter(section.networks), None))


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
    **settings
        Settings of the section `[fmri]`. Its `networks` must describe two networks or more.

    Returns
    -------
    Comparison
        The `fits` from best to worst, the `probability` of each, and the `winner` if one is clear.
    """
    section = load_section(config, "fmri", settings).fmri
    if len(section.networks) < 2:
        raise InputError("There is nothing to compare. Give two networks or more, or call fit.")
    experiment = prepare(bold, {} if inputs is None else inputs, dt, confounds, section)
    return compare_networks(experiment, section)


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
