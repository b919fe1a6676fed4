"""The masses that can be fitted to cross-spectra, with priors wide enough for any rhythm."""

from dcmstream._core.errors import InputError, suggest
from dcmstream._models import conductance, evoked_cmc, jansen_rit
from dcmstream._models.cmc import Microcircuit
from dcmstream._models.column import Column, Kind, Path, Synapse
from dcmstream._models.linear import LinearMass, linearised
from dcmstream._models.wendling import Wendling

_SLOPE = 0.14  # of the evoked method's sigmoid, at rest
_VARIANCES = {
    **dict.fromkeys(["excitation", "inhibition", "fast_inhibition", "slope"], 1 / 4),
    **dict.fromkeys(["sp_to_sp", "sp_to_ss", "ii_to_ss", "ii_to_ii"], 1 / 4),
    **dict.fromkeys(["excitation_time", "fast_inhibition_time"], 1 / 4),
    **dict.fromkeys(["sp_time", "ss_time", "dp_time"], 1 / 4),
    "inhibition_time": 1 / 2,
}


def _wendling() -> Column:
    """Add fast interneurons, which the slow ones inhibit, to Jansen and Rit's column."""
    mass = Wendling()
    base = jansen_rit.COLUMN
    return base._replace(
        synapses={
            **base.synapses,
            "fast_excitation": base.synapses["excitation"],
            "disinhibition": base.synapses["inhibition"],
            "fast_inhibition": Synapse("fast_inhibition_time", "fast_inhibition"),
        },
        potentials={
            **base.potentials,
            "pyramidal": {**base.potentials["pyramidal"], "fast_inhibition": -1.0},
            "fast_interneuron": {"fast_excitation": 1.0, "disinhibition": -1.0},
        },
        intrinsic=(
            *base.intrinsic,
            Path("pyramidal", "fast_excitation", mass.c5 / mass.c1),
            Path("interneuron", "disinhibition", mass.c6 / mass.c1),
            Path("fast_interneuron", "fast_inhibition", mass.c7 / mass.c1),
        ),
        kinds={
            **base.kinds,
            "fast_inhibition": Kind(mass.fast_inhibition, 0.0, "mV"),
            "fast_inhibition_time": Kind(1 / mass.fast_inhibition_rate, 0.0, "s"),
        },
    )


def _microcircuit() -> Column:
    """Give the interneurons' time constant the name that it has in the other masses."""
    base = evoked_cmc.COLUMN
    return base._replace(
        synapses={**base.synapses, "ii": Synapse("inhibition_time")},
        kinds={**base.kinds, "inhibition_time": base.kinds["ii_time"]},
    )


MASSES = {
    "conductance": conductance.MASS,
    "jansen-rit": linearised(jansen_rit.COLUMN, _SLOPE, _VARIANCES),
    "wendling": linearised(_wendling(), _SLOPE, _VARIANCES),
    "cmc": linearised(_microcircuit(), Microcircuit().slope, _VARIANCES),
}


def find_mass(name: str) -> LinearMass:
    if name not in MASSES:
        raise InputError(f"Unknown model {name!r} for cross-spectra. {suggest(name, MASSES)}")
    return MASSES[name]
