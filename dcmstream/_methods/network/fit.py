"""Fit the links between a window's sources by expectation maximisation.

    s_i[t] = Σ_k a_ik s_i[t - k] + Σ_j (b_ij * z_j)[t] + σ_i[t] ε_i[t]

Each round fits the backgrounds a and σ given the inputs, then the inputs b given the backgrounds.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, special

from dcmstream._core.arrays import Floats, Ints, Singles
from dcmstream._core.bands import BANDS
from dcmstream._methods.network.background import (
    fit_background,
    orthonormal,
    precision,
    regress,
    whitening,
    with_saturation,
)
from dcmstream._methods.network.inputs import Candidates, Targets, choose
from dcmstream._methods.network.kernels import (
    N_FFT,
    band_influence,
    family_prior,
    filtered,
    make_kernels,
    make_space,
    shapes,
)
from dcmstream._methods.network.mixing import Mixing, copies_of
from dcmstream._methods.network.priors import Priors
from dcmstream._methods.network.senders import Screen, shortlist

_PROMISING = 2.0  # nats from the screen, below which a link waits for the last round


class Fit(NamedTuple):
    """Matrices are (n, n), to row from column."""

    evidence: Floats  # log Bayes factors, given the other links
    share: Floats  # of the target's prediction error that a link explains
    gain: Floats  # what it delivers over the target's own size, with a sign; 0 unless it is fitted
    influence: Floats  # (n, n, n_bands); 0 unless it is weighed


def _summed(rows: Floats | Singles, target: Ints, n: int) -> Floats:
    total = np.zeros((n, rows.shape[1]))
    for i, row in zip(target.tolist(), rows, strict=True):
        total[i] += row
    return total


def _families(seen: Floats, usual: Floats, priors: Priors) -> Floats:
    """Expect a target's links to be of the kinds that the other targets have."""
    counts = seen.sum(axis=0) - seen + priors.firmness * usual
    return np.asarray(0.85 * counts / counts.sum(axis=1, keepdims=True) + 0.15 * usual)


def _gains(flows: Singles, taps: Singles, coefficients: Floats, signals: Floats) -> Floats:
    delivered = fft.irfft(fft.rfft(flows) / whitening(coefficients, flows.shape[1]))
    peaks = np.take_along_axis(taps, abs(taps).argmax(axis=1, keepdims=True), axis=1)[:, 0]
    return np.asarray(np.copysign(delivered.std(axis=1) / signals.std(axis=1), peaks))


def fit_links(data: Floats, sfreq: float, mixing: Mixing, priors: Priors) -> Fit:
    """`data` is (n, n_times)."""
    n = len(data)
    reference = mixing.reference
    kernels = make_kernels(sfreq, priors)
    log_prior = -np.log(max(n - 1, 7))  # one source a target, while its sources are sought
    recorded = reference.senders(data) if reference else data
    senders = np.vstack([mixing.unmixing @ recorded, recorded, mixing.common @ recorded])
    background = fit_background(senders, sfreq, priors)
    z = filtered(kernels, background.errors)
    screen = Screen(z, mixing.mixed, sfreq, priors)
    unsent = (1 / whitening(background.coefficients, N_FFT)).astype("c8")
    sources = senders[:n]
    if reference:
        sources = mixing.unmixing @ reference.targets(data)
        background = fit_background(sources, sfreq, priors)
    order = background.coefficients.shape[1]
    weights = background.precision[:n]
    present = sources[:, order:]
    past = with_saturation(background.past, present, weights, priors)
    own = np.empty((n, past.sizes.max(), present.shape[1]), "f4")
    flows, copies = np.zeros((2, *present.shape))
    usual = family_prior(priors)
    space = make_space(sfreq, present.shape[1], priors)
    families = np.tile(usual, (n, 1))
    fitted = np.zeros((n, len(senders)), "f4")

    for rounds_left in reversed(range(3 if reference else 2)):  # whose copies settle slowly
        coefficients, errors, factors = regress(past, present - copies - flows, weights)
        errors += copies + flows
        coefficients = coefficients[:, :order]
        rough = screen(errors - copies - flows, weights)
        target, source, sender = shortlist(rough + fitted, _PROMISING if rounds_left else -np.inf)
        if not len(target):
            continue
        scale = np.sqrt(weights)
        orthonormal(past, scale, factors, own)
        targets = Targets(
            ((errors - copies) * scale).astype("f4"), own, past.sizes, scale.astype("f4"), families
        )
        added = whitening(coefficients, N_FFT).astype("c8")[target] * unsent[sender]
        routes = np.stack([added, unsent[sender]], axis=1)
        candidates = Candidates(target.copy(), sender, shapes(kernels, routes), z)
        inputs = choose(space, targets, candidates, log_prior, priors.max_sources)
        chosen = inputs.chosen
        into = target[inputs.chosen]
        each = np.array([inputs.kernel[k] @ z[sender[k]] for k in chosen]).reshape(-1, z.shape[2])
        flows = _summed(each, into, n)
        if rounds_left:
            fitted[:] = 0.0
            fitted[into, sender[chosen]] = 1e3  # which keeps them on the shortlist
            sure = special.expit(inputs.evidence[chosen, None] + log_prior)
            families = _families(_summed(sure * inputs.family[chosen], into, n), usual, priors)
            copies = copies_of(_summed(sure * each, into, n), errors, weights, coefficients, mixing)
            weights = precision(inputs.left / scale, sfreq, priors)

    evidence, share, gain = np.zeros((3, n, len(senders) - n))
    evidence[:, :n] = np.minimum(np.logaddexp(rough[:, :n], rough[:, n : 2 * n]) - np.log(2), 0.0)
    evidence[target, source] = inputs.evidence
    share[target, source] = inputs.share
    taps = inputs.kernel[chosen] @ kernels.basis.T
    gain[into, source[chosen]] = _gains(each, taps, coefficients[into], present[into])
    influence = np.zeros((*share.shape, len(BANDS)))
    influence[target, source] = band_influence(inputs.kernel @ kernels.basis.T, inputs.share, sfreq)
    return Fit(evidence[:, :n], share[:, :n], gain[:, :n], influence[:, :n])
