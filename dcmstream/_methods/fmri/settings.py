"""Settings of bilinear DCM for fMRI; `docs/fmri.md` explains each."""

from typing import Annotated, Literal

from msgspec import Meta, field

from dcmstream._core.settings import Positive, Section

NotNegative = Annotated[float, Meta(ge=0)]
Variance = Annotated[float, Meta(ge=1e-12, le=1e4)]
Hemodynamics = Literal["spm", "3t", "himpe"]
Estimable = Literal["decay", "feedback", "transit", "grubb", "extraction", "epsilon"]


class Blocks(Section, frozen=True, kw_only=True):
    """An input that is `height` for `duration` seconds from each onset."""

    onsets: Annotated[list[float], Meta(min_length=1)]
    duration: Positive | list[Positive]
    height: float = 1.0

    def __post_init__(self) -> None:
        if isinstance(self.duration, list) and len(self.duration) != len(self.onsets):
            raise ValueError("give one duration, or one for each onset")


class FmriConnections(Section, frozen=True, kw_only=True):
    connections: list[str] = []  # A, as "V1 -> V5" or "V1 <-> V5"
    modulations: dict[str, list[str]] = {}  # B: the connections that each input changes
    drives: dict[str, list[str]] = {}  # C: the regions that each input excites


class Variances(Section, frozen=True, kw_only=True):
    connection: Variance = 1 / 16
    modulation: Variance = 1.0
    drive: Variance = 1.0


class Fmri(FmriConnections, frozen=True, kw_only=True):
    """The connections, modulations and drives given here belong to every one of `networks`."""

    networks: dict[str, FmriConnections] = {}
    inputs: dict[str, Blocks] = {}
    tr: Annotated[float, Meta(ge=0.01, le=60)] | None = None
    slice_time: NotNegative | None = None
    method: Literal["variational", "map", "ml"] = "variational"
    variances: Variances = field(default_factory=Variances)
    hemodynamics: Hemodynamics = "spm"
    constants: dict[str, Positive] = {}
    estimate: list[Estimable] | None = None
    integrator: Literal["rk4", "euler"] = "rk4"
    units: Literal["percent", "scanner", "arbitrary"] = "percent"
    drift: Positive | Literal["mean", "none"] = 128.0
    confounds: list[str] = []
    noise: Literal["ar1", "white"] = "ar1"
    noise_sd: Annotated[float, Meta(ge=1e-6, le=1e3)] | None = None
    starts: Annotated[int, Meta(ge=1, le=100)] = 3
