"""Refit one pair of a published signal, to show its measured and fitted spectra."""

from typing import NamedTuple

import numpy as np

from dcmstream._core.arrays import Complexes, Floats
from dcmstream._core.events import OK
from dcmstream._core.messages.base import Signal
from dcmstream._core.messages.signals import unpack_signal
from dcmstream._methods.pairs.engine import Setting, seed
from dcmstream._methods.spectral import broadband, broadband_problem, broadband_search
from dcmstream._methods.spectral.grids import spectral_grids
from dcmstream._methods.spectral.robust import RobustEngine
from dcmstream._methods.waveform.engine import WaveformEngine
from dcmstream._methods.waveform.predict import predict
from dcmstream._preprocessing.autoregression import cross_spectrum, fit_autoregression, lag_phasors
from dcmstream._preprocessing.lowpass import fit_to_filter
from dcmstream._registry import Config

_N_FINE_FREQS = 400  # for a limit cycle's narrow peaks


class Explanation(NamedTuple):
    """Rows are S_aa, S_bb, Re S_ab and Im S_ab, for channels of unit variance."""

    freqs: Floats
    measured: Floats  # (4, n_freqs)
    fitted: Floats | None  # (4 hypotheses, 4, n_freqs)
    free_power: bool = False  # whether each channel's own spectrum was taken from the data


def _broadband_spectra(problem: broadband.Coherence, links: Complexes, theta: Floats) -> Floats:
    """Put back the residual spectra that the likelihood maximised out."""
    aa, bb, real, imag = problem.spectra
    measured = np.array([[aa, real + 1j * imag], [real - 1j * imag, bb]]).transpose(2, 0, 1)
    out, back = links
    into_a, into_b = theta[broadband.LEAKS : broadband.COMMON]
    ones = np.ones(len(aa))
    unmix = np.array([[ones, -back], [-out, ones]]).transpose(2, 0, 1) @ [
        [1, -into_a],
        [-into_b, 1],
    ]
    residual = unmix @ measured @ unmix.conj().mT
    size = np.sqrt(np.einsum("fi,fj->fij", *2 * [residual.diagonal(axis1=1, axis2=2).real]))
    rho = np.tanh(theta[broadband.COMMON : broadband.N_PARAMETERS] @ problem.basis)
    inflation = (1 - rho * (residual / size)[:, 0, 1].real) / (1 - rho**2)
    noise = size * (inflation * np.array([[ones, rho], [rho, ones]])).transpose(2, 0, 1)
    mix = np.linalg.inv(unmix)
    fitted = mix @ noise @ mix.conj().mT
    cross = fitted[:, 0, 1]
    return np.array([fitted[:, 0, 0].real, fitted[:, 1, 1].real, cross.real, cross.imag])


def explain(config: Config, engine: object, signal: Signal, a: int, b: int) -> Explanation:
    """`a` and `b` index the signal's channels. The published method has no fitted spectra."""
    every, sfreq, band = fit_to_filter(unpack_signal(signal), signal.sfreq, signal.band)
    data = every[[a, b]]
    data -= data.mean(axis=1, keepdims=True)
    data /= np.where(data.any(axis=1), data.std(axis=1), 1.0)[:, None]
    order = config.spectral.order
    setting = Setting(sfreq, data.shape[1], band)
    grid = spectral_grids(setting, order).pair

    def measure(samples: Floats, freqs: Floats) -> Floats:
        phasors = lag_phasors(freqs, sfreq, order)
        return cross_spectrum(*fit_autoregression(samples, order), phasors, sfreq)

    measured = measure(data, grid.freqs)
    if not isinstance(engine, RobustEngine | WaveformEngine):
        return Explanation(grid.freqs, measured, None)
    try:
        seeds = (np.random.default_rng(seed(signal.t_start, signal.channels[k])) for k in (a, b))
        one, other = (engine.fit_channel(setting, *each) for each in zip(data, seeds, strict=True))
    except ArithmeticError:
        return Explanation(grid.freqs, measured, None)
    fit = engine.fit_pair(setting, one, other)
    if fit.status != OK:
        return Explanation(grid.freqs, measured, None)

    if fit.likelihood == "waveform":
        if isinstance(engine, RobustEngine):
            one = one.state.cycle
            other = other.state.cycle
        freqs = np.linspace(*band, _N_FINE_FREQS)
        runs = (predict(one, other, theta, sfreq) for theta in fit.comparison.theta)
        return Explanation(freqs, measure(data, freqs), np.array([measure(x, freqs) for x in runs]))

    transfers = np.array([one.state.transfer, other.state.transfer])
    bumps = np.array([one.state.peaks, other.state.peaks])
    problem, routes, _ = broadband_problem.pose(grid, measured, transfers, bumps)
    own = measured[:2] / problem.spectra[:2]
    scales = np.array([*own, *2 * [np.sqrt(own.prod(axis=0))]])
    fitted = [
        scales
        * _broadband_spectra(
            problem, broadband_search.fitted_links(problem, routes, theta, route), theta
        )
        for theta, route in zip(fit.comparison.theta, fit.comparison.routes, strict=True)
    ]
    return Explanation(grid.freqs, measured, np.array(fitted), free_power=True)
