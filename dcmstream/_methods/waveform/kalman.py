"""The likelihood of a waveform under a nonlinear neural mass and white sensor noise.

    dx/dt = f(x, ū + K afferent + w)        x holds each synapse's y, then its y'
    gain sample + offset = v(x) + n

An extended Kalman filter integrates the states out. With e its innovations and s their variances,

    -2 ln p = Σ e² / s + Σ ln s

Only the ratio of w to n moves the filter. Their common size is the precision that `laplace.fit`
estimates, so the errors e sqrt(geometric mean of s / s) are scored as white noise.
"""

from typing import Any, NamedTuple

import numpy as np

from dcmstream._core.arrays import Floats, Ints
from dcmstream._core.jit import implements, kernel, lean
from dcmstream._inference.laplace import (
    Posterior,
    Prior,
    Stopping,
    Terms,
    evaluate,
    fit,
    least_squares,
)
from dcmstream._methods.waveform.likelihood import (
    COUPLING,
    EXCITATION,
    GAIN,
    INPUT,
    NOISE,
    OFFSET,
    Search,
)
from dcmstream._models.dynamics import potential, sensitivities, synapse_rates, synaptic_inputs

# θ is that of the exact likelihood up to K. Then comes the log of the input noise's deviation, as a
# multiple of the model's at its typical A, for each mV of sensor noise. The last is not used.
RATIO = NOISE
_NUDGE = 1e-5
_LOOSENING = 100.0  # more input noise at first makes the states follow the data
_TIGHTENING = 6.0


class NoisyWaveform(NamedTuple):
    """The samples with sensor noise. `likelihood.Waveform` describes the methods."""

    model: Any
    typical: Floats  # the gains that θ is relative to
    step: float  # s between the samples of `afferent`: half a step of integration
    signal: Floats  # the samples as recorded
    afferent: Floats  # the sender's output less its mean: (stride n_times + 1,)
    stride: int  # samples of `afferent` for each of `signal`; even
    settle: int  # samples of `signal` in which the filter forgets how it started

    @property
    def filtered(self) -> bool:
        return True

    @property
    def search(self) -> Search:
        return Search((1.3,), (2.0, 0.0), 2.0, Stopping(tolerance=0.1, max_iterations=16))

    def fit(self, prior: Prior, start: Floats) -> Posterior:
        return _fit(self, prior, start, self.search.stopping)

    def errors(self, theta: Floats) -> Floats:
        return run_filter(self, theta).errors

    def efferent(self, theta: Floats) -> tuple[Floats, float]:
        """The output is filtered and not smoothed.

        A sender's later samples echo its receiver's noise if the true link runs the other way.
        """
        sent = run_filter(self, theta).output
        mean = float(sent[self.stride * self.settle :].mean())
        return sent - mean, mean

    def times(self) -> Floats:
        return np.asarray(np.arange(len(self.afferent)) * self.step, float)

    def decimate(self, fine: Floats) -> Floats:
        return fine[self.stride * self.settle : -1 : self.stride]

    def inputs(self, theta: Floats) -> tuple[Floats, float]:
        own = self.noise_levels(theta)[1] / (self.stride * self.step)
        return self.afferent[self.stride * self.settle :], own

    def noise_levels(self, theta: Floats) -> tuple[float, float]:
        out = run_filter(self, theta)
        sensor = np.mean(out.errors**2) / np.exp(np.log(out.variances[self.settle :]).mean())
        return float(np.sqrt(sensor)), sensor * np.exp(2 * theta[GAIN]) * input_density(self, theta)

    def baseline_signal(self, order: int) -> Floats:
        return self.signal[None, max(self.settle - order, 0) :]

    def linearised(self, theta: Floats, sent: Floats, free: Ints) -> tuple[Floats, Floats]:
        """Return nothing, since links of a filtered channel are always fitted in full."""
        return np.zeros((0, 0)), np.zeros(0)


class Filtered(NamedTuple):
    errors: Floats  # (n_times - settle,)
    corrections: Floats  # the Kalman gains: (n_times, n_states)
    variances: Floats  # s, as a multiple of the sensor noise's variance: (n_times,)
    output: Floats  # the last synapse, from earlier samples alone, at the times of `afferent`


@lean
def _advance(model: Any, gains: Floats, drives: Any, step: float, x: Floats, work: Floats) -> None:
    """Take one Runge-Kutta step, given the drive at its start, middle and end."""
    rates = synapse_rates(model)
    n = len(rates)
    y = work[0]
    for k in range(2 * n):
        y[k] = x[k]
        work[1, k] = 0.0
    for at, ahead, weight in ((0, 0.5, 1 / 6), (1, 0.5, 1 / 3), (1, 1.0, 1 / 3), (2, 0.0, 1 / 6)):
        inputs = synaptic_inputs(model, gains, drives[at], y)
        for k in range(n):
            speed = y[n + k]
            acceleration = rates[k] * (inputs[k] - 2.0 * speed - rates[k] * y[k])
            work[1, k] += weight * speed
            work[1, n + k] += weight * acceleration
            y[k] = x[k] + ahead * step * speed
            y[n + k] = x[n + k] + ahead * step * acceleration
    for k in range(2 * n):
        x[k] += step * work[1, k]


@lean
def _relax(model: Any, flow: Floats, rows: Floats) -> None:
    """Multiply `rows` on the left by each synapse's free motion over half a step."""
    n = len(synapse_rates(model))
    for k in range(n):
        yy = flow[k, 0]
        ys = flow[k, 1]
        sy = flow[k, 2]
        ss = flow[k, 3]
        for j in range(2 * n):
            y = rows[k, j]
            speed = rows[n + k, j]
            rows[k, j] = yy * y + ys * speed
            rows[n + k, j] = sy * y + ss * speed


@lean
def _spread(
    model: Any, flow: Floats, slopes: Floats, step: float, density: float, covariance: Floats
) -> None:
    """Set P to Φ P Φ' + Q, where Φ is half a step of free motion, the inputs' kick, and another."""
    rates = synapse_rates(model)
    n = len(rates)
    for stage in range(4):
        _relax(model, flow, covariance)
        for k in range(n if stage < 2 else 0):
            for i in range(n):
                kick = step * rates[k] * slopes[k, i]
                if kick != 0.0:
                    for j in range(2 * n):
                        covariance[n + k, j] += kick * covariance[i, j]
        if stage % 2 == 0:
            for i in range(2 * n):
                for j in range(i):
                    covariance[i, j], covariance[j, i] = covariance[j, i], covariance[i, j]
        elif stage == 1:
            for k in range(n):
                for i in range(n):
                    noise = rates[k] * slopes[k, n] * rates[i] * slopes[i, n]
                    covariance[n + k, n + i] += step * density * noise


@lean
def _observe(readout: Floats, covariance: Floats, correction: Floats) -> float:
    """Condition P on a sample with unit noise. Write the Kalman gain, and return s."""
    variance = 1.0
    for i in range(len(correction)):
        correction[i] = 0.0
        for k in range(len(readout)):
            correction[i] += covariance[i, k] * readout[k]
    for k in range(len(readout)):
        variance += readout[k] * correction[k]
    for i in range(len(correction)):
        correction[i] /= variance
    for i in range(len(correction)):
        for j in range(len(correction)):
            covariance[i, j] -= variance * correction[i] * correction[j]
    return variance


@kernel
def input_density(problem: NoisyWaveform, theta: Floats) -> float:
    """Return the input noise's density for each mV² of sensor noise."""
    return float(problem.model.input_density * np.exp(2.0 * (theta[RATIO] - theta[EXCITATION])))


@kernel
def _run(problem: NoisyWaveform, theta: Floats, out: Filtered, adapt: np.bool_) -> None:
    """Fill `out`. Unless `adapt`, keep its gains and variances, which are most of the work."""
    model = problem.model
    sent = problem.afferent
    step = 2.0 * problem.step
    rates = synapse_rates(model)
    n = len(rates)
    scale = np.exp(theta[GAIN])
    density = input_density(problem, theta)
    gains = problem.typical.copy()
    readout = np.zeros(n)
    flow = np.zeros((n, 4))
    x = np.zeros(2 * n)
    covariance = np.zeros((2 * n, 2 * n))
    middle = np.zeros(n)
    work = np.zeros((2, 2 * n))
    slopes = np.zeros((n, n + 1))
    for k in range(len(gains)):
        gains[k] *= np.exp(theta[EXCITATION + k])
    for k in range(n):
        middle[k] = 1.0
        readout[k] = potential(model, middle)
        middle[k] = 0.0
        x[k] = (scale * problem.signal[0] + theta[OFFSET]) * (readout[k] > 0.0)
        turn = rates[k] * problem.step
        for i, entry in enumerate((1.0 + turn, problem.step, -rates[k] * turn, 1.0 - turn)):
            flow[k, i] = np.exp(-turn) * entry

    steady = model.input_mean + theta[INPUT]
    link = theta[COUPLING]
    log_variance = 0.0
    for t in range(len(problem.signal)):
        if adapt:
            out.variances[t] = _observe(readout, covariance, out.corrections[t])
        innovation = scale * problem.signal[t] + theta[OFFSET] - potential(model, x)
        for k in range(2 * n):
            x[k] += out.corrections[t, k] * innovation
        loose = density
        if t < problem.settle:
            loose *= 1.0 + _LOOSENING * np.exp(-_TIGHTENING * t / problem.settle)
        else:
            out.errors[t - problem.settle] = innovation / (scale * np.sqrt(out.variances[t]))
            log_variance += np.log(out.variances[t])
        for j in range(t * problem.stride, (t + 1) * problem.stride, 2):
            for k in range(n):
                middle[k] = x[k] + problem.step * x[n + k]
            if adapt:
                sensitivities(model, gains, middle, slopes)
                _spread(model, flow, slopes, step, loose, covariance)
            drives = (
                steady + link * sent[j],
                steady + link * sent[j + 1],
                steady + link * sent[j + 2],
            )
            _advance(model, gains, drives, step, x, work)
            out.output[j + 1] = middle[n - 1]
            out.output[j + 2] = x[n - 1]
    size = np.exp(0.5 * log_variance / len(out.errors))
    for t in range(len(out.errors)):
        out.errors[t] *= size


@kernel
def run_filter(problem: NoisyWaveform, theta: Floats) -> Filtered:
    n_times = len(problem.signal)
    n_states = 2 * len(synapse_rates(problem.model))
    out = Filtered(
        np.zeros(n_times - problem.settle),
        np.zeros((n_times, n_states)),
        np.zeros(n_times),
        np.zeros(len(problem.afferent)),
    )
    _run(problem, theta, out, np.bool_(True))  # a literal would be compiled a second time
    return out


@implements(evaluate, NoisyWaveform)
def _evaluate(problem: NoisyWaveform, theta: Floats, free: Ints, terms: Terms) -> None:
    """Derivatives are differences. All but the ratio's hold the Kalman gains as they are.

    That is a third of the work, and near the optimum the errors hardly depend on those gains.
    """
    out = run_filter(problem, theta)
    errors = out.errors.copy()
    jacobian = np.zeros((len(free), len(out.errors)))
    for i in range(len(free)):  # `free` ascends, so the ratio comes last
        moved = theta.copy()
        moved[free[i]] += _NUDGE
        _run(problem, moved, out, free[i] == RATIO)
        for t in range(len(errors)):
            jacobian[i, t] = (out.errors[t] - errors[t]) / _NUDGE
    least_squares(errors, jacobian, 0, terms)
    terms.counts[0] = len(errors)


@kernel
def _fit(problem: NoisyWaveform, prior: Prior, start: Floats, stopping: Stopping) -> Posterior:
    return fit(problem, prior, start, stopping, 1.0)
