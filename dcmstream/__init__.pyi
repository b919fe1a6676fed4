from . import erp as erp
from . import fmri as fmri
from . import plot as plot
from . import sparse as sparse
from ._api import analyse as analyse
from ._api import iter_results as iter_results
from ._core.errors import InputError as InputError
from ._core.messages.episode import Episode as Episode
from ._core.messages.network import NetworkResult as NetworkResult
from ._core.messages.window import WindowResult as WindowResult
from ._core.network import Network as Network
from ._core.settings.config import Config as Config
from ._core.settings.config import load_config as load_config
from ._io.client import subscribe as subscribe
from ._io.store.reader import open_run as open_run
from ._stages.questions import compare_episodes as compare_episodes
from ._stages.questions import latest_episodes as latest_episodes
from ._stages.questions import read_results as read_results
from ._stages.questions import summarise as summarise
from ._stages.results import Results as Results
from ._stages.summary import Summary as Summary
from ._stream.afterwards import add_episodes as add_episodes
from ._stream.changes import find_changes as find_changes
from ._stream.simulator import Seizure as Seizure

__version__: str
