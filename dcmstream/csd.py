"""Fit networks of neural masses to the cross-spectra of ongoing or ictal EEG."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dcmstream._core.errors import InputError
from dcmstream._core.threads import one_thread
from dcmstream._methods.csd.comparison import SpectralComparison
from dcmstream._methods.csd.message import CsdResult
from dcmstream._methods.csd.search import search
from dcmstream._registry import Config
from dcmstream._registry.loading import load_config, load_section
from dcmstream._stream.components import is_default, refuse_unused
from dcmstream._stream.segments import read_spectra

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from dcmstream._figures import Place

__all__ = ["Comparison", "CsdResult", "fit", "plot"]

Comparison = SpectralComparison


@one_thread()
def fit(
    raw: Any,
    config: Config | str | Path | None = None,
    *,
    channels: Sequence[str] | None = None,
    sources: str | Sequence[str] | Mapping[str, Sequence[float]] | None = None,
    forward: str | Path | None = None,
    reference: str | None = None,
    fmin: float | None = None,
    fmax: float | None = None,
    tmin: float | None = None,
    tmax: float | None = None,
    episode: int | None = None,
    **settings: Any,
) -> Comparison:
    """Fit each of some networks to cross-spectral densities, and compare them.

    Parameters
    ----------
    raw : mne.io.Raw, mne.Epochs, a stored run, or a path
        Spans that are annotated as bad are skipped. `Epochs` give a condition for each kind of
        event.
    config
        A TOML file or a `Config`.
    channels
        The one to eight channels that are the regions or, with `sources`, the electrodes to use.
        By default they are those that the networks name.
    sources
        Regions in the brain, behind scalp electrodes: a dict of MNI positions in millimetres,
        or ready names such as `"left-frontal"`.
    forward
        The path of an MNE forward model for the sources. By default the head is a template.
    reference
        `"as-recorded"` (the default), `"average"` or `"bipolar"`.
    fmin, fmax
        The band, by default 1 to 100 Hz, or as much of it as the recording has.
    tmin, tmax
        The span to use, in seconds from the start of the recording, or for `Epochs` from the event.
    episode
        The number of one of a run's episodes. The conditions are its `baseline` and `seizure`.
    **settings
        Settings of the section `[csd]`, such as `networks`, `model`, `conditions`, `spans`,
        `design` and `parameters`.

    Returns
    -------
    Comparison
        Print it for a table. Its `result` has each network's free energy and probability, and the
        `best` one's spectra and `parameters`.

    See Also
    --------
    plot : Draw the predicted against the observed spectra.
    dcmstream.group_effects : Pool many subjects' or seizures' fits.
    dcmstream.erp.fit : Fit networks to evoked responses.

    Notes
    -----
    Each region is a neural mass, linearised about rest, with the transfer function T. Its potential
    is, at the complex frequency s,

        v_i = T_i(s) (u_i + Σ_j w_ij exp(-s d_ij) v_j) + b_i

    where u is white input, and the background b is noise through an inhibitory synapse, which has
    the mass's own `inhibition_time`. A smooth residual multiplies the power of both, so that a link
    has little to gain by mending a channel's own spectrum. With several regions that includes a
    `tilt`, for an amplifier's roll-off, which conditions do not change. Channels see the potentials
    through their gains and some zero-lag mixing, with one common source and white noise. A strength
    w has a sign, since a contact's polarity is arbitrary. Sources are estimated by a beamformer,
    and then treated as channels.

    The likelihood is Whittle's, and each network is inverted by variational Laplace, with
    iterated restarts. A network's probability goes as exp(free energy - prior cost), where each
    connection costs `link_cost`. Its `bagged_probability` is the mean of that over Gaussian
    resamplings of the log likelihoods. The covariance of a probable network is widened for the
    bends of its posterior and for other optima, by each parameter's `widening`.

    A comparison only chooses among the networks that it is given, so include an unconnected one.
    A parameter with a low `shrinkage` is mostly its prior. Propofol lengthens
    `inhibition_time`, as it should, but so does any other slow activity, and its size is too long
    for GABA-A. Signals that are far from Gaussian, such as spikes, are
    described only by their spectra.

    Examples
    --------
    >>> import dcmstream
    >>> raw = dcmstream.Seizure(n_channels=3, duration=6).to_raw()
    >>> dcmstream.csd.fit(raw, channels=raw.ch_names[:1], networks={"alone": {}}).result.best
    'alone'
    """
    given = {"channels": channels, "sources": sources, "forward": forward, "reference": reference}
    chosen = {k: v for k, v in (given | {"fmin": fmin, "fmax": fmax}).items() if v is not None}
    if sources is not None:  # in place of the file's, not besides them
        config = load_config(config, sources=[])
    config = load_section(config, "csd", settings, engine="csd", **chosen)
    refuse_unused(config)
    for name in ("window", "hop", "csd.memory"):
        if not is_default(config, name):
            raise InputError(
                f"{name} is for streams, and a fit weighs all its data alike. Leave it out."
            )
    data = read_spectra(raw, config, tmin, tmax, episode)
    return Comparison(data, search(config.csd, data), config.csd.model)


def plot(result: Comparison | CsdResult, *, ax: "Place" = None) -> "Figure":
    """Draw the predicted against the observed cross-spectra, and the networks' free energies.

    Power is on the diagonal, coherence above it, and phase below it.

    Parameters
    ----------
    result
        What `fit` returned, or a published `CsdResult`.
    ax : matplotlib.axes.Axes, or a list with one for each panel
        Where to draw. One is divided among the panels. By default the figure is new.

    Returns
    -------
    matplotlib.figure.Figure

    See Also
    --------
    fit : The model, and its inversion.
    """
    from dcmstream._figures.csd import draw_fit

    if not isinstance(result, Comparison | CsdResult):
        raise TypeError(f"result must be a Comparison or CsdResult, got {type(result).__name__}")
    return draw_fit(result.result if isinstance(result, Comparison) else result, ax)
