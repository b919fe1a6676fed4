"""Fit one network to averaged responses."""

from typing import NamedTuple

import numpy as np

from dcmstream._arrays import Floats
from dcmstream._engines.erp.averages import Averages
from dcmstream._engines.erp.likelihood import Evoked
from dcmstream._inference import laplace
from dcmstream._inference.reduction import Gaussian
from dcmstream._models.evoked_network import Model, build, responses
from dcmstream._models.evoked_priors import Parameter
from dcmstream._settings.erp import Erp

# Prior variances, for channels scaled to a root mean square of 1.
_CHANNEL_GAIN, _DRIFT, _CORRELATION = 4.0, 1.0, 1.0
_NOISE_MEAN, _NOISE_VARIANCE = 2.0, 16.0
_SCOUTING = laplace.Stopping(0.2, 10)
_FINAL = laplace.Stopping(0.01, 256)
_SPANS = {"latency": 3.0, "width": 1.5}  # prior standard deviations that the starts reach each way
# Noise forgets within this many seconds. With no such limit a slow response passes for noise.
_MEMORY = 0.04
_LEVELS = 5  # of the noise's partial autocorrelation at lag 1
_SECOND_LAGS = (0.0, -0.25, -0.5)  # and at lag 2, which lets the noise have a rhythm


class Task(NamedTuple):
    settings: Erp
    network: str
    averages: Averages


class Fit(NamedTuple):
    free_energy: float  # -inf if the fit failed
    converged: bool
    parameters: list[Parameter]  # that were estimated
    posterior: Gaussian  # of their θ
    channel_gains: Floats  # (n_regions, 3): prior and posterior median, and SD of the logarithm
    fitted: Floats  # like the data
    explained: Floats  # (n_regions,)

    def prior(self) -> Gaussian:
        means, variances = [p.mean for p in self.parameters], [p.variance for p in self.parameters]
        return Gaussian(np.array(means), np.diag(variances))


class _Sweep(NamedTuple):
    problem: Evoked
    posterior: laplace.Posterior

    def merit(self) -> float:
        return self.posterior.free_energy


def _rms(waves: Floats) -> Floats:
    return np.asarray(np.sqrt(np.mean(waves**2, axis=(0, 2))))


class Fitter:
    """θ is the model's, then each channel's log gain, the drift, and the noise's correlations."""

    def __init__(self, task: Task) -> None:
        self.settings, name, averages = task
        data = np.ascontiguousarray(averages.data)  # sums then round alike in every process
        n_conditions, n_regions, n_times = data.shape
        end = float(averages.times[-1] + averages.spread)
        self.model: Model = build(self.settings, name, averages.regions, averages.conditions, end)
        phases = np.outer(range(self.settings.drift), np.arange(n_times) + 0.5) / n_times
        drift = np.cos(np.pi * phases)
        peak = abs(data).max(axis=(0, 2))
        self.scale = peak * _rms(data / peak[:, None])

        sizes = [n_regions, n_conditions * n_regions * len(drift), sum(range(n_regions))]
        edges = np.cumsum([len(self.model.parameters), *sizes])
        self.neural = np.arange(edges[0])
        self.gains, self.drifts, self.noise = map(np.arange, edges[:-1], edges[1:])
        shared = np.ones((n_conditions, 1), int)
        blocks = shared * self.gains, self.drifts.reshape(n_conditions, -1), shared * self.noise
        correlated = self.settings.noise == "correlated"
        ceiling = np.arctanh(np.exp((averages.times[0] - averages.times[1]) / _MEMORY))
        self.first_lags = np.tanh(np.linspace(0, ceiling, _LEVELS))
        self.colour = (_LEVELS // 2 if correlated else 0, 0)  # indices of both lags' levels
        self.problem = Evoked(
            circuit=self.model.circuit,
            data=data / self.scale[:, None],
            weights=np.array(averages.n_trials) / max(averages.n_trials),
            times=np.array(averages.times),
            spread=averages.spread,
            drift=drift,
            places=np.ascontiguousarray(np.hstack([self.model.places, *blocks])),
            lags=self._lags(self.colour),
            polarity=np.ones(n_regions),
        )
        self.mean, self.variance = np.zeros((2, edges[-1]))
        self.mean[self.neural] = self.model.theta()
        self.variance[self.neural] = [parameter.variance for parameter in self.model.parameters]
        self.variance[self.drifts] = _DRIFT
        self.variance[self.noise] = _CORRELATION * correlated
        self.timing = [i for i, p in enumerate(self.model.parameters) if p.kind in _SPANS]
        if self.settings.channel_gain:
            self.mean[self.gains] = np.log(self.settings.channel_gain / self.scale)
        else:  # centred on what each network needs, so that none is favoured for being louder
            self.mean[self.gains] = self._matching(self.outputs(self.mean))
            self.variance[self.gains] = _CHANNEL_GAIN

    def outputs(self, theta: Floats) -> Floats:
        times, spread = self.problem.times, self.problem.spread
        return responses(self.model, theta[self.neural], times, spread)[..., -1]

    def _detrend(self, waves: Floats) -> Floats:
        return np.asarray(waves - waves @ np.linalg.pinv(self.problem.drift) @ self.problem.drift)

    @staticmethod
    def _matching(outputs: Floats) -> Floats:
        size = _rms(outputs)
        return -np.log(np.where(size > 0, size, 1.0))

    def _lags(self, colour: tuple[int, int]) -> Floats:
        first, second = self.first_lags[colour[0]], _SECOND_LAGS[colour[1]]
        return np.array([first * (1 - second), second])

    def _recolour(self, sweep: _Sweep) -> _Sweep:
        """Climb to the noise's best autocorrelation, by free energy.

        Fitted with θ, it would come out too low by whatever slow noise θ absorbs, and the credible
        intervals too narrow. The free energy allows for that.
        """
        here, tried = self.colour, {self.colour: sweep}
        while self.settings.noise == "correlated":
            (first, second), (problem, posterior) = here, tried[here]
            for near in (first + 1, second), (first - 1, second), (first, second + 1):
                if near not in tried and 0 <= near[0] < _LEVELS and near[1] < len(_SECOND_LAGS):
                    changed = problem._replace(lags=self._lags(near))
                    tried[near] = self._sweep(changed, posterior.mean, _SCOUTING)
            if (best := max(tried, key=lambda colour: tried[colour].merit())) == here:
                break
            here = best
        return tried[here]

    def _sweep(self, problem: Evoked, start: Floats, stopping: laplace.Stopping) -> _Sweep:
        ones = np.ones(len(self.gains))
        prior = laplace.independent_prior(
            self.mean, self.variance, _NOISE_MEAN * ones, _NOISE_VARIANCE * ones
        )
        return _Sweep(problem, laplace.fit(problem, prior, start, stopping, 1.0))

    def _scout(self, timing: Floats, polarity: Floats | None = None) -> _Sweep:
        """Take a few steps from the prior, with the input's latency and width set to `timing`."""
        start, problem = self.mean.copy(), self.problem
        start[self.timing] = timing
        if not self.settings.channel_gain:
            outputs = self.outputs(start)
            start[self.gains] = self._matching(outputs)
            if polarity is None:
                agreement = np.sum(self._detrend(outputs) * problem.data, axis=(0, 2))
                polarity = np.where(agreement < 0, -1.0, 1.0)
            problem = problem._replace(polarity=polarity)
        return self._sweep(problem, start, _SCOUTING)

    def run(self) -> Fit:
        """Half a cycle of latency looks like a change of polarity, so both are searched."""
        n_starts = self.settings.starts if self.timing else 1
        reach = np.array([_SPANS[self.model.parameters[i].kind] for i in self.timing])
        reach *= np.sqrt(self.variance[self.timing])
        shares = (2 * np.arange(n_starts) + 1) / n_starts - 1
        scouts = [self._scout(self.mean[self.timing] + share * reach) for share in shares]
        for flip in () if self.settings.channel_gain else 1 - 2 * np.eye(len(self.gains)):
            problem, leader = max(scouts, key=_Sweep.merit)
            scouts.append(self._scout(leader.mean[self.timing], flip * problem.polarity))
        first, *others = sorted(scouts, key=_Sweep.merit, reverse=True)
        best = self._recolour(first)
        for second in others[:1]:
            rival = second.problem._replace(lags=best.problem.lags)
            best = max(best, self._sweep(rival, second.posterior.mean, _SCOUTING), key=_Sweep.merit)
        return self._describe(*self._sweep(best.problem, best.posterior.mean, _FINAL))

    def _describe(self, problem: Evoked, best: laplace.Posterior) -> Fit:
        data, gains = problem.data, problem.polarity * np.exp(best.mean[self.gains])
        drift = best.mean[self.drifts].reshape(*data.shape[:2], -1) @ problem.drift
        fitted = gains[:, None] * self.outputs(best.mean) + drift
        left = _rms(data - fitted) / np.maximum(_rms(self._detrend(data)), 1e-12)
        expected = problem.polarity * np.exp(self.mean[self.gains])
        free = np.flatnonzero(self.variance[self.neural])
        n, spread = len(free), np.zeros(len(gains))
        if not self.settings.channel_gain:
            spread = np.sqrt(best.covariance.diagonal()[n : n + len(gains)])
        return Fit(
            free_energy=best.free_energy,
            converged=best.converged,
            parameters=[self.model.parameters[i] for i in free],
            posterior=Gaussian(best.mean[free], best.covariance[:n, :n].copy()),
            channel_gains=np.column_stack([expected * self.scale, gains * self.scale, spread]),
            fitted=fitted * self.scale[:, None],
            explained=np.clip(1 - left**2, 0.0, 1.0),
        )


def fit_network(task: Task) -> Fit:
    with np.errstate(all="ignore"):  # a fit that overflows has a free energy of -inf
        return Fitter(task).run()
