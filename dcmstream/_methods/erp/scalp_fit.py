"""Fit one network of sources to averaged responses on the scalp."""

import numpy as np
from scipy import linalg

from dcmstream._core.arrays import Floats
from dcmstream._core.errors import InputError
from dcmstream._inference import interpreted, laplace
from dcmstream._methods.erp import noise
from dcmstream._methods.erp import scalp_likelihood as scalp
from dcmstream._methods.erp.fit import Dipoles, Fit, Fitter, Sweep, Task, free_energy
from dcmstream._methods.erp.likelihood import FLOOR

_COARSE = laplace.Stopping(0.2, 12)
_FINAL = laplace.Stopping(0.02, 128)
_DRAWS = 48  # from the prior, that are screened for each start
# How far the draws reach, in prior standard deviations.
_REACH = dict.fromkeys(("latency", "width", "lateness", "breadth", "delay"), 1.3)
_REACH |= {"gain": 0.0, "fluctuation": 0.0}
_USUAL_REACH = 0.5
_ROUNDS = 5  # of estimating the noise and fitting again
_SETTLED = 0.5  # nats gained in a round, to stop at
_SHRINKAGE = 0.05  # of the noise's covariance over modes, towards equal and independent


def _favouring_convergence(sweep: Sweep[scalp.Scalp]) -> float:
    return free_energy(sweep) + _SETTLED * sweep.posterior.converged


class ScalpFitter(Fitter):
    """θ is the model's, and then each source's field on the spatial modes."""

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        assert task.averages.lead is not None
        self.lead = lead = task.averages.lead
        self.template = task.template
        if task.template:
            parameters = task.template.recentred(self.model.parameters)
            self.model = self.model._replace(parameters=parameters)

        self.slow = np.linalg.pinv(self.drift) @ self.drift
        weights = np.sqrt(self.weights)
        data = self.data
        contrasts = linalg.helmert(data.shape[1])  # of all that no change of reference affects
        detrended = weights[:, None, None] * (data - data @ self.slow)
        axes, sizes, _ = np.linalg.svd(contrasts @ np.hstack(list(detrended)), full_matrices=False)
        self.modes = contrasts.T @ axes[:, : self.settings.modes]
        self.scale = float(np.linalg.norm(sizes) / np.sqrt(detrended[:, 0].size))
        if not self.scale > 1e-9 * abs(data).max():
            raise InputError("Every electrode shows the same wave. Check the recording.")

        whole = lead.fields @ lead.fields.mT + lead.errors
        # A moment's prior variance is that which makes its field as large as the data.
        self.moment = 1 / np.trace(whole, axis1=1, axis2=2)[:, None, None]
        self.problem = scalp.Scalp(
            dynamics=scalp.condense(self.model, self.times, self.averages.spread),
            data=self.modes.T @ data / self.scale,
            weights=weights,
            bases=np.linalg.cholesky(self.moment * self.modes.T @ whole @ self.modes),
            over_modes=np.eye(self.modes.shape[1]),
            over_time=noise.as_matrix(noise.WHITE, self.times, self.settings.drift)[0],
        )
        self._set_prior(len(lead.sources) * self.modes.shape[1])
        self.variance[self.n_neural :] = 1.0
        self.colours = [
            noise.as_matrix(colour, self.times, self.settings.drift) for colour in noise.COLOURS
        ]

    def _errors(self, problem: scalp.Scalp, theta: Floats) -> Floats:
        waves = scalp.outputs(problem.dynamics, theta[: self.n_neural])
        return np.asarray(problem.data - scalp.fields(problem, theta) @ waves)

    def _fit_noise(self, posterior: laplace.Posterior) -> scalp.Scalp:
        """Return the problem with the noise covariance that best suits a fit's errors."""
        best = self.problem
        if self.settings.noise == "white":
            return best
        n_conditions, n_modes, _ = best.data.shape
        theta, covariance, *_ = posterior
        free = np.flatnonzero(self.variance)
        highest = -np.inf
        products = scalp.scatter(self.problem, theta, free, covariance)
        unit = np.eye(n_modes)
        for over_time, volume in self.colours:
            count = n_conditions * len(over_time)
            spread = np.tensordot(products, over_time.T @ over_time) / count + FLOOR**2 * unit
            shape = (1 - _SHRINKAGE) * spread * n_modes / spread.trace() + _SHRINKAGE * unit
            over_modes = np.linalg.inv(np.linalg.cholesky(shape))
            volume = n_conditions * n_modes * volume + count * np.log(over_modes.diagonal()).sum()
            power = np.sum(over_modes @ spread * over_modes)
            if (likelihood := volume - count * n_modes * np.log(power) / 2) > highest:
                highest = likelihood
                best = best._replace(
                    over_modes=over_modes, over_time=over_time, log_determinant=float(volume)
                )
        return best

    def _sweep(
        self, problem: scalp.Scalp, start: Floats, stopping: laplace.Stopping
    ) -> Sweep[scalp.Scalp]:
        """The log precision's prior is centred on the size that the errors have at the start."""
        errors = problem.over_modes @ scalp.whiten(problem, self._errors(problem, start))
        level = -np.log(np.mean(errors**2) + FLOOR**2)
        found = interpreted.fit(problem, self._prior(np.array([level])), start, stopping)
        energy = found.free_energy + problem.log_determinant
        return Sweep(problem, found._replace(free_energy=energy))

    def _with_fields(self, problem: scalp.Scalp, neural: Floats) -> tuple[float, Floats]:
        """Return the cost of some neural parameters, and θ with the fields that suit them best."""
        x = np.hstack(list(scalp.whiten(problem, scalp.outputs(problem.dynamics, neural))))
        if not np.isfinite(x).all():
            return np.inf, self.mean
        y = problem.over_modes @ np.hstack(list(scalp.whiten(problem, problem.data)))
        bases = problem.over_modes @ problem.bases
        wide = np.hstack(list(bases))
        blocks = np.ones(2 * [len(y)])
        gram = wide.T @ wide * np.kron(x @ x.T, blocks)
        pull = np.einsum("smk,ms->sk", bases, y @ x.T).ravel()
        power = np.mean(y**2)
        for _ in range(2):
            z = np.linalg.solve(gram + power * np.eye(len(gram)), pull)
            power = (np.sum(y**2) - 2 * z @ pull + z @ gram @ z) / y.size + FLOOR**2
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
        draws = np.random.default_rng(0).normal(size=(self.settings.starts, _DRAWS, self.n_neural))
        return [
            min((self._with_fields(problem, each) for each in some), key=lambda pair: pair[0])[1]
            for some in self.mean[: self.n_neural] + draws * reach
        ]

    def _search(self) -> Sweep[scalp.Scalp]:
        """Take a few steps from each start, and halve their number until one is left."""
        problem = self.problem
        starts = self._starts(problem)
        while True:
            sweeps = [self._sweep(problem, start, _COARSE) for start in starts]
            sweeps.sort(key=free_energy, reverse=True)
            if not np.isfinite(free_energy(best := sweeps[0])):
                return best
            if len(sweeps) == 1:
                break
            problem = self._fit_noise(best.posterior)
            starts = [sweep.posterior.mean for sweep in sweeps[: (len(sweeps) + 1) // 2]]
        for _ in range(_ROUNDS):
            last = best
            sweep = self._sweep(self._fit_noise(best.posterior), best.posterior.mean, _FINAL)
            best = max(last, sweep, key=_favouring_convergence)
            if free_energy(best) < free_energy(last) + _SETTLED:
                break
        return best

    def run(self) -> Fit:
        problem, best = self._search()
        data = self.averages.data
        lead = self.lead
        waves = scalp.outputs(problem.dynamics, best.mean[: self.n_neural])
        fields = scalp.fields(problem, best.mean)
        n_modes, n_sources = fields.shape
        if not np.isfinite(best.free_energy):
            waves = np.zeros_like(waves)
        # The reference is an electrode like any other: it sees some amount of each source.
        detrended = np.hstack(list(waves - waves @ self.slow))
        common = np.linalg.lstsq(detrended.T, data.mean(axis=1).ravel(), rcond=1e-2)[0]
        maps = self.scale * self.modes @ fields
        fitted = (maps + common) @ waves
        fitted += (data - fitted) @ self.slow
        left, whole = (np.sum(x**2, axis=(0, 2)) for x in (data - fitted, data - data @ self.slow))
        fit = self._report(best, fitted, left / np.maximum(whole, 1e-300))

        z = best.mean[self.n_neural :].reshape(n_sources, n_modes, 1)
        seen = self.modes.T @ lead.fields
        moments = self.scale * self.moment * seen.mT @ np.linalg.solve(problem.bases.mT, z)
        n = len(fit.parameters)
        blocks = best.covariance[n:, n:].reshape(n_sources, n_modes, n_sources, n_modes)
        variance = np.einsum("smk,sksl,sml->s", problem.bases, blocks, problem.bases)
        power = np.sum(fields**2, axis=0)
        clarity = power / (power + variance)
        explained = float(max(1 - left.sum() / whole.sum(), 0))
        return fit._replace(dipoles=Dipoles(moments[..., 0], waves, maps.T, clarity, explained))
