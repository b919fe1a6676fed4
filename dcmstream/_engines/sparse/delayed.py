"""A sparse network with delays, for EEG, which the first-order model does not describe.

    x_i(f) = Σ_j T_ij(f) x_j(f) + Σ_k m_ik x_k(f) + e_i(f)

The spectrum of each e_i is free, so a link earns nothing by mending a channel's own spectrum. T_ij
is a few causal kernels from a dictionary, and the real m_ik take up what is shared with no lag.

A shared reference or leakage mixes sources instantaneously. That lets one channel predict another,
but leaves their cross-spectrum real. So a link must be shown twice: by what it predicts, and by the
imaginary part of the cross-spectrum alone. Links enter and leave one at a time by their evidence,
each given the target's other inputs; this is the sequential form of sparse Bayesian learning.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from dcmstream._arrays import Bools, Complexes, Floats
from dcmstream._conditioning.autoregression import fit_autoregression

_ORDER = 12
_SMOOTHING = 12.0  # Hz over which a whitened spectrum is averaged
_DELAY_STEP = 0.004  # seconds
_TIME_CONSTANTS = (0.003, 0.008)  # seconds, of synaptic kernels
_SLOW = 0.03  # seconds, of a first-order kernel
_GAIN_VARIANCE = 0.25  # of a kernel that is scaled to the size of the target's noise
_KERNELS_A_LINK = 3
_NEIGHBOURS = 4  # channels that may enter a target with no lag
_TERM_COST = 4.0  # nats against each neighbour and each further kernel
_MIXING_TERMS = 3
_MIXING_VARIANCE = 0.04  # of each term of a real coherency
_UNMIXED_CREDIT = 5.0  # nats of imaginary evidence excused, at most, if no mixing is to be seen
_MAX_INPUTS = 6
_MAX_ROUNDS = 14


class WindowNetwork(NamedTuple):
    """Matrices are (n, n), to row from column."""

    gain: Floats  # signed root mean square of what the link delivers, over the target's own
    log_bayes_factor: Floats
    strength: Floats
    log_evidence: float  # against a network with no links
    converged: bool


class _Target(NamedTuple):
    """One channel's model, and what it says about every possible source."""

    flows: dict[int, Complexes]  # what each parent delivers
    gains: dict[int, float]
    strengths: Floats  # (n,)
    predictive: Floats  # ln Bayes factor of each source, given the others
    weight: Floats  # (n_freqs,) that whitens the residual
    kernels: Complexes  # (n_freqs, n_kernels), times that weight
    residual: Complexes  # not whitened


def _whitened_spectra(data: Floats) -> tuple[Complexes, Floats]:
    """Return each channel's Fourier transform, free of leakage, and the gain that whitens it."""
    n_times = data.shape[1]
    spectra, gains = [], []
    for samples in data:
        weights, _ = fit_autoregression(samples[None], _ORDER)
        polynomial = np.concatenate([[1.0], -np.nan_to_num(weights[0])])
        errors = np.concatenate([np.zeros(_ORDER), np.convolve(samples, polynomial, "valid")])
        response = np.fft.rfft(polynomial, n_times) + 1e-9
        spectra.append(np.fft.rfft(errors) / response)
        gains.append(abs(response))
    return np.array(spectra), np.array(gains)


def _log_mean_exp(values: Floats) -> Floats:
    top = values.max(axis=-1)
    return np.asarray(top + np.log(np.exp(values - top[..., None]).mean(axis=-1)))


def _evidence(scores: Floats, variances: Floats, prior: Floats) -> Floats:
    """Return ln Bayes factors for gains of variance `prior`, from their scores under the null."""
    ratio = prior * variances
    return np.asarray(0.5 * (scores**2 * prior / (1 + ratio) - np.log1p(ratio)))


def _power(values: Complexes) -> Floats:
    return np.asarray(values.real**2 + values.imag**2)


class _Regression(NamedTuple):
    """Least squares with real gains on complex bins, one regressor at a time."""

    residual: Complexes  # (n_freqs,)
    basis: Complexes  # orthonormal in the real inner product: (n_terms, n_freqs)

    def adding(self, *regressors: Complexes) -> "_Regression":
        residual, basis = self
        for regressor in regressors:
            rest = regressor - (basis.conj() @ regressor).real @ basis
            if (length := np.linalg.norm(rest)) > 1e-6 * np.linalg.norm(regressor):
                rest = rest / length
                residual = residual - np.vdot(rest, residual).real * rest
                basis = np.vstack([basis, rest])
        return _Regression(residual, basis)

    def weigh(self, sources: Complexes, kernels: Complexes) -> Floats:
        """Return the evidence for adding each source through each kernel: (n_sources, n_kernels).

        A score's variance comes from the residual's own bins, so peaks cannot inflate it.
        """
        power, shapes, noise = _power(sources), _power(kernels), _power(self.residual)
        sizes = power @ shapes + 1e-300
        explained = ((self.basis.conj()[:, None] * sources) @ kernels).real
        share = np.clip(1 - np.sum(explained**2, axis=0) / sizes, 0.0, 1.0)
        scores = ((self.residual.conj() * sources) @ kernels).real
        level = np.maximum((power * noise) @ shapes / sizes, noise.mean()) / 2 + 1e-300
        prior = _GAIN_VARIANCE * noise.sum() / sizes
        return _evidence(scores / level, sizes * share / level, prior)


class _Window:
    def __init__(
        self, data: Floats, sfreq: float, band: tuple[float, float], max_delay: float
    ) -> None:
        self._n_times = data.shape[1]
        freqs = np.fft.rfftfreq(self._n_times, 1 / sfreq)
        self._bins = np.flatnonzero((freqs >= band[0]) & (freqs <= band[1]))
        spectra, gains = _whitened_spectra(data)
        self.spectra, self._gains = spectra[:, self._bins], gains[:, self._bins]
        self._width = 2 * round(_SMOOTHING / freqs[1] / 2) + 1
        s = 2j * np.pi * freqs[self._bins, None]
        delays = np.arange(0.0, max_delay + 1e-9, _DELAY_STEP)
        early, late = np.exp(-s * delays), np.exp(-s * (delays + min(1 / sfreq, _DELAY_STEP)))
        synaptic = [early / (1 + s * tau) ** 2 for tau in _TIME_CONSTANTS]
        self._late = late
        self._kernels = np.hstack([late, early / (1 + s * _SLOW), *synaptic])

    def _whitener(self, i: int, residual: Complexes) -> tuple[Floats, Complexes]:
        """Return the weight that whitens a residual, and the dictionary times that weight.

        Some kernels pass through the target's own dynamics, which whitening then undoes.
        """
        power = ndimage.uniform_filter1d(_power(self._gains[i] * residual), self._width)
        weight = self._gains[i] / np.sqrt(np.maximum(power, 1e-12 * power.max()) + 1e-300)
        log_gain = np.interp(np.arange(self._n_times // 2 + 1), self._bins, np.log(weight))
        cepstrum = np.fft.irfft(log_gain, self._n_times)[: self._n_times // 2]
        phase = np.exp(-2j * np.fft.rfft(cepstrum, self._n_times).imag[self._bins, None])
        return weight, np.hstack([weight[:, None] * self._kernels, phase * self._late])

    def fit(self, i: int, parents: Bools, residual: Complexes) -> _Target:
        """Model channel i from its `parents`, with its noise coloured as an earlier `residual`."""
        spectra, n = self.spectra, len(self.spectra)
        weight, kernels = self._whitener(i, residual)
        empty = _Regression(weight * spectra[i], np.zeros((0, len(weight)), complex))
        model, terms = empty, list[tuple[int, int, Complexes]]()  # source, kernel or -1, regressor
        counts, near = np.zeros(n, int), np.arange(n) == i
        # An average montage makes any channel the sum of all the others, so some must stay out.
        room = min(_NEIGHBOURS, max(1, (n - 1) // 2))
        linked = np.flatnonzero(parents)
        while True:
            offers = np.full((n, kernels.shape[1] + 1), -np.inf)
            offers[linked, :-1] = model.weigh(spectra[linked], kernels) - _TERM_COST
            offers[counts == 0, :-1] += 1e6  # every parent gets a kernel, before anything else
            offers[~parents | (counts == _KERNELS_A_LINK), :-1] = -np.inf
            if near.sum() <= room:
                offers[~near, -1] = model.weigh(spectra[~near], weight[:, None].astype(complex))[
                    :, 0
                ]
                offers[:, -1] -= _TERM_COST
            j, k = divmod(int(offers.argmax()), offers.shape[1])
            if offers[j, k] <= 0:
                break
            if k == kernels.shape[1]:
                near[j], k = True, -1
            counts[j] += k >= 0
            terms.append((j, k, spectra[j] * (kernels[:, k] if k >= 0 else weight)))
            model = model.adding(terms[-1][2])

        evidence = model.weigh(spectra, kernels)
        design = np.array([regressor for *_, regressor in terms], complex).reshape(-1, len(weight))
        gains = np.linalg.lstsq(design.view(float).T, empty.residual.view(float), rcond=1e-8)[0]
        noise, flows, signed = _power(model.residual).sum(), {}, {}
        strengths = np.sqrt(-np.expm1(-evidence.max(axis=1).clip(0) / len(weight)))
        for j in linked.tolist():
            own = np.array([source == j and k >= 0 for source, k, _ in terms])
            without = empty.adding(*design[~own])
            evidence[j] = without.weigh(spectra[j : j + 1], kernels)[0]
            flows[j] = gains[own] @ design[own] / weight
            size = np.linalg.norm(flows[j]) / np.linalg.norm(spectra[i])
            parts = gains[own] * np.linalg.norm(design[own], axis=1)
            signed[j] = float(np.copysign(size, parts[abs(parts).argmax()]))
            strengths[j] = np.sqrt(max(0.0, 1 - noise / _power(without.residual).sum()))
        predictive = _log_mean_exp(evidence)
        return _Target(
            flows, signed, strengths, predictive, weight, kernels, model.residual / weight
        )

    def mixing(self) -> Floats:
        """Return the evidence, of at least 0, that each pair has a smooth and real coherency."""
        white = np.array([self._whitener(i, x)[0] * x for i, x in enumerate(self.spectra)])
        place, total = np.linspace(0, 1, white.shape[1]), np.zeros((len(white),) * 2)
        for k in range(_MIXING_TERMS):
            shape = np.cos(k * np.pi * place)
            scores = 2 * ((shape * white) @ white.conj().T).real
            total += _evidence(scores, 2 * shape @ shape, np.array(_MIXING_VARIANCE))
        return np.logaddexp(0.0, total)

    def lagged(self, targets: list[_Target], i: int) -> tuple[Floats, Floats]:
        """Return the evidence for each source in the imaginary cross-spectrum with channel i.

        The first is given the other inputs of i, and the second is of the pair alone.
        """
        target, sources = targets[i], self.spectra.copy()
        for j, other in enumerate(targets):  # what i sends to j would pass for a lag from j
            sources[j] -= other.flows.get(i, 0.0)
        given = np.tile(target.residual, (len(sources), 1))
        for j, flow in target.flows.items():
            given[j] += flow
        power, shapes = _power(sources), target.kernels.imag
        sizes = power @ _power(target.kernels) + 1e-300
        found = []
        for signal in (given, self.spectra[i : i + 1]):
            white = target.weight * signal
            noise = _power(white)
            level = ndimage.uniform_filter1d(noise, self._width, axis=1)
            parts = (white * sources.conj()).imag / level
            variances = np.maximum(parts**2 @ shapes**2, power / (2 * level) @ shapes**2)
            prior = _GAIN_VARIANCE * noise.sum(axis=1, keepdims=True) / sizes
            found.append(_log_mean_exp(_evidence(parts @ shapes, variances, prior)))
        return found[0], found[1]


def fit_delayed(
    data: Floats, sfreq: float, band: tuple[float, float], max_delay: float, cost: float
) -> WindowNetwork:
    """Fit `data` (n, n_times). Each link has prior log odds of -`cost`."""
    window, n = _Window(data, sfreq, band, max_delay), len(data)
    present, exits = np.zeros((n, n), bool), np.zeros((n, n), int)
    np.fill_diagonal(exits, _MAX_ROUNDS)
    changed, parting = np.ones(n, bool), np.full((n, n), np.inf)
    fits, mixing = dict[int, _Target](), window.mixing()
    for round_ in range(_MAX_ROUNDS + 1):
        for i in np.flatnonzero(changed).tolist():
            fits[i] = window.fit(i, present[i], window.spectra[i])
            if present[i].any():  # the noise has another colour once the inputs are taken out
                fits[i] = window.fit(i, present[i], fits[i].residual)
        targets = [fits[i] for i in range(n)]
        predictive = np.array([target.predictive for target in targets])
        given, alone = np.transpose([window.lagged(targets, i) for i in range(n)], (1, 0, 2))
        lagged = np.minimum(given, alone + cost)
        evidence = np.minimum(
            predictive, np.clip(predictive - mixing, lagged, lagged + _UNMIXED_CREDIT)
        )
        # Alone in its pair, a link must also do better than the same link reversed.
        lead = np.where(present.T, np.inf, predictive - predictive.T + cost)
        margin = np.where(present, evidence, np.minimum(evidence, lead)) - cost

        before = present.copy()
        for i in range(n if round_ < _MAX_ROUNDS else 0):
            open_ = ~present[i] & (exits[i] < 2) & (margin[i] > 0)
            if (present[i] & (margin[i] <= 0)).any():
                j = np.where(present[i], margin[i], np.inf).argmin()
                present[i, j], exits[i, j], parting[i, j] = False, exits[i, j] + 1, evidence[i, j]
            elif open_.any() and present[i].sum() < _MAX_INPUTS:
                present[i, np.where(open_, predictive[i], -np.inf).argmax()] = True
        changed = (present != before).any(axis=1)
        if not changed.any():
            break

    # A link that was tried and failed keeps the evidence that it failed with.
    evidence = np.where(present, evidence, np.minimum(evidence, parting))
    # A link whose reverse predicts nearly as well has an uncertain direction.
    evidence = np.minimum(
        evidence, np.where(present, np.maximum(lead, cost), np.minimum(lead, cost))
    )
    gain = np.zeros((n, n))
    for i, target in enumerate(targets):
        gain[i, list(target.gains)] = list(target.gains.values())
    return WindowNetwork(
        gain,
        evidence,
        np.array([target.strengths for target in targets]),
        float(predictive[present].sum()),
        round_ < _MAX_ROUNDS,
    )
