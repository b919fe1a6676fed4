"""The engine `waveform`. Each receiver is fitted with and without its sender's output."""

import math
from collections.abc import Sequence

import numpy as np

from dcmstream._core.arrays import Floats
from dcmstream._core.errors import InputError
from dcmstream._core.work import Parts
from dcmstream._methods.network import model
from dcmstream._methods.network.priors import Priors
from dcmstream._methods.pairs import hypotheses as hyp
from dcmstream._methods.pairs.engine import PairFit, PairwiseEngine, Setting
from dcmstream._methods.pairs.populations import ChannelFit
from dcmstream._methods.waveform import channel
from dcmstream._methods.waveform import likelihood as wave
from dcmstream._methods.waveform.channel import GAINS, VARIANCE, Channel, Link
from dcmstream._models.base import Parameter
from dcmstream._models.dynamics import can_unwind
from dcmstream._registry import Config

_WARMING = Setting(256.0, 256, (2.0, 100.0))
_RHYTHM_BINS = 3  # Fourier bins on each side of a peak
# In nats over a linear autoregression. A channel near rest is linear, so it need only keep up with
# its extra parameters; but one of the two must show the mass's nonlinearity beyond doubt.
_WORST_LAG = 20.0
_LEAST_LEAD = 20.0
# Sensor noise hides most of that nonlinearity. But a filtered channel is a rhythm, not at rest, so
# each must beat the autoregression, which has five parameters more.
_FILTERED_LEAD = 5.0
_FILTERED_PROOF = 15.0
_MOST_CORRELATION = 3.5  # between the two channels' errors, in standard errors


def _excess_at_rhythm(sender: Channel, receiver: Channel, errors: Floats) -> float:
    """Return the errors' power about the sender's strongest frequency, over their mean power."""
    power = abs(np.fft.rfft(errors)) ** 2
    step = receiver.times[1] - receiver.times[0]
    peak = min(round(sender.rhythm * step * len(errors)), len(power) - 1)
    return float(power[max(peak - _RHYTHM_BINS, 0) : peak + _RHYTHM_BINS + 1].mean() / power.mean())


def _weigh_link(sender: Channel, receiver: Channel, typical: float) -> Link:
    link = channel.fit_link(sender, receiver, typical)
    # An unseen driver leaves its rhythm in the input, where a sibling can pass for it. The link's
    # evidence lies at that frequency, so it is weighed against the error there.
    excess = max(_excess_at_rhythm(sender, receiver, link.errors), 1.0)
    gain = min(link.gain, link.gain / excess)
    spread = link.spread * math.sqrt(excess)
    # K is positive, but that can be held against a link only as far as both polarities are known.
    # Halving the prior multiplies the evidence by 2 P(K > 0).
    known = sender.polarity * receiver.polarity
    floor = 1e-3
    score = link.theta[wave.COUPLING] / np.float64(spread)
    if receiver.filtered:  # K trades against the gains, so the evidence tells its sign better
        fit_gained = gain + np.log(channel.COUPLING_UNIT * typical / np.float64(spread))
        score = np.copysign(math.sqrt(2 * max(fit_gained, 0.0)), score)
        floor = 1e-12
    gain += math.log(max(1.0 + known * math.erf(score / math.sqrt(2)), floor))
    return link._replace(gain=gain, spread=spread)


def _is_adequate(receivers: Sequence[Channel], links: Sequence[Link]) -> bool:
    """The model is accepted only if it beats a linear one, with errors that are independent."""
    leads = np.array(
        [
            each.log_likelihood_ratio(link.errors)
            for each, link in zip(receivers, links, strict=True)
        ]
    )
    filtered = [each.filtered for each in receivers]
    aligned = np.interp(receivers[0].times, receivers[1].times, links[1].errors)
    one, other = (x - x.mean() for x in (links[0].errors, aligned))
    correlation = abs(one @ other) * np.sqrt(len(one) / (one @ one) / (other @ other))
    return bool(
        np.all(leads > np.where(filtered, _FILTERED_LEAD, -_WORST_LAG))
        and np.any(leads > np.where(filtered, _FILTERED_PROOF, _LEAST_LEAD))
        and correlation < _MOST_CORRELATION
    )


class WaveformEngine(PairwiseEngine):
    @property
    def signed(self) -> bool:
        return False

    def priors(self) -> Sequence[Parameter]:
        gains = zip(self.model.parameters(), VARIANCE[GAINS], strict=False)
        return [gain._replace(variance=float(variance)) for gain, variance in gains]

    def _warm_exact(self) -> None:
        noise = np.cumsum(np.random.default_rng(0).normal(size=256))
        channel.fit_alone(channel.pose_exact(self.model, _WARMING, noise / noise.std()))

    def _warm_filtered(self) -> None:
        problem = channel.pose_noisy(self.model, _WARMING, np.random.default_rng(0).normal(size=64))
        if fitted := channel.fit_alone(problem):
            channel.link_share(problem, fitted.posterior.mean)

    def parts(self) -> Parts:
        return Parts((self._warm_exact, model.warm_up), (self._warm_filtered,))

    def needs_filter(self, setting: Setting, samples: Floats, exact: Channel | None) -> bool:
        """Whether the exact fit is in doubt, and sensor noise could be why."""
        in_doubt = exact is None or exact.log_likelihood_ratio(exact.errors) < _LEAST_LEAD
        return in_doubt and channel.is_noisy_rhythm(setting, samples)

    def fit_channel(
        self, setting: Setting, samples: Floats, rng: np.random.Generator
    ) -> ChannelFit:
        """Take the samples as exact, which is cheap, unless sensor noise is why that fails."""
        state = channel.fit_alone(channel.pose_exact(self.model, setting, samples))
        if self.needs_filter(setting, samples, state):
            both = state, channel.fit_alone(channel.pose_noisy(self.model, setting, samples))
            state = max(
                filter(None, both),
                key=lambda each: each.log_likelihood_ratio(each.errors),
                default=None,
            )
        if state is None:
            raise FloatingPointError("no mass fits this waveform")
        typical = np.array([parameter.typical for parameter in self.priors()])
        return ChannelFit(
            value=typical * np.exp(state.posterior.mean[GAINS]),
            log_sd=np.sqrt(state.posterior.covariance.diagonal()[GAINS]),
            misfit=float(np.mean(state.errors**2)) / state.ar_variance,
            converged=state.posterior.converged,
            state=state,
        )

    def fit_pair(self, setting: Setting, a: ChannelFit, b: ChannelFit) -> PairFit:
        """The likelihood factorises over receivers, so two fits serve all four hypotheses."""
        result = hyp.empty_comparison(2 * wave.N_PARAMETERS)
        receivers = b.state, a.state
        estimates = result.theta.reshape(4, 2, -1)
        estimates[:] = a.state.posterior.mean, b.state.posterior.mean
        result.log_evidence[:] = a.state.posterior.free_energy + b.state.posterior.free_energy
        result.details[:, hyp.CONVERGED] = a.converged and b.converged
        links = [_weigh_link(*ends, self.model.coupling) for ends in (receivers[::-1], receivers)]
        for k, link in enumerate(links):
            having = [1 << k, hyp.BOTH]
            result.log_evidence[having] += link.gain
            estimates[having, 1 - k] = link.theta
            result.details[having, hyp.COUPLING + k] = link.theta[wave.COUPLING]
            result.details[having, hyp.COUPLING_SD + k] = link.spread
            result.details[having, hyp.CONVERGED] *= link.converged
            result.details[having, hyp.STRENGTH + k] = math.sqrt(link.share)
        result.details[:, hyp.MISFIT] = max(
            np.mean(link.errors**2) / each.ar_variance
            for each, link in zip(receivers, links, strict=True)
        )
        return PairFit(result, "waveform", "ok" if _is_adequate(receivers, links) else "misfit")


def promising(a: ChannelFit, b: ChannelFit) -> bool:
    """Whether the mass beats a linear model on either channel alone, and on each filtered one."""
    beaten = any(each.state.filtered and each.misfit > 1.0 for each in (a, b))
    return min(a.misfit, b.misfit) < 1.0 and not beaten


def gain_information(fit: ChannelFit) -> tuple[Floats, Floats]:
    """Return the precision, and precision times mean, that a waveform adds on ln A, ln B and ln G.

    Both are zero unless the mass beats a linear model beyond doubt.
    """
    posterior = fit.state.posterior
    if fit.state.log_likelihood_ratio(fit.state.errors) < _LEAST_LEAD:
        return np.zeros((3, 3)), np.zeros(3)
    precision = np.linalg.inv(posterior.covariance[GAINS, GAINS])
    return precision - np.diag(1 / VARIANCE[GAINS]), precision @ posterior.mean[GAINS]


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
    engine = WaveformEngine(config, Priors())
    if not can_unwind(engine.model):
        raise InputError(
            f"The engine 'waveform' works only with the model 'wendling', not {config.model!r}. "
            "Use a spectral engine such as 'ldcm'."
        )
    return engine
