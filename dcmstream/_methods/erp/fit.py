"""Fit one network to averaged responses: what every fit shares, and the fit to channels."""

import abc
import itertools
import math
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from dcmstream._core.arrays import Floats
from dcmstream._inference import laplace
from dcmstream._inference.reduction import Gaussian
from dcmstream._methods.erp import noise
from dcmstream._methods.erp.averages import Averages
from dcmstream._methods.erp.likelihood import Evoked
from dcmstream._methods.erp.message import ADEQUATE
from dcmstream._methods.erp.network import build, candidates, responses
from dcmstream._methods.erp.noise import rms
from dcmstream._methods.erp.priors import Parameter
from dcmstream._methods.erp.settings import Erp

# Prior variances, for channels scaled to a root mean square of 1.
_CHANNEL_GAIN = 4.0
_DRIFT = 1.0
_CORRELATION = 1.0
_NOISE_MEAN = 2.0  # of each log precision
_NOISE_VARIANCE = 16.0
_COARSE = laplace.Stopping(0.2, 10)
_FINAL = laplace.Stopping(0.01, 256)
_SPANS = {"latency": 3.0, "width": 1.5}  # prior standard deviations that the starts reach each way
_TEMPLATES = 32, 1.4  # responses to match each channel with, and how much further they reach
_FACTORS = {"lateness": "latency", "breadth": "width"}


class Task(NamedTuple):
    settings: Erp
    network: str
    averages: Averages
    template: "Fit | None" = None  # of a grand mean, to start from


class Dipoles(NamedTuple):
    moments: Floats  # (n_sources, 3): root mean square in A m, if the data are in volts
    waves: Floats  # (n_conditions, n_sources, n_times), each source's with a mean square of 1
    fields: Floats  # (n_sources, n_electrodes)
    clarity: Floats  # (n_sources,): a field's power, over that plus its posterior variance
    explained: float  # share of the variance of all electrodes, beyond drift


class Fit(NamedTuple):
    free_energy: float  # -inf if the fit failed
    converged: bool
    parameters: list[Parameter]  # that were estimated
    posterior: Gaussian  # of their θ
    channel_gains: Floats  # (n_regions, 3): prior and posterior median, and SD of the logarithm
    fitted: Floats  # like the data
    explained: Floats  # (n_regions,)
    dipoles: Dipoles | None = None  # if the regions are electrodes that see sources

    def shown(self) -> Floats:
        """Return how well the recording shows each region, from 0 to 1."""
        return self.dipoles.clarity if self.dipoles else self.explained

    def recentred(self, parameters: list[Parameter]) -> list[Parameter]:
        """Move priors to this fit's estimates, but for the gains, which are to be tested."""
        values = {
            p.name: mean if p.signed else math.exp(mean)
            for p, mean in zip(self.parameters, self.posterior.mean.tolist(), strict=True)
            if p.kind != "gain"
        }
        return [p._replace(value=values.get(p.name, p.value)) for p in parameters]

    def prior(self) -> Gaussian:
        means = [p.mean for p in self.parameters]
        variances = [p.variance for p in self.parameters]
        return Gaussian(np.array(means), np.diag(variances))


Problem = TypeVar("Problem")


class Sweep(NamedTuple, Generic[Problem]):
    """One run of variational Laplace."""

    problem: Problem
    posterior: laplace.Posterior


def free_energy(sweep: Sweep[Problem]) -> float:
    return sweep.posterior.free_energy


class Fitter(abc.ABC):
    """θ starts with the model's `n_neural` parameters. A subclass adds those of the observation."""

    mean: Floats  # of θ's prior
    variance: Floats

    def __init__(self, task: Task) -> None:
        self.settings, name, averages, _ = task
        self.averages = averages
        self.data = np.ascontiguousarray(averages.data)  # sums then round alike in every process
        self.times = np.array(averages.times)
        self.weights = np.array(averages.n_trials) / max(averages.n_trials)
        self.drift = noise.cosines(self.settings.drift, len(self.times))
        end = float(self.times[-1] + averages.spread)
        self.model = build(self.settings, name, averages.modelled(), averages.conditions, end)
        self.n_neural = len(self.model.parameters)

    @classmethod
    def fit(cls, task: Task) -> Fit:
        with np.errstate(all="ignore"):  # a fit that overflows has a free energy of -inf
            return cls(task).run()

    @abc.abstractmethod
    def run(self) -> Fit:
        """Search for the posterior, and describe it."""

    def _set_prior(self, n_observation: int) -> None:
        """Take the model's priors, and add parameters that are held at zero until they are set."""
        observation = np.zeros(n_observation)
        self.mean = np.r_[self.model.theta(), observation]
        self.variance = np.r_[[p.variance for p in self.model.parameters], observation]

    def _prior(self, log_precision: Floats) -> laplace.Prior:
        vague = np.full(len(log_precision), _NOISE_VARIANCE)
        return laplace.independent_prior(self.mean, self.variance, log_precision, vague)

    def _report(self, best: laplace.Posterior, fitted: Floats, unexplained: Floats) -> Fit:
        free = np.flatnonzero(self.variance[: self.n_neural])
        return Fit(
            free_energy=best.free_energy,
            converged=best.converged,
            parameters=[self.model.parameters[i] for i in free],
            posterior=Gaussian(best.mean[free], best.covariance[: len(free), : len(free)].copy()),
            channel_gains=np.zeros((0, 3)),
            fitted=fitted,
            explained=np.clip(1 - unexplained, 0.0, 1.0),
        )


class ChannelFitter(Fitter):
    """θ is the model's, then each channel's log gain, the drift, and the noise's correlations."""

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        n_conditions, n_regions, _ = self.data.shape
        peak = abs(self.data).max(axis=(0, 2))
        self.scale = peak * rms(self.data / peak[:, None])

        sizes = [n_regions, n_conditions * n_regions * len(self.drift), sum(range(n_regions))]
        edges = np.cumsum([self.n_neural, *sizes])
        self.gains, self.drifts, self.noise = map(np.arange, edges[:-1], edges[1:])
        shared = np.ones((n_conditions, 1), int)
        blocks = shared * self.gains, self.drifts.reshape(n_conditions, -1), shared * self.noise
        correlated = self.settings.noise == "correlated"
        self.problem = Evoked(
            circuit=self.model.circuit,
            data=self.data / self.scale[:, None],
            weights=self.weights,
            times=self.times,
            spread=self.averages.spread,
            drift=self.drift,
            places=np.ascontiguousarray(np.hstack([self.model.places, *blocks])),
            loads=self.model.loads,
            whitener=noise.whitener(noise.MODERATE if correlated else noise.WHITE, self.times),
            polarity=np.ones(n_regions),
        )
        self._set_prior(sum(sizes))
        self.variance[self.drifts] = _DRIFT
        self.variance[self.noise] = _CORRELATION * correlated
        free = [(i, p) for i, p in enumerate(self.model.parameters) if p.variance]
        self.timing = [i for i, p in free if p.kind in _SPANS]
        self.factors = [i for i, p in free if p.kind in _FACTORS]
        self.first_input = candidates(self.settings, self.averages.regions)[task.network].inputs[0]
        if self.settings.channel_gain:
            self.mean[self.gains] = np.log(self.settings.channel_gain / self.scale)
        else:  # centred on what each network needs, so that none is favoured for being louder
            self.mean[self.gains] = self._matching_gains(self.outputs(self.mean))
            self.variance[self.gains] = _CHANNEL_GAIN

    def outputs(self, theta: Floats) -> Floats:
        neural = theta[: self.n_neural]
        return responses(self.model, neural, self.times, self.averages.spread)[..., -1]

    def _detrend(self, waves: Floats) -> Floats:
        return np.asarray(waves - waves @ np.linalg.pinv(self.drift) @ self.drift)

    @staticmethod
    def _matching_gains(outputs: Floats) -> Floats:
        size = rms(outputs)
        return -np.log(np.where(size > 0, size, 1.0))

    def _sweep(
        self, problem: Evoked, start: Floats | laplace.Posterior, stopping: laplace.Stopping
    ) -> Sweep[Evoked]:
        """Log precisions start at their prior mean. To carry on from a fit, that vague prior is
        moved to where they were, and the free energy is corrected for the move.
        """
        centre = np.full(len(self.gains), _NOISE_MEAN)
        if isinstance(start, laplace.Posterior):
            centre = start.log_precision
            start = start.mean
        found = laplace.fit(problem, self._prior(centre), start, stopping, 1.0)
        moved = (found.log_precision - centre) ** 2 - (found.log_precision - _NOISE_MEAN) ** 2
        energy = found.free_energy + np.nan_to_num(moved).sum() / (2 * _NOISE_VARIANCE)
        energy += problem.data[..., 0].size * problem.whitener.log_determinant
        return Sweep(problem, found._replace(free_energy=float(energy)))

    def _fit_noise_colour(self, best: Sweep[Evoked]) -> Sweep[Evoked]:
        """Climb to the noise's best colour, by free energy.

        Fitted with θ, slow noise would come out too weak by whatever θ absorbs, and the credible
        intervals too narrow. The free energy allows for that.
        """
        tried = {best.problem.whitener.colour}
        waiting = list(noise.MOVES) if self.settings.noise == "correlated" else []
        while waiting:
            move = waiting.pop(0)
            if (colour := best.problem.whitener.colour.moved(move)) not in tried:
                tried.add(colour)
                problem = best.problem._replace(whitener=noise.whitener(colour, self.times))
                other = self._sweep(problem, best.posterior, _COARSE)
                if free_energy(other) > free_energy(best):
                    best = other
                    waiting = [move, *noise.MOVES]
        return best

    def _coarse_fit(self, start: Floats, polarity: Floats | None = None) -> Sweep[Evoked]:
        """Take a few steps from `start`, with channel gains that suit it."""
        start = start.copy()
        problem = self.problem
        if not self.settings.channel_gain:
            outputs = self.outputs(start)
            start[self.gains] = self._matching_gains(outputs)
            if polarity is None:
                agreement = np.sum(self._detrend(outputs) * problem.data, axis=(0, 2))
                polarity = np.where(agreement < 0, -1.0, 1.0)
            problem = problem._replace(polarity=polarity)
        return self._sweep(problem, start, _COARSE)

    def _timing_starts(self, n_starts: int, stretch: float = 1.0) -> Floats:
        """Return the prior mean with inputs that range from early and brief to late and long."""
        reach = np.zeros(len(self.mean))
        reach[self.timing] = [_SPANS[self.model.parameters[i].kind] for i in self.timing]
        shares = (2 * np.arange(n_starts) + 1) / n_starts - 1
        return np.asarray(self.mean + np.outer(stretch * shares, reach * np.sqrt(self.variance)))

    def _staggered_start(self) -> Floats:
        """Return a start at which each input has the timing that best matches its own channel."""
        starts = self._timing_starts(*_TEMPLATES)
        parameters = self.model.parameters
        shapes = [self._detrend(self.outputs(start)) for start in starts]
        match = np.array([np.sum(x * self.problem.data, axis=(0, 2)) / rms(x) for x in shapes])
        match = np.nan_to_num(match if self.settings.channel_gain else abs(match))
        best = dict(zip(self.averages.regions, starts[match.argmax(axis=0)], strict=True))
        start = np.array(best[self.first_input])
        for i, j in itertools.product(self.factors, self.timing):
            if _FACTORS[parameters[i].kind] == parameters[j].kind:
                start[i] += best[parameters[i].target or self.first_input][j] - start[j]
        return start

    def _search(self) -> Sweep[Evoked]:
        """Half a cycle of latency looks like a change of polarity, so both are searched."""
        starts = list(self._timing_starts(self.settings.starts if self.timing else 1))
        if self.timing and self.factors:
            starts.append(self._staggered_start())
        sweeps = [self._coarse_fit(start) for start in starts]
        kept = self.timing + self.factors
        for flip in () if self.settings.channel_gain else 1 - 2 * np.eye(len(self.gains)):
            leader = max(sweeps, key=free_energy)
            start = self.mean.copy()
            start[kept] = leader.posterior.mean[kept]
            sweeps.append(self._coarse_fit(start, flip * leader.problem.polarity))
        first, *others = sorted(sweeps, key=free_energy, reverse=True)
        best = self._fit_noise_colour(first)
        for problem, second in others[:1]:
            problem = problem._replace(whitener=best.problem.whitener)
            best = max(best, self._sweep(problem, second, _COARSE), key=free_energy)
        return self._sweep(*best, _FINAL)

    def run(self) -> Fit:
        """Fit the network, and add the evidence that its ill-explained channels hold only noise.

        A log-normal gain is never zero. With no such case, the network that is cheapest to
        silence would win wherever there is no response.
        """
        fit = self._describe(sweep := self._search())
        energies = [fit.free_energy]
        for i in np.argsort(fit.explained)[: np.sum(fit.explained < ADEQUATE)]:
            problem, posterior = sweep
            silent = problem._replace(polarity=problem.polarity * (self.gains != self.gains[i]))
            sweep = self._fit_noise_colour(self._sweep(silent, posterior.mean, _COARSE))
            energies.append(free_energy(sweep))
        usable = np.isfinite(fit.free_energy)
        return fit._replace(free_energy=float(np.logaddexp.reduce(energies))) if usable else fit

    def _describe(self, sweep: Sweep[Evoked]) -> Fit:
        problem, best = sweep
        data = problem.data
        gains = problem.polarity * np.exp(best.mean[self.gains])
        drift = best.mean[self.drifts].reshape(*data.shape[:2], -1) @ problem.drift
        fitted = gains[:, None] * self.outputs(best.mean) + drift
        left = rms(data - fitted) / np.maximum(rms(self._detrend(data)), 1e-12)
        expected = problem.polarity * np.exp(self.mean[self.gains])
        fit = self._report(best, fitted * self.scale[:, None], left**2)
        spread = np.zeros(len(gains))
        if not self.settings.channel_gain:
            spread = np.sqrt(best.covariance.diagonal()[len(fit.parameters) :][: len(gains)])
        columns = expected * self.scale, gains * self.scale, spread
        return fit._replace(channel_gains=np.column_stack(columns))
