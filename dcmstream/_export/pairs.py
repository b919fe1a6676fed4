"""Any method's network as a tidy table, with a row for each pair."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from dcmstream._core.events import OK
from dcmstream._core.messages.base import HYPOTHESES
from dcmstream._core.messages.fitted import Fitted
from dcmstream._core.messages.lists import masked_list
from dcmstream._core.network import Network, PairTests

_LINKS = ("a_to_b", "b_to_a")
# Each field of a pair, and the parts that it is spread over.
_FIELDS: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(("status", "verdict"), ()),
    **dict.fromkeys(("probability", "log_evidence"), HYPOTHESES),
    **dict.fromkeys(("coupling", "coupling_sd", "delay"), _LINKS),
    **dict.fromkeys(("likelihood", "zero_lag", "misfit", "converged"), ()),
    "direct": _LINKS,
}
COLUMNS = ["t_start", "t_end", "clock", "a", "b"]
for _name, _parts in _FIELDS.items():
    COLUMNS += [f"{_name}_{part}" for part in _parts] or [_name]


def _fields(network: Network, tests: PairTests) -> dict[str, list[Any]]:
    """Return what any network can fill in. The two links of a pair are taken as independent."""
    out, back = tests.gather(network.probability).T
    chances = np.column_stack(
        [(1 - out) * (1 - back), out * (1 - back), (1 - out) * back, out * back]
    )
    tested = np.isfinite(out)
    status = np.array(network.status)
    return {
        "status": np.where(status[tests.a] == OK, status[tests.b], status[tests.a]).tolist(),
        "verdict": masked_list(np.array(HYPOTHESES)[np.nan_to_num(chances).argmax(axis=1)], tested),
        "probability": masked_list(chances.round(8), tested),
        "log_evidence": masked_list(tests.log_evidence.round(4), tested),
        "direct": masked_list(tests.gather(network.probability), tested),
        "coupling": masked_list(tests.gather(network.strength), tested),
        "converged": masked_list(~network.poor[tests.a, tests.b], tested),
    }


def pair_rows(result: Fitted, names: list[str]) -> Iterator[list[Any]]:
    """Yield a value or None for each of `COLUMNS`, with `names` in place of the channels' own."""
    network = result.network()
    if (tests := network.tests) is None:
        return
    fields = _fields(network, tests) | {
        name: column for name, column in result._columns().items() if column
    }
    for k, (a, b) in enumerate(zip(tests.a, tests.b, strict=True)):
        row = [result.t_start, result.t_end, result.clock, names[a], names[b]]
        for name, parts in _FIELDS.items():
            value = fields[name][k] if fields.get(name) else None
            row += (value or len(parts) * [None]) if parts else [value]
        yield row
