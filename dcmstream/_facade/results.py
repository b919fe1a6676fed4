"""Messages, and what can be read from them."""

from dcmstream._core.electrodes import arrange, channel_positions, share_a_contact, short_names
from dcmstream._core.events import OK
from dcmstream._core.messages.base import (
    Dropped,
    GapMessage,
    MarkerMessage,
    Message,
    Result,
    Signal,
    Status,
    StatusChanges,
)
from dcmstream._core.messages.codec import FITTED, TYPES, decode, encode, topic
from dcmstream._core.messages.episode import CAUTION, SOURCES, Episode, distinct_seizures
from dcmstream._core.messages.erp import ErpResult
from dcmstream._core.messages.fitted import Fitted
from dcmstream._core.messages.lists import filled_array
from dcmstream._core.messages.populations import Populations
from dcmstream._core.messages.signals import unpack_signal
from dcmstream._core.names import pair_ends, require_channel
from dcmstream._core.network import MOST_ARROWS, STRONG, Network, least_drive
from dcmstream._core.times import after
from dcmstream._stages.episodes.findings import (
    findings,
    first_to_join,
    listed,
    recruitment_order,
    spans_of,
)
from dcmstream._stages.episodes.text import episode_lines
from dcmstream._stages.episodes.zone import onset_zone
from dcmstream._stages.evidence import network_over, standing_network
from dcmstream._stages.page import (
    HIGHPASS,
    LEAD_IN,
    Condition,
    Flag,
    Page,
    covering,
    flags_of,
    in_volts,
    make_page,
    spectrogram,
)
from dcmstream._stages.record import Record, charts_of
from dcmstream._stages.summary import WHOLE, Summariser, group_table
from dcmstream._stages.table import COLUMNS, pair_rows
from dcmstream._stages.tracks import (
    Sample,
    Tracks,
    Trajectory,
    are_free,
    are_misfit,
    are_prior,
    interval,
    sample_of,
)
from dcmstream._stages.trends import Trends, are_rare, is_live, thin_holes, thin_markers

__all__ = [
    "CAUTION",
    "COLUMNS",
    "FITTED",
    "HIGHPASS",
    "LEAD_IN",
    "MOST_ARROWS",
    "OK",
    "SOURCES",
    "STRONG",
    "TYPES",
    "WHOLE",
    "Condition",
    "Dropped",
    "Episode",
    "ErpResult",
    "Fitted",
    "Flag",
    "GapMessage",
    "MarkerMessage",
    "Message",
    "Network",
    "Page",
    "Populations",
    "Record",
    "Result",
    "Sample",
    "Signal",
    "Status",
    "StatusChanges",
    "Summariser",
    "Tracks",
    "Trajectory",
    "Trends",
    "after",
    "are_free",
    "are_misfit",
    "are_prior",
    "are_rare",
    "arrange",
    "channel_positions",
    "charts_of",
    "covering",
    "decode",
    "distinct_seizures",
    "encode",
    "episode_lines",
    "filled_array",
    "findings",
    "first_to_join",
    "flags_of",
    "group_table",
    "in_volts",
    "interval",
    "is_live",
    "least_drive",
    "listed",
    "make_page",
    "network_over",
    "onset_zone",
    "pair_ends",
    "pair_rows",
    "recruitment_order",
    "require_channel",
    "sample_of",
    "share_a_contact",
    "short_names",
    "spans_of",
    "spectrogram",
    "standing_network",
    "thin_holes",
    "thin_markers",
    "topic",
    "unpack_signal",
]
