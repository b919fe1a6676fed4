"""Fit one network of sources to averaged responses on the scalp."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from dcmstream._core.arrays import Floats
from dcmstream._core.errors import InputError
from dcmstream._inference import interpreted, laplace
from dcmstream._inference.reduction import Gaussian
from dcmstream._methods.erp import noise
from dcmstream._methods.erp import scalp_likelihood as scalp
from dcmstream._methods.erp.fit import Dipoles, Fit, Task
from dcmstream._models.evoked_network import build

_SCOUTING, _FINAL = laplace.Stopping(0.2, 12), laplace.Stopping(0.02, 128)
_NOISE_VARIANCE = 16.0  # of the log precision, about the size that the errors have
_DRAWS = 48  # from the prior, that are screened for each start
# How far the draws reach, in prior standard deviations.
_REACH = dict.fromkeys(("latency", "width", "lateness", "breadth", "delay"), 1.3)
_REACH, _USUAL_REACH = _REACH | {"gain": 0.0, "fluctuation": 0.0}, 0.5
_ROUNDS, _SETTLED = 5, 0.5  # of shaping the noise and fitting again; nats gained, to stop at
_SHRINKAGE = 0.05  # of the noise's covariance over modes, towards equal and independent


class _Sweep(NamedTuple):
    problem: scalp.Scalp
    volume: float  # of the whitening maps
    posterior: laplace.Posterior


def _merit(sweep: _Sweep) -> float:
    return sweep.posterior.free_energy


class ScalpFitter:
    def __init__(self, task: Task) -> None:
        self.settings, self.averages, self.template = task.settings, task.averages, task.template
        averages, lead = task.averages, task.averages.lead
        assert lead is not None
        self.lead, times = lead, np.array(averages.times)
        end = float(times[-1] + averages.spread)
        self.model = build(self.settings, task.network, lead.sources, averages.conditions, end)
        self.n = len(self.model.parameters)
        if task.template:
            self.model = self.model._replace(
                parameters=task.template.recentred(self.model.parameters)
            )

        drift = noise.cosines(self.settings.drift, len(times))
        self.slow = np.linalg.pinv(drift) @ drift
        weights = np.sqrt(np.array(averages.n_trials) / max(averages.n_trials))
        data = np.ascontiguousarray(averages.data)  # sums then round alike in every process
        contrasts = linalg.helmert(data.shape[1])  # of all that no change of reference affects
        brisk = weights[:, None, None] * (data - data @ self.slow)
        axes, sizes, _ = np.linalg.svd(contrasts @ np.hstack(list(brisk)), full_matrices=False)
        self.modes = contrasts.T @ axes[:, : self.settings.modes]
        self.scale = float(np.linalg.norm(sizes) / np.sqrt(brisk[:, 0].size))
        if not self.scale > 1e-9 * abs(data).max():
            raise InputError("Every electrode shows the same wave. Check the recording.")

        whole = lead.fields @ lead.fields.mT + lead.errors
        # A moment's prior variance is that which makes its field as large as the data.
        self.moment = 1 / np.trace(whole, axis1=1, axis2=2)[:, None, None]
        self.problem = scalp.Scalp(
            dynamics=scalp.condense(self.model, times, averages.spread),
            data=self.modes.T @ data / self.scale,
            weights=weights,
            bases=np.linalg.cholesky(self.moment * self.modes.T @ whole @ self.modes),
            over_modes=np.eye(self.modes.shape[1]),
            over_time=noise.as_matrix(noise.WHITE, times, self.settings.drift)[0],
        )
        n_fields = len(lead.sources) * self.modes.shape[1]
        self.mean = np.pad(self.model.theta(), (0, n_fields))
        self.variance = np.r_[[p.variance for p in self.model.parameters], np.ones(n_fields)]
        self.colours = [
            noise.as_matrix(colour, times, self.settings.drift) for colour in noise.COLOURS
        ]

    def _errors(self, problem: scalp.Scalp, theta: Floats) -> Floats:
        waves = scalp.outputs(problem.dynamics, theta[: self.n])
        return np.asarray(problem.data - scalp.fields(problem, theta) @ waves)

    def _reshaped(self, sweep: _Sweep) -> tuple[scalp.Scalp, float]:
        """Return the problem with the noise that best suits a fit's errors, and its volume."""
        (n_conditions, n_modes, _), best = self.problem.data.shape, (-np.inf, self.problem, 0.0)
        if self.settings.noise == "white":
            return best[1:]
        free, (theta, covariance, *_) = np.flatnonzero(self.variance), sweep.posterior
        products, unit = scalp.scatter(self.problem, theta, free, covariance), np.eye(n_modes)
        for over_time, volume in self.colours:
            count = n_conditions * len(over_time)
            spread = np.tensordot(products, over_time.T @ over_time) / count + scalp.FLOOR**2 * unit
            shape = (1 - _SHRINKAGE) * spread * n_modes / spread.trace() + _SHRINKAGE * unit
            over_modes = np.linalg.inv(np.linalg.cholesky(shape))
            volume = n_conditions * n_modes * volume + count * np.log(over_modes.diagonal()).sum()
            power = np.sum(over_modes @ spread * over_modes)
            if (likelihood := volume - count * n_modes * np.log(power) / 2) > best[0]:
                problem = self.problem._replace(over_modes=over_modes, over_time=over_time)
                best = likelihood, problem, float(volume)
        return best[1:]

    def _sweep(
        self, problem: scalp.Scalp, volume: float, start: Floats, stopping: laplace.Stopping
    ) -> _Sweep:
        errors = problem.over_modes @ scalp.whiten(problem, self._errors(problem, start))
        level = -np.log(np.mean(errors**2) + scalp.FLOOR**2)
        prior = laplace.independent_prior(
            self.mean, self.variance, np.array([level]), np.array([_NOISE_VARIANCE])
        )
        found = interpreted.fit(problem, prior, start, stopping)
        return _Sweep(problem, volume, found._replace(free_energy=found.free_energy + volume))

    def _with_fields(self, problem: scalp.Scalp, neural: Floats) -> tuple[float, Floats]:
        """Return the cost of some neural parameters, and θ with the fields that suit them best."""
        x = np.hstack(list(scalp.whiten(problem, scalp.outputs(problem.dynamics, neural))))
        if not np.isfinite(x).all():
            return np.inf, self.mean
        y = problem.over_modes @ np.hstack(list(scalp.whiten(problem, problem.data)))
        bases = problem.over_modes @ problem.bases
        wide, blocks = np.hstack(list(bases)), np.ones(2 * [len(y)])
        gram = wide.T @ wide * np.kron(x @ x.T, blocks)
        pull, power = np.einsum("smk,ms->sk", bases, y @ x.T).ravel(), np.mean(y**2)
        for _ in range(2):
            z = np.linalg.solve(gram + power * np.eye(len(gram)), pull)
            power = (np.sum(y**2) - 2 * z @ pull + z @ gram @ z) / y.size + scalp.FLOOR**2
        return float(y.size * np.log(power) + z @ z) / 2, np.r_[neural, z]

    def _starts(self, problem: scalp.Scalp) -> list[Floats]:
        """Screen draws from the prior. Timing varies most, as that is where optima lie apart."""
        parameters = self.model.parameters
        if self.template:
            names = (parameter.name for parameter in self.template.parameters)
            known = dict(zip(names, self.template.posterior.mean, strict=True))
            neural = np.array([known.get(p.name, p.mean) for p in parameters])
            return [self._with_fields(problem, neural)[1]]
        reach = [_REACH.get(p.kind, _USUAL_REACH) * np.sqrt(p.variance) for p in parameters]
        draws = np.random.default_rng(0).normal(size=(self.settings.starts, _DRAWS, self.n))
        return [
            min((self._with_fields(problem, each) for each in some), key=lambda pair: pair[0])[1]
            for some in self.mean[: self.n] + draws * reach
        ]

    def _search(self) -> _Sweep:
        """Take a few steps from each start, and halve their number until one is left."""
        problem, volume = self.problem, 0.0
        starts = self._starts(problem)
        while True:
            scouts = [self._sweep(problem, volume, start, _SCOUTING) for start in starts]
            scouts.sort(key=_merit, reverse=True)
            if not np.isfinite(_merit(best := scouts[0])):
                return best
            if len(scouts) == 1:
                break
            problem, volume = self._reshaped(best)
            starts = [scout.posterior.mean for scout in scouts[: (len(scouts) + 1) // 2]]
        for _ in range(_ROUNDS):
            last, sweep = best, self._sweep(*self._reshaped(best), best.posterior.mean, _FINAL)
            best = max(
                last, sweep, key=lambda each: _merit(each) + _SETTLED * each.posterior.converged
            )
            if _merit(best) < _merit(last) + _SETTLED:
                break
        return best

    def run(self) -> Fit:
        problem, _, best = self._search()
        data, lead = self.averages.data, self.lead
        waves, fields = (
            scalp.outputs(problem.dynamics, best.mean[: self.n]),
            scalp.fields(problem, best.mean),
        )
        free = np.flatnonzero(self.variance[: self.n])
        n, (n_modes, n_sources) = len(free), fields.shape
        if not np.isfinite(best.free_energy):
            waves = np.zeros_like(waves)
        # The reference is an electrode like any other: it sees some amount of each source.
        brisk = np.hstack(list(waves - waves @ self.slow))
        common = np.linalg.lstsq(brisk.T, data.mean(axis=1).ravel(), rcond=1e-2)[0]
        maps = self.scale * self.modes @ fields
        fitted = (maps + common) @ waves
        fitted += (data - fitted) @ self.slow

        z = best.mean[self.n :].reshape(n_sources, n_modes, 1)
        seen = self.modes.T @ lead.fields
        moments = (self.scale * self.moment * seen.mT @ np.linalg.solve(problem.bases.mT, z))[
            ..., 0
        ]
        blocks = best.covariance[n:, n:].reshape(n_sources, n_modes, n_sources, n_modes)
        doubt = np.einsum("smk,sksl,sml->s", problem.bases, blocks, problem.bases)
        power = np.sum(fields**2, axis=0)
        left, whole = (np.sum(x**2, axis=(0, 2)) for x in (data - fitted, data - data @ self.slow))
        return Fit(
            free_energy=best.free_energy,
            converged=best.converged,
            parameters=[self.model.parameters[i] for i in free],
            posterior=Gaussian(best.mean[free], best.covariance[:n, :n].copy()),
            channel_gains=np.zeros((0, 3)),
            fitted=fitted,
            explained=np.clip(1 - left / np.maximum(whole, 1e-300), 0.0, 1.0),
            dipoles=Dipoles(
                moments,
                waves,
                maps.T,
                power / (power + doubt),
                float(max(1 - left.sum() / whole.sum(), 0)),
            ),
        )


def fit_sources(task: Task) -> Fit:
    with np.errstate(all="ignore"):  # a fit that overflows has a free energy of -inf
        return ScalpFitter(task).run()
