"""Every method and stage, and every setting. Nothing here imports numpy, so help is instant."""

from typing import Annotated, Literal, NamedTuple

from msgspec import Meta, field

from dcmstream._core.settings import Positive, Section
from dcmstream._core.settings.artefacts import Artefacts
from dcmstream._core.settings.evidence import Evidence
from dcmstream._core.settings.recording import Reading
from dcmstream._core.settings.service import Access, Runtime, Store
from dcmstream._methods.csd.settings import Csd
from dcmstream._methods.erp.settings import Erp
from dcmstream._methods.fmri.settings import Fmri
from dcmstream._methods.sparse.settings import Sparse
from dcmstream._methods.spectral.settings import Spectral, Tracking
from dcmstream._stages.episodes.settings import Episodes
from dcmstream._stages.interictal.settings import Spikes

_OF_OTHERS = (
    *("model", "constants", "tracking", "erp", "sparse", "fmri", "evidence.return_cost"),
    *("spectral.method", "spectral.order", "spectral.sweeps", "spectral.misfit"),
    *("spectral.perturbation", "spectral.temperatures", "spectral.shortcuts"),
)


class Method(NamedTuple):
    """What an engine's name stands for, on a stream and for `dcmstream fit`."""

    folder: str  # in `_methods`; its `engine.py` has `make_engine(config)`
    sections: tuple[str, ...] = ()  # of the settings that are its own
    message_folder: str | None = None  # whose `message.py` it publishes, if not its own
    cutter: str | None = "windowed"  # the module in `_stream`; None if it is not for streams
    fits_files: bool = False  # the command `fit_NAME` does
    unused: tuple[str, ...] = (*_OF_OTHERS, "csd")  # settings that it refuses, but for defaults


_SPECTRAL = Method("spectral", ("spectral",), "pairs", unused=("csd",))
_NOT_FOR_NETWORK = (*_OF_OTHERS, "csd", "spectral.fmin")
_NOT_FOR_CSD = (*_OF_OTHERS, "pairs", "evidence", "track")
METHODS = {
    "ldcm": _SPECTRAL,
    "dcm": _SPECTRAL,
    "ddcm": _SPECTRAL,
    "waveform": Method("waveform", message_folder="pairs", unused=("csd",)),
    "network": Method("network", ("spectral",), unused=_NOT_FOR_NETWORK),
    "csd": Method("csd", ("csd",), cutter="chained", fits_files=True, unused=_NOT_FOR_CSD),
    "erp": Method("erp", ("erp",), cutter="epoched", fits_files=True, unused=("csd",)),
    "sparse": Method("sparse", ("sparse",), fits_files=True, unused=("csd",)),
    "fmri": Method("fmri", ("fmri",), cutter=None, fits_files=True, unused=("csd",)),
}
STREAMED = [name for name, method in METHODS.items() if method.cutter]
FOR_FILES = [name for name, method in METHODS.items() if method.fits_files]

# Folders in `_stages`. Each `stage.py` has `make_stage(config)`, which returns None if it is off.
STAGES = ["persistence", "episodes", "interictal"]
# Modules in `_stages` that have `make_watcher(config)`, likewise.
WATCHERS = ["episodes.frames", "interictal.watcher"]


class Config(Section, frozen=True, kw_only=True):
    """Every setting of an analysis. Make one with `load_config`, which checks it.

    Settings are attributes, and so are sections, as in `config.spectral.fmin`. The manual's page
    on configuration explains each.
    """

    engine: str = "ldcm"
    model: str = "wendling"
    channels: list[str] = []
    pairs: list[tuple[str, str]] = []
    exclude: list[str] = []
    montage: Literal["as-recorded", "average", "bipolar"] = "as-recorded"
    sources: str | list[str] | dict[str, tuple[float, float, float]] = []  # MNI millimetres
    forward: str | None = None
    mains: Literal["auto", "off", 50, 60] = "auto"
    window: Annotated[float, Meta(ge=1, le=60)] = 2.0
    hop: Annotated[float, Meta(ge=0.01)] | None = None
    sfreq: Annotated[float, Meta(ge=64, le=2048)] = 256.0
    track: bool = False
    workers: Annotated[int, Meta(ge=1, le=1024)] | None = None
    publish: str | None = None
    cluster: str | None = None
    metrics: Annotated[int, Meta(ge=1, le=65535)] | None = None
    constants: dict[str, Positive] = {}
    recording: Reading = field(default_factory=Reading)
    artefacts: Artefacts = field(default_factory=Artefacts)
    spectral: Spectral = field(default_factory=Spectral)
    tracking: Tracking = field(default_factory=Tracking)
    csd: Csd = field(default_factory=Csd)
    erp: Erp = field(default_factory=Erp)
    sparse: Sparse = field(default_factory=Sparse)
    fmri: Fmri = field(default_factory=Fmri)
    evidence: Evidence = field(default_factory=Evidence)
    episodes: Episodes = field(default_factory=Episodes)
    interictal: Spikes = field(default_factory=Spikes)
    runtime: Runtime = field(default_factory=Runtime)
    store: Store = field(default_factory=Store)
    access: Access = field(default_factory=Access)
