import numpy as np
import pytest

import dcmstream
from dcmstream._core.messages.signals import unpack_signal
from dcmstream._io.recording import Recording, read_events
from dcmstream._methods.spectral.explain import explain
from dcmstream._preprocessing.autoregression import cross_spectrum, fit_autoregression, lag_phasors
from dcmstream._stream.analysis import Analysis
from dcmstream._stream.jobs import Job
from tests.support import as_raw, background, couple, scenario

pytestmark = pytest.mark.usefixtures("compiled")


def explained(data, likelihood, **settings):
    analysis = Analysis(dcmstream.load_config(**settings), "bed")
    job = next(
        j for j in analysis.cut(read_events(Recording(as_raw(data), "bed"))) if isinstance(j, Job)
    )
    signal, result = analysis.fit(job, map)
    np.testing.assert_allclose(
        unpack_signal(signal), data - data.mean(axis=1, keepdims=True), atol=1e-7
    )
    assert result.pairs.likelihood == [likelihood]
    return explain(analysis.config, analysis.engine, signal, 0, 1)[:3]


def assert_a_to_b_comes_closest(fitted, wanted):
    errors = np.mean(((fitted - wanted)[:, 2:] / np.sqrt(wanted[0] * wanted[1])) ** 2, axis=(1, 2))
    assert errors[1] < 0.5 * errors[0]
    assert np.median(abs(np.log(fitted[1, :2] / wanted[:2]))) < 0.25


def test_the_true_hypothesis_comes_closest_to_the_measured_cross_spectrum():
    data = 1e-4 * couple(background(np.random.default_rng(0), 2, 2), 1.5)
    _, measured, fitted = explained(data, "broadband")
    assert_a_to_b_comes_closest(fitted, measured)


@pytest.mark.parametrize("engine", ["ldcm", "waveform"])
def test_one_window_of_a_limit_cycle_predicts_the_spectra_of_the_next_minute(engine):
    data = [[1e-4], [-1e-4]] * scenario("one-way", 1500, 62, 0)
    freqs, _, fitted = explained(data[:, :512], "waveform", engine=engine)
    later = data[:, 512:] - data[:, 512:].mean(axis=1, keepdims=True)
    autoregression = fit_autoregression(later / later.std(axis=1, keepdims=True), 12)
    spectra = cross_spectrum(*autoregression, lag_phasors(freqs, 256.0, 12), 256.0)
    assert_a_to_b_comes_closest(fitted, spectra)
