import mne
import numpy as np
import pytest

import dcmstream
from dcmstream._models.base import linearise
from dcmstream._models.wendling import Wendling
from dcmstream._stream.simulator import CoupledMasses
from tests.support import scenario, shared, welch

CASES = [(kind, k) for kind in ("one-way", "two-way") for k in (500, 1000, 1500)] + [("twins", 0)]


@pytest.mark.parametrize("index", range(len(CASES)))
def test_spectra_match_the_reference_simulation(index):
    raw = mne.io.read_raw(shared("cases/paper.edf"), verbose="error")
    freqs, theirs = welch(raw.get_data()[[2 * index + 1, 2 * index]] / 50e-6)
    _, ours = welch(scenario(*CASES[index], seconds=200, seed=index))
    band = (freqs >= 2) & (freqs <= 100)
    assert ours.argmax(axis=1).tolist() == theirs.argmax(axis=1).tolist()
    np.testing.assert_allclose(ours.sum(axis=1), theirs.sum(axis=1), rtol=0.03)
    assert np.sqrt(np.mean(np.log(ours / theirs)[:, band] ** 2)) < 0.2


def test_a_quiet_population_has_the_spectrum_of_its_linearisation():
    model = Wendling(3.0, 3.0, 12.0, input_density=0.01)
    freqs, power = welch(CoupledMasses([(3, 3, 12)], [[0]], 0, model).read(256 * 200)[0])
    expected = 2 * 0.01 * abs(linearise(model, np.zeros(5), 0.0, freqs[2:100]).transfer[0]) ** 2
    assert np.mean(power[2:100] / expected) == pytest.approx(1, abs=0.03)
    np.testing.assert_allclose(power[2:100], expected, rtol=0.3)


def test_reading_in_pieces_changes_nothing():
    whole, pieces = (CoupledMasses([(5, 3, 20)], [[0]], 1) for _ in range(2))
    np.testing.assert_allclose(np.hstack([pieces.read(n) for n in (1, 40, 23)]), whole.read(64))


def test_the_seizure_reaches_each_channel_when_it_says():
    seizure = dcmstream.Seizure(n_channels=6, duration=24, onset=4, seed=1)
    raw = seizure.to_raw()
    onsets = {seizure.focus: 4.0} | {link.target: link.onset for link in seizure.links}
    assert list(raw.annotations.onset) == [4, 8, 12, 16]
    for name, samples in zip(raw.ch_names, raw.get_data(), strict=True):
        rhythmic = [
            welch(part)[1][2:].argmax() + 2 in range(23, 28) for part in samples.reshape(12, -1)
        ]
        assert rhythmic == [2 * k >= onsets.get(name, np.inf) for k in range(12)]
