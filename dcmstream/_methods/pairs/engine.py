"""The shape that every four-hypothesis engine has: fit each channel once, then each pair."""

import abc
import contextlib
import dataclasses
import functools
import hashlib
import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dcmstream._core.arrays import Floats, Ints
from dcmstream._core.events import OK
from dcmstream._core.work import Alongside, Mapper, Parts
from dcmstream._methods.network import model
from dcmstream._methods.network.priors import Priors
from dcmstream._methods.pairs import hypotheses as hyp
from dcmstream._methods.pairs.assemble import PairFits, assemble
from dcmstream._methods.pairs.budget import Budget
from dcmstream._methods.pairs.direct import with_direct_links
from dcmstream._methods.pairs.message import WindowResult
from dcmstream._methods.pairs.populations import ChannelFit, tabulate_synapses
from dcmstream._methods.pairs.tracking import Carried, CarriedState, latest_before, remember
from dcmstream._methods.protocol import WindowEngine
from dcmstream._models import make_model
from dcmstream._models.base import Parameter
from dcmstream._preprocessing.lowpass import below_filter
from dcmstream._preprocessing.preprocessor import Window
from dcmstream._preprocessing.quality import find_duplicates
from dcmstream._registry import Config

logger = logging.getLogger(__name__)

_CHANNELS_A_TASK = 13
_PAIRS_A_TASK = (48, 192)  # few enough to share out a small window, enough to be worth sending
_TASKS_A_WINDOW = 16
_TILE = 14  # channels
_FEW = 40  # channels, whose network is too quick to be worth splitting among workers
_NONE = np.zeros(0, int)


class Setting(NamedTuple):
    """What a fit needs to know of a window, besides its samples."""

    sfreq: float
    n_times: int
    band: tuple[float, float]


class PairFit(NamedTuple):
    comparison: hyp.PairComparison
    likelihood: str
    status: str = OK


class ChannelTask(NamedTuple):
    samples: Floats
    seed: int
    t_end: float
    log_scale: float
    earlier: Carried | None


@dataclass(frozen=True)
class _PairTask:
    setting: Setting
    channels: dict[int, ChannelFit]
    pairs: list[tuple[int, int]]


def seed(t_start: float, channel: str) -> int:
    """The same for any chunking, channel order, worker count or machine."""
    digest = hashlib.blake2b(f"{t_start:.6f} {channel}".encode(), digest_size=8).digest()
    return int.from_bytes(digest)


def _setting(window: Window) -> Setting:
    return Setting(window.sfreq, window.data.shape[1], window.band)


def _polarity(window: Window) -> Floats:
    """Polarity and order are arbitrary, so each is put in a standard form and restored after."""
    return np.where(np.sum(window.data * np.square(window.data), axis=1) < 0, -1.0, 1.0)


def _by_evidence(window: Window, found: model.Estimate | None) -> Ints:
    """Return the rows of the pairs of usable channels, the most probably linked first."""
    usable = np.array(window.status) == OK
    rows = np.flatnonzero(usable[window.pairs].all(axis=1))
    if found is None:
        return rows
    a, b = window.pairs[rows].T
    net = found.forward.net
    return rows[np.argsort(-np.maximum(net[a, b], net[b, a]), kind="stable")]


def _allowed(window: Window, rows: Ints, budget: Budget | None) -> int:
    return budget.allow(window.pairs[rows], window.acquired) if budget else len(rows)


def _batches(items: Sequence[Any], size: int) -> list[Sequence[Any]]:
    return [items[start : start + size] for start in range(0, len(items), size)]


class PairwiseEngine(WindowEngine):
    """Fits the network of all channels, then each channel, and then each pair."""

    sheds = True
    fits_synapses = False  # of the conductance-based mass, for each channel

    def __init__(self, config: Config, network_priors: Priors) -> None:
        self.config = config
        self.network_priors = network_priors
        self.model = make_model(config.model, config.constants)
        first = config.evidence.link_cost
        second = config.evidence.return_cost
        costs = np.array([0.0, first, first, first + second])
        self.log_prior = -costs - np.logaddexp.reduce(-costs)

    @abc.abstractmethod
    def priors(self) -> Sequence[Parameter]:
        """Describe the estimates of a `ChannelFit`."""

    def parameters(self) -> list[str]:
        return [prior.name for prior in self.priors()]

    @abc.abstractmethod
    def fit_channel(
        self, setting: Setting, samples: Floats, rng: np.random.Generator
    ) -> ChannelFit:
        """Do the work that belongs to one channel."""

    @abc.abstractmethod
    def fit_pair(self, setting: Setting, a: ChannelFit, b: ChannelFit) -> PairFit:
        """Compare the four hypotheses."""

    def _warm_pair(self) -> None:
        setting = Setting(256.0, 512, (2.0, 100.0))
        rng = np.random.default_rng(0)
        noise = np.cumsum(rng.normal(size=(2, 512)), axis=1)
        self.fit_pair(setting, *(self.fit_channel(setting, x / x.std(), rng) for x in noise))

    def parts(self) -> Parts:
        return Parts([self._warm_pair, model.warm_up])

    def _fit_channels(self, setting: Setting, tasks: Sequence[ChannelTask]) -> list[Any]:
        fits: list[ChannelFit | None] = []
        variance = [prior.variance for prior in self.priors()]
        for task in tasks:
            rng = np.random.default_rng(task.seed)
            try:
                fit = self.run_task(setting, task, rng)
                fits.append(fit._replace(prior_variance=fit.prior_variance or variance))
            except (ArithmeticError, np.linalg.LinAlgError):
                logger.debug("A channel's fit failed", exc_info=True)
                fits.append(None)
        return fits

    def run_task(self, setting: Setting, task: ChannelTask, rng: np.random.Generator) -> ChannelFit:
        return self.fit_channel(setting, task.samples, rng)

    def fit_channels(
        self, window: Window, mapper: Mapper, carried: CarriedState | None
    ) -> dict[int, ChannelFit]:
        """Fit every usable channel, and hand the beliefs on before any pair is fitted."""
        history = dict(carried.take()) if carried else {}
        names = window.channels
        start = window.t_start
        good = [
            k for k, status in enumerate(window.status) if status == OK and k not in window.skipped
        ]
        tasks = [
            ChannelTask(
                samples=samples,
                seed=seed(start, names[k]),
                t_end=window.t_end,
                log_scale=float(np.log(window.scale[k])),
                earlier=latest_before(history.get(names[k], []), start),
            )
            for k, samples in zip(
                good, (_polarity(window)[:, None] * window.data)[good], strict=True
            )
        ]
        work = functools.partial(self._fit_channels, _setting(window))
        fits = (fit for batch in mapper(work, _batches(tasks, _CHANNELS_A_TASK)) for fit in batch)
        channels = {k: fit for k, fit in zip(good, fits, strict=True) if fit is not None}
        for k, fit in channels.items():
            if fit.belief:
                history[names[k]] = remember(history.get(names[k], []), fit.belief, start)
                channels[k] = fit._replace(belief=None)  # or it would travel with every pair
        if carried:
            carried.give(history)
        return channels

    def fit_pairs(
        self, setting: Setting, channels: Mapping[int, ChannelFit], pairs: Sequence[tuple[int, int]]
    ) -> PairFits:
        fits = PairFits.empty(len(pairs))
        for k, (a, b) in enumerate(pairs):
            try:
                fits.put(k, *self.fit_pair(setting, channels[a], channels[b]))
            except (ArithmeticError, np.linalg.LinAlgError):
                logger.debug("A pair's fit failed", exc_info=True)
        return fits

    @np.errstate(all="ignore")  # a fit that is not finite is marked as failed
    def _fit_pairs(self, task: _PairTask) -> PairFits:
        return self.fit_pairs(task.setting, task.channels, task.pairs)

    def analyse(
        self,
        window: Window,
        mapper: Mapper,
        carried: CarriedState | None = None,
        budget: Budget | None = None,
    ) -> WindowResult:
        """With a `budget`, the pairs that the network finds least probable may be skipped."""
        timing: Any = budget.timing if budget else contextlib.nullcontext
        rows = _by_evidence(window, None)
        if len(window.channels) <= _FEW and _allowed(window, rows, budget) == len(rows):
            both = Alongside(
                mapper, functools.partial(model.estimate, window, self.network_priors, map)
            )
            with timing(window.pairs[rows]):
                result = self.compare_pairs(window, both, carried)
            found = both.result
        else:
            found = model.estimate(window, self.network_priors, mapper)
            rows = _by_evidence(window, found)
            fitted, skipped = np.split(rows, [_allowed(window, rows, budget)])
            with timing(window.pairs[fitted]):
                result = self.compare_pairs(window, mapper, carried, skipped)
        link_cost = self.config.evidence.link_cost
        return with_direct_links(result, window, found, link_cost, self.network_priors)

    def compare_pairs(
        self, window: Window, mapper: Mapper, carried: CarriedState | None, skipped: Ints = _NONE
    ) -> WindowResult:
        """Return the fits of all but the `skipped` rows of the pairs, and of their channels."""
        window = below_filter(window)
        setting = _setting(window)
        unfitted = np.setdiff1d(window.pairs[skipped], np.delete(window.pairs, skipped, axis=0))
        window = dataclasses.replace(window, skipped=tuple(unfitted.tolist()))
        channels = self.fit_channels(window, mapper, carried)
        status = [
            "failed" if state == OK and k not in channels and k not in window.skipped else state
            for k, state in enumerate(window.status)
        ]
        fits = PairFits.empty(len(window.pairs))
        a, b = window.pairs.T
        states = np.array(status, object)
        reasons = np.where(states[a] == OK, states[b], states[a])
        reasons[skipped] = "skipped"
        reasons[find_duplicates(window.data)[a, b]] = "duplicate"
        wanted = reasons == OK
        names = np.array(window.channels)
        fits.status[~wanted] = reasons[~wanted]
        swapped = wanted & (names[b] < names[a])
        # In square tiles, so that a batch of pairs needs few channels' fits sent with it.
        rows = np.flatnonzero(wanted)
        rows = rows[np.lexsort(np.sort(window.pairs[rows] // _TILE).T[::-1])].tolist()
        pairs = np.where(swapped[:, None], window.pairs[:, ::-1], window.pairs)[rows].tolist()
        size = int(np.clip(len(pairs) // _TASKS_A_WINDOW, *_PAIRS_A_TASK))
        lean = {k: fit._replace(physiology=None, synapses=None) for k, fit in channels.items()}
        tasks = [
            _PairTask(setting, {k: lean[k] for pair in batch for k in pair}, list(batch))
            for batch in _batches(pairs, size)
        ]
        for batch, part in zip(_batches(rows, size), mapper(self._fit_pairs, tasks), strict=True):
            for whole, piece in zip(fits, part, strict=True):
                whole[batch] = piece
        fits.swap(swapped)
        if self.signed:
            signs = _polarity(window)[window.pairs].prod(axis=1)
            fits.details[:, :, hyp.COUPLING : hyp.COUPLING + 2] *= signs[:, None, None]
        labels = (self.config.engine, self.config.model, self.parameters())
        result = assemble(window, labels, self.log_prior, status, channels, fits)
        if self.fits_synapses:
            result.synapses = tabulate_synapses(len(status), channels)
        return result

    @property
    def coupling_scale(self) -> float:
        """About the prior deviation of a coupling, in the unit that it is published in."""
        return 0.5 if self.signed else 2.0 * float(self.model.coupling)

    @property
    def signed(self) -> bool:
        """Whether a coupling's sign is relative to the polarity of the channels as recorded."""
        return True
