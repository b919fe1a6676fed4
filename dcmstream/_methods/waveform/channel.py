"""One channel's mass, under either likelihood: the samples taken as exact, or with sensor noise."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dcmstream._conditioning.autoregression import fit_autoregression
from dcmstream._conditioning.resample import lowpass_taps
from dcmstream._core.arrays import Floats
from dcmstream._inference.laplace import Posterior, Prior, Stopping, independent_prior
from dcmstream._methods.pairs.engine import Setting
from dcmstream._methods.waveform import kalman
from dcmstream._methods.waveform import likelihood as wave
from dcmstream._models.dynamics import synapse_rates

Problem = wave.Waveform | kalman.NoisyWaveform

_FINE_RATE = 1024.0  # Hz, at least
_SETTLE, _FILTER_SETTLE = 4.0, 5.5  # time constants of the slowest synapse

# Priors: about 3 mV for one standard deviation of the signal, near the sigmoid's threshold. The
# synaptic gains are wider than in Table 1, which puts the paper's own G of 84 six deviations out.
_MEAN = np.array([1.0, 6.0, 0.0, 0.0, 0.0, 0.0, 0.0, *wave.NOISE_ORDER * [0.0]])
VARIANCE = np.array([1.0, 25.0, 0.25, 0.25, 1.0, 200.0**2, 0.0, *wave.NOISE_ORDER * [0.1]])
GAINS = slice(wave.EXCITATION, wave.FAST + 1)
COUPLING_UNIT = 2.0  # prior deviation of K, in typical couplings
_RATIO_VARIANCE = 2.0
_LOG_PRECISION, _FILTER_LOG_PRECISION, _PRECISION_VARIANCE = -8.0, 2.0, 16.0
_START_GAINS, _FILTER_START_GAINS = (1.0, 2.0), (1.3,)  # ln mV; the larger only for spikes
_SPIKY = 3.0  # kurtosis; a smooth rhythm has about 1.5
_STOPPING = Stopping(tolerance=0.05, max_iterations=40)
_FILTER_STOPPING = Stopping(tolerance=0.1, max_iterations=16)
_RIVAL_ORDER = 12
_WEAK = 1.5  # standard errors; further out, one step understates a link between cycles

# What a channel must look like to be worth the filter.
_RHYTHM_WIDTH, _RHYTHM_SHARE = 0.15, 0.5  # of the peak's frequency, and of the band's power
_MOST_TILT = 40.0  # power below half the rhythm's frequency, over that at the top of the band


class Channel(NamedTuple):
    problem: Problem
    posterior: Posterior
    efferent: Floats  # at the times of the problem's afferent
    sign: float  # by which the samples were multiplied
    polarity: float  # from 0 when either sign fits as well, to 1 when only this one does
    rival: float  # error variance of a linear autoregression
    errors: Floats
    times: Floats  # of the errors
    rhythm: float  # Hz, at which its output peaks
    slopes: Floats  # of exact errors, by each free parameter
    arriving: Floats  # its output as it would enter another's exact input

    @property
    def filtered(self) -> bool:
        return isinstance(self.problem, kalman.NoisyWaveform)

    def lead(self, errors: Floats) -> float:
        """Return the nats by which these errors beat the rival's."""
        return -0.5 * len(errors) * math.log(np.mean(errors**2) / self.rival)


class Link(NamedTuple):
    """A receiver, fitted again with a sender's output."""

    theta: Floats
    converged: bool
    gain: float  # in log evidence
    spread: float  # of K
    share: float  # of the input's variance
    errors: Floats


@functools.cache
def _prior(coupling: float, filtered: bool) -> Prior:
    variance = VARIANCE.copy()
    variance[wave.COUPLING] = (COUPLING_UNIT * coupling) ** 2
    if filtered:
        variance[kalman.RATIO :] = _RATIO_VARIANCE, 0.0
    level = _FILTER_LOG_PRECISION if filtered else _LOG_PRECISION
    return independent_prior(_MEAN, variance, np.array([level]), np.array([_PRECISION_VARIANCE]))


def pose_exact(model: Any, setting: Setting, samples: Floats) -> wave.Waveform:
    factor = math.ceil(_FINE_RATE / setting.sfreq)
    sparse = np.zeros(factor * len(samples))
    sparse[::factor] = factor * samples
    signal = np.convolve(sparse, lowpass_taps(factor), "valid")
    rate = factor * setting.sfreq
    stride = math.ceil(rate / (2 * setting.band[1]) - 0.15)
    settle = round(_SETTLE / min(synapse_rates(model)[:-1]) * rate)
    silence, taps = np.zeros(len(signal)), lowpass_taps(stride)
    return wave.Waveform(model, 1 / rate, signal, silence, taps, stride, settle, factor)


def pose_noisy(model: Any, setting: Setting, samples: Floats) -> kalman.NoisyWaveform:
    rates, sfreq = synapse_rates(model), setting.sfreq
    stride = 2 * math.ceil(2 * max(rates) / sfreq)
    return kalman.NoisyWaveform(
        model,
        np.array([gain.typical for gain in model.parameters()[: GAINS.stop - GAINS.start]], float),
        1 / (stride * sfreq),
        np.array(samples, float),
        np.zeros(stride * len(samples) + 1),
        stride,
        min(round(_FILTER_SETTLE / min(rates[:-1]) * sfreq), len(samples) // 2),
    )


def is_noisy_rhythm(setting: Setting, samples: Floats) -> bool:
    """Whether the channel is mostly one rhythm, on a floor as flat as sensor noise would make it.

    Brain signals fall steeply with frequency, so few pass, and this costs one Fourier transform.
    """
    freqs = np.fft.rfftfreq(len(samples), 1 / setting.sfreq)
    inside = (freqs >= setting.band[0]) & (freqs <= setting.band[1])
    freqs, power = freqs[inside], abs(np.fft.rfft(samples * np.hanning(len(samples))))[inside] ** 2
    peak = freqs[power.argmax()]
    below, top = power[freqs < peak / 2], power[-len(power) // 4 :]
    return bool(
        len(below) > 2
        and peak < setting.band[1] / 2
        and power[abs(freqs - peak) <= _RHYTHM_WIDTH * peak].sum() > _RHYTHM_SHARE * power.sum()
        and np.median(below) < _MOST_TILT * np.median(top)
    )


def errors(problem: Problem, theta: Floats) -> Floats:
    if isinstance(problem, kalman.NoisyWaveform):
        return kalman.run_filter(problem, theta).errors
    return np.asarray(wave.whiten(wave.recovered_input(problem, theta), theta)[0])


def efferent(problem: Problem, theta: Floats) -> tuple[Floats, float]:
    """Return the output less its mean, and that mean.

    It is filtered and not smoothed: a sender's later samples echo its receiver's noise whenever
    the true link runs the other way.
    """
    if isinstance(problem, wave.Waveform):
        return wave.efferent(problem, theta)
    sent = kalman.run_filter(problem, theta).output
    mean = float(sent[problem.stride * problem.settle :].mean())
    return sent - mean, mean


def times(problem: Problem) -> Floats:
    """Return the times of the afferent, in seconds from the window's first sample."""
    lost = 0
    if isinstance(problem, wave.Waveform):  # half the interpolating filter
        lost = len(lowpass_taps(problem.factor)) // 2
    return np.asarray((lost + np.arange(len(problem.afferent))) * problem.step, float)


def listening(problem: Problem, sender: Problem, sent: Floats) -> Problem:
    """Give a problem the output of another, which may be on another grid of times."""
    if type(problem) is not type(sender):
        sent = np.interp(times(problem), times(sender), sent, left=0.0, right=0.0)
    return problem._replace(afferent=sent)


def like_errors(problem: Problem, fine: Floats) -> Floats:
    """Take a series from the times of the afferent to those of the errors."""
    if isinstance(problem, kalman.NoisyWaveform):
        return fine[problem.stride * problem.settle : -1 : problem.stride]
    spans = sliding_window_view(fine[problem.settle :], len(problem.taps))[:: problem.stride]
    return np.asarray(spans[wave.NOISE_ORDER :] @ problem.taps)


def link_share(problem: Problem, theta: Floats) -> float:
    """Return the share of the input's variance that the link carries."""
    if isinstance(problem, kalman.NoisyWaveform):
        arriving = problem.afferent[problem.stride * problem.settle :]
        own = kalman.noise_levels(problem, theta)[1] / (problem.stride * problem.step)
    else:
        rows = wave.whiten(wave.recovered_input(problem, theta), theta)
        arriving, own = rows[1 + wave.COUPLING], rows[0].var()
    carried = np.var(theta[wave.COUPLING] * arriving)
    return float(carried / (carried + own))


def solve(problem: Problem, start: Floats, coupling: float = 0.0) -> tuple[Prior, Posterior]:
    """Fit the mass, with a link if `coupling`, the size of a typical one, is not zero."""
    prior = _prior(coupling, isinstance(problem, kalman.NoisyWaveform))
    if isinstance(problem, kalman.NoisyWaveform):
        return prior, kalman.fit_filtered(problem, prior, start, _FILTER_STOPPING)
    return prior, wave.fit_exact(problem, prior, start, _STOPPING)


def weak_link(sender: Channel, receiver: Channel, coupling: float) -> Link | None:
    """Add a link by one linear step, which is all that a weak one takes. None if it is not weak."""
    if sender.filtered or receiver.filtered:
        return None
    alone, sent, variance = receiver.posterior, sender.arriving, (COUPLING_UNIT * coupling) ** 2
    theta, precision = alone.mean.copy(), math.exp(alone.log_precision[0])
    slope = np.convolve(sent, [1.0, *-theta[wave.NOISE :]], "valid") * _input_slope(
        receiver.problem, theta
    )
    pull = precision * alone.covariance @ (receiver.slopes @ slope)
    rest = slope - pull @ receiver.slopes
    curvature = precision * float(rest @ slope) + 1 / variance
    theta[wave.COUPLING] = size = -precision * float(rest @ receiver.errors) / curvature
    if not 0 <= size**2 * curvature < _WEAK**2:
        return None
    theta[_prior(0.0, False).free] -= size * pull
    errors, carried = receiver.errors + size * rest, size**2 * slope.var()
    gain = 0.5 * (size**2 * curvature - math.log(variance * curvature))
    return Link(
        theta, alone.converged, gain, curvature**-0.5, carried / (carried + errors.var()), errors
    )


def _input_slope(problem: Problem, theta: Floats) -> float:
    """Return the derivative of the exact errors by the input."""
    typical = problem.model.parameters()[0].typical
    return -float(typical) * math.exp(theta[wave.EXCITATION] - theta[wave.GAIN])


def fit_link(sender: Channel, receiver: Channel, coupling: float) -> Link:
    if link := weak_link(sender, receiver, coupling):
        return link
    problem = listening(receiver.problem, sender.problem, sender.efferent)
    prior, posterior = solve(problem, receiver.posterior.mean, coupling)
    row = int(np.searchsorted(prior.free, wave.COUPLING))
    return Link(
        posterior.mean,
        posterior.converged,
        posterior.free_energy - receiver.posterior.free_energy,
        math.sqrt(posterior.covariance[row, row]),
        link_share(problem, posterior.mean),
        errors(problem, posterior.mean),
    )


def _rival(problem: Problem) -> float:
    if isinstance(problem, kalman.NoisyWaveform):
        linear = problem.signal[None, max(problem.settle - _RIVAL_ORDER, 0) :]
    else:  # with its synapses off the mass passes the signal itself through h(a)^-1
        passive = np.array([0.0, 0.0, -50.0, -50.0, -50.0, *_MEAN[wave.INPUT :]])
        linear = wave.recovered_input(problem, passive)[:1]
    return float(fit_autoregression(linear - linear.mean(), _RIVAL_ORDER)[1][0, 0])


def fit_alone(upright: Problem) -> Channel | None:
    """Fit both polarities with no link, and keep the better. None if neither can be fitted."""
    squares = upright.signal**2
    gains = _START_GAINS[: 1 + int(np.mean(squares**2) > _SPIKY * np.mean(squares) ** 2)]
    gains = _FILTER_START_GAINS if isinstance(upright, kalman.NoisyWaveform) else gains
    best = []
    for problem in (upright, upright._replace(signal=-upright.signal)):
        fits = [solve(problem, np.array([gain, *_MEAN[1:]]))[1] for gain in gains]
        best.append((max(fits, key=lambda posterior: posterior.free_energy), problem))
    (loser, _), (posterior, problem) = sorted(best, key=lambda entry: entry[0].free_energy)
    if not np.isfinite(posterior.free_energy):
        return None
    theta, slopes, arriving = posterior.mean, np.zeros((0, 0)), np.zeros(0)
    sent, moments = efferent(problem, theta)[0], like_errors(problem, times(problem))
    if isinstance(problem, wave.Waveform):
        inputs = wave.recovered_input(problem._replace(afferent=sent), theta)
        slopes = wave.whiten(inputs, theta)[1 + _prior(0.0, False).free]
        arriving = inputs[1 + wave.COUPLING] / _input_slope(problem, theta)
    peak = abs(np.fft.rfft(like_errors(problem, sent))).argmax()
    return Channel(
        problem,
        posterior,
        sent,
        1.0 if problem is upright else -1.0,
        math.tanh((posterior.free_energy - loser.free_energy) / 2),
        _rival(problem),
        errors(problem, posterior.mean),
        moments,
        float(peak / (len(moments) * (moments[1] - moments[0]))),
        slopes,
        arriving,
    )
