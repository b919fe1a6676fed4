"""Which synaptic parameters and couplings changed, by parametric empirical Bayes."""

import itertools
import math
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dcmstream._core.arrays import Floats
from dcmstream._core.errors import InputError
from dcmstream._core.messages import populations
from dcmstream._core.messages.base import Message
from dcmstream._core.messages.populations import Populations, are_misfit, are_prior
from dcmstream._core.network import STRONG
from dcmstream._core.times import after
from dcmstream._inference.peb import Effects, peb
from dcmstream._io.store.reader import Run
from dcmstream._methods.pairs.message import WindowResult
from dcmstream._methods.physiology.fit import PRIORS
from dcmstream._models.base import Parameter
from dcmstream._models.conductance import PUBLISHED
from dcmstream._registry import Config
from dcmstream._registry.codec import FITTED
from dcmstream._registry.loading import load_config
from dcmstream._results.loading import Source, config_of, messages_of, opened
from dcmstream._results.results import Results
from dcmstream._stream.components import make_engine

_SPREAD = 4.0  # prior variance of γ: how much a quantity varies between units is left to the data
_SHOWN = 30


class _Estimate(NamedTuple):
    """What a unit says about a quantity."""

    mean: float
    variance: float
    prior_variance: float
    prior: float = 0.0  # the share of its windows in which the data said little
    misfit: float = 0.0  # and in which the fitted mass was unlike the channel


_Estimates = dict[tuple[str, str], _Estimate]


class Change(NamedTuple):
    """The effect of one regressor on a parameter's logarithm, or on a coupling's size."""

    where: str  # a channel, or "A -> B"
    quantity: str
    regressor: str
    effect: float
    sd: float
    probability: float  # that there is an effect
    prior: bool = False  # on one side of the regressor, most estimates are only their prior
    misfit: bool = False  # likewise, most come from a mass that is unlike the channel


def _of_channels(
    fits: Populations, names: Sequence[str], priors: Sequence[Parameter]
) -> Iterator[tuple[tuple[str, str], _Estimate]]:
    for channel, values, spreads, vague, misfit in zip(
        names, fits.value, fits.log_sd, are_prior(fits), are_misfit(fits), strict=True
    ):
        for prior, value, sd, unsaid in zip(
            priors, values or (), spreads or (), vague, strict=False
        ):
            # Only under a narrow prior is a posterior Gaussian enough to divide that prior out.
            # Doing so to another would blow up the effect, so it is taken as the likelihood itself.
            kept = 1.0 if fits.estimator == "laplace" else prior.variance / (prior.variance + sd**2)
            mean = kept * np.log(value / prior.typical)
            yield (
                (channel, prior.name),
                _Estimate(mean, kept * sd**2, prior.variance, unsaid, misfit),
            )


def _of_window(window: Message, config: Config) -> _Estimates:
    if not isinstance(window, WindowResult):
        raise InputError(
            f"Changes need the synaptic gains and couplings of window results, got "
            f"{type(window).__name__}. Analyse with an engine that fits pairs, such as 'ldcm'."
        )
    if window.populations.surprise is not None:
        raise InputError("Tracked windows are not independent. Analyse again without tracking.")
    method = "paper" if "paper" in window.pairs.likelihood else "robust"
    changes = {"engine": window.engine, "model": window.model, "spectral": {"method": method}}
    engine: Any = make_engine(load_config(config, track=False, **changes))
    estimates: _Estimates = {}
    names = window.channels
    of_estimator = {"learnt": PRIORS, "csd": tuple(PUBLISHED), "laplace": engine.priors()}
    for fits in window._populations():
        estimates |= _of_channels(fits, names, of_estimator[fits.estimator])
    pairs = window.pairs
    for a, b, values, spreads in zip(
        pairs.a, pairs.b, pairs.coupling, pairs.coupling_sd, strict=True
    ):
        for (source, target), value, sd in zip(
            ((a, b), (b, a)), values or (), spreads or (), strict=False
        ):
            # Its sign trades against its delay from one window to the next, so its size is used.
            where = f"{names[source]} -> {names[target]}"
            estimates[where, "coupling"] = _Estimate(abs(value), sd**2, engine.coupling_scale**2)
    return estimates


def _fit(
    units: Sequence[_Estimates], design: Floats
) -> tuple[dict[tuple[str, str], float], Effects, Floats]:
    """Fit each quantity on its own, since messages carry only marginal posteriors.

    Also returns the shares of prior and of misfit: (n_quantities, n_units, 2).
    """
    priors = {key: estimate[2] for unit in units for key, estimate in unit.items()}
    if not priors:
        raise InputError("No window has a fitted channel or pair. Check the channels' status.")
    table = np.array(
        [
            [unit.get(key, _Estimate(0.0, prior, prior, 1.0)) for unit in units]
            for key, prior in priors.items()
        ]
    )
    variance = np.clip(table[:, :, 1], 1e-8 * table[:, :, 2], table[:, :, 2])
    effects = peb(
        table[:, :, :1], 1 / variance[:, :, None, None], table[:, :1, 2:3], design, _SPREAD
    )
    return priors, effects, table[:, :, 3:]


def independent(windows: Iterable[WindowResult]) -> list[WindowResult]:
    """Keep each window that does not overlap the last one kept."""
    kept: list[WindowResult] = []
    for window in windows:
        if not kept or not after(kept[-1].t_end, window.t_start):
            kept.append(window)
    return kept


def _of_run(windows: Iterable[WindowResult], config: Config) -> _Estimates:
    units = [_of_window(window, config) for window in independent(windows)]
    priors, effects, doubts = _fit(units, np.ones((len(units), 1)))
    rows = zip(
        priors.items(), effects.mean.ravel(), effects.sd.ravel(), doubts.mean(1), strict=True
    )
    return {key: _Estimate(mean, sd**2, prior, *shares) for (key, prior), mean, sd, shares in rows}


def _of_unit(unit: Any, config: Config | str | Path | None) -> _Estimates:
    if isinstance(unit, Message):
        return _of_window(unit, load_config(config))
    with opened(unit) as run:
        return _of_run(messages_of(run, FITTED), load_config(config or config_of(run)))


def find_changes(
    units: Source,
    design: Mapping[str, Sequence[float]],
    config: Config | str | Path | None = None,
) -> list[Change]:
    """Find which synaptic parameters and couplings change with a condition.

    The method is parametric empirical Bayes: a regression of each quantity on the design, which
    allows for how uncertain each estimate is.

    Parameters
    ----------
    units
        What to compare. To compare windows, give what `analyse` returned, a run or its path; the
        windows must not overlap. To compare whole recordings, give a list of those.
    design
        Each regressor's value for each unit, as in `{"seizure": [0, 0, 1, 1]}`. A mean is added.
    config
        The settings of the analysis. They are needed only if they changed the model's constants,
        and the results do not tell.

    Returns
    -------
    list of Change
        Every effect, the most probable first. Each has `where` (a channel, or `"A -> B"`), the
        `quantity`, the `regressor`, the `effect` with its `sd`, and the `probability` that there
        is one. An effect is on the logarithm of a parameter, or on the size of a coupling.
        `prior` and `misfit` are true where, on either side of the regressor, most estimates are
        only their prior, or come from a mass that is unlike the channel. Such an effect tells
        that the signal changed, and not that a synapse did.
    """
    if isinstance(units, str | os.PathLike) or not isinstance(units, Iterable):
        config = config or config_of(units)
        units = list(messages_of(units, FITTED))
    if isinstance(units, Results):
        config = config or units.config
    units = list(units)
    try:
        columns = np.array(list(design.values()), float).reshape(len(design), len(units)).T
    except ValueError as error:
        raise InputError(
            f"Each regressor needs {len(units)} numbers, one for each unit."
        ) from error
    if not (len(units) > len(design) > 0 and np.isfinite(columns).all()):
        raise InputError(
            "A design needs a regressor, finite values, and more units than regressors."
        )
    matrix = np.column_stack([np.ones(len(units)), columns - columns.mean(axis=0)])
    if np.linalg.matrix_rank(matrix) < matrix.shape[1]:
        raise InputError("A regressor is constant, or follows from the others. Leave it out.")
    windows = sorted((u.run, u.t_start, u.t_end) for u in units if isinstance(u, WindowResult))
    if any(a[0] == b[0] and after(a[2], b[1]) for a, b in itertools.pairwise(windows)):
        raise InputError(
            "Overlapping windows would count samples twice. Give ones that do not overlap."
        )
    keys, effects, doubts = _fit([_of_unit(unit, config) for unit in units], matrix)
    sides = np.array([matrix[:, 1:] > 0, matrix[:, 1:] < 0])
    shares = np.einsum("sur,qud->sqrd", sides / sides.sum(axis=1, keepdims=True), doubts)
    flags = (shares.max(axis=0) > 0.5 - 1e-9).tolist()
    changes = [
        Change._make(
            [
                *key,
                name,
                *(float(values[row, 0, column]) for values in effects[:3]),
                *flags[row][column - 1],
            ]
        )
        for row, key in enumerate(keys)
        for column, name in enumerate(design, start=1)
    ]
    return sorted(
        changes, key=lambda change: (-change.probability, -abs(change.effect) / change.sd)
    )


def whole_windows(path: Path, span: Sequence[float] | None) -> list[WindowResult]:
    """Return a stored run's windows within a span, none overlapping another."""
    start, stop = span or (-math.inf, math.inf)
    with Run(path) as run:
        if next(run.messages("window"), None) is None:
            raise InputError(
                f"{path} holds no synaptic gains or couplings of pairs: its engine is "
                f"{run.config.engine!r}. Analyse with an engine that fits pairs, such as 'ldcm'."
            )
        touching: Any = run.messages("window", start, stop)
        windows = independent(w for w in touching if start <= w.t_start and w.t_end <= stop)
    if not windows:
        raise InputError(f"{path} has no whole window of pairs in that span. Choose another.")
    return windows


def change_lines(found: Sequence[Change]) -> Iterator[str]:
    likely = [change for change in found if change.probability > STRONG]
    yield f"{len(likely)} of {len(found)} quantities changed with a probability above {STRONG}."
    if doubtful := sum(change.prior or change.misfit for change in likely):
        yield (
            f"{doubtful} of them tell only that the signal changed: on one side the estimate is "
            "mostly its prior, or the model is a misfit."
        )
    for change in sorted(likely, key=lambda change: change.prior or change.misfit)[:_SHOWN]:
        is_factor = change.quantity != "coupling"
        size = f"{math.expm1(change.effect):+.0%}" if is_factor else f"{change.effect:+.3g}"
        yield (
            f"  {change.where:24} {change.quantity:16} {size:>8}  p = {change.probability:.3f}"
            + populations.doubts(change.prior, change.misfit)
        )
