"""What the fitted windows say of an episode: its network stage by stage, and its gains."""

import importlib
import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dcmstream._core.arrays import Floats
from dcmstream._core.messages.episode import EpisodeStage, GainChange
from dcmstream._core.messages.fitted import Fitted
from dcmstream._core.messages.lists import filled_array, masked_list
from dcmstream._core.messages.populations import are_misfit, are_prior
from dcmstream._core.network import MOST_ARROWS, STRONG
from dcmstream._inference.persistence import standing_probability, support

STAGES = {"onset": 0.0, "spread": 6.0, "established": 16.0, "late": 40.0}  # from s after the onset

_EARLY = 16.0  # s in which gains are compared with the baseline
_FALSE_DISCOVERIES = 0.05


class Fit(NamedTuple):
    """The little that is kept of a window, with NaN for any watched channel that it lacks."""

    t_start: float
    t_end: float
    drive: Floats
    drive_reversed: Floats
    fitted: list[int]  # the indices of its own channels among those that are watched
    support: Floats  # among its own channels, for each link that was tested
    parameters: list[str]
    log_gain: Floats  # (n_channels, n_parameters)
    log_sd: Floats
    doubts: Floats  # (2, n_channels, n_parameters): 1 where it is its prior, and where a misfit

    @property
    def middle(self) -> float:
        return (self.t_start + self.t_end) / 2


def condense(result: Fitted, channels: Sequence[str]) -> Fit | None:
    """Return None for a window that has channels which are not watched."""
    index = {name: k for k, name in enumerate(channels)}
    if not index.keys() >= set(result.channels):
        return None
    network = result.network()
    masses = next(reversed(result._populations()), None)
    fitted = [index[name] for name in result.channels]
    names = masses.parameters if masses else []
    drive, control = np.full((2, len(channels)), np.nan)
    drive[fitted] = network.drive
    control[fitted] = network.reversed_drive()
    gains, spreads = np.full((2, len(channels), len(names)), np.nan)
    doubts = np.full((2, *gains.shape), np.nan)
    if masses and names:
        doubts[0, fitted] = are_prior(masses)
        doubts[1, fitted] = are_misfit(masses)[:, None]
        gains[fitted] = filled_array(masses.value, len(names))
        spreads[fitted] = filled_array(masses.log_sd, len(names))
        # `gain_changes` needs this slow import. Here it holds up no first result, and no seizure.
        if result.seq:
            importlib.import_module("scipy.stats")
    links = np.where(np.isfinite(network.probability), support(network), np.nan).astype("f4")
    log_gain = np.log(np.where(gains > 0, gains, np.nan))
    return Fit(
        result.t_start,
        result.t_end,
        drive,
        control,
        fitted,
        links,
        names,
        log_gain,
        spreads,
        doubts + 0 * log_gain,
    )


def known_mean(values: Floats, weights: Floats | None = None) -> Floats:
    """Average along the first axis, passing over NaN. `weights` may be (n_draws, n)."""
    weights = np.ones(len(values)) if weights is None else weights
    total = np.tensordot(weights, np.isfinite(values), 1)
    sums = np.tensordot(weights, np.nan_to_num(values), 1)
    return np.asarray(sums / np.where(total > 0, total, np.nan))


def rounded(values: Floats, digits: int = 4) -> list[float | None]:
    return masked_list(values.round(digits), np.isfinite(values))


def _persistence(fits: Sequence[Fit]) -> Floats:
    each = np.array([fit.support for fit in fits], float)
    total = np.where(np.isfinite(each).any(axis=0), np.nansum(each, axis=0), np.nan)
    return standing_probability(total)


def _stage(name: str, fits: Sequence[Fit], now: Floats, before: Floats) -> EpisodeStage:
    targets, sources = np.nonzero(now > 0.5)
    order = np.argsort(-now[targets, sources], kind="stable")[:MOST_ARROWS]
    listed = (targets[order], sources[order])
    fitted = np.array(fits[0].fitted)
    return EpisodeStage(
        name=name,
        t_start=fits[0].t_start,
        t_end=fits[-1].t_end,
        n_windows=len(fits),
        drive=rounded(known_mean(np.array([fit.drive for fit in fits])), 6),
        drive_reversed=rounded(known_mean(np.array([fit.drive_reversed for fit in fits])), 6),
        source=fitted[listed[1]].tolist(),
        target=fitted[listed[0]].tolist(),
        probability=now[listed].round(4).tolist(),
        before=rounded(before[listed]),
        n_links=len(targets),
        n_standing=int((now > STRONG).sum()),
    )


def stages(before: Sequence[Fit], during: Sequence[Fit], onset: float) -> Iterator[EpisodeStage]:
    """Pool each stage's windows apart, so that a link need not last the whole seizure to show."""
    if before:
        usual = _persistence(before)
        yield _stage("baseline", before, usual, usual)
    spans = itertools.pairwise([*STAGES.values(), np.inf])
    for name, (start, stop) in zip(STAGES, spans, strict=True):
        if fits := [fit for fit in during if start <= fit.middle - onset < stop]:
            now = _persistence(fits)
            yield _stage(name, fits, now, usual if before else np.full(now.shape, np.nan))


def _moments(fits: Sequence[Fit]) -> Floats:
    """Return each log gain's mean, standard deviation and count: (3, n_channels, n_parameters).

    The variance is the larger of what the fits state and what they show.
    """
    logs = np.array([fit.log_gain for fit in fits])
    count = np.isfinite(logs).sum(axis=0)
    mean = known_mean(logs)
    stated = known_mean(np.array([fit.log_sd for fit in fits]) ** 2)
    shown = np.nansum((logs - mean) ** 2, axis=0) / np.where(count > 1, count - 1, np.nan)
    return np.array([mean, np.sqrt(np.maximum(stated, shown).clip(1e-12)), count])


def gain_changes(
    before: Sequence[Fit], during: Sequence[Fit], onset: float, channels: Sequence[str]
) -> list[GainChange]:
    """Return those that pass Welch's test at a false discovery rate of 5%, the clearest first."""
    early = [fit for fit in during if fit.middle < onset + _EARLY]
    if not (before and early):
        return []
    from scipy import stats  # slow, so not at every start; see `condense`

    both = np.array([_moments(early), _moments(before)])
    rows, columns = np.nonzero(np.isfinite(both[:, 1]).all(axis=0))
    if not len(rows):
        return []
    new, old = both = both[..., rows, columns]
    p_value = stats.ttest_ind_from_stats(*new, *old, equal_var=False).pvalue
    passed = stats.false_discovery_control(p_value) < _FALSE_DISCOVERIES
    # SciPy gives no interval from moments, so that needs Satterthwaite's degrees of freedom.
    means, sds, counts = both.swapaxes(0, 1)
    errors = sds**2 / counts
    freedom = errors.sum(axis=0) ** 2 / np.sum(errors**2 / (counts - 1), axis=0)
    change = means[0] - means[1]
    reach = stats.t.ppf(0.95, freedom) * np.sqrt(errors.sum(axis=0))
    factor, low, high = np.exp([change, change - reach, change + reach]).round(3).tolist()
    shares = [known_mean(np.array([fit.doubts for fit in side])) for side in (early, before)]
    prior, misfit = (np.max(shares, axis=0)[:, rows, columns] >= 0.5).tolist()
    return [
        GainChange(
            channel=channels[rows[k]],
            parameter=early[0].parameters[columns[k]],
            factor=factor[k],
            interval=(low[k], high[k]),
            prior=prior[k],
            misfit=misfit[k],
        )
        for k in np.argsort(p_value, kind="stable")
        if passed[k]
    ]
