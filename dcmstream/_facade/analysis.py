"""What fits: the analysis, its kernels and the simulator."""

from dcmstream._conditioning.channels import MAX_ANALYSED
from dcmstream._core.jit import cache_folder
from dcmstream._core.settings.config import default_workers
from dcmstream._core.work import Mapper
from dcmstream._stages.protocol import Note
from dcmstream._stream.analysis import Analysis, Item
from dcmstream._stream.cache import ensure_compiled, is_compiled, warm_up
from dcmstream._stream.changes import find_changes, independent
from dcmstream._stream.jobs import Job
from dcmstream._stream.local import run_locally
from dcmstream._stream.refit import pair_spectra
from dcmstream._stream.simulator import SFREQ, CoupledMasses, Seizure

__all__ = [
    "MAX_ANALYSED",
    "SFREQ",
    "Analysis",
    "CoupledMasses",
    "Item",
    "Job",
    "Mapper",
    "Note",
    "Seizure",
    "cache_folder",
    "default_workers",
    "ensure_compiled",
    "find_changes",
    "independent",
    "is_compiled",
    "pair_spectra",
    "run_locally",
    "warm_up",
]
