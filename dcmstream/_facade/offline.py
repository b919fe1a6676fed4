"""What `fit` needs besides the public modules."""

from dcmstream._io.bold import read_scans
from dcmstream._io.responses import TABLES
from dcmstream._methods.fmri.fit import DECISIVE
from dcmstream._methods.fmri.networks import named_inputs, named_regions
from dcmstream._stream.averaging import from_file, readers

__all__ = [
    "DECISIVE",
    "TABLES",
    "from_file",
    "named_inputs",
    "named_regions",
    "read_scans",
    "readers",
]
