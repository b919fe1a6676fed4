"""Bilinear DCM for fMRI: simulate, fit and compare networks. See `docs/fmri.md`."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dcmstream._core.errors import InputError, suggest
from dcmstream._core.settings.config import Config, load_config
from dcmstream._methods.fmri.experiment import prepare
from dcmstream._methods.fmri.fit import compare_networks, fit_network
from dcmstream._methods.fmri.results import Estimate, Fit, FmriComparison, Simulation
from dcmstream._methods.fmri.simulation import simulate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["Comparison", "Estimate", "Fit", "Simulation", "compare", "fit", "plot", "simulate"]

Comparison = FmriComparison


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

    `bold` maps each region's name to its series. `inputs` maps names to series that are sampled
    every `dt` seconds (by default once a scan) from the start of the first scan. `confounds` is
    (n_scans, n_confounds). `settings` override the `[fmri]` section of `config`, and `network`
    chooses among its networks.
    """
    section = load_config(config, fmri=settings).fmri
    if network is None and len(section.networks) > 1:
        raise InputError("The settings hold several networks. Name one, or call compare.")
    if network is not None and network not in section.networks:
        remedy = suggest(network, section.networks) if section.networks else "Leave the name out."
        raise InputError(f"Unknown network {network!r}. {remedy}")
    experiment = prepare(bold, {} if inputs is None else inputs, dt, confounds, section)
    return fit_network(experiment, section, network or next(iter(section.networks), None))


def compare(
    bold: Mapping[str, Any],
    inputs: Mapping[str, Any] | None = None,
    config: Config | str | Path | None = None,
    *,
    dt: float | None = None,
    confounds: Any = None,
    **settings: Any,
) -> Comparison:
    """Fit each of the settings' `networks`, and rank them by evidence. Arguments as for `fit`."""
    section = load_config(config, fmri=settings).fmri
    if len(section.networks) < 2:
        raise InputError("There is nothing to compare. Give two networks or more, or call fit.")
    experiment = prepare(bold, {} if inputs is None else inputs, dt, confounds, section)
    return compare_networks(experiment, section)


def plot(result: Simulation | Fit | Comparison) -> "Figure":
    """Return a matplotlib figure of a result; save it with its `savefig`."""
    from dcmstream._figures import fmri as figures

    if isinstance(result, Simulation):
        return figures.draw_simulation(result)
    if isinstance(result, Fit):
        return figures.draw_fit(result)
    if isinstance(result, Comparison):
        return figures.draw_comparison(result)
    raise TypeError(f"result must be a Simulation, Fit or Comparison, got {type(result).__name__}")
