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

from dcmstream._core.arrays import Complexes
from dcmstream._models.column import Kind
from dcmstream._models.linear import BACKWARD, FORWARD, INPUT, Equations, LinearMass, Values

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


def _equations(values: Values, s: Complexes) -> Equations:
    each = {name: value[..., None] for name, value in values.items()}  # for the two populations
    s = s[:, None]
    excitation = AMPA_SHARES * each["excitation"]
    inhibition = GABA_SHARES * each["inhibition"]
    nmda_slope = each["nmda"] * (_OPEN - _EXCITATORY_FORCE * _OPEN_SLOPE)
    admittance = 1 + s * each["membrane_time"] + _FIRING * (excitation + inhibition + nmda_slope)
    response = _FIRING_SLOPE / admittance
    ampa = response * _EXCITATORY_FORCE / (1 + s * each["excitation_time"])
    gaba = response * _INHIBITORY_FORCE / (1 + s * each["inhibition_time"])
    nmda = response * _EXCITATORY_FORCE * _OPEN / (1 + s * each["nmda_time"])
    loop = np.stack([excitation * ampa + each["nmda"] * nmda, inhibition * gaba], axis=-1)
    ports = np.zeros((*ampa.shape, 3), complex)
    ports[..., 0, FORWARD] = ampa[..., 0]
    ports[..., 0, INPUT] = ampa[..., 0]
    ports[..., 0, BACKWARD] = nmda[..., 0]
    ports[..., 1, BACKWARD] = ampa[..., 1]
    return Equations(loop * np.exp(-s * each["intrinsic_delay"])[..., None], ports)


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
    equations=_equations,
)
