"""Fit one pair of a published signal again, to show why it got its verdict."""

import numpy as np

from dcmstream._core.messages.base import Signal
from dcmstream._core.spectra import Spectra, readable
from dcmstream._registry import Config
from dcmstream._stream.components import make_engine


def pair_spectra(config: Config, signal: Signal, a: int, b: int) -> Spectra:
    """The first call loads or compiles the kernels."""
    from dcmstream._methods.spectral.explain import explain

    found = explain(config, make_engine(config), signal, a, b)
    fitted = None if found.fitted is None else readable(found.fitted)
    if fitted is not None and found.free_power:
        fitted[:, :2] = np.nan
    return Spectra(found.freqs, readable(found.measured), fitted)
