"""A conductance-based mass of pyramidal cells and interneurons, with AMPA, GABA-A and NMDA.

With each conductance g in units of the leak's, a population's mean potential V obeys

    τ_m dV/dt = (V_L - V) + g_A (V_E - V) + g_G (V_I - V) + g_N m(V) (V_E - V) + tonic current
    τ_r dg_r/dt = γ_r σ(V_sender(t - d)) - g_r              for each receptor r

where σ is the share of cells that fire, and m the share of NMDA channels that magnesium leaves
open. The tonic current is whatever holds V at `REST`, about which the equations are linearised.
So a stronger synapse also shunts its target.

Forward connections and the region's own input reach the pyramidal cells' AMPA receptors. Backward
ones reach their NMDA receptors, and the interneurons' AMPA receptors.
"""

import numpy as np
from scipy.special import expit

from dcmstream._core.arrays import Complexes, Floats
from dcmstream._core.elementary import turn
from dcmstream._core.jit import kernel, lean
from dcmstream._models.base import Parameter, reciprocal
from dcmstream._models.column import Kind
from dcmstream._models.linear import BACKWARD, FORWARD, INPUT, LinearMass

# In mV.
REST = -55.0
EXCITATORY_REVERSAL = 0.0
INHIBITORY_REVERSAL = -80.0
THRESHOLD = -40.0  # σ(V) = expit((V - THRESHOLD) / THRESHOLD_SPREAD)
THRESHOLD_SPREAD = 6.0
UNBLOCKED = -20.5  # m(V) = expit((V - UNBLOCKED) / BLOCK_SPREAD), at 1 mM of magnesium
BLOCK_SPREAD = 16.1
# Each receptor's γ on the pyramidal cells and on the interneurons, as shares of its parameter.
AMPA_SHARES = np.array([0.125, 1.0])
GABA_SHARES = np.array([1.0, 0.1])

_FIRING = expit((REST - THRESHOLD) / THRESHOLD_SPREAD)
_FIRING_SLOPE = _FIRING * (1 - _FIRING) / THRESHOLD_SPREAD
_OPEN = expit((REST - UNBLOCKED) / BLOCK_SPREAD)
_OPEN_SLOPE = _OPEN * (1 - _OPEN) / BLOCK_SPREAD
_EXCITATORY_FORCE = EXCITATORY_REVERSAL - REST
_INHIBITORY_FORCE = INHIBITORY_REVERSAL - REST
_AMPA_P, _AMPA_I = AMPA_SHARES.tolist()
_GABA_P, _GABA_I = GABA_SHARES.tolist()
_NMDA_SLOPE = _OPEN - _EXCITATORY_FORCE * _OPEN_SLOPE


@lean
def _currents(values: Floats, omega: float) -> tuple[complex, ...]:
    """Return both admittances, then the delayed gain through AMPA, NMDA and GABA-A receptors."""
    ampa, ampa_time, gaba, gaba_time, nmda, nmda_time, membrane_time, delay = values
    leak = complex(1 + _FIRING * nmda * _NMDA_SLOPE, omega * membrane_time)
    fired = _FIRING_SLOPE * turn(-omega * delay)
    return (
        leak + _FIRING * (_AMPA_P * ampa + _GABA_P * gaba),
        leak + _FIRING * (_AMPA_I * ampa + _GABA_I * gaba),
        _EXCITATORY_FORCE * ampa * fired * reciprocal(complex(1, omega * ampa_time)),
        _EXCITATORY_FORCE * _OPEN * nmda * fired * reciprocal(complex(1, omega * nmda_time)),
        _INHIBITORY_FORCE * gaba * fired * reciprocal(complex(1, omega * gaba_time)),
    )


@kernel
def _transfers(rows: Floats, omegas: Floats) -> tuple[Complexes, Complexes]:
    transfer = np.empty((len(rows), len(omegas), 1, 3), np.complex128)
    determinant = np.empty((len(rows), len(omegas)), np.complex128)
    for k in range(len(rows)):
        values = rows[k]
        for f, omega in enumerate(omegas):
            pyramidal, inter, ampa, nmda, gaba = _currents(values, omega)
            own = inter - _GABA_I * gaba
            both = (pyramidal - _AMPA_P * ampa - nmda) * own
            both -= _GABA_P * gaba * (_AMPA_I * ampa + nmda)
            response = _FIRING_SLOPE * _EXCITATORY_FORCE * reciprocal(both)
            fast = response * reciprocal(complex(1, omega * values[1]))
            slow = response * _OPEN * reciprocal(complex(1, omega * values[5]))
            transfer[k, f, 0, FORWARD] = transfer[k, f, 0, INPUT] = fast * own
            transfer[k, f, 0, BACKWARD] = slow * own + fast * _GABA_P * gaba
            determinant[k, f] = both * reciprocal(pyramidal * inter)
    return transfer, determinant


def _closed_loop(logs: Floats, s: Complexes) -> tuple[Complexes, Complexes]:
    rows = np.exp(logs[..., : len(MASS.kinds)]).reshape(-1, len(MASS.kinds))
    transfer, determinant = _transfers(np.ascontiguousarray(rows), s.imag.copy())
    shape = *logs.shape[:-1], len(s)
    return transfer.reshape(*shape, 1, 3), determinant.reshape(shape)


@lean
def is_stable(values: Floats, omegas: Floats) -> bool:
    """Apply Nyquist's criterion, at angular frequencies that rise from 0 until the loop is weak."""
    turns = 0
    last = complex(1)
    for f, omega in enumerate(omegas):
        pyramidal, inter, ampa, nmda, gaba = _currents(values, omega)
        own = (pyramidal - _AMPA_P * ampa - nmda) * (inter - _GABA_I * gaba)
        point = (own - _GABA_P * gaba * (_AMPA_I * ampa + nmda)) * (pyramidal * inter).conjugate()
        if not f and point.real <= 0:
            return False
        if f > 1 and (last.imag < 0) != (point.imag < 0):
            crossing = (last.conjugate() * point).imag * (point.imag - last.imag)
            turns += (crossing < 0) * (1 if point.imag < 0 else -1)
        last = point
    return turns == 0


@lean
def input_power(values: Floats, omegas: Floats, power: Floats, slopes: Floats) -> None:
    """Write |T|² from the input in closed form, and ∂ ln |T|² / ∂ ln value: (n_kinds, n_freqs).

    `values` are in the order of the mass's kinds. T is the AMPA port times `inter` over the
    determinant, and each `by_` is the derivative of ln T by that term.
    """
    for f, omega in enumerate(omegas):
        pyramidal, inter, ampa, nmda, gaba = _currents(values, omega)
        pyramidal -= _AMPA_P * ampa + nmda
        inter -= _GABA_I * gaba
        onto_inter = _AMPA_I * ampa + nmda
        inverse = reciprocal(pyramidal * inter - _GABA_P * gaba * onto_inter)
        by_pyramidal = -inter * inverse
        by_inter = reciprocal(inter) - pyramidal * inverse
        by_onto_inter = _GABA_P * gaba * inverse
        by_ampa = ampa * (_AMPA_I * by_onto_inter - _AMPA_P * by_pyramidal)
        by_nmda = nmda * (by_onto_inter - by_pyramidal)
        by_gaba = gaba * (_GABA_P * onto_inter * inverse - _GABA_I * by_inter)
        by_leak = by_pyramidal + by_inter
        shunt = 2 * _FIRING * by_pyramidal.real, 2 * _FIRING * by_inter.real
        passed = reciprocal(complex(1, omega * values[1]))
        transfer = _FIRING_SLOPE * _EXCITATORY_FORCE * passed * by_pyramidal
        power[f] = transfer.real**2 + transfer.imag**2
        slopes[0, f] = 2 * by_ampa.real + values[0] * (_AMPA_P * shunt[0] + _AMPA_I * shunt[1])
        slopes[1, f] = 2 * ((passed - 1) * (by_ampa + 1)).real
        slopes[2, f] = 2 * by_gaba.real + values[2] * (_GABA_P * shunt[0] + _GABA_I * shunt[1])
        slopes[3, f] = 2 * ((reciprocal(complex(1, omega * values[3])) - 1) * by_gaba).real
        slopes[4, f] = 2 * by_nmda.real + values[4] * _NMDA_SLOPE * (shunt[0] + shunt[1])
        slopes[5, f] = 2 * ((reciprocal(complex(1, omega * values[5])) - 1) * by_nmda).real
        slopes[6, f] = -2 * omega * values[6] * by_leak.imag
        slopes[7, f] = 2 * omega * values[7] * (by_ampa + by_nmda + by_gaba).imag


MASS = LinearMass(
    kinds={
        "excitation": Kind(4.0, 1 / 4),
        "excitation_time": Kind(0.003, 1 / 16, "s"),
        "inhibition": Kind(4.0, 1.0),
        "inhibition_time": Kind(0.02, 1 / 2, "s"),
        "nmda": Kind(1.0, 1 / 4),
        "nmda_time": Kind(0.1, 0.0, "s"),
        "membrane_time": Kind(0.008, 1 / 2, "s"),
        "intrinsic_delay": Kind(0.005, 1 / 2, "s"),
    },
    closed_loop=_closed_loop,
)
# What a window's result gives for each channel, and the kind that it is. Receptors name the gains,
# since Wendling's mass has an `excitation` too, in millivolts. 2 s say next to nothing of the rest.
PUBLISHED = {
    Parameter(name, MASS.kinds[kind].value, MASS.kinds[kind].variance): kind
    for name, kind in [
        ("ampa", "excitation"),
        ("gaba", "inhibition"),
        ("inhibition_time", "inhibition_time"),
        ("membrane_time", "membrane_time"),
    ]
}
