import mne
import numpy as np
import pytest
from scipy import signal

from tests.episodes.seizures import add_seizure, blink_field, blinks, detected, spike_and_wave
from tests.episodes.test_detector import SCALP
from tests.support import as_raw, background, shared

TIMES = np.arange(30 * 256) / 256


def quiet():
    rng = np.random.default_rng(0)
    return rng, background(rng, 10, 30)


@pytest.mark.parametrize("names", [SCALP, None])
def test_spike_and_wave_is_raised_though_alike_on_all_channels(names):
    rng, data = quiet()
    data += 8 * spike_and_wave(rng, TIMES, (15, 23))
    (episode,) = detected(as_raw(data, names=names))
    assert (abs(episode.t_onset - 15) <= 1.5, episode.onset_seen) == (True, True)
    assert None not in episode.recruited


@pytest.mark.parametrize("rate", [2, 3, 4])
def test_blinks_raise_nothing_and_hide_no_seizure(rate):
    rng, data = quiet()
    data += 20 * blink_field(SCALP) * blinks(rng, TIMES, (10, 30), rate)
    assert detected(as_raw(data, names=SCALP)) == []
    data[[2, 5, 7]] += 4 * (TIMES > 15) * np.sin(2 * np.pi * 6 * TIMES + np.arange(3)[:, None])
    (episode,) = detected(as_raw(data, names=SCALP))
    assert set(episode.ranking()[:3]) == {"C3", "T3", "O1"}


def test_a_seizure_on_one_contact_is_raised_though_its_slow_waves_are_large():
    rng, data = quiet()
    wave = spike_and_wave(rng, TIMES, (15, 30))
    data[3] += 25 * wave
    (episode,) = detected(as_raw(data))
    assert episode.ranking()[0] == "A4"


def test_an_onset_is_not_seen_at_an_unmarked_splice_or_if_channels_were_involved():
    rng, data = quiet()
    data = add_seizure(rng, signal.lfilter([1], [1, -0.9], data), "instant spread", 13)[0]
    whole = detected(as_raw(data), episodes={"onsets": [13, 20]})
    assert sorted((round(e.t_onset), e.onset_seen) for e in whole) == [
        (13, True),
        (13, True),
        (20, False),
    ]
    (spliced,) = detected(as_raw(np.delete(data, np.s_[2900:4000], axis=1)))
    assert spliced.onset_seen is False


def test_a_real_splice_is_found_without_its_annotation():
    clip = mne.io.read_raw(shared("data/ieeg/kramer2008_sz1_raw.fif"), verbose="error")
    (episode,) = detected(clip.set_annotations(None))
    assert (episode.t_onset, episode.onset_seen) == (10, False)
