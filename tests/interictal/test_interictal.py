import itertools

import numpy as np
import pytest

import dcmstream
from dcmstream._core.events import Block, Gap, StreamInfo
from dcmstream._preprocessing.contacts import find_noisy
from tests.interictal.planted import found, periods, plant, published, spike_times
from tests.support import as_raw, background

TIMES = np.arange(2.0, 22, 2.1)
NONE = TIMES[:0]


def spiking(times, sfreq=256.0, size=8, seconds=24):
    rng = np.random.default_rng(0)
    return plant(rng, background(rng, len(times), seconds, sfreq), sfreq, times, size)


def info(n_channels):
    names = tuple(f"A{k + 1}" for k in range(n_channels))
    return StreamInfo("bed", 256.0, names, n_channels * ("seeg",))


def blocks(data, start, size):
    return [Block(start + k / 256, data[:, k : k + size]) for k in range(0, data.shape[1], size)]


@pytest.mark.parametrize("sfreq", [128.0, 256.0, 999.412])
def test_each_spike_is_counted_once_on_its_own_channel_through_hum(sfreq):
    times = [TIMES, NONE, TIMES + 0.9, NONE]
    data = spiking(times, sfreq, size=12)
    data += 5 * np.sin(2 * np.pi * 50 * np.arange(data.shape[1]) / sfreq)
    (message,) = periods(as_raw(1e-5 * data, sfreq))
    assert message.spikes == [10, 0, 10, 0]
    assert found(times, spike_times([message])).all()
    assert message.led == message.followed == [0, 0, 0, 0]


def test_the_earliest_channel_leads_and_spikes_at_once_have_no_leader():
    (message,) = periods(as_raw(spiking([TIMES + 0.02, TIMES, TIMES + 0.05], size=15)))
    assert dcmstream.read_interictal(message).leaders() == [("A2", 10, 0)]
    assert message.followed == [10, 0, 10]
    data = spiking([TIMES, NONE, NONE], size=30)
    (message,) = periods(as_raw(data + data[0]))
    assert (message.spikes, message.led) == ([10, 10, 10], [0, 0, 0])


def test_band_power_is_the_mean_square():
    t = np.arange(2560) / 256
    waves = [3 * np.sin(2 * np.pi * 10.3 * t) + 100, np.sin(2 * np.pi * 2.4 * t), 0 * t]
    (message,) = periods(as_raw(np.array(waves)))
    assert message.power["alpha"][:2] == pytest.approx([4.5, 0], abs=0.01)
    assert message.power["delta"][:2] == pytest.approx([0, 0.5], abs=0.01)
    assert (message.examined, message.power["delta"][2]) == ([8, 8, 0], None)


def test_messages_cover_gaps_and_new_channels_however_the_samples_come():
    data = spiking([TIMES, NONE, NONE])

    def run(size):
        events = [info(3), *blocks(data[:, :3072], 0, size), Gap(12, 1003, "stream lost")]
        events += [info(2), *blocks(data[:2, 3072:], 1003, size)]
        return published(events, interictal={"period": 10})

    messages = run(37)
    assert messages == run(5000)
    assert all(a.t_end == b.t_start for a, b in itertools.pairwise(messages))
    assert [each.t_end for each in messages] == [10, 20, 1000, 1004, 1010, 1014.5]
    assert [each.examined[0] for each in messages] == [9, 1, 0, 0, 6, 4]
    trends = dcmstream.read_interictal(messages, step=1000)
    np.testing.assert_array_equal(trends.examined, [[10, 10, 10], [10, 10, 0]])
    np.testing.assert_array_equal(trends.rate, [[30, 0, 0], [24, 0, np.nan]])


def test_pops_and_loose_contacts_are_not_spikes_unless_the_settings_say_so():
    rng = np.random.default_rng(1)
    data = spiking(8 * [NONE])
    t = np.arange(data.shape[1]) / 256
    data[:3] += 30 * (t >= 5.5) * np.exp(-abs(t - 5.5) / 0.03)
    data[7] += 12 * np.cumsum(rng.normal(size=len(t)) * (rng.random(len(t)) < 0.06) * (t > 12))
    (message,) = periods(as_raw(data))
    assert message.spikes == 8 * [0]
    assert message.examined == [*7 * [22], 11]
    (message,) = periods(as_raw(data), artefacts={"pulses": False, "contacts": False})
    assert message.spikes[:3] == [1, 1, 1]
    assert message.spikes[7] > 0


def test_a_large_sharp_spike_on_one_contact_is_not_noise():
    data = background(np.random.default_rng(2), 6, 2)
    data[0] += 100 * (1 - abs(np.arange(512) - 250) / 3).clip(0)
    assert not find_noisy(data).any()


def test_a_stored_run_gives_trends_a_summary_and_a_figure(tmp_path):
    raw = as_raw(spiking([TIMES, TIMES + 0.03, NONE], size=15, seconds=24.7))
    settings = {"engine": "network", "workers": 1, "interictal": {"period": 10}}
    dcmstream.analyse(raw, channels=["A2", "A3"], out=tmp_path / "a.run", **settings)
    trends = dcmstream.read_interictal(tmp_path / "a.run", step=10)
    assert trends.t_end == pytest.approx([10, 20, 24.7], abs=0.01)
    assert trends.spikes[:, 0].tolist() == [4, 5, 1]
    assert "First when they travel: A1 (10 of 10)." in str(dcmstream.summarise(tmp_path / "a.run"))
    figure = dcmstream.plot.interictal(tmp_path / "a.run", step=10)
    np.testing.assert_array_equal(figure.axes[0].collections[0].get_array(), trends.rate.T)
    dcmstream.add_episodes(tmp_path / "a.run", onsets=[12])
    assert dcmstream.read_interictal(tmp_path / "a.run", 10).spikes[:, 0].tolist() == [4, 0, 0]
    assert dcmstream.summarise(tmp_path / "a.run").interictal.startswith("8 spikes in 9 s")


def test_settings_are_obeyed_or_refused():
    raw = as_raw(spiking([TIMES, NONE]))
    assert periods(raw, interictal={"threshold": 20})[0].spikes == [0, 0]
    with pytest.raises(dcmstream.InputError, match="no effect unless detect"):
        dcmstream.load_config(interictal={"detect": False, "period": 5})
