"""Fit networks of neural masses to evoked responses, for one subject or a group.

A region of a network is a channel, or a source in the brain that scalp electrodes see through a
lead field. `simulate` and `bounds` tell what a planned recording would show.
"""

import math
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from pathlib import Path
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from dcmstream._core.threads import one_thread
from dcmstream._methods.erp import planning
from dcmstream._methods.erp.comparison import EvokedComparison
from dcmstream._methods.erp.group import GroupStudy
from dcmstream._methods.erp.message import ErpResult
from dcmstream._methods.erp.network import responses
from dcmstream._methods.erp.planning import Bounds
from dcmstream._registry import Config
from dcmstream._registry.loading import default_workers, load_config, load_section
from dcmstream._stream.averaging import read_subject, readers

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from dcmstream._figures import Place

__all__ = [
    "Bounds",
    "Comparison",
    "ErpResult",
    "GroupStudy",
    "bounds",
    "fit",
    "fit_group",
    "plot",
    "simulate",
]

Comparison = EvokedComparison
_Sources = str | Sequence[str] | Mapping[str, Sequence[float]]

_VOLTS_A_MILLIVOLT = 1e-3


def _configure(
    config: Config | str | Path | None,
    channels: Sequence[str] | None,
    settings: dict[str, Any],
    sources: _Sources | None = None,
) -> Config:
    chosen: dict[str, Any] = {} if channels is None else {"channels": channels, "pairs": []}
    if sources is not None:  # in place of the file's, not besides them
        config = load_config(config, sources=[])
        chosen["sources"] = sources
    return load_section(config, "erp", settings, **chosen)


@one_thread()
def fit(
    evoked: Any,
    config: Config | str | Path | None = None,
    *,
    channels: Sequence[str] | None = None,
    sources: _Sources | None = None,
    forward: Any = None,
    **settings: Any,
) -> Comparison:
    """Fit each of some networks to evoked responses, and compare them.

    Parameters
    ----------
    evoked : mne.Evoked, mne.Epochs, a list of them, or a path
        An `Evoked` is one condition, named by its comment. `Epochs` are averaged, and give a
        condition for each kind of event.
    config
        A TOML file or a `Config`.
    channels
        The channels that are the regions or, with `sources`, the electrodes to use.
    sources
        Regions in the brain, behind scalp electrodes: a dict of MNI positions in millimetres,
        or ready names such as `"left-frontal"`.
    forward : mne.Forward or path
        The head that the sources are seen through. By default it is a template.
    **settings
        Settings of the section `[erp]`, such as `networks`, `design`, `model` and `tmax`.

    Returns
    -------
    Comparison
        Print it for a table. Its `result` has each network's probability, and the best one's
        fitted waves, parameters and sources.

    See Also
    --------
    fit_group : Fit many subjects, and pool them.
    simulate : Make responses from a network.
    bounds : Tell what a planned recording could estimate.

    Notes
    -----
    Each region is a Jansen-Rit mass or a canonical microcircuit, joined to the others by delayed
    connections. A condition multiplies connections, or a region's excitability, by its *gains*.
    Priors are log-normal, and each network is inverted by variational Laplace. A channel is

        y = ± exp(k) x + drift + noise

    where x is its region's output and k its log gain. The noise is correlated in time and between
    channels. Networks are ranked by

        score = (free energy - withheld) / dispersion - prior cost

    `dispersion` is the power of the errors over that of noise, and is at least 1. `withheld` is
    evidence that rests on an input region which the data do not show. Only the default `chain`
    has a prior cost. One condition with under 8 samples of baseline cannot measure `dispersion`.

    In `jansen-rit`, forward connections reach the stellate cells, and backward ones the pyramidal
    cells and interneurons. All priors but the input's are Himpe's:

    | Parameter | Median | Variance of the log |
    | --- | --- | --- |
    | `forward A -> B`, `backward …`, `lateral …` | 32, 16, 4 /s | 1/2 |
    | `delay A -> B` | 0.016 s | 1/16 |
    | `gain deviant A -> B`, `gain deviant A` | 1 | 1/2 |
    | `input A` | 32 /s | 1/2 |
    | `latency`, `width` of the gamma-shaped input | 0.064, 0.016 s | 1/4 |
    | `lateness B`, `breadth B`: factors on those, for further inputs | 1 | 1/4 |
    | `fluctuation 1` … | 0 | 1/64, of the value |
    | `excitation A`, `excitation_time A` | 4 mV, 0.008 s | 1/16 |
    | `inhibition A`, `inhibition_time A` | 32 mV, 0.016 s | 0 |
    | `intrinsic A` (γ1), `intrinsic_delay A` | 128 /s, 0.002 s | 0 |

    In `cmc`, the recorded superficial pyramidal cells (`sp`) send forward to stellate (`ss`) and
    deep pyramidal cells (`dp`), and `dp` inhibit `sp` and the interneurons (`ii`) backward. The
    medians of `forward`, `backward`, `lateral` and `input` are 800, 400, 100 and 512 /s. In place
    of the last three rows it estimates four time constants (such as `sp_time`) and `sp_to_sp`,
    `ii_to_ss`, `ii_to_ii` and `ii_to_dp`, each with a variance of 1/8.

    On the scalp a channel is not a region, so give `sources`. Each is a dipole at the given
    position, whose field is fitted near the lead field's, on the data's main spatial modes.
    Positions are not searched for, and a source that is left out can be credited to one near it.
    Any common reference works, but bipolar recordings and MEG do not. A field may depart from the
    lead field by about as much as a shift of 8 mm, plus 15%. In your own `forward` model, a source
    is the nearest point within 15 mm. Electrodes outside MNE's head frame are aligned by five
    standard names, and those that cannot be placed are left out.

    Read `explained` first: under one half, the networks are competing to mimic noise. A comparison
    only chooses among the networks that it is given, so include an unconnected control. Outside a
    loop, a connection's strength trades against the channel's gain or the source's size, and stays
    near its prior. Large networks have local optima, so check a close contest with more `starts`.

    References
    ----------
    Himpe (2011) gives the model and its inversion. The manual's references cite it in full.

    Examples
    --------
    >>> from dcmstream import erp
    >>> networks = {"linked": {"inputs": ["A"], "forward": ["A -> B"]}}
    >>> erp.fit(erp.simulate(networks=networks, snr_db=20), networks=networks).result.best
    'linked'
    """
    config = _configure(config, channels, settings, sources)
    return Comparison(read_subject(evoked, forward, config), config.erp)


@one_thread()
def fit_group(
    subjects: Sequence[Any] | Mapping[str, Any],
    config: Config | str | Path | None = None,
    *,
    channels: Sequence[str] | None = None,
    sources: _Sources | None = None,
    forward: Any = None,
    workers: int | None = None,
    executor: Executor | None = None,
    **settings: Any,
) -> GroupStudy:
    """Fit one network to many subjects, and find what conditions, sessions and covariates change.

    Parameters
    ----------
    subjects
        A list, or a dict by name. Each item is what `fit` takes, with all of a subject's sessions.
    config, channels, sources
        As for `fit`.
    forward : mne.Forward, path, or a dict of them by subject
        By default each subject has the template head, with its own electrodes.
    workers
        How many threads fit at once. By default there is one for each core.
    executor
        Where to fit instead, such as a process pool or a Dask client's `get_executor()`.
    **settings
        Settings of the section `[erp]`. `group` is a dict with any of `network`, `sessions`,
        `covariates` and `families`.

    Returns
    -------
    GroupStudy
        Print it for a summary. It holds the `grand_mean`, all the `fits`, and the `effects`.

    See Also
    --------
    fit : The model, and the fit of one subject.

    Notes
    -----
    The grand mean is fitted first. With `sources` each subject and session starts from it, with
    priors centred on its estimates, except that the gains' stay at 1 so that they can be tested.
    Parametric empirical Bayes then pools the posteriors:

        θ of a fit = design × effects + random variation

    The effects are the `mean`, each session against the first, and each covariate. For each one,
    every combination of the families of parameters is scored by Bayesian model reduction, and the
    estimates are averaged over the combinations by their probability.

    Each fit has its own fields, so a session that only makes a source larger in every condition
    changes no parameter.

    References
    ----------
    Rosch et al. (2019) analyse a study in this way. The manual's references cite it in full.
    """
    config = _configure(config, channels, settings, sources)
    config = config if workers is None else load_config(config, workers=workers)
    threads = ThreadPoolExecutor(config.workers or default_workers())
    try:
        return GroupStudy(readers(subjects, forward), config, (executor or threads).map)
    finally:
        threads.shutdown(cancel_futures=True)


def simulate(
    config: Config | str | Path | None = None,
    *,
    channels: Sequence[str] | None = None,
    network: str | None = None,
    rate: float = 1000.0,
    snr_db: float | None = None,
    seed: int = 0,
    **settings: Any,
) -> list[Any]:
    """Return the responses of a network's regions, with every parameter at its prior median.

    Parameters
    ----------
    config
        A TOML file or a `Config`.
    channels
        The regions, in order. By default they are the sources, or those that the networks name.
    network
        The name of the network. By default it is the first.
    rate
        Samples a second.
    snr_db
        Add white noise of one size to every channel. The ratio is that of all channels together,
        after the stimulus.
    seed
        Of that noise.
    **settings
        Settings of the section `[erp]`. Set true values with `parameters`.

    Returns
    -------
    list of mne.Evoked
        One for each condition, with a channel for each region. No lead field is applied.

    See Also
    --------
    fit : The model, and its inversion.

    References
    ----------
    Himpe (2011) gives the model. The manual's references cite it in full.
    """
    config = _configure(config, channels, settings)
    model, regions, conditions = planning.planned_model(config, network)
    after = planning.sample_times(rate, config.erp.tmax, model)
    waves = responses(model, model.theta(), after)[..., -1]
    waves *= config.erp.channel_gain or _VOLTS_A_MILLIVOLT
    n_before = math.floor(-config.erp.tmin * rate + 1e-9)
    data = np.pad(waves, [(0, 0), (0, 0), (n_before + 1, 0)])
    if snr_db is not None:
        size = planning.noise_ratio(snr_db) * np.sqrt(np.mean(waves**2))
        data += np.random.default_rng(seed).normal(0.0, size, data.shape)
    info = mne.create_info(list(regions), rate, "ecog")
    return [
        mne.EvokedArray(response, info, -n_before / rate, condition, verbose="error")
        for response, condition in zip(data, conditions, strict=True)
    ]


def bounds(
    config: Config | str | Path | None = None,
    *,
    channels: Sequence[str] | None = None,
    snr_db: float | Sequence[float] | None = None,
    rate: float | Sequence[float] | None = None,
    **settings: Any,
) -> Bounds:
    """Tell how well a planned recording could estimate each parameter: its Cramér-Rao bounds.

    Parameters
    ----------
    config
        A TOML file or a `Config`.
    channels
        The regions, in order. By default they are those that the networks name.
    snr_db, rate
        One or several signal-to-noise ratios and sampling rates. The defaults are those of the
        section `[erp.bounds]`.
    **settings
        Settings of the section `[erp]`.

    Returns
    -------
    Bounds
        The least standard deviation of each estimate, as a share of the true value.

    See Also
    --------
    simulate : Make the planned responses, to try `fit` on them.

    Notes
    -----
    With J the derivatives of all samples by the unknowns, and σ² the noise's variance, no unbiased
    estimate has a covariance below σ² (J'J)⁻¹. The true values are the priors' medians. A bound of
    0.1 is good, and near 1 the recording says little. It is infinite for a parameter that no
    amount of such data could identify, which is printed as `never`, and is null in JSON.
    `[erp.bounds]` sets the `network` (the first), `snr_db` (10), `rate` (1000), and the unknown
    `parameters` (strengths, inputs, delays and gains).

    This is a best case. Whatever is not among the unknowns counts as known, so list the synaptic
    constants and `channel A` too if a fit will estimate them. The noise is white and alike on
    every channel; real noise is not, so a higher rate gains less than the bounds say.

    References
    ----------
    Wu and Swindlehurst derive the bounds. The manual's references cite them in full.
    """
    given = {"snr_db": snr_db, "rate": rate}
    plan = {name: np.atleast_1d(value) for name, value in given.items() if value is not None}
    config = _configure(config, channels, settings)
    return planning.cramer_rao(load_config(config, erp={"bounds": plan}))


def plot(result: Comparison | ErpResult | GroupStudy | Bounds, *, ax: "Place" = None) -> "Figure":
    """Draw a fit, a group's effects, or bounds.

    A fit shows measured against fitted waves, the parameters and the networks' scores. With
    sources it also shows scalp maps at each condition's peak, and each source's activity and field.

    Parameters
    ----------
    result
        What `fit`, `fit_group` or `bounds` returned, or a published `ErpResult`.
    ax : matplotlib.axes.Axes, or a list with one for each panel
        Where to draw. One is divided among the panels. By default the figure is new.

    Returns
    -------
    matplotlib.figure.Figure
    """
    from dcmstream._figures import erp as figures
    from dcmstream._figures.scalp import draw_group

    if isinstance(result, Bounds):
        return figures.draw_bounds(result, ax)
    if isinstance(result, GroupStudy):
        return draw_group(list(result.effects.values()), ax)
    if isinstance(result, Comparison | ErpResult):
        return figures.draw_fit(result.result if isinstance(result, Comparison) else result, ax)
    raise TypeError(
        f"result must be a Comparison, ErpResult, GroupStudy or Bounds, got {type(result).__name__}"
    )
