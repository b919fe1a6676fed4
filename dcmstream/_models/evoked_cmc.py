"""The canonical microcircuit of `cmc.py`, as a column for evoked responses.

Forward connections leave the superficial pyramidal cells, and backward ones the deep. A
condition's gain on a region is on what reaches its superficial pyramidal cells from others, and
those cells are what is recorded.
"""

from dcmstream._models.cmc import Microcircuit
from dcmstream._models.column import Column, Kind, Path, Synapse

_MASS = Microcircuit()
_CELLS = ("sp", "ss", "ii", "dp")
_INHIBITORY = ("sp_to_ss", "ii_to_ss", "ii_to_dp")
_PATHS = [name for name in _MASS._fields if "_to_" in name]
_FREE = ("sp_to_sp", "ii_to_ss", "ii_to_ii", "ii_to_dp")  # the inhibition that is estimated


def _path(name: str) -> Path:
    source, target = name.split("_to_")
    if source == target:
        return Path(source, target, -1.0, name, None, adapts=False)
    return Path(source, target, -1.0 if name in _INHIBITORY else 1.0, name)


_FORWARD = (Path("sp", "ss"), Path("sp", "dp", 0.5))
_BACKWARD = (Path("dp", "sp", -1.0), Path("dp", "ii", -0.5))
COLUMN = Column(
    synapses={cell: Synapse(f"{cell}_time", adapts=cell == "sp") for cell in _CELLS},
    potentials={cell: {cell: 1.0} for cell in _CELLS},
    intrinsic=tuple(map(_path, _PATHS)),
    extrinsic={"forward": _FORWARD, "backward": _BACKWARD, "lateral": _FORWARD + _BACKWARD},
    entry="ss",
    kinds={
        **{name: Kind(getattr(_MASS, name), (name in _FREE) / 8, "1/s") for name in _PATHS},
        **{f"{cell}_time": Kind(getattr(_MASS, f"{cell}_time"), 1 / 8, "s") for cell in _CELLS},
        "intrinsic_delay": Kind(_MASS.local_delay, 0.0, "s"),
        "forward": Kind(800.0, 1 / 2, "1/s"),
        "backward": Kind(400.0, 1 / 2, "1/s"),
        "lateral": Kind(100.0, 1 / 2, "1/s"),
        "input": Kind(_MASS.input_gain, 1 / 2, "1/s"),
    },
    steps=1,
)
