"""The likelihood of averaged responses on the scalp. In each condition, on the spatial modes,

    Y = Σ_s a_s x_s' / |x_s| + drift + noise

where x_s is a source's output, |x_s| its root mean square over all conditions, and a_s its field.
So a field alone sets a source's size, and the neural parameters set its shape and how conditions
change it. The noise's covariance is a product of one over modes and one over time. The errors are
made white by a matrix on each side, and the one over time also takes out the drift.
"""

from typing import NamedTuple

import numpy as np

from dcmstream._core.arrays import Floats, Ints
from dcmstream._inference.interpreted import likelihood
from dcmstream._inference.laplace import Terms
from dcmstream._methods.erp.likelihood import FLOOR
from dcmstream._methods.erp.network import Model
from dcmstream._methods.erp.noise import rms
from dcmstream._models.evoked_mass import Circuit, respond


class Dynamics(NamedTuple):
    """A circuit with one parameter for all that act alike, such as a strength and its gains."""

    circuit: Circuit
    maps: Floats  # (n_conditions, n_local, n_neural): the circuit's θ from the model's
    times: Floats
    spread: float


class Scalp(NamedTuple):
    """θ is the model's, and then z for each source, whose field is `bases` z."""

    dynamics: Dynamics
    data: Floats  # (n_conditions, n_modes, n_times)
    weights: Floats  # (n_conditions,): the noise's deviation falls as these rise
    bases: Floats  # (n_sources, n_modes, n_modes)
    over_modes: Floats  # (n_modes, n_modes)
    over_time: Floats  # (n_kept, n_times)
    log_determinant: float = 0.0  # of the whitening that those two do


def condense(model: Model, times: Floats, spread: float) -> Dynamics:
    circuit = model.circuit
    n = len(model.parameters)
    maps = np.eye(n + 1, n)[model.places] * model.loads[..., None]
    n_logs = circuit.powers.shape[1] - circuit.cosines.shape[1]
    powers, which = np.unique(circuit.powers[:, :n_logs], axis=1, return_inverse=True)
    merged = np.eye(powers.shape[1])[which.ravel()].T @ maps[:, :n_logs]
    powers = np.ascontiguousarray(np.hstack([powers, circuit.powers[:, n_logs:]]))
    maps = np.concatenate([merged, maps[:, n_logs:]], axis=1)
    return Dynamics(circuit._replace(powers=powers), maps, times, spread)


def outputs(dynamics: Dynamics, neural: Floats) -> Floats:
    """Return x / |x|: (n_conditions, n_sources, n_times), at a fraction of the cost of `slopes`."""
    circuit, maps, times, spread = dynamics
    n_waves = circuit.cosines.shape[1]
    waves = []
    for local in maps @ neural:
        fixed = circuit._replace(
            base=circuit.base * np.exp(circuit.powers @ local),
            powers=np.zeros((len(circuit.base), n_waves)),
        )
        waves.append(respond(fixed, local[len(local) - n_waves :], times, spread)[..., -1])
    return np.asarray(np.array(waves) / np.maximum(rms(np.array(waves)), 1e-300)[:, None])


def slopes(dynamics: Dynamics, neural: Floats) -> tuple[Floats, Floats]:
    """Return x / |x|, and its derivatives along a further axis."""
    circuit, maps, times, spread = dynamics
    local = np.array([respond(circuit, theta, times, spread) for theta in maps @ neural])
    local /= np.maximum(rms(local[..., -1]), 1e-300)[:, None, None]
    waves = local[..., -1]
    changes = local[..., :-1] @ maps[:, None]
    growth = np.einsum("cst,cstp->sp", waves, changes) / waves[:, 0].size
    return waves, changes - waves[..., None] * growth[:, None]


def fields(problem: Scalp, theta: Floats) -> Floats:
    """Return a: (n_modes, n_sources)."""
    z = theta[problem.dynamics.maps.shape[2] :].reshape(len(problem.bases), -1)
    return np.asarray(np.einsum("smk,sk->ms", problem.bases, z))


def scatter(problem: Scalp, theta: Floats, free: Ints, covariance: Floats) -> Floats:
    """Return the errors' products, averaged over a posterior: (n_modes, n_modes, n_times, n_times).

    The fitted errors alone would understate the noise by whatever θ absorbs.
    """
    n_conditions, n_modes, n_times = problem.data.shape
    a = fields(problem, theta)
    waves, changes = slopes(problem.dynamics, theta[: problem.dynamics.maps.shape[2]])
    by_neural = np.einsum("ms,cstp->cmtp", a, changes, optimize=True)
    by_field = np.einsum("smk,cst->cmtsk", problem.bases, waves).reshape(*problem.data.shape, -1)
    spread = np.concatenate([by_neural, by_field], axis=3)[..., free] @ np.linalg.cholesky(
        covariance
    )
    errors = np.concatenate([spread, (a @ waves - problem.data)[..., None]], axis=3)
    errors = errors.reshape(n_conditions, n_modes * n_times, -1)
    products = np.tensordot(problem.weights**2, errors @ errors.mT, 1)
    return np.ascontiguousarray(products.reshape(2 * (n_modes, n_times)).swapaxes(1, 2))


def whiten(problem: Scalp, waves: Floats) -> Floats:
    """Weigh the conditions, and whiten over time."""
    return np.asarray(problem.weights[:, None, None] * (waves @ problem.over_time.T))


@likelihood(Scalp)
def evaluate(problem: Scalp, theta: Floats, free: Ints, terms: Terms) -> None:
    """The Jacobian is a sum of products of a field and a wave, so it is never built."""
    n_neural = problem.dynamics.maps.shape[2]
    n_modes = problem.data.shape[1]
    waves, changes = slopes(problem.dynamics, theta[:n_neural])
    waves = whiten(problem, waves)
    changes = problem.weights[:, None, None, None] * (problem.over_time @ changes)
    a = problem.over_modes @ fields(problem, theta)
    bases = problem.over_modes @ problem.bases
    errors = a @ waves - problem.over_modes @ whiten(problem, problem.data)
    # From here, conditions and times share one axis.
    x, e = (np.hstack(list(each)) for each in (waves, errors))
    dx = np.concatenate(list(changes), axis=1)
    flat = dx.reshape(-1, n_neural)
    neural = flat.T @ np.tensordot(a.T @ a, dx, 1).reshape(flat.shape)
    across = np.einsum("smk,mr,rsp->skp", bases, a, x @ dx, optimize=True).reshape(-1, n_neural)
    wide = np.hstack(list(bases))
    spatial = wide.T @ wide * np.kron(x @ x.T, np.ones((n_modes, n_modes)))
    by_field = np.einsum("smk,ms->sk", bases, e @ x.T)

    terms.counts[0] = e.size
    energy = 0.5 * (np.sum(e**2) + e.size * FLOOR**2)
    terms.energy[0] = energy if np.isfinite(energy + neural.trace()) else np.inf
    terms.gradient[0] = np.concatenate([(a.T @ e).ravel() @ flat, by_field.ravel()])[free]
    terms.information[0] = np.block([[neural, across.T], [across, spatial]])[np.ix_(free, free)]
