import numpy as np
import pytest

from dcmstream import InputError, load_config
from dcmstream._core.events import StreamInfo
from dcmstream._preprocessing.preprocessor import Preprocessor
from dcmstream._preprocessing.quality import FAULTS, find_faults
from dcmstream._preprocessing.resample import resample
from dcmstream._preprocessing.windows import RawWindow
from tests.support import background, scenario


def condition(data, sfreq, info=None, **settings):
    names = tuple(f"A{k + 1}" for k in range(len(data)))
    stream = StreamInfo("bed", sfreq, names, len(names) * ("",), **(info or {}))
    return Preprocessor(stream, load_config(**settings))(RawWindow(0.0, 2.0, data, None, None))


@pytest.mark.parametrize("sfreq", [257.0, 400.0, 999.4121105, 2048.0, 32_000.0])
def test_resampling_keeps_the_band_and_lets_nothing_alias_into_it(sfreq):
    phase = 2j * np.pi * np.arange(int(2 * sfreq)) / sfreq
    for freq in (1.0, 37.0, 100.0, *(f for f in (156.0, 190.0, 450.0, 9000.0) if f < sfreq / 2)):
        wave = np.exp(freq * phase)
        real, imag = resample(np.array([wave.real, wave.imag]), sfreq, 256.0)
        out = real + 1j * imag
        assert 484 <= len(out) <= 512
        if freq <= 100:
            steady = out / np.exp(2j * np.pi * freq * np.arange(len(out)) / 256)
            assert abs(steady - steady[0]).max() < 1e-3
            assert abs(steady[0]) == pytest.approx(1, abs=1e-3)
        else:
            assert abs(out).max() < 2e-4


@pytest.mark.parametrize(
    ("sfreq", "info", "rate", "band"),
    [
        (100.0, {}, 100, (1, 40)),
        (200.0, {}, 200, (1, 80)),
        (1000.0, {}, 256, (1, 100)),
        (1000.0, {"lowpass": 70.0, "highpass": 5.0}, 256, (5, 70)),
    ],
)
def test_the_band_never_exceeds_what_was_recorded(sfreq, info, rate, band):
    window = condition(background(np.random.default_rng(0), 2, 2, sfreq), sfreq, info)
    assert (window.sfreq, window.band) == (rate, band)


def test_too_narrow_a_band_is_refused():
    with pytest.raises(InputError, match="band 1 to 8 Hz"):
        condition(np.zeros((2, 512)), 256.0, {"lowpass": 8.0})


@pytest.mark.parametrize("sfreq", [128.0, 256.0, 999.412])
@pytest.mark.parametrize("mains", [50.0, 49.8, 60.13])
def test_mains_is_found_and_removed_and_the_rest_is_kept(sfreq, mains):
    clean = background(np.random.default_rng(2), 3, 2, sfreq)
    t = np.arange(clean.shape[1]) / sfreq
    hum = np.sin(2 * np.pi * mains * t + [[0], [1], [2]]) * (5 + 0.3 * t)
    hum += 0.3 * np.sin(4 * np.pi * mains * t) * (sfreq > 250)
    window, expected = condition(clean + hum, sfreq), condition(clean, sfreq, mains="off")
    assert window.mains == round(mains, -1)
    assert np.std(window.data - expected.data) < 0.06


def test_neither_noise_nor_a_seizures_harmonic_is_taken_for_mains():
    assert condition(background(np.random.default_rng(3), 64, 2), 256.0).mains is None
    assert condition(scenario("two-way", 1500, 2, 0), 256.0).mains is None


def test_faults_are_told_from_coarse_quantisation():
    data = background(np.random.default_rng(4), 7, 2)
    data[1], data[2, 100:200], data[3, 7], data[4, 9] = 3.0, 0.0, np.nan, np.inf
    data[5], data[6] = np.minimum(data[5], 1.0), np.round(3 * data[6])
    faults = [FAULTS[k] for k in find_faults(data, 256.0)]
    assert faults == ["ok", "flat", "flat", "nan", "nan", "clipped", "ok"]


def test_a_faulty_contact_spoils_only_the_channels_made_from_it():
    data = background(np.random.default_rng(5), 5, 2)
    data[1, 3], data[4] = np.inf, data[3]
    assert condition(data, 256.0, montage="average").status == ("ok", "nan", "ok", "ok", "ok")
    assert condition(data, 256.0, montage="bipolar").status == ("nan", "nan", "ok", "flat")
