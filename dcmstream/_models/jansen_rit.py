"""Jansen and Rit's (1995) cortical column: the Wendling mass without its fast inhibition.

`COLUMN` is its wiring, in the form of David et al. (2006) that evoked responses use. `JansenRit`
has the same loops with the first paper's constants, input and sigmoid, for continuous signals.
"""

from typing import NamedTuple

import numpy as np

from dcmstream._core.arrays import Floats
from dcmstream._core.jit import implements
from dcmstream._models.base import COMMON_PARAMETERS, Parameter, Response, linearise
from dcmstream._models.column import Column, Kind, Path, Synapse
from dcmstream._models.wendling import Wendling

_FAST_RATE = 250.0  # of a synapse that carries nothing

_EXCITATORY = Synapse("excitation_time", "excitation", adapts=True)
_FORWARD = (Path("pyramidal", "stellate"),)
_BACKWARD = (Path("pyramidal", "excitation"), Path("pyramidal", "interneuron"))
COLUMN = Column(
    synapses={  # in the texts, x1, x2, x3 and x7
        "stellate": _EXCITATORY,
        "excitation": _EXCITATORY,
        "inhibition": Synapse("inhibition_time", "inhibition"),
        "interneuron": _EXCITATORY,
    },
    potentials={
        "pyramidal": {"excitation": 1.0, "inhibition": -1.0},
        "stellate": {"stellate": 1.0},
        "interneuron": {"interneuron": 1.0},
    },
    intrinsic=(  # C1 to C4, or γ1 to γ4
        Path("pyramidal", "stellate", 1.0),
        Path("stellate", "excitation", 0.8),
        Path("pyramidal", "interneuron", 0.25),
        Path("interneuron", "inhibition", 0.25),
    ),
    extrinsic={"forward": _FORWARD, "backward": _BACKWARD, "lateral": _FORWARD + _BACKWARD},
    entry="stellate",
    kinds={  # Himpe's figures 2.9 and 2.10
        "excitation": Kind(4.0, 1 / 16, "mV"),
        "excitation_time": Kind(0.008, 1 / 16, "s"),
        "inhibition": Kind(32.0, 0.0, "mV"),
        "inhibition_time": Kind(0.016, 0.0, "s"),
        "intrinsic": Kind(128.0, 0.0, "1/s"),
        "intrinsic_delay": Kind(0.002, 0.0, "s"),
    },
)
_SHARES = tuple(path.share for path in COLUMN.intrinsic)


class JansenRit(NamedTuple):
    """Constants in mV and seconds. These give an alpha rhythm."""

    excitation: float = 3.25  # A
    inhibition: float = 22.0  # B
    excitation_rate: float = 100.0  # a
    inhibition_rate: float = 50.0  # b
    efferent_rate: float = 100.0 / 3  # ad
    half_max_firing: float = 2.5
    steepness: float = 0.56
    threshold: float = 6.0
    connectivity: float = 135.0  # C
    coupling: float = 100.0
    input_mean: float = 220.0
    input_density: float = 30.0**2 / 256.0

    def parameters(self) -> tuple[Parameter, ...]:
        return (
            Parameter("excitation", self.excitation, 1 / 16),
            Parameter("inhibition", self.inhibition, 1 / 16),
            *COMMON_PARAMETERS,
        )


@implements(linearise, JansenRit)
def _linearise(model: JansenRit, theta: Floats, afferent: float, freqs: Floats) -> Response:
    c = model.connectivity
    mass = Wendling(
        model.excitation,
        model.inhibition,
        0.0,
        model.excitation_rate,
        model.inhibition_rate,
        _FAST_RATE,
        model.efferent_rate,
        model.half_max_firing,
        model.steepness,
        model.threshold,
        _SHARES[0] * c,
        _SHARES[1] * c,
        _SHARES[2] * c,
        _SHARES[3] * c,
        0.0,
        0.0,
        0.0,
        model.coupling,
        model.input_mean,
        model.input_density,
    )
    full = np.zeros(5)
    full[0] = theta[0]
    full[1] = theta[1]
    full[3] = theta[2]
    full[4] = theta[3]
    transfer, efferent, output, stable = linearise(mass, full, afferent, freqs)
    for row in range(3, 6):  # close up over the row of the gain that this model lacks
        output[row] = output[row + 1]
        for f in range(len(freqs)):
            transfer[row, f] = transfer[row + 1, f]
            efferent[row, f] = efferent[row + 1, f]
    return Response(transfer[:6], efferent[:6], output[:6], stable)
