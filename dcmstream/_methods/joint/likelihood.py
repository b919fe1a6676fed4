"""What one window's spectra say about each channel's inputs. `fit.py` has the model."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from dcmstream._conditioning.autoregression import fit_autoregression
from dcmstream._core.arrays import Bools, Complexes, Floats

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


class Target(NamedTuple):
    """One channel's model, and what it says about every possible source."""

    flows: dict[int, Complexes]  # what each parent delivers
    gains: dict[int, float]
    strengths: Floats  # (n,)
    predictive: Floats  # ln Bayes factor of each source, given the others
    weight: Floats  # (n_freqs,) that whitens the residual
    kernels: Complexes  # (n_freqs, n_kernels), times that weight
    residual: Complexes  # not whitened
    routes: Complexes  # (n, n_freqs): a parent's transfer, and any other source's best kernel
    without: dict[int, _Regression]  # the model less each parent


class Spectra:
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

    def _weight(self, i: int, residual: Complexes) -> Floats:
        power = ndimage.uniform_filter1d(_power(self._gains[i] * residual), self._width)
        floored = np.maximum(power, 1e-12 * power.max()) + 1e-300
        return np.asarray(self._gains[i] / np.sqrt(floored))

    def _whitener(self, i: int, residual: Complexes) -> tuple[Floats, Complexes]:
        """Return the weight that whitens a residual, and the dictionary times that weight.

        Some kernels pass through the target's own dynamics, which whitening then undoes.
        """
        weight = self._weight(i, residual)
        log_gain = np.interp(np.arange(self._n_times // 2 + 1), self._bins, np.log(weight))
        cepstrum = np.fft.irfft(log_gain, self._n_times)[: self._n_times // 2]
        phase = np.exp(-2j * np.fft.rfft(cepstrum, self._n_times).imag[self._bins, None])
        return weight, np.hstack([weight[:, None] * self._kernels, phase * self._late])

    def fit(self, i: int, parents: Bools, residual: Complexes) -> Target:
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
                unlagged = model.weigh(spectra[~near], weight[:, None].astype(complex))
                offers[~near, -1] = unlagged[:, 0] - _TERM_COST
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
        routes, without = kernels.T[evidence.argmax(axis=1)] / weight, {}
        for j in linked.tolist():
            own = np.array([source == j and k >= 0 for source, k, _ in terms])
            without[j] = empty.adding(*design[~own])
            evidence[j] = without[j].weigh(spectra[j : j + 1], kernels)[0]
            flows[j] = gains[own] @ design[own] / weight
            routes[j] = flows[j] / spectra[j]
            size = np.linalg.norm(flows[j]) / np.linalg.norm(spectra[i])
            parts = gains[own] * np.linalg.norm(design[own], axis=1)
            signed[j] = float(np.copysign(size, parts[abs(parts).argmax()]))
            strengths[j] = np.sqrt(max(0.0, 1 - noise / _power(without[j].residual).sum()))
        predictive, residual = _log_mean_exp(evidence), model.residual / weight
        return Target(
            flows, signed, strengths, predictive, weight, kernels, residual, routes, without
        )

    def mixing(self, targets: Sequence[Target] = ()) -> Floats:
        """Return the evidence that each pair has a smooth and real coherency.

        What links deliver to any `targets` is taken out first.
        """
        own = self.spectra.copy()
        for i, target in enumerate(targets):
            own[i] -= sum(target.flows.values())
        white = np.array([self._weight(i, x) * x for i, x in enumerate(own)])
        place, total = np.linspace(0, 1, white.shape[1]), np.zeros((len(white),) * 2)
        for k in range(_MIXING_TERMS):
            shape = np.cos(k * np.pi * place)
            scores = 2 * ((shape * white) @ white.conj().T).real
            total += _evidence(scores, 2 * shape @ shape, np.array(_MIXING_VARIANCE))
        return total

    def bypassing(self, targets: list[Target], mixed: Bools, i: int, j: int, relay: int) -> float:
        """Return the evidence for the link to i from j, if j may also reach i through `relay`.

        A relay is never seen cleanly, and its source helps to tell what it really did. So j
        predicts i even given the relay, but only in the shapes that are taken out here.
        """
        target, source, seen = targets[i], self.spectra[j], self.spectra[relay]
        onward, inward = target.weight * target.routes[relay], targets[relay].routes[j]
        passed = inward * source
        shapes = [onward * seen, onward * passed]
        if mixed[relay, j]:  # the source carries the relay's noise too
            shapes.append(onward * source)
        if relay in target.flows and j in targets[relay].flows:
            if mixed[relay, j]:  # these four estimate a reference, which the target carries too
                parts = (source, seen, passed, inward.conj() * seen)
                shapes += [onward * parts[-1], *(target.weight * part for part in parts)]
            elif mixed[i, relay]:  # the target may share the relay's own activity, less its input
                shapes.append(target.weight * passed)
            tilt = np.cos(np.linspace(0, np.pi, len(source)))  # noise has a colour of its own
            shapes += [tilt * shape for shape in shapes]
        return self._despite(target, j, shapes)

    def beside(self, target: Target, j: int, parent: int) -> float:
        """Return the evidence for the link from j, if j may only help to clean another `parent`."""
        white = target.weight * self.spectra[j]
        return self._despite(target, j, [white, target.routes[parent] * white])

    def _despite(self, target: Target, j: int, shapes: list[Complexes]) -> float:
        model = target.without[j].adding(*shapes)
        return float(_log_mean_exp(model.weigh(self.spectra[j : j + 1], target.kernels))[0])

    def lagged(self, targets: list[Target], i: int) -> tuple[Floats, Floats]:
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
