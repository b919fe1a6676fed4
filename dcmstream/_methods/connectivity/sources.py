"""What belongs to the electrodes and to each source, whatever the condition or the time.

It is estimated from whole trials. So a response to a stimulus is a large prediction error of the
background, and cannot be mistaken for the background or for mixing. The mixing is not rotated as
a window's is: given so many samples, that would turn strong links into leakage.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from dcmstream._core.arrays import Floats
from dcmstream._core.electrodes import sharing_contacts
from dcmstream._core.errors import InputError
from dcmstream._methods.connectivity.priors import PooledPriors
from dcmstream._methods.connectivity.segment import Rates
from dcmstream._methods.network.background import Background, fit_background
from dcmstream._methods.network.mixing import Mixing, find_mixing
from dcmstream._methods.network.reference import find_reference

_ENOUGH = 8192  # samples
_FOR_EACH_LAG = 5  # samples, of a regression on all channels
_RIDGE = 1e-9
_DEPENDENT = 1e-5  # the share of a channel's size that the others leave unexplained


class Sources(NamedTuple):
    """The senders are the n sources, and then any signals that many channels share."""

    mean: Floats  # of each channel: (n, 1)
    senders: Floats  # from the channels: (n_senders, n)
    coefficients: Floats  # of each sender's background: (n_senders, order)
    noise: Floats  # the deviation of its errors: (n_senders,)
    mixing: Mixing
    rates: Rates
    priors: PooledPriors


def even_sample(data: Floats) -> Floats:
    """Return enough trials to tell the background, spread over the recording."""
    wanted = min(len(data), -(-_ENOUGH // data.shape[2]))
    return data.take(np.linspace(0, len(data) - 1, wanted).round().astype(int), axis=0)


def _check_rank(data: Floats, names: list[str], averaged: bool) -> None:
    slopes = np.hstack(list(np.diff(data)))
    root, order = linalg.qr(slopes.T / np.linalg.norm(slopes, axis=1), mode="r", pivoting=True)
    rank = int(np.sum(abs(root.diagonal()) > _DEPENDENT))
    if averaged and len(names) == 3:
        raise InputError(
            "Three channels under their own average reference hold two signals, too few to place "
            "a link. Add channels, or use another reference."
        )
    if rank + averaged < len(names):
        spare = ", ".join(names[k] for k in np.sort(order[rank + averaged :]))
        raise InputError(
            f"The {len(names)} channels have rank {rank}, as after ICA, interpolation or a copied "
            f"channel. Leave out {len(names) - rank - averaged} with picks=, such as {spare:.200}."
        )


def _given_all(background: Background) -> Background:
    """Take every channel's past out of the errors, if there are the samples for that.

    Otherwise two targets of one source have errors in common, as if they were mixed.
    """
    rows = background.past.samples.reshape(len(background.errors), -1, background.errors.shape[1])
    past = np.vstack([*rows[:, :-1], rows[0, -1]])
    if past.shape[1] < _FOR_EACH_LAG * len(past):
        return background
    gram = past @ past.T
    gram[np.diag_indices_from(gram)] *= 1 + _RIDGE
    coefficients = linalg.cho_solve(linalg.cho_factor(gram), past @ background.errors.T)
    return background._replace(errors=background.errors - coefficients.T @ past)


def find_sources(data: Floats, names: list[str], rates: Rates, priors: PooledPriors) -> Sources:
    """`data` is (n_trials, n, n_times)."""
    mean = data.mean(axis=(0, 2))[:, None]
    sample = even_sample(data) - mean
    if flat := [names[k] for k in np.flatnonzero(~np.diff(sample).any(axis=(0, 2)))]:
        raise InputError(f"{', '.join(flat)}: flat. Mark as bad, or leave out with picks=.")
    scale = sample.std(axis=(0, 2))
    sample /= scale[:, None]
    reference = find_reference(np.hstack(list(sample)), scale)
    _check_rank(sample, names, reference is not None)
    referred = reference.senders(np.eye(len(names))) if reference else np.eye(len(names))
    sample = referred @ sample
    background = fit_background(sample, rates.nominal, priors.network)
    background = _given_all(background)
    mixing = find_mixing(background, sharing_contacts(tuple(names)), reference, priors.network)
    senders = np.vstack([mixing.unmixing, mixing.common])
    background = fit_background(senders @ sample, rates.nominal, priors.network)
    noise = background.errors.std(axis=1)
    senders = senders @ referred / scale
    return Sources(mean, senders, background.coefficients, noise, mixing, rates, priors)
