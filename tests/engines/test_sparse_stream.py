import numpy as np
import pytest

import dcmstream
from dcmstream import sparse
from dcmstream._registry.codec import decode, encode
from tests.support import as_raw, background, cli, messages, synapse


def chain(n_channels=3, seconds=20, shortcut=0.0):
    """The first channel drives the second, which drives the third with the opposite sign."""
    data = background(np.random.default_rng(3), n_channels, seconds)
    spectra, kernel = np.fft.rfft(data), synapse(data.shape[1], 256.0)
    spectra[1] += 2 * kernel * spectra[0]
    spectra[2] -= kernel * (2 * spectra[1] + shortcut * spectra[0])
    return np.fft.irfft(spectra)


def analyse(data, **settings):
    return dcmstream.analyse(as_raw(1e-4 * data), engine="sparse", workers=1, **settings)


def signs(results):
    return np.sign(np.nan_to_num(np.array([r.connectivity for r in results], float)))


def test_a_chain_has_no_shortcut():
    results = analyse(chain(5))
    found = signs(results).sum(axis=0)
    assert found[1, 0] >= 9
    assert found[2, 1] <= -9
    assert np.count_nonzero(found) == 2
    assert max(result.probability[2][0] for result in results) < 0.5
    drive = np.mean([result.drive for result in results], axis=0)
    assert drive[:2].min() > 10 * drive[2:].max()
    assert all(result.converged and result.log_evidence > 10 for result in results)
    assert decode(encode(results[0])) == results[0]
    assert "A1 -> A2" in results[0].describe()


@pytest.mark.parametrize("case", ["reference", "average"])
def test_a_relay_that_is_seen_badly_makes_no_shortcut(case):
    """Long windows give a false link more chance to show."""
    data, other = chain(6, 40), background(np.random.default_rng(5), 1, 40)
    data -= data.mean(axis=0) if case == "average" else 0.6 * other
    found = abs(signs(analyse(data, window=8.0))).sum(axis=0)
    assert min(found[1, 0], found[2, 1]) >= 4
    assert found[2, 0] == 0
    assert found.sum() - found[1, 0] - found[2, 1] <= 4  # of 135


def test_a_true_shortcut_is_kept():
    found = abs(signs(analyse(chain(3, 20, shortcut=2.0)))).sum(axis=0)
    assert found[[1, 2, 2], [0, 1, 0]].min() >= 8


def test_three_averaged_channels_cannot_place_a_link():
    results = analyse(chain(3, 10), montage="average")
    assert not signs(results).any()
    assert np.nanmax(np.array([result.probability for result in results], float)) <= 0.5


@pytest.mark.parametrize("case", ["unrelated", "reference", "leakage", "average"])
def test_instantaneous_mixing_is_not_a_link(case):
    rng = np.random.default_rng(4)
    sources = background(rng, 9, 40)
    data = {
        "reference": sources[1:] - 2 * sources[0],
        "leakage": sources[1:] + 0.5 * sources[:-1],
    }.get(case, sources[1:])
    results = analyse(data, montage="average" if case == "average" else "as-recorded")
    assert {status for result in results for status in result.channel_status} == {"ok"}
    assert np.count_nonzero(signs(results)) <= 2  # of 1120


@pytest.mark.parametrize("montage", ["as-recorded", "average"])
def test_order_and_gain_of_channels_do_not_matter(montage):
    data, order = chain(5, 4), [2, 0, 4, 3, 1]
    both = (analyse(signals, montage=montage) for signals in (data, -30 * data[order]))
    for plain, other in zip(*both, strict=True):
        expected = np.array(plain.connectivity)[np.ix_(order, order)]
        np.testing.assert_allclose(other.connectivity, expected, atol=1e-5)


def test_a_bad_channel_costs_only_itself():
    data = chain(3, 2)
    spoilt = np.vstack([data, -2 * data[1], np.zeros(512), np.full(512, np.nan)])
    (clean,), (result,) = analyse(data), analyse(spoilt)
    assert result.channel_status == ["ok", "ok", "ok", "duplicate", "flat", "nan"]
    assert result.drive == [*clean.drive, None, None, None]
    assert [row[:3] for row in result.connectivity[:3]] == clean.connectivity
    assert result.connectivity[4] == [None] * 6


def test_one_usable_channel_gives_an_empty_result():
    (result,) = analyse(np.vstack([chain(3, 2)[0], np.zeros(512)]))
    assert (result.log_evidence, result.drive, result.converged) == (None, [None, None], False)
    assert result.describe() == "too few usable channels"


def test_the_papers_model_suits_first_order_signals_and_an_average_montage():
    matrix = np.array([[-40.0, 0, 0], [60, -40, 0], [0, 60, -40]])
    data = sparse.simulate(matrix, 1024, tr=1 / 256, observation="direct").T
    settings = {"sparse": {"method": "paper"}, "window": 4.0, "mains": "off"}
    np.testing.assert_array_equal(signs(analyse(data, **settings))[0], np.sign(matrix))
    (result,) = analyse(data, montage="average", **settings)
    assert result.channel_status == ["ok", "ok", "duplicate"]


def test_pairs_are_refused():
    with pytest.raises(dcmstream.InputError, match="jointly"):
        analyse(chain(3, 2), pairs=[("A1", "A2")])


def test_replay_publishes_each_window(tmp_path):
    raw, path = as_raw(1e-4 * chain(3, 6)), tmp_path / "chain_raw.fif"
    raw.save(path, fmt="double", verbose="error")
    done = cli("replay", path, "--engine", "sparse", "--workers", 1, "--jsonl", "-")
    expected = [result.connectivity for result in dcmstream.analyse(raw, engine="sparse")]
    assert [message["connectivity"] for message in messages(done.stdout, "sparse")] == expected
