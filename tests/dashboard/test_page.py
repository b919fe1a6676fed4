import functools

import numpy as np
import pytest

from dcmstream import load_config
from dcmstream._core.events import Block, StreamInfo
from dcmstream._core.messages.signals import unpack_signal
from dcmstream._preprocessing.preprocessor import Preprocessor
from dcmstream._preprocessing.windows import Windower
from dcmstream._registry.codec import decode, encode
from dcmstream._review.page import Flag, Page, covering, make_page, spectrogram
from dcmstream._stream.windowed import pack_signal
from tests.dashboard import made


@functools.cache
def waves():
    """Ten seconds of four channels up to 40 Hz, at 8 kHz."""
    phases = np.random.default_rng(0).uniform(0, 2 * np.pi, (4, 400))
    spectrum = 12 / (1 + np.arange(400) / 10) * np.exp(1j * phases)
    return np.fft.irfft(spectrum / 2, 80_000, norm="forward")


def brain(times):
    """In µV, with a spike on the join of two windows."""
    rows = [np.interp(times, np.arange(80_000) / 8000, row) for row in waves()]
    return rows + 80 * np.exp(-(((times - 4) / 0.015) ** 2))


def signals_of(data, sfreq, hop=2.0):
    info = StreamInfo("bed", sfreq, ("A1", "A2", "A3", "A4"), 4 * ("",))
    preprocessor = Preprocessor(info, load_config(mains=60))
    windows = Windower(sfreq, 2.0, hop).push(Block(0.0, 1e-6 * data))
    return [decode(encode(pack_signal(preprocessor(window)))) for window in windows]


@pytest.mark.parametrize(("sfreq", "hop"), [(200, 2), (400, 2), (999.412, 2), (2048, 0.7)])
def test_a_page_is_the_recording_even_where_windows_join(sfreq, hop):
    times = np.arange(round(8 * sfreq)) / sfreq
    recorded = brain(times) + 5000
    page = make_page(signals_of(recorded, sfreq, hop), (1, 7), highpass=0)
    assert page.unit == "µV"
    # Each sample must lie between what the brain did 6 ms before and after, give or take 6 µV.
    near = np.array([brain(page.times + shift) for shift in (-0.006, -0.003, 0, 0.003, 0.006)])
    shown = page.data - (page.data - near[2]).mean(axis=1, keepdims=True)
    assert (near.min(axis=0) - 6 < shown).all()
    assert (shown < near.max(axis=0) + 6).all()


def test_a_page_keeps_hum_unless_it_is_called_cleaned():
    times = np.arange(8 * 256) / 256
    recorded = brain(times) + 100 * np.sin(2 * np.pi * 60.04 * times)
    signals = signals_of(recorded, 256.0)
    page = make_page(signals, (1, 7), highpass=0)
    assert page.caption == "As recorded; 256 samples/s"
    assert np.ptp(page.data - recorded[:, 256 : 7 * 256 + 1], axis=1).max() < 0.05
    cleaned = make_page(signals, (1, 7), highpass=0, cleaned=True)
    assert cleaned.caption.startswith("Cleaned, as fitted")
    assert np.ptp(cleaned.data - brain(cleaned.times), axis=1).max() < 6
    signals[1].restoration.as_recorded = False
    caption = make_page(signals, (1, 7), lowpass=70).caption
    assert caption.startswith("Cleaned by an earlier release")
    assert caption.endswith("high-pass 0.5 Hz; low-pass 70 Hz")


@pytest.mark.parametrize("sfreq", [400, 999.412, 2048])
def test_hum_at_a_higher_rate_leaves_no_mark_where_windows_join(sfreq):
    times = np.arange(round(8 * sfreq)) / sfreq
    signals = signals_of(brain(times) + 100 * np.sin(2 * np.pi * 60.04 * times), sfreq)
    hum = make_page(signals, (1, 7), highpass=0).data
    hum -= make_page(signals_of(brain(times), sfreq), (1, 7), highpass=0).data
    assert np.ptp(hum, axis=1) == pytest.approx(200, abs=10)
    cleaned = make_page(signals, (1, 7), highpass=0, cleaned=True)
    assert np.isnan(cleaned.data[:, abs(cleaned.times - 4) < 0.04]).all()  # which no fit saw


def test_a_page_shows_the_pulse_and_the_bad_channels_that_the_fit_did_without():
    times = np.arange(4000) / 1000
    recorded = brain(times) + np.random.default_rng(1).normal(size=(4, 4000))
    recorded[0, 1000:1020] += 3000
    recorded[1] = recorded[1].clip(-10, 10)
    recorded[2, 500:600] = np.inf
    signals = signals_of(recorded, 1000.0)
    fitted, page = 1e6 * unpack_signal(signals[0]), make_page(signals, (0, 3), highpass=0)
    assert 0 < np.ptp(fitted[0]) < 500
    assert not fitted[1:3].any()
    assert np.ptp(page.data[0]) > 2800
    assert np.ptp(page.data[1]) == pytest.approx(20, abs=4)
    known = np.isfinite(page.data[2])
    np.testing.assert_array_equal(known, (page.times < 0.5) | (page.times >= 0.6))
    assert np.corrcoef(page.data[2, known], brain(page.times)[2, known])[0, 1] > 0.98


def test_what_is_not_held_is_missing_and_never_bridged():
    times = np.arange(8000) / 1000
    first, _, old, _ = signals_of(brain(times), 1000.0)
    old.restoration = None  # as an earlier release stored it
    page = make_page([first, old], (0, 6))
    known = np.isfinite(page.data).all(axis=0)
    assert known[page.times < 2].all()
    assert not known[(page.times >= 2) & (page.times < 4.04)].any()
    assert known[(page.times > 4.06) & (page.times < 5.94)].all()
    assert make_page([first], (2, 4)) is None


def test_the_high_pass_has_the_time_constant_of_a_clinical_reader():
    signals = [m for m in made.ictal() if m.type == "signal"]
    page = make_page(signals, (8, 9))
    step = page.data[page.channels.index("A1")]
    np.testing.assert_allclose(step[:200], -40 * np.exp(-np.pi * (page.times[:200] - 8)), atol=1)
    slowed = make_page(signals, (2, 4), lowpass=10).data
    assert abs(slowed[:, :400]).max() == pytest.approx(5, rel=0.03)  # half, at the corner


def test_the_spacing_makes_room_for_a_focal_seizure_but_not_for_a_bad_channel():
    page = Page(0.0, 256.0, made.CHANNELS, np.outer([10, 10, 10, 100], np.ones(256)), "µV")
    assert page.spacing(made.CHANNELS, []) == 70
    assert page.spacing(made.CHANNELS, [Flag(0, 1, ["A10"], "noisy", lasting=True)]) == 30


def test_a_stream_in_another_unit_is_not_called_microvolts():
    assert make_page([made.signal(0)], (0, 2)).unit == "units"


def test_overlapping_windows_are_thinned_without_leaving_a_hole():
    spans = [(t / 2, t / 2 + 2) for t in (*range(10), 20, 21)]
    assert [spans[k][0] for k in covering(spans)] == [0, 2, 4, 4.5, 10, 10.5]


def test_a_spectrogram_gives_the_rise_from_before_the_onset():
    times = np.arange(20 * 256) / 256
    waves = np.sin(2 * np.pi * 7 * times) + np.sin(2 * np.pi * 40 * times) * (1 + 9 * (times > 10))
    power = spectrogram(Page(0.0, 256.0, ["A1"], waves[None], "µV"), "A1", 10)
    late = dict(zip(power.freqs, power.decibels[:, power.times > 11].mean(axis=1), strict=True))
    assert power.relative
    assert (late[40], late[7]) == pytest.approx((20, 0), abs=0.05)
