from . import erp as erp
from . import fmri as fmri
from . import plot as plot
from . import sparse as sparse
from ._api import analyse as analyse
from ._api import iter_results as iter_results
from ._core.errors import InputError as InputError
from ._core.messages.episode import Episode as Episode
from ._core.network import Network as Network
from ._io.client import subscribe as subscribe
from ._io.store.reader import open_run as open_run
from ._methods.network.message import NetworkResult as NetworkResult
from ._methods.pairs.message import WindowResult as WindowResult
from ._registry import Config as Config
from ._registry.loading import load_config as load_config
from ._results.queries import compare_episodes as compare_episodes
from ._results.queries import latest_episodes as latest_episodes
from ._results.queries import read_interictal as read_interictal
from ._results.queries import read_results as read_results
from ._results.queries import summarise as summarise
from ._results.results import Results as Results
from ._results.summary import Summary as Summary
from ._stream.changes import find_changes as find_changes
from ._stream.post_hoc import add_episodes as add_episodes
from ._stream.simulator import Seizure as Seizure

__version__: str
