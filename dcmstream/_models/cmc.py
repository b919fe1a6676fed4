"""The canonical microcircuit (Bastos et al. 2012), linearised about its rest at zero.

Spiny stellate cells (ss), superficial pyramidal cells (sp), inhibitory interneurons (ii) and deep
pyramidal cells (dp) each obey v'' = κ I - 2 κ v' - κ² v, and fire at r(v) = σ(2 v / 3) - 1/2:

    I_ss = -G r_ss - G r_sp - G r_ii + 512 u      I_ii =  G r_ss + G r_dp - G r_ii
    I_sp =  G r_ss - G r_sp                       I_dp = -G r_ii - G r_dp

with a different G for each term. The recorded potential is v_sp. Delays are exact, exp(-2πi f d).
"""

from typing import NamedTuple

import numpy as np

from dcmstream._core.arrays import Complexes, Floats
from dcmstream._core.jit import implements, kernel
from dcmstream._models.base import COMMON_PARAMETERS, Parameter, Response, linearise, reciprocal

SS, SP, II, DP = range(4)
_NYQUIST_FREQS = np.geomspace(0.5, 2000.0, 96)  # Hz, for the test of stability


class Microcircuit(NamedTuple):
    """Time constants and delays in seconds; gains named sender first."""

    sp_to_sp: float = 800.0
    sp_to_ss: float = 800.0
    ii_to_ss: float = 1600.0
    ii_to_ii: float = 800.0
    ss_to_ss: float = 800.0
    ss_to_sp: float = 800.0
    ss_to_ii: float = 800.0
    dp_to_ii: float = 400.0
    ii_to_dp: float = 400.0
    dp_to_dp: float = 200.0
    ss_time: float = 0.002
    sp_time: float = 0.002
    ii_time: float = 0.016
    dp_time: float = 0.028
    slope: float = 1 / 6  # r'(0)
    local_delay: float = 0.001  # between two populations of a source
    long_delay: float = 0.008  # between sources
    input_gain: float = 512.0
    coupling: float = 200.0  # forward, from sp to another source's ss
    input_density: float = 1.0

    def parameters(self) -> tuple[Parameter, ...]:
        gains = (Parameter(name, getattr(self, name), 1 / 32) for name in self._fields[:4])
        return (*gains, *COMMON_PARAMETERS)


@kernel
def _scales(theta: Floats) -> tuple[float, float, float, float, float, float]:
    a = theta[0]
    b = theta[1]
    c = theta[2]
    d = theta[3]
    rate = theta[4]
    slope = theta[5]
    return np.exp(a), np.exp(b), np.exp(c), np.exp(d), np.exp(rate), np.exp(slope)


@kernel
def _circuit(
    model: Microcircuit, scales: tuple[float, ...], freq: float
) -> tuple[tuple[complex, ...], tuple[complex, ...]]:
    """Return each population's m = (s + κ)² / κ + self-inhibition, and the gains of the paths.

    The paths are ss to sp, and the loops ss-sp, ss-ii and ii-dp. `tempo` scales delays as well.
    """
    s = complex(0.0, 2.0 * np.pi * freq / scales[4])
    slope = model.slope * scales[5]
    angle = s.imag * model.local_delay
    step = slope * complex(np.cos(angle), -np.sin(angle))
    times = (model.ss_time, model.sp_time, model.ii_time, model.dp_time)
    diagonal = (
        (1.0 + s * times[SS]) ** 2 / times[SS] + slope * model.ss_to_ss,
        (1.0 + s * times[SP]) ** 2 / times[SP] + slope * model.sp_to_sp * scales[0],
        (1.0 + s * times[II]) ** 2 / times[II] + slope * model.ii_to_ii * scales[3],
        (1.0 + s * times[DP]) ** 2 / times[DP] + slope * model.dp_to_dp,
    )
    paths = (
        step * model.ss_to_sp,
        step * step * (model.ss_to_sp * model.sp_to_ss * scales[1]),
        step * step * (model.ss_to_ii * model.ii_to_ss * scales[2]),
        step * step * (model.ii_to_dp * model.dp_to_ii),
    )
    return diagonal, paths


@kernel
def _is_stable(model: Microcircuit, scales: tuple[float, ...]) -> bool:
    """Apply Nyquist's test: the determinant over its stable diagonal must not circle the origin."""
    previous = 1.0 + 0j
    crossings = 0
    for freq in _NYQUIST_FREQS:
        m, paths = _circuit(model, scales, freq * scales[4])
        superficial = 1.0 + paths[1] * reciprocal(m[SS] * m[SP])
        value = superficial * (1.0 + paths[3] * reciprocal(m[II] * m[DP]))
        value += paths[2] * reciprocal(m[SS] * m[II])
        turn = (previous.conjugate() * value).imag
        if previous.imag * value.imag < 0.0 and turn * previous.imag > 0.0:
            crossings += 1 if turn > 0.0 else -1
        previous = value
    return crossings == 0


@implements(linearise, Microcircuit)
def _linearise(model: Microcircuit, theta: Floats, afferent: float, freqs: Floats) -> Response:
    """Eliminating the populations from dp upwards gives, with L the gains of the loops,

    1 / closed = m_ss + L_(ss-sp) / m_sp + L_(ss-ii) / (m_ii + L_(ii-dp) / m_dp)
    transfer   = 512 G_(ss to sp) closed / m_sp
    """
    scales = _scales(theta)
    slope = model.slope * scales[5]
    times = (model.ss_time, model.sp_time, model.ii_time, model.dp_time)
    selves = (
        model.ss_to_ss,
        model.sp_to_sp * scales[0],
        model.ii_to_ii * scales[3],
        model.dp_to_dp,
    )
    transfer = np.zeros((8, len(freqs)), np.complex128)
    efferent = np.zeros((8, len(freqs)), np.complex128)
    for f in range(len(freqs)):
        m, paths = _circuit(model, scales, freqs[f])
        per_sp = reciprocal(m[SP])
        per_dp = reciprocal(m[DP])
        deep = paths[3] * per_dp
        per_ii = reciprocal(m[II] + deep)
        upper = paths[1] * per_sp
        lower = paths[2] * per_ii
        closed = reciprocal(m[SS] + upper + lower)
        value = model.input_gain * paths[0] * per_sp * closed

        # The derivatives of ln transfer by each m, and by ln of a factor on every local connection.
        by_ii = lower * per_ii * closed
        by_m = (-closed, per_sp * (upper * closed - 1.0), by_ii, -by_ii * deep * per_dp)
        by_step = 1.0 - 2.0 * (upper + lower) * closed + 2.0 * by_ii * deep
        s = complex(0.0, 2.0 * np.pi * freqs[f] / scales[4])
        by_rate_scale = by_step * s * model.local_delay
        by_slope = by_step
        for k in range(4):
            by_rate_scale -= by_m[k] * 2.0 * s * (1.0 + s * times[k])
            by_slope += by_m[k] * (slope * selves[k])
        by_sp_self = by_m[SP] * (slope * selves[SP])
        by_ii_self = by_ii * (slope * selves[II])
        rows = (
            1.0 + 0j,
            by_sp_self,
            -upper * closed,
            -lower * closed,
            by_ii_self,
            by_rate_scale,
            by_slope,
        )
        for row in range(7):
            transfer[row, f] = value * rows[row]
        angle = 2.0 * np.pi * freqs[f] * model.long_delay
        efferent[0, f] = efferent[6, f] = (
            slope / model.input_gain * complex(np.cos(angle), -np.sin(angle))
        )
    return Response(transfer, efferent, np.zeros(8), _is_stable(model, scales))


def network_transfer(model: Microcircuit, connections: Floats, freqs: Floats) -> Complexes:
    """Return the transfer from each source's input to each one's v_sp: (n_freqs, n, n).

    `connections` (4, n, n) are the gains to source i from source j of the forward connections, sp
    to ss and sp to dp, and of the backward ones, dp to sp and dp to ii.
    """
    n = connections.shape[1]
    s = 2j * np.pi * np.asarray(freqs)[:, None, None]
    local = np.zeros((4, 4))
    far = np.zeros((n, 4, n, 4))
    local[SS, [SP, II]] = (-model.sp_to_ss, -model.ii_to_ss)
    local[SP, SS] = model.ss_to_sp
    local[II, [SS, DP]] = (model.ss_to_ii, model.dp_to_ii)
    local[DP, II] = -model.ii_to_dp
    routes = ((SS, SP, 1), (DP, SP, 1), (SP, DP, -1), (II, DP, -1))
    for gains, (target, source, sign) in zip(connections, routes, strict=True):
        far[:, target, :, source] = sign * gains
    diagonal = np.array([_circuit(model, 6 * (1.0,), float(freq))[0] for freq in freqs])
    system = np.tile(diagonal, n)[:, :, None] * np.eye(4 * n) - model.slope * (
        np.kron(np.eye(n), local) * np.exp(-s * model.local_delay)
        + far.reshape(4 * n, 4 * n) * np.exp(-s * model.long_delay)
    )
    return np.asarray(model.input_gain * np.linalg.inv(system)[:, SP::4, SS::4], complex)
