import numpy as np
import pytest

import dcmstream
from dcmstream._core.events import StreamInfo
from dcmstream._preprocessing.preprocessor import Preprocessor
from dcmstream._preprocessing.quality import find_faults
from dcmstream._preprocessing.windows import RawWindow
from tests.support import background, drifting_rhythms


def conditioned(data, sfreq=256.0, **settings):
    names = tuple(f"A{k + 1}" for k in range(len(data)))
    info = StreamInfo("bed", sfreq, names, len(data) * ("seeg",))
    config = dcmstream.load_config(**settings)
    return Preprocessor(info, config)(RawWindow(10.0, 12.0, data.copy(), None, None))


def error(window, clean):
    """Compare slopes, since a step's level and the slowest waves cannot be told apart."""
    got, wanted = (np.diff(each.data * each.scale[:, None]) for each in (window, clean))
    return np.linalg.norm(got - wanted, axis=1) / np.linalg.norm(wanted, axis=1)


def brain(sfreq=256.0, seed=0):
    return background(np.random.default_rng(seed), 6, 2, sfreq), np.arange(2 * sfreq) / sfreq


@pytest.mark.parametrize("freq", [16.7, 33.3, 83.9, 111.0])
def test_a_line_at_any_frequency_is_removed_and_named(freq):
    data, t = brain()
    sizes = np.array([[0.9], [0.8], [0.9], [0], [0], [0]]) * (1.0 if freq < 20 else 0.6)
    dirty = data + sizes * np.sin(2 * np.pi * freq * t + np.arange(6)[:, None])
    window, untouched = conditioned(dirty), conditioned(dirty, artefacts={"lines": False})
    (line,) = window.artefacts
    assert (line.kind, line.frequency) == ("line", pytest.approx(freq, abs=0.1))
    assert set(line.channels) <= {"A1", "A2", "A3"}
    after, before = (error(each, conditioned(data)) for each in (window, untouched))
    assert after.max() < 0.35 < before[:3].min()


@pytest.mark.parametrize("sfreq", [256.0, 1024.0])
@pytest.mark.parametrize("decay", [0.003, 0.03, 1e3])
def test_pulses_and_steps_are_removed_and_dated(sfreq, decay):
    data, t = brain(sfreq)
    sizes = np.array([[30], [-20], [40], [0], [0], [0]])
    window = conditioned(data + sizes * (t >= 0.8) * np.exp(-abs(t - 0.8) / decay), sfreq)
    (pulse,) = window.artefacts
    assert (pulse.kind, pulse.channels) == ("pulse", ["A1", "A2", "A3"])
    assert 10.74 < pulse.t_start <= 10.8 < pulse.t_end < 10.93
    errors = error(window, conditioned(data, sfreq))
    assert errors[:3].max() < 0.4
    assert errors[3:].max() < 1e-9


def signals():
    data, t = brain(512.0)
    rng, gains = np.random.default_rng(1), np.linspace(0.5, 1.5, 6)[:, None]
    spike = np.exp(-(((t - 1) / 0.006) ** 2)) - 0.4 * np.exp(-(((t - 1.08) / 0.05) ** 2))
    yield "spike", data + 15 * gains * spike, 512.0
    ripple = np.sin(2 * np.pi * 95 * t) * np.exp(-(((t - 1) / 0.04) ** 2))
    yield "ripple", data + 8 * gains * ripple, 512.0
    yield "fast activity", data + gains * np.sin(2 * np.pi * (80 * t - 5 * t**2)), 512.0
    yield "shared rhythm", 0.3 * brain()[0] + gains * drifting_rhythms(rng, 1, 2), 256.0
    wave = np.sin(2 * np.pi * 7 * t) + 0.4 * np.sin(2 * np.pi * 21 * t)
    yield "steady seizure", data + 8 * gains * wave, 512.0
    spikes = np.exp(-((((t * 6) % 1 - 0.5) / 0.04) ** 2))
    yield "seizure on one contact", data + 60 * (np.arange(6) == 2)[:, None] * spikes, 512.0
    yield "another unit", data * np.where(np.arange(6) == 2, 1000, 1)[:, None], 512.0


@pytest.mark.parametrize(("data", "sfreq"), [pytest.param(*x[1:], id=x[0]) for x in signals()])
def test_the_brains_own_signals_stay(data, sfreq):
    window = conditioned(data, sfreq)
    assert (window.artefacts, set(window.status)) == ((), {"ok"})


@pytest.mark.parametrize("kind", ["loose", "hissing"])
def test_a_noisy_contact_is_named_and_kept_out_of_the_average(kind):
    (data, _), rng = brain(), np.random.default_rng(2)
    jumps = np.cumsum(rng.normal(size=512) * (rng.random(512) < 0.06))
    noisy = np.vstack([data, data[0] + 12 * (jumps if kind == "loose" else rng.normal(size=512))])
    window = conditioned(noisy, montage="average")
    assert window.status == (*6 * ["ok"], "noisy")
    assert [(each.kind, each.channels) for each in window.artefacts] == [("noisy_contact", ["A7"])]
    np.testing.assert_allclose(window.data[:6], conditioned(data, montage="average").data)
    assert conditioned(noisy, montage="bipolar").status[-2:] == ("ok", "noisy")
    assert conditioned(noisy, artefacts={"contacts": False, "pulses": False}).status[-1] == "ok"


def test_a_few_ties_at_a_crest_are_not_clipping():
    samples = np.round(20 * background(np.random.default_rng(3), 1, 2, 100.0))
    crest, clipped = samples.copy(), np.minimum(samples, np.quantile(samples, 0.9).round())
    crest[0, 50:55] = samples.max() + 1
    assert [bool(fault) for fault in find_faults(np.vstack([crest, clipped]), 100.0)] == [0, 1]
