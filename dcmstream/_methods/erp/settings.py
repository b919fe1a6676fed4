"""Settings of evoked-response DCM and of its error bounds. `docs/evoked.md` explains each."""

import itertools
from typing import Annotated, Literal

from msgspec import Meta, field

from dcmstream._core.settings import Count, Positive, Section, Span

NonNegative = Annotated[float, Meta(ge=0)]
Order = Annotated[int, Meta(ge=0, le=32)]


class Connections(Section, frozen=True, kw_only=True):
    """A connection is written "A -> B", or "A <-> B" for one each way."""

    inputs: list[str] = []
    forward: list[str] = []
    backward: list[str] = []
    lateral: list[str] = []
    gains: list[str] | None = None  # default: every connection, and every region in `inputs`


class ErpConnections(Connections, frozen=True, kw_only=True):
    inputs: Annotated[list[str], Meta(min_length=1)]


class Prior(Section, frozen=True, kw_only=True):
    value: NonNegative | None = None  # the median
    variance: NonNegative | None = None  # of the logarithm; zero fixes the parameter
    sets: list[str] = []  # parameters that this one stands for


class Contrast(Section, frozen=True, kw_only=True):
    weights: Annotated[dict[str, float], Meta(min_length=1)]
    threshold: float = 0.0


class Planning(Section, frozen=True, kw_only=True):
    network: str | None = None
    parameters: list[str] = []
    snr_db: Annotated[list[float], Meta(min_length=1)] = field(default_factory=lambda: [10.0])
    rate: Annotated[list[Positive], Meta(min_length=1)] = field(default_factory=lambda: [1000.0])


class Study(Section, frozen=True, kw_only=True):
    network: str | None = None  # default: the best on the grand mean
    sessions: dict[str, list[str]] = {}  # each one's label for each of the conditions
    covariates: dict[str, list[float]] = {}  # a value for each subject
    families: dict[str, list[str]] = {}  # patterns of parameters' names


class Experiment(Section, frozen=True, kw_only=True):
    """What evoked responses and cross-spectra share."""

    conditions: list[str] | dict[str, list[str]] = []
    design: dict[str, list[float]] = {}  # the size of each effect in each condition
    parameters: dict[str, NonNegative | Prior] = {}

    def __post_init__(self) -> None:
        labels = [label for group in self.labels().values() for label in group]
        if len(set(labels)) < len(labels) or not all(self.labels().values()):
            raise ValueError("each of the conditions needs labels of its own")
        for name, sizes in self.design.items():
            if len(sizes) != len(self.labels()) or not any(sizes):
                raise ValueError(
                    f"the effect {name!r} needs a number for each of the {len(self.labels())} "
                    "conditions that are named, and not all zero"
                )

    def labels(self) -> dict[str, list[str]]:
        """Return the marker labels of each condition."""
        if isinstance(self.conditions, dict):
            return self.conditions
        return {label: [label] for label in self.conditions}


class Erp(Experiment, frozen=True, kw_only=True):
    tmin: Annotated[float, Meta(ge=-10, le=0)] = -0.1
    tmax: Annotated[float, Meta(gt=0, le=10)] = 0.4
    omit: list[Span] = []  # seconds from the marker that are left out, such as a stimulus artefact
    sfreq: Positive = 125.0
    reject: Positive | None = None
    keep: Annotated[int, Meta(ge=1, le=10_000)] | None = None
    every: Count = 1

    model: str = "jansen-rit"
    networks: dict[str, ErpConnections] = {}
    stimulus: list[tuple[Annotated[float, Meta(ge=0, le=10)], float]] = []
    fluctuations: Order = 7
    max_rate: Positive = 0.5
    slope: Positive = 0.56

    channel_gain: Positive | None = None
    modes: Annotated[int, Meta(ge=2, le=32)] = 8
    drift: Order = 2
    noise: Literal["correlated", "white"] = "correlated"
    step: Annotated[float, Meta(ge=1e-5, le=0.004)] = 0.002
    starts: Annotated[int, Meta(ge=1, le=64)] = 6
    link_cost: Annotated[float, Meta(ge=0, le=100)] = 2.5
    contrasts: dict[str, Contrast] = {}
    bounds: Planning = field(default_factory=Planning)
    group: Study = field(default_factory=Study)

    def __post_init__(self) -> None:
        times = [time for time, _ in self.stimulus]
        if len(times) == 1 or any(a >= b for a, b in itertools.pairwise(times)):
            raise ValueError("stimulus needs two or more points, in rising order of time")
        if not all(
            start < stop and start < self.tmax and self.tmin < stop for start, stop in self.omit
        ):
            raise ValueError("each span of omit must start before it stops, and touch the epoch")
        super().__post_init__()
        for name, session in self.group.sessions.items():
            if len(set(session)) != len(self.labels()) or len(session) != len(set(session)):
                raise ValueError(
                    f"the session {name!r} needs a label for each of the {len(self.labels())} "
                    "conditions that are named"
                )
