import itertools

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from dcmstream._core.events import Block
from dcmstream._preprocessing.windows import Windower


def cut(windower, sfreq, first, end, cuts=()):
    """Feed samples whose value is their own index."""
    edges = sorted({first, end, *(cut for cut in cuts if first < cut < end)})
    blocks = (
        Block(a / sfreq, np.arange(a, b, dtype=float)[None]) for a, b in itertools.pairwise(edges)
    )
    return [window for block in blocks for window in windower.push(block)]


@settings(derandomize=True, deadline=None, suppress_health_check=[HealthCheck.too_slow])
@given(
    sfreq=st.sampled_from([100.0, 256.0, 499.707, 999.4121105]),
    hop=st.sampled_from([0.1, 0.5, 2.0, 3.3]),
    seconds=st.floats(0.1, 12),
    cuts=st.lists(st.integers(0, 12_000), max_size=40),
)
def test_any_chunking_gives_every_whole_window_to_within_a_sample(sfreq, hop, seconds, cuts):
    n_times = int(seconds * sfreq)
    windows = cut(Windower(sfreq, 2.0, hop), sfreq, 0, n_times, cuts)
    firsts = [int(k * hop * sfreq + 1e-4) for k in range(200)]
    firsts = [first for first in firsts if first + int(2 * sfreq) <= n_times]
    assert [w.t_start for w in windows] == pytest.approx([k * hop for k in range(len(firsts))])
    for window, first in zip(windows, firsts, strict=True):
        np.testing.assert_array_equal(window.data[0], first + np.arange(int(2 * sfreq)))


def test_windows_stay_on_their_grid_and_out_of_a_gap():
    windower = Windower(100.0, 2.0, 2.0)
    before = cut(windower, 100.0, 0, 350)
    windower.break_off()
    after = cut(windower, 100.0, 510, 1000, [555])
    assert [(w.t_start, w.data[0, 0]) for w in before + after] == [(0, 0), (6, 600), (8, 800)]


def test_correcting_the_rate_loses_no_sample():
    windower = Windower(256.0, 2.0, 2.0)
    before = cut(windower, 256.0, 0, 700)
    windower.set_rate(250.0)
    after = cut(windower, 256.0, 700, 1512)
    assert [w.t_start for w in before + after] == [0, 2, 4]
    np.testing.assert_array_equal(
        np.concatenate([w.data[0] for w in before + after]), np.arange(1512)
    )
