"""One channel's mass, under either likelihood: the samples taken as exact, or with sensor noise."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from dcmstream._core.arrays import Floats
from dcmstream._inference.laplace import Posterior, Prior, independent_prior
from dcmstream._methods.pairs.engine import Setting
from dcmstream._methods.waveform import kalman
from dcmstream._methods.waveform import likelihood as wave
from dcmstream._models.dynamics import synapse_rates
from dcmstream._preprocessing.autoregression import fit_autoregression
from dcmstream._preprocessing.resample import lowpass_taps

Problem = wave.Waveform | kalman.NoisyWaveform

_FINE_RATE = 1024.0  # Hz, at least
_SETTLE = 4.0  # time constants of the slowest synapse
_FILTER_SETTLE = 5.5  # likewise

# Priors: about 3 mV for one standard deviation of the signal, near the sigmoid's threshold. The
# synaptic gains are wider than in Table 1, which puts the paper's own G of 84 six deviations out.
_MEAN = np.array([1.0, 6.0, 0.0, 0.0, 0.0, 0.0, 0.0, *wave.NOISE_ORDER * [0.0]])
VARIANCE = np.array([1.0, 25.0, 0.25, 0.25, 1.0, 200.0**2])  # up to the input
GAINS = slice(wave.EXCITATION, wave.FAST + 1)
COUPLING_UNIT = 2.0  # prior deviation of K, in typical couplings
_PRECISION_VARIANCE = 16.0
_SPIKY = 3.0  # kurtosis; a smooth rhythm has about 1.5
_AR_ORDER = 12
_WEAK = 1.5  # standard errors; further out, one step understates a link between cycles

# What a channel must look like to be worth the filter.
_RHYTHM_WIDTH = 0.15  # of the peak's frequency
_RHYTHM_SHARE = 0.5  # of the band's power
_MOST_TILT = 40.0  # power below half the rhythm's frequency, over that at the top of the band


class Channel(NamedTuple):
    problem: Problem
    posterior: Posterior
    efferent: Floats  # at the times of the problem's afferent
    sign: float  # by which the samples were multiplied
    polarity: float  # from 0 when either sign fits as well, to 1 when only this one does
    ar_variance: float  # error variance of a linear autoregression
    errors: Floats
    times: Floats  # of the errors
    rhythm: float  # Hz, at which its output peaks
    slopes: Floats  # of exact errors, by each free parameter
    arriving: Floats  # its output as it would enter another's exact input

    @property
    def filtered(self) -> bool:
        return self.problem.filtered

    def log_likelihood_ratio(self, errors: Floats) -> float:
        """Return the nats by which these errors beat the autoregression's."""
        return -0.5 * len(errors) * math.log(np.mean(errors**2) / self.ar_variance)


class Link(NamedTuple):
    """A receiver, fitted again with a sender's output."""

    theta: Floats
    converged: bool
    gain: float  # in log evidence
    spread: float  # of K
    share: float  # of the input's variance
    errors: Floats


@functools.cache
def _prior(search: wave.Search, coupling: float = 0.0) -> Prior:
    """Allow a link if `coupling`, the size of a typical one, is not zero."""
    variance = np.array([*VARIANCE, (COUPLING_UNIT * coupling) ** 2, *search.noise_variances])
    level = np.array([search.log_precision])
    return independent_prior(_MEAN, variance, level, np.array([_PRECISION_VARIANCE]))


def pose_exact(model: Any, setting: Setting, samples: Floats) -> wave.Waveform:
    factor = math.ceil(_FINE_RATE / setting.sfreq)
    sparse = np.zeros(factor * len(samples))
    sparse[::factor] = factor * samples
    signal = np.convolve(sparse, lowpass_taps(factor), "valid")
    rate = factor * setting.sfreq
    stride = math.ceil(rate / (2 * setting.band[1]) - 0.15)
    settle = round(_SETTLE / min(synapse_rates(model)[:-1]) * rate)
    silence = np.zeros(len(signal))
    taps = lowpass_taps(stride)
    return wave.Waveform(model, 1 / rate, signal, silence, taps, stride, settle, factor)


def pose_noisy(model: Any, setting: Setting, samples: Floats) -> kalman.NoisyWaveform:
    rates = synapse_rates(model)
    sfreq = setting.sfreq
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
    freqs = freqs[inside]
    power = abs(np.fft.rfft(samples * np.hanning(len(samples))))[inside] ** 2
    peak = freqs[power.argmax()]
    below = power[freqs < peak / 2]
    top = power[-len(power) // 4 :]
    return bool(
        len(below) > 2
        and peak < setting.band[1] / 2
        and power[abs(freqs - peak) <= _RHYTHM_WIDTH * peak].sum() > _RHYTHM_SHARE * power.sum()
        and np.median(below) < _MOST_TILT * np.median(top)
    )


def with_afferent(problem: Problem, sender: Problem, sent: Floats) -> Problem:
    """Give a problem the output of another, which may be on another grid of times."""
    if problem.filtered != sender.filtered:
        sent = np.interp(problem.times(), sender.times(), sent, left=0.0, right=0.0)
    return problem._replace(afferent=sent)


def link_share(problem: Problem, theta: Floats) -> float:
    """Return the share of the input's variance that the link carries."""
    arriving, own = problem.inputs(theta)
    carried = np.var(theta[wave.COUPLING] * arriving)
    return float(carried / (carried + own))


def weak_link(sender: Channel, receiver: Channel, coupling: float) -> Link | None:
    """Add a link by one linear step, which is all that a weak one takes. None if it is not weak."""
    if sender.filtered or receiver.filtered:
        return None
    alone = receiver.posterior
    sent = sender.arriving
    variance = (COUPLING_UNIT * coupling) ** 2
    theta = alone.mean.copy()
    precision = math.exp(alone.log_precision[0])
    slope = np.convolve(sent, [1.0, *-theta[wave.NOISE :]], "valid")
    slope *= wave.input_slope(receiver.problem.model, theta)
    pull = precision * alone.covariance @ (receiver.slopes @ slope)
    rest = slope - pull @ receiver.slopes
    curvature = precision * float(rest @ slope) + 1 / variance
    theta[wave.COUPLING] = size = -precision * float(rest @ receiver.errors) / curvature
    if not 0 <= size**2 * curvature < _WEAK**2:
        return None
    theta[_prior(receiver.problem.search).free] -= size * pull
    errors = receiver.errors + size * rest
    carried = size**2 * slope.var()
    gain = 0.5 * (size**2 * curvature - math.log(variance * curvature))
    return Link(
        theta, alone.converged, gain, curvature**-0.5, carried / (carried + errors.var()), errors
    )


def fit_link(sender: Channel, receiver: Channel, coupling: float) -> Link:
    if link := weak_link(sender, receiver, coupling):
        return link
    problem = with_afferent(receiver.problem, sender.problem, sender.efferent)
    prior = _prior(problem.search, coupling)
    posterior = problem.fit(prior, receiver.posterior.mean)
    row = int(np.searchsorted(prior.free, wave.COUPLING))
    return Link(
        posterior.mean,
        posterior.converged,
        posterior.free_energy - receiver.posterior.free_energy,
        math.sqrt(posterior.covariance[row, row]),
        link_share(problem, posterior.mean),
        problem.errors(posterior.mean),
    )


def _ar_variance(problem: Problem) -> float:
    linear = problem.baseline_signal(_AR_ORDER)
    return float(fit_autoregression(linear - linear.mean(), _AR_ORDER)[1][0, 0])


def fit_alone(upright: Problem) -> Channel | None:
    """Fit both polarities with no link, and keep the better. None if neither can be fitted."""
    squares = upright.signal**2
    spiky = np.mean(squares**2) > _SPIKY * np.mean(squares) ** 2
    gains = upright.search.start_gains[: None if spiky else 1]
    prior = _prior(upright.search)
    best = []
    for problem in (upright, upright._replace(signal=-upright.signal)):
        fits = [problem.fit(prior, np.array([gain, *_MEAN[1:]])) for gain in gains]
        best.append((max(fits, key=lambda posterior: posterior.free_energy), problem))
    (loser, _), (posterior, problem) = sorted(best, key=lambda entry: entry[0].free_energy)
    if not np.isfinite(posterior.free_energy):
        return None
    sent = problem.efferent(posterior.mean)[0]
    moments = problem.decimate(problem.times())
    peak = abs(np.fft.rfft(problem.decimate(sent))).argmax()
    return Channel(
        problem,
        posterior,
        sent,
        1.0 if problem is upright else -1.0,
        math.tanh((posterior.free_energy - loser.free_energy) / 2),
        _ar_variance(problem),
        problem.errors(posterior.mean),
        moments,
        float(peak / (len(moments) * (moments[1] - moments[0]))),
        *problem.linearised(posterior.mean, sent, prior.free),
    )
