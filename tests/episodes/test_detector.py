import mne
import numpy as np
import pytest
from scipy import signal

import dcmstream
from dcmstream._io.files import open_recording
from dcmstream._stages.episodes import onset
from dcmstream._stages.episodes.contacts import on_scalp
from dcmstream._stages.episodes.fits import Fit, gain_changes
from dcmstream._stages.episodes.frames import Sampling, measure
from tests.episodes.seizures import KINDS, add_seizure, detected, follow
from tests.support import as_raw, background, shared

SCALP = ["Fp1", "Fp2", "C3", "C4", "Cz", "T3", "T4", "O1", "O2", "Pz"]


def test_a_frame_holds_a_tone_s_power_in_its_band_and_none_of_the_mains():
    t = np.arange(1000) / 1000
    data = np.array(
        [3 * np.sin(2 * np.pi * 18 * t), np.sin(2 * np.pi * 130 * t), 0 * t, t * np.nan]
    )
    data[:2] += 50 * np.sin(2 * np.pi * 60 * t)
    power = np.exp(measure(1, "abcd", data, Sampling(1000, 500)).power)
    # By Parseval's theorem, half of a tone's power times the Hann window's mean square.
    np.testing.assert_allclose([power[0, 3], power[1, 6]], np.array([9, 1]) / 4 * 3 / 8, rtol=0.01)
    assert np.delete(power[0], 3).max() < 1e-3 * power[0, 3]
    assert np.isnan(power[2:]).all()


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_onset_is_found_timed_and_placed(kind):
    rng = np.random.default_rng(1)
    data, joined = add_seizure(rng, background(rng, 10, 62), kind, 25, 48)
    (episode,) = detected(as_raw(data), mains=50)  # the fast onset passes through 60 Hz
    slack = 4 if kind == "slow build-up" else 1
    assert abs(episode.t_onset - 25) <= slack
    assert (abs(episode.t_end - 48) <= 1.5, episode.ended) == (True, "quiet")
    recruited = np.array(episode.recruited, float)
    assert not np.isfinite(recruited[np.isnan(joined)]).any()
    assert np.nanmedian(abs(recruited - joined)) <= slack
    if kind != "instant spread":  # which only drive can place
        assert np.argmax(episode.onset_score) == np.nanargmin(joined)


def disturbed(kind):
    rng = np.random.default_rng(2)
    data, t = background(rng, 10, 50), np.arange(50 * 256) / 256
    late, noise = t > 25, rng.normal(size=data.shape)
    if kind == "spikes":
        data += rng.normal(0, 15, (10, 1)) * late * (t % 1.7 < 0.3) * np.sin(2 * np.pi * 20 * t)
    elif kind == "pop":
        data += rng.normal(0, 500, (10, 1)) * late * np.exp(-abs(t - 25) / 0.5)
    elif kind == "loose":
        data[[2, 7]] += late * noise[:2].cumsum(axis=1)
    elif kind == "hum":
        swell = 1 + 0.5 * signal.lfilter([0.1], [1, -0.97], noise)
        data += 100 * late * swell * np.sin(2 * np.pi * 50.2 * t)
    elif kind == "reference":
        data += 10 * late * noise[0]
    elif kind == "sleep":
        waves = signal.sosfilt(signal.butter(3, (0.5, 3), "band", fs=256, output="sos"), noise)
        data += late * (40 * waves + 3 * (t % 6 < 2) * np.sin(2 * np.pi * 13 * t + noise[:, :1]))
    elif kind == "muscle":
        data += 4 * late * np.diff(noise, prepend=0)
    elif kind == "dead":
        data[0, late], data[1, late], data[2, ~late] = np.nan, np.inf, 0
    return as_raw(data, names=SCALP if kind == "muscle" else None)


@pytest.mark.parametrize(
    "kind", ["spikes", "pop", "loose", "hum", "reference", "sleep", "muscle", "dead"]
)
def test_what_is_no_seizure_raises_nothing(kind):
    assert follow(disturbed(kind)) == []
    if kind == "loose":
        assert follow(disturbed(kind), montage="bipolar") == []
        assert follow(disturbed(kind), montage="average") == []


def test_a_seizure_is_not_learnt_and_a_gap_loses_no_baseline():
    rng = np.random.default_rng(3)
    data = background(rng, 8, 150)
    for span in ((8, 70), (130, 150)):
        data, _ = add_seizure(np.random.default_rng(0), data, "rhythmic", *span)
    raw = as_raw(data).set_annotations(mne.Annotations([90], [40], ["BAD"]))
    first, second = detected(raw, channels=["A1", "A2"])
    assert (round(first.t_onset), round(first.t_end), len(first.channels)) == (8, 70, 8)
    assert (second.t_onset, second.t_end, second.ended) == (130, 150, "cut off")
    assert second.t_detected < 140


def test_a_contact_that_came_loose_earlier_is_not_the_onset():
    rng = np.random.default_rng(1)
    data, joined = add_seizure(rng, background(rng, 10, 70), "rhythmic", 55)
    data[np.isnan(joined).argmax(), 25 * 256 :] += rng.normal(size=45 * 256).cumsum()
    (episode,) = detected(as_raw(data))
    assert abs(episode.t_onset - 55) <= 1
    assert np.argmax(episode.onset_score) == np.nanargmin(joined)


def test_the_threshold_trades_delay():
    rng = np.random.default_rng(1)
    raw = as_raw(add_seizure(rng, background(rng, 8, 45), "slow build-up", 20)[0])
    eager, usual = (detected(raw, episodes={"threshold": x})[0].t_detected for x in (0.5, 1))
    assert eager < usual
    assert follow(raw, episodes={"threshold": 10}) == follow(raw, episodes={"detect": False}) == []


def test_an_onset_needs_no_baseline_and_one_beyond_the_end_is_reported(caplog):
    (episode,) = detected(disturbed("dead"), episodes={"onsets": [0, 99]})
    assert (episode.source, episode.baseline, episode.t_end) == ("user", None, 30)
    assert "No episode starts at 99 s" in caplog.text
    with pytest.raises(dcmstream.InputError, match="regular expression"):
        dcmstream.load_config(episodes={"markers": "("})


def test_a_grid_named_c_is_no_scalp():
    assert on_scalp([f"EEG {name}-Ref" for name in SCALP])
    assert not on_scalp([f"{name}{k}" for name in "CFP" for k in range(1, 9)])


def test_the_epileptogenicity_index_follows_its_formula():
    times = np.arange(0, 20, 0.5)
    ratio = np.column_stack([1 + 19 * (times >= 2), 1 + 39 * (times >= 5), 1 + 0 * times])
    index = onset.epileptogenicity(times, ratio, np.ones(3))
    np.testing.assert_allclose(index, [1, (40 / 4) / (20 / 1), 0])


def test_a_tie_is_uncertain_and_a_clear_lead_is_not():
    levels, times = np.random.default_rng(0).uniform(0, 1, (20, 4)), np.arange(20) / 2
    levels[:, 1] = levels[:, 0] = 3
    tie = onset.rank(times, levels, np.zeros(0), np.zeros((0, 4)))
    assert abs(tie.p_first[0] - 0.5) < 0.12
    assert tie.rank_interval[:2].tolist() == [[1, 2], [1, 2]]
    assert onset.rank(times, levels, np.ones(1), np.array([[0, 0.3, 0, 0]])).p_first[1] == 1


def test_only_the_gain_that_changed_is_reported():
    logs = np.random.default_rng(0).normal(0, 0.2, (28, 20, 2))
    logs[20:, 3, 1] -= np.log(2)
    fits = [
        Fit(
            2 * k,
            2 * k + 2,
            None,
            None,
            [],
            None,
            ["A", "B"],
            each,
            np.full(each.shape, 0.2),
            np.zeros((2, *each.shape)),
        )
        for k, each in enumerate(logs)
    ]
    (change,) = gain_changes(fits[:20], fits[20:], 40, [f"c{k}" for k in range(20)])
    assert (change.channel, change.parameter) == ("c3", "B")
    assert 0.35 < change.interval[0] < change.factor < change.interval[1] < 0.7


@pytest.mark.parametrize(
    ("name", "first", "latest"),
    [
        ("ieeg/kramer2008_sz2_raw.fif", 10, 16),
        ("ieeg/umf001.edf", 6, 16),
        ("scalp/scalp_wang2018_raw.fif", 160, 192),
    ],
)
def test_real_seizures_are_raised_in_time(name, first, latest):
    (episode,) = detected(open_recording(shared(f"data/{name}"), []))
    assert first <= episode.t_onset < episode.t_detected <= latest
