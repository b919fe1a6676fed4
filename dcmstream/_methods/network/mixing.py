"""Undo what the electrodes mix with no delay.

x = M s

Leakage, a shared reference and a bipolar montage are all parts of M. The sources' errors are
uncorrelated, so M is taken as the symmetric root of the correlation of the channels' errors. Of all
such mixtures, that leaves each source most like its own channel.
"""

from typing import NamedTuple

import numpy as np

from dcmstream._core.arrays import Bools, Floats
from dcmstream._methods.network.background import Background
from dcmstream._methods.network.priors import Priors
from dcmstream._methods.network.reference import Reference

_MOST_COMMON = 4


class Mixing(NamedTuple):
    unmixing: Floats  # from channels to sources: (n, n)
    common: Floats  # from channels to the signals that many of them share: (n_common, n)
    correlation: Floats  # of the channels' errors
    mixed: Bools  # the pairs that are unmixed
    reference: Reference | None


def find_mixing(
    background: Background, joined: Bools, reference: Reference | None, priors: Priors
) -> Mixing:
    """Channels that are `joined` by a contact are known to mix. Any others have to show it."""
    n, n_times = background.errors.shape
    correlation = np.corrcoef(background.errors * np.sqrt(background.precision))
    if reference:
        correlation -= reference.correlation()
    variances, modes = np.linalg.eigh(correlation)
    variances = variances.clip(0) + priors.sensor_noise
    root, inverse = ((modes * variances**power) @ modes.T for power in (-0.5, -1.0))
    partial = inverse**2 / np.outer(inverse.diagonal(), inverse.diagonal())
    chi = n_times * np.maximum(correlation**2, partial)
    kept = np.where(joined, 1.0, np.clip(1 - (priors.mixed**2 / chi.clip(1e-9)) ** 2, 0, 1))
    whiteness = np.sqrt(np.median(background.precision, axis=1))
    by_chance = (1 + np.sqrt(n / n_times)) ** 2  # the edge of Marchenko and Pastur's law
    common = modes.T[variances > priors.common * by_chance][-_MOST_COMMON:]
    return Mixing(root * kept * whiteness, common * whiteness, correlation, kept > 0, reference)
