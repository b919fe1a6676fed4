import numpy as np
import pytest

from dcmstream._core.events import Gap
from dcmstream._io.timeline import Chunk, Timeline

SFREQ, SIZE = 256.0, 32


def feed(arrivals, last_stamps, sfreq=SFREQ, sizes=None):
    """Push chunks dated back from their last timestamp; return the gaps and the timeline."""
    timeline, gaps, placed = Timeline(sfreq), [], 0
    sizes = sizes or len(arrivals) * [SIZE]
    for arrival, last, size in zip(arrivals, last_stamps, sizes, strict=True):
        stamps = last - np.arange(size)[::-1] / sfreq
        for item in timeline.push(Chunk(np.zeros((1, size)), stamps, arrival)):
            if isinstance(item, Gap):
                gaps.append(item)
            else:
                placed += item.chunk.data.shape[1]
        timeline.correct_rate()
    assert placed == sum(sizes)
    return gaps, timeline


ENDS = (1 + np.arange(240)) * SIZE / SFREQ
LATER = ENDS > 10


@pytest.mark.parametrize(
    "pushed",
    [
        ENDS + np.random.default_rng(0).uniform(0, 0.05, 240),
        np.ceil(ENDS) + 1e-4 * ENDS,
        np.where((ENDS > 10) & (ENDS <= 13), 13, ENDS) + 1e-4 * ENDS,
    ],
    ids=["jitter", "bursts", "one stall"],
)
def test_late_pushes_are_no_gap(pushed):
    gaps, timeline = feed(pushed, pushed)
    assert (gaps, timeline.time, timeline.sfreq) == ([], 30, SFREQ)


@pytest.mark.parametrize("lost", [1 / SFREQ, 0.125, 5, 40])
@pytest.mark.parametrize("epoch", [0, 1.8e9])
def test_lost_samples_are_placed_to_the_sample(lost, epoch):
    gaps, timeline = feed(ENDS + lost * LATER, epoch + ENDS + lost * LATER)
    assert gaps == [Gap(10, 10 + lost, "samples missing")]
    assert timeline.time == 30 + lost


@pytest.mark.parametrize(
    ("step", "reason"), [(-5, "clock stepped back"), (200_000, "clock jumped")]
)
def test_a_clock_step_breaks_the_windows_but_not_the_time(step, reason):
    gaps, timeline = feed(ENDS, ENDS + step * LATER)
    assert (gaps, timeline.time) == ([Gap(10, 10, reason)], 30)


@pytest.mark.parametrize("waited", [0.125, 10])
def test_ten_seconds_in_one_chunk_are_no_gap(waited):
    pushed = np.concatenate([ENDS[:40], 5 + waited + ENDS[:41] - 0.125])
    assert feed(pushed, pushed, sizes=40 * [SIZE] + [2560] + 40 * [SIZE])[0] == []


def test_a_wrong_declared_rate_is_measured_and_adopted():
    pushed = ENDS * 256 / 250 + np.random.default_rng(1).uniform(0, 0.005, 240)
    gaps, timeline = feed(pushed, pushed)
    assert (gaps, timeline.sfreq) == ([], pytest.approx(250, abs=0.1))


def test_long_chunks_dated_from_their_push_are_no_gap():
    pushed = 5.005 * np.arange(1, 9)
    assert feed(pushed, pushed, sizes=8 * [1280])[0] == []


def test_samples_held_when_the_stream_ends_are_not_lost():
    _, timeline = feed(ENDS, ENDS)
    assert not list(timeline.push(Chunk(np.zeros((1, 600)), 35 + np.arange(1, 601) / SFREQ, 38.0)))
    gap, placed = timeline.flush()
    assert (gap.t_end, placed.t_start, placed.chunk.data.shape) == (35, 35, (1, 600))


def test_a_rate_too_far_off_to_adopt_is_still_reported(caplog):
    timeline = feed(2.5 * ENDS, 2.5 * ENDS)[1]
    assert (timeline.sfreq, timeline.measured_sfreq) == (SFREQ, 102.4)
    assert "arrive at 102.4 Hz" in caplog.text
