"""What `fit` needs besides the public modules."""

from dcmstream._core.settings.fmri import Fmri
from dcmstream._io.tables import read_table
from dcmstream._methods.erp.reading import TABLES, from_file
from dcmstream._methods.fmri.estimation import DECISIVE
from dcmstream._methods.fmri.experiment import numbers
from dcmstream._methods.fmri.networks import index_of, named_inputs, named_regions

__all__ = [
    "DECISIVE",
    "TABLES",
    "Fmri",
    "from_file",
    "index_of",
    "named_inputs",
    "named_regions",
    "numbers",
    "read_table",
]
