"""The engine `waveform`. Each receiver is fitted with and without its sender's output."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from dcmstream._conditioning.autoregression import fit_autoregression
from dcmstream._conditioning.resample import lowpass_taps
from dcmstream._core.arrays import Floats
from dcmstream._core.errors import InputError
from dcmstream._core.settings.config import Config
from dcmstream._inference.laplace import (
    Posterior,
    Prior,
    Stopping,
    deviation,
    fit,
    independent_prior,
)
from dcmstream._methods.pairs import hypotheses as hyp
from dcmstream._methods.pairs.engine import PairFit, PairwiseEngine, Setting
from dcmstream._methods.pairs.populations import ChannelFit
from dcmstream._methods.waveform import likelihood as wave
from dcmstream._models.base import Parameter
from dcmstream._models.wendling import Wendling

_FINE_RATE = 1024.0  # Hz, at least
_SETTLE = 4.0  # time constants of the slowest synapse

# Priors: about 3 mV for one standard deviation of the signal, near the sigmoid's threshold. The
# synaptic gains are wider than in Table 1, which puts the paper's own G of 84 six deviations out.
_MEAN = np.array([1.0, 6.0, 0.0, 0.0, 0.0, 0.0, 0.0, *wave.NOISE_ORDER * [0.0]])
_VARIANCE = np.array([1.0, 25.0, 0.25, 0.25, 1.0, 200.0**2, 0.0, *wave.NOISE_ORDER * [0.1]])
_GAINS = slice(wave.EXCITATION, wave.FAST + 1)
_COUPLING_UNIT = 2.0  # prior deviation of K, in typical couplings
_NOISE_MEAN, _NOISE_VARIANCE = np.array([-8.0]), np.array([16.0])
_START_GAINS = (1.0, 2.0)  # ln mV
_STOPPING = Stopping(tolerance=0.05, max_iterations=40)

_RHYTHM_BINS = 3  # Fourier bins on each side of a peak
_RIVAL_ORDER = 12
# In nats over that rival. A channel near rest is linear, so it need only keep up with the rival's
# extra parameters; but one of the two must show the mass's nonlinearity beyond doubt.
_WORST_LAG, _LEAST_LEAD = 20.0, 20.0
_MOST_CORRELATION = 3.5  # between the two recovered inputs, in standard errors


class _Channel(NamedTuple):
    problem: wave.Waveform
    posterior: Posterior
    efferent: Floats
    sign: float  # by which the samples were multiplied
    polarity: float  # from 0 when either sign fits as well, to 1 when only this one does
    rival: float  # error variance of a linear autoregression
    n_errors: int


@functools.cache
def _prior(coupling: float) -> Prior:
    variance = _VARIANCE.copy()
    variance[wave.COUPLING] = (_COUPLING_UNIT * coupling) ** 2
    return independent_prior(_MEAN, variance, _NOISE_MEAN, _NOISE_VARIANCE)


def _errors(problem: wave.Waveform, posterior: Posterior) -> Floats:
    return np.asarray(wave.whiten(wave.recovered_input(problem, posterior.mean), posterior.mean)[0])


def _excess_at_rhythm(problem: wave.Waveform, errors: Floats) -> float:
    """Return the errors' power about the sender's strongest frequency, over their mean power."""
    sent = wave.limit_band(problem, problem.afferent[None])[0, -len(errors) :]
    sender, power = abs(np.fft.rfft([sent, errors])) ** 2
    peak = int(sender.argmax())
    return float(power[max(peak - _RHYTHM_BINS, 0) : peak + _RHYTHM_BINS + 1].mean() / power.mean())


class WaveformEngine(PairwiseEngine):
    @property
    def signed(self) -> bool:
        return False

    def priors(self) -> Sequence[Parameter]:
        gains = zip(self.model.parameters(), _VARIANCE[_GAINS], strict=False)
        return [gain._replace(variance=float(variance)) for gain, variance in gains]

    def pose(self, setting: Setting, samples: Floats) -> wave.Waveform:
        factor = math.ceil(_FINE_RATE / setting.sfreq)
        sparse = np.zeros(factor * len(samples))
        sparse[::factor] = factor * samples
        signal = np.convolve(sparse, lowpass_taps(factor), "valid")
        rate = factor * setting.sfreq
        stride = math.ceil(rate / (2 * setting.band[1]) - 0.15)
        settle = round(_SETTLE / self.model.slow_inhibition_rate * rate)
        silence = np.zeros(len(signal))
        return wave.Waveform(
            self.model, 1 / rate, signal, silence, lowpass_taps(stride), stride, settle
        )

    def fit_channel(
        self, setting: Setting, samples: Floats, rng: np.random.Generator
    ) -> ChannelFit:
        upright, prior = self.pose(setting, samples), _prior(0.0)
        best = []
        for problem in (upright, upright._replace(signal=-upright.signal)):
            starts = (np.array([gain, *_MEAN[1:]]) for gain in _START_GAINS)
            fits = [fit(problem, prior, start, _STOPPING, 1.0) for start in starts]
            best.append((max(fits, key=lambda posterior: posterior.free_energy), problem))
        (loser, _), (posterior, problem) = sorted(best, key=lambda entry: entry[0].free_energy)
        if not np.isfinite(posterior.free_energy):
            raise FloatingPointError("no mass fits this waveform")

        # With its synapses off the mass passes the signal itself through h(a)^-1.
        passive = np.array([0.0, 0.0, -50.0, -50.0, -50.0, *_MEAN[wave.INPUT :]])
        linear = wave.recovered_input(problem, passive)[:1]
        rival = float(fit_autoregression(linear - linear.mean(), _RIVAL_ORDER)[1][0, 0])
        polarity = math.tanh((posterior.free_energy - loser.free_energy) / 2)
        errors = _errors(problem, posterior)
        typical = np.array([parameter.typical for parameter in self.priors()])
        return ChannelFit(
            value=typical * np.exp(posterior.mean[_GAINS]),
            log_sd=np.sqrt(posterior.covariance.diagonal()[_GAINS]),
            misfit=float(np.mean(errors**2)) / rival,
            converged=posterior.converged,
            state=_Channel(
                problem,
                posterior,
                wave.efferent(problem, posterior.mean)[0],
                1.0 if problem is upright else -1.0,
                polarity,
                rival,
                len(errors),
            ),
        )

    def fit_pair(self, setting: Setting, a: ChannelFit, b: ChannelFit) -> PairFit:
        """The likelihood factorises over receivers, so two fits serve all four hypotheses."""
        result, prior = hyp.empty_comparison(2 * wave.N_PARAMETERS), _prior(self.model.coupling)
        estimates = result.theta.reshape(4, 2, -1)
        estimates[:] = a.state.posterior.mean, b.state.posterior.mean
        result.log_evidence[:] = a.state.posterior.free_energy + b.state.posterior.free_energy
        result.details[:, hyp.CONVERGED] = a.converged and b.converged
        errors = []
        for link, (sender, receiver) in enumerate(((a.state, b.state), (b.state, a.state))):
            problem = receiver.problem._replace(afferent=sender.efferent)
            posterior = fit(problem, prior, receiver.posterior.mean, _STOPPING, 1.0)
            noise = wave.whiten(wave.recovered_input(problem, posterior.mean), posterior.mean)
            # An unseen driver leaves its rhythm in the input, where a sibling can pass for it. The
            # link's evidence lies at that frequency, so it is weighed against the error there.
            excess = max(_excess_at_rhythm(problem, noise[0]), 1.0)
            gain = posterior.free_energy - receiver.posterior.free_energy
            coupling = posterior.mean[wave.COUPLING]
            spread = deviation(prior, posterior, wave.COUPLING) * math.sqrt(excess)
            # K is positive, but that can be held against a link only as far as both polarities
            # are known. Halving the prior multiplies the evidence by 2 P(K > 0).
            known = sender.polarity * receiver.polarity
            positive = max(1.0 + known * special.erf(coupling / spread / math.sqrt(2)), 1e-3)
            gain = min(gain, gain / excess) + math.log(positive)
            having = [1 << link, hyp.BOTH]
            result.log_evidence[having] += gain
            estimates[having, 1 - link] = posterior.mean
            result.details[having, hyp.COUPLING + link] = coupling
            result.details[having, hyp.COUPLING_SD + link] = spread
            result.details[having, hyp.CONVERGED] *= posterior.converged
            carried = np.var(coupling * noise[1 + wave.COUPLING])
            result.details[having, hyp.STRENGTH + link] = np.sqrt(
                carried / (carried + noise[0].var())
            )
            errors.append(noise[0])

        # The model earns a verdict only by beating a linear one, with inputs that are independent.
        ratios = np.mean(np.square(errors), axis=1) / [b.state.rival, a.state.rival]
        leads = -0.5 * len(errors[0]) * np.log(ratios)
        correlation = abs(np.asarray(np.corrcoef(errors))[0, 1]) * math.sqrt(len(errors[0]))
        result.details[:, hyp.MISFIT] = ratios.max()
        fits = leads.min() > -_WORST_LAG and leads.max() > _LEAST_LEAD
        return PairFit(
            result, "waveform", "ok" if fits and correlation < _MOST_CORRELATION else "misfit"
        )


def promising(a: ChannelFit, b: ChannelFit) -> bool:
    """Whether the mass beats a linear model on either channel alone."""
    return min(a.misfit, b.misfit) < 1.0


def gain_information(fit: ChannelFit) -> tuple[Floats, Floats]:
    """Return the precision, and precision times mean, that a waveform adds on ln A, ln B and ln G.

    Both are zero unless the mass beats a linear model beyond doubt.
    """
    posterior = fit.state.posterior
    if -0.5 * fit.state.n_errors * math.log(fit.misfit) < _LEAST_LEAD:
        return np.zeros((3, 3)), np.zeros(3)
    precision = np.linalg.inv(posterior.covariance[_GAINS, _GAINS])
    return precision - np.diag(1 / _VARIANCE[_GAINS]), precision @ posterior.mean[_GAINS]


def in_shares(fit: PairFit, a: ChannelFit, b: ChannelFit) -> PairFit:
    """Give couplings as the spectral engines do: signed, as the root of a share of the power."""
    details = fit.comparison.details
    for link in range(2):
        size = abs(details[:, hyp.COUPLING + link])
        unit = details[:, hyp.STRENGTH + link] / np.where(size > 0, size, 1.0)
        details[:, hyp.COUPLING + link] *= unit * a.state.sign * b.state.sign
        details[:, hyp.COUPLING_SD + link] *= unit
    return fit


def make_engine(config: Config) -> WaveformEngine:
    engine = WaveformEngine(config)
    if not isinstance(engine.model, Wendling):
        raise InputError(
            f"The engine 'waveform' works only with the model 'wendling', not {config.model!r}. "
            "Use a spectral engine such as 'ldcm'."
        )
    return engine
