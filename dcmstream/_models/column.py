"""What the evoked method needs from a neural mass: a table of its synapses and paths.

A synapse with the time constant τ and height H obeys x'' = H I / τ - 2 x' / τ - x / τ², where I is
the sum over its paths of share × weight × S(potential(t - delay)). Strengths, times and delays are
given as the names of kinds of parameter, of which each region or connection has its own.
"""

from typing import NamedTuple


class Kind(NamedTuple):
    value: float  # the prior median
    variance: float  # of the logarithm, or of the value itself if it is `signed`
    unit: str = ""
    signed: bool = False


class Synapse(NamedTuple):
    time: str
    height: str | None = None  # None for 1
    adapts: bool = False  # whether a condition's gain on the region multiplies the height


class Path(NamedTuple):
    source: str  # a potential
    target: str  # a synapse
    share: float = 1.0  # negative to inhibit
    weight: str = "intrinsic"  # between regions, the connection gives the weight and the delay
    delay: str | None = "intrinsic_delay"  # None for no delay
    adapts: bool = True  # False to spare it the gain of a synapse that adapts


class Column(NamedTuple):
    synapses: dict[str, Synapse]
    potentials: dict[str, dict[str, float]]  # weighted sums of synapses; the first is recorded
    intrinsic: tuple[Path, ...]
    extrinsic: dict[str, tuple[Path, ...]]  # of a forward, a backward and a lateral connection
    entry: str  # the synapse that the stimulus reaches
    kinds: dict[str, Kind]  # its own, and any of the network's whose prior it changes
    steps: int = 4  # of the integration, in the shortest time constant
