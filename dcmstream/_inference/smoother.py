"""The Kalman filter and Rauch-Tung-Striebel smoother of

    x[k] = F x[k - 1] + w[k],  w ~ N(0, Q)        y[k] = C x[k] + e[k],  e ~ N(0, R)

for k = 1 .. N, from x[0] ~ N(0, P0). The covariances do not depend on the data and soon settle, so
each is computed only until it stops changing.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from dcmstream._core.arrays import Floats
from dcmstream._core.jit import kernel
from dcmstream._inference.linalg import dot


class StateSpace(NamedTuple):
    transition: Floats  # F: (n_states, n_states)
    process: Floats  # Q, which may be singular
    output: Floats  # C: (n_outputs, n_states)
    noise: Floats  # R: (n_outputs, n_outputs)
    initial: Floats  # P0


class Smoothed(NamedTuple):
    """Expectations given all of y. Moments are averaged over k = 1 .. N."""

    mean: Floats  # of x[0] .. x[N]: (N + 1, n_states)
    present: Floats  # Λ, of x[k] x[k]'
    cross: Floats  # Ψ, of x[k] x[k - 1]'
    past: Floats  # Υ, of x[k - 1] x[k - 1]'
    log_likelihood: float  # ln p(y)


@kernel
def _forward(
    transition: Floats, output: Floats, gains: Floats, data: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return the predicted means, the filtered means and the innovations. The last gain lasts."""
    predicted = np.zeros((len(data) + 1, len(transition)))
    filtered = np.zeros(predicted.shape)
    innovations = np.zeros(data.shape)
    for k in range(len(data)):
        for i in range(len(transition)):
            predicted[k + 1, i] = dot(transition[i], filtered[k])
        for i in range(len(output)):
            innovations[k, i] = data[k, i] - dot(output[i], predicted[k + 1])
        for i in range(len(transition)):
            change = dot(gains[min(k, len(gains) - 1), i], innovations[k])
            filtered[k + 1, i] = predicted[k + 1, i] + change
    return predicted, filtered, innovations


@kernel
def _backward(gains: Floats, predicted: Floats, means: Floats) -> None:
    """Turn filtered `means` into smoothed ones."""
    surprise = np.zeros(means.shape[1])
    for k in range(len(means) - 2, -1, -1):
        for i in range(len(surprise)):
            surprise[i] = means[k + 1, i] - predicted[k + 1, i]
        for i in range(len(surprise)):
            means[k, i] += dot(gains[min(k, len(gains) - 1), i], surprise)


def _settled(new: Floats, old: Floats, tolerance: float) -> bool:
    return bool(abs(new - old).max() <= tolerance * abs(new).max())


def smooth(model: StateSpace, data: Floats, tolerance: float = 1e-7) -> Smoothed:
    """Smooth `data` (N, n_outputs). A covariance has settled once it changes by `tolerance`."""
    transition = model.transition
    output = model.output
    n_times = len(data)
    filtered = [model.initial]
    predicted = []
    spreads = []
    gains = []
    back_gains = []
    for k in range(n_times):
        moved = transition @ filtered[k]
        predicted.append(moved @ transition.T + model.process)
        back_gains.append(linalg.solve(predicted[k], moved, assume_a="pos").T)
        seen = output @ predicted[k]
        spreads.append(seen @ output.T + model.noise)
        gains.append(np.linalg.solve(spreads[k], seen).T)
        updated = predicted[k] - gains[k] @ seen
        filtered.append((updated + updated.T) / 2)
        if _settled(filtered[-1], filtered[-2], tolerance):
            break
    last = len(gains) - 1

    expected, mean, innovations = _forward(
        np.ascontiguousarray(transition),
        np.ascontiguousarray(output),
        np.ascontiguousarray(gains),
        np.ascontiguousarray(data),
    )
    _backward(np.ascontiguousarray(back_gains), expected, mean)
    step = np.minimum(np.arange(n_times), last)
    deviance = np.einsum("ki,kij,kj->", innovations, np.linalg.inv(spreads)[step], innovations)
    deviance += np.linalg.slogdet(2 * np.pi * np.array(spreads))[1][step].sum()

    later = filtered[-1]
    k = n_times - 1
    past = np.zeros_like(later)
    cross = np.zeros_like(later)
    while k >= 0:
        j = min(k, last)
        earlier = filtered[j] + back_gains[j] @ (later - predicted[j]) @ back_gains[j].T
        repeats = k - j + 1 if _settled(earlier, later, tolerance) else 1
        past += repeats * earlier
        cross += repeats * later @ back_gains[j].T
        later = earlier
        k = k - repeats
    present = past - later + filtered[-1]
    return Smoothed(
        mean,
        (present + mean[1:].T @ mean[1:]) / n_times,
        (cross + mean[1:].T @ mean[:-1]) / n_times,
        (past + mean[:-1].T @ mean[:-1]) / n_times,
        -0.5 * float(deviance),
    )
