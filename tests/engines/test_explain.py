import numpy as np
import pytest

import dcmstream
from dcmstream._analysis import Analysis
from dcmstream._engines import Job
from dcmstream._engines.explain import explain
from dcmstream._results.signals import unpack_signal
from dcmstream._sources.recording import Recording, read_events
from tests.support import as_raw, background, couple, scenario


@pytest.mark.parametrize("likelihood", ["broadband", "waveform"])
def test_the_true_hypothesis_comes_closest_to_the_measured_cross_spectrum(likelihood, compiled):
    noisy = couple(background(np.random.default_rng(0), 2, 2), 1.5)
    data = 1e-4 * (noisy if likelihood == "broadband" else scenario("one-way", 1500, 2, 0))
    analysis = Analysis(dcmstream.Config(), "bed")
    job = next(
        j for j in analysis.cut(read_events(Recording(as_raw(data), "bed"))) if isinstance(j, Job)
    )
    signal, result = analysis.fit(job, map)
    np.testing.assert_allclose(
        unpack_signal(signal), data - data.mean(axis=1, keepdims=True), atol=1e-7
    )
    assert result.pairs.likelihood == [likelihood]

    freqs, measured, fitted = explain(analysis.config, signal, 0, 1)
    # Far from a rhythm, the coherency of 2 s is mostly sampling error.
    band = (likelihood == "broadband") | (abs(freqs - 25) < 15)
    misses = (fitted - measured)[:, 2:] / np.sqrt(measured[0] * measured[1])
    errors = np.mean(misses[..., band] ** 2, axis=(1, 2))
    assert errors[1] < 0.5 * errors[0]
    assert np.median(abs(np.log(fitted[1, :2] / measured[:2]))) < 0.25
