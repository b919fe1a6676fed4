"""Fit the links between a window's sources by expectation maximisation.

Each round fits the targets' backgrounds given their inputs, then the inputs given the backgrounds.
All links are screened at once, by one matrix product. Only the most promising are weighed in full.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, special

from dcmstream._core.arrays import Bools, Floats, Ints, Singles
from dcmstream._methods.network.background import fit_background, precision, regress, whitening
from dcmstream._methods.network.inputs import Candidates, Targets, choose
from dcmstream._methods.network.kernels import N_FFT, Kernels, filtered, make_kernels, screen
from dcmstream._methods.network.mixing import Mixing
from dcmstream._methods.network.priors import Priors

_MOST_CANDIDATES = 8  # of one target
_ALWAYS = 56  # candidates that any window can afford
_PROMISING = 2.0  # nats from the screen, below which a link waits for the last round


class Fit(NamedTuple):
    """Matrices are (n, n), to row from column."""

    evidence: Floats  # log Bayes factors, given the other links
    unrivalled: Floats  # the same, if no other source could take a link's place
    share: Floats  # of the target's prediction error that a link explains
    gain: Floats  # what it delivers over the target's own size, with a sign; 0 unless it is fitted
    correlation: Floats


def _screen(
    kernels: Kernels, errors: Floats, weights: Floats, z: Singles, priors: Priors
) -> Singles:
    """Return rough log Bayes factors (n_targets, n_senders), as if each z were white."""
    n_basis, n_times = z.shape[1:]
    variance = weights.astype("f4") @ np.mean(z[:, : kernels.n_single] ** 2, axis=1).T
    variance *= np.mean(weights * errors**2, axis=1, keepdims=True)
    scores = ((weights * errors).astype("f4") @ z.reshape(-1, n_times).T).reshape(-1, n_basis)
    scores /= np.sqrt(variance + 1e-20).reshape(-1, 1)
    return screen(kernels, scores, n_times, priors).reshape(variance.shape)


def _shortlist(promise: Singles, count: int, least: float) -> tuple[Ints, Ints, Ints]:
    """Return the target, source and sender of the best links.

    A channel has two senders, unmixed and as recorded. After them come the common signals.
    """
    n = len(promise)
    recorded = promise[:, n : 2 * n] > promise[:, :n]
    promise = np.hstack([np.maximum(promise[:, :n], promise[:, n : 2 * n]), promise[:, 2 * n :]])
    np.fill_diagonal(promise, -np.inf)
    promise[np.argsort(np.argsort(-promise, kind="stable")) >= _MOST_CANDIDATES] = -np.inf
    if np.isfinite(promise).sum() > _ALWAYS:
        promise[promise <= max(least, -np.sort(-promise, axis=None)[:count][-1])] = -np.inf
    target, source = np.nonzero(np.isfinite(promise))
    return target, source, source + n * ((source >= n) | recorded[target, source % n])


def _copies(
    flows: Floats, errors: Floats, weights: Floats, coefficients: Floats, mixing: Mixing
) -> Floats:
    """Return what the inputs to the other sources add to each one's errors.

    An average reference copies them in a known way. So does unmixing, if an input reaches only its
    own contact and does not leak as the background does. How far that holds is estimated.
    """
    n_times, own = flows.shape[1], mixing.unmixing.diagonal()
    n_fft = fft.next_fast_len(n_times + N_FFT // 2, real=True)
    response = whitening(coefficients, n_fft)
    added, copies = fft.rfft(flows, n_fft) / response, np.zeros(response.shape, complex)
    if mixing.reference:
        copies -= mixing.unmixing @ mixing.reference.from_others(added / own[:, None])
    footprint = mixing.unmixing / own - np.eye(len(own))
    left = fft.rfft(weights * (errors - fft.irfft(response * copies, n_fft)[:, :n_times]), n_fft)
    score = np.sum(footprint * ((left * response.conj()) @ added.conj().T).real, axis=0)
    powers = (abs(response) ** 2 * weights.mean(axis=1, keepdims=True)) @ abs(added.T) ** 2
    prior = 2.0 * n_fft  # which holds the estimate to 1/2, give or take as much
    local = (score + prior / 2) / (np.sum(footprint**2 * powers, axis=0) + prior)
    copies += (footprint * local.clip(0, 1)) @ added
    return np.asarray(fft.irfft(response * copies, n_fft)[:, :n_times])


def _summed(flows: Floats | Singles, target: Ints, n: int) -> Floats:
    return np.asarray((target == np.arange(n)[:, None]) @ flows, float)


def fit_links(data: Floats, sfreq: float, mixing: Mixing, log_prior: float, priors: Priors) -> Fit:
    """`data` is (n, n_times), and `log_prior` the log odds on each link."""
    n, kernels, reference = len(data), make_kernels(sfreq, priors), mixing.reference
    recorded = reference.senders(data) if reference else data
    senders = np.vstack([mixing.unmixing @ recorded, recorded, mixing.common @ recorded])
    background = fit_background(senders, sfreq, priors)
    z, sent = filtered(kernels, background.errors), whitening(background.coefficients, N_FFT)
    sources = senders[:n]
    if reference:
        sources = mixing.unmixing @ reference.targets(data)
        background = fit_background(sources, sfreq, priors)
    order = background.coefficients.shape[1]
    past, weights, present = background.past[:n], background.precision[:n], sources[:, order:]
    flows, copies = np.zeros((2, *present.shape))
    fitted: Bools = np.zeros((n, len(senders)), bool)
    for rounds_left in reversed(range(priors.iters)):
        coefficients, root = regress(past, present - copies - flows, weights)
        errors = present - (coefficients[:, None] @ past)[:, 0]
        rough = _screen(kernels, errors - copies - flows, weights, z, priors)
        # As recorded, a channel holds some of any target that it is mixed with.
        rough[:, n : 2 * n][mixing.mixed] = rough[:, :n][mixing.mixed]
        if not priors.raw:
            rough[:, n : 2 * n] = rough[:, :n]
        least = _PROMISING if rounds_left else -np.inf
        count = round(priors.budget * n) + _ALWAYS
        target, source, sender = _shortlist(rough + 1e3 * fitted, count, least)
        if not len(target):
            continue
        scale = np.sqrt(weights)
        own = (root @ (past * scale[:, None])).astype("f4")
        targets = Targets(((errors - copies) * scale).astype("f4"), own, scale.astype("f4"))
        response = whitening(coefficients[:, :order], N_FFT)
        routes = np.stack([response[target] / sent[sender], 1 / sent[sender]], axis=1)
        candidates = Candidates(targets, target, z[sender], routes, kernels, sfreq, priors)
        inputs = choose(candidates, log_prior, priors)
        chosen, fitted = inputs.chosen, np.zeros(fitted.shape, bool)
        fitted[target[chosen], sender[chosen]] = True
        each = (inputs.kernel[chosen, None] @ z[sender[chosen]])[:, 0]
        flows = _summed(each, target[chosen], n)
        if rounds_left:
            sure = special.expit(inputs.evidence[chosen, None] + log_prior)
            expected = _summed(sure * each, target[chosen], n)
            if priors.copies:
                copies = _copies(expected, errors, weights, coefficients[:, :order], mixing)
            weights = precision(inputs.left / scale, sfreq, priors)

    evidence, unrivalled, share, gain = np.zeros((4, n, len(senders) - n))
    both = np.logaddexp(rough[:, :n], rough[:, n : 2 * n]) - np.log(2)
    evidence[:, :n] = unrivalled[:, :n] = np.minimum(both, 0.0)
    evidence[target, source], unrivalled[target, source], share[target, source] = inputs[:3]
    response = whitening(coefficients[target[chosen], :order], present.shape[1])
    delivered = (
        fft.irfft(fft.rfft(each) / response).std(axis=1) / present.std(axis=1)[target[chosen]]
    )
    taps = inputs.kernel[chosen] @ kernels.basis.T
    signs = np.take_along_axis(taps, abs(taps).argmax(axis=1, keepdims=True), axis=1)[:, 0]
    gain[target[chosen], source[chosen]] = np.copysign(delivered, signs)
    return Fit(
        evidence[:, :n], unrivalled[:, :n], share[:, :n], gain[:, :n], np.corrcoef(inputs.left)
    )
