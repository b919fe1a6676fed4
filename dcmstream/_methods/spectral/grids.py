"""The frequencies at which spectra are compared, made once for each kind of window."""

import functools
from typing import NamedTuple

import numpy as np

from dcmstream._core.arrays import Complexes, Floats
from dcmstream._methods.pairs.engine import Setting
from dcmstream._methods.spectral import broadband_problem
from dcmstream._methods.spectral.population import SHAPE_VARIANCE
from dcmstream._preprocessing.autoregression import lag_phasors

_N_OWN_FREQS = 98


class Grids(NamedTuple):
    freqs: Floats  # even, for a channel's own spectrum
    phasors: Complexes
    cosines: Floats
    pair: broadband_problem.Grid
    pair_phasors: Complexes
    fine_phasors: Complexes  # at frequencies 1% apart
    detrend: Floats  # takes the smooth part out of a log spectrum on the pair's grid
    duration: float  # of the samples that an autoregression predicts


@functools.lru_cache(maxsize=8)
def spectral_grids(setting: Setting, order: int) -> Grids:
    fmin, fmax = setting.band
    duration = (setting.n_times - order) / setting.sfreq
    freqs = fmin + (fmax - fmin) * (np.arange(_N_OWN_FREQS) + 0.5) / _N_OWN_FREQS
    freedom = (2 * order + 1) * 2 * (fmax - fmin) / setting.sfreq
    pair = broadband_problem.make_grid(fmin, fmax, duration, freedom)
    fine = np.exp(np.arange(np.log(fmin), np.log(fmax), 0.01))
    return Grids(
        freqs=freqs,
        phasors=lag_phasors(freqs, setting.sfreq, order),
        cosines=broadband_problem.band_cosines(len(SHAPE_VARIANCE), freqs, fmin, fmax),
        pair=pair,
        pair_phasors=lag_phasors(pair.freqs, setting.sfreq, order),
        fine_phasors=lag_phasors(fine, setting.sfreq, order),
        detrend=np.eye(len(pair.freqs)) - np.linalg.pinv(pair.cosines) @ pair.cosines,
        duration=duration,
    )
