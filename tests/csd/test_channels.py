"""Each channel's synapses in a window's result: one region of the conductance-based mass."""

import numpy as np
import pytest
from scipy import signal

import dcmstream
from dcmstream import plot
from dcmstream._core.messages.populations import are_misfit
from dcmstream._inference import laplace
from dcmstream._methods.csd import channels, model, network, spectra
from dcmstream._methods.csd.likelihood import Whittle
from dcmstream._methods.csd.settings import Csd
from dcmstream._models import conductance
from tests.support import as_raw, background, shared

pytestmark = pytest.mark.usefixtures("compiled")
NAMES = ["ampa", "gaba", "inhibition_time", "membrane_time"]


def test_the_closed_form_is_the_likelihood_of_a_network_of_one_region():
    rng = np.random.default_rng(0)
    data = spectra.measure(background(rng, 1, 2), 256.0, (1, 100), "auto")
    band = data.freqs[0], data.freqs[-1]
    general = network.build(Csd(), "unconnected", ["A"], {"ongoing": data}, band)
    kinds = [p.kind for p in general.parameters]
    order = [
        k for kind in dict.fromkeys(channels.ORDER) for k in np.flatnonzero(np.equal(kinds, kind))
    ]
    theta = rng.normal(general.theta(), 0.3 * np.sqrt(general.variances()))
    power = spectra.power_of(data.density)[0].copy()
    compiled = channels.Spectrum(channels.make_grid(data.freqs), power, data.counts)
    ours, theirs = (laplace.empty_terms(1, len(order)) for _ in range(2))
    laplace.evaluate(compiled, theta[order], np.arange(len(order)), ours)
    laplace.evaluate(Whittle(general, [data]), theta, np.array(order), theirs)
    for one, other in zip(ours, theirs, strict=True):
        np.testing.assert_allclose(one, other, rtol=1e-4, atol=1e-4)


def test_stability_agrees_with_the_winding_of_the_loops_determinant():
    kinds = conductance.MASS.kinds.values()
    means, variances = np.log([k.value for k in kinds]), np.array([k.variance for k in kinds])
    logs = np.random.default_rng(0).normal(means, 1.5 * np.sqrt(variances), (300, len(means)))
    found = [conductance.is_stable(np.exp(row), model.NYQUIST.imag.copy()) for row in logs]
    assert found == list(model.mass_margins(conductance.MASS, logs) > 0)
    assert 0.5 < np.mean(found) < 0.9


def synaptic_noise(decay, seconds, seed):
    """By a difference equation, so not by the model that is fitted."""
    noise = np.random.default_rng(seed).normal(size=2048 * seconds)
    for time in (decay, 0.004):
        noise = signal.lfilter([1], [1, -np.exp(-1 / 2048 / time)], noise)
    return signal.resample_poly(noise, 1, 8)


def test_a_slower_decay_is_found_and_reaches_every_table_and_figure():
    changing = np.append(synaptic_noise(0.015, 20, 0), synaptic_noise(0.05, 20, 1))
    results = dcmstream.analyse(as_raw(np.array([changing, synaptic_noise(0.015, 40, 2)])))
    assert results[0].synapses.parameters == NAMES
    table = results.to_data_frame("channels")
    times = table["inhibition_time"].to_numpy().reshape(2, 10, 2)
    np.testing.assert_allclose(np.median(times, 1), [[0.015, 0.015], [0.05, 0.015]], rtol=0.3)
    assert not table["synapses_misfit"].any()
    assert table["slow_inhibition"].notna().all()
    changes = dcmstream.find_changes(results, {"drug": 10 * [0] + 10 * [1]})
    sure = [c for c in changes if c.quantity in NAMES and c.probability > 0.95]
    assert [(c.where, c.quantity, c.prior, c.misfit) for c in sure] == [
        ("A1", "inhibition_time", False, False)
    ]
    labels = [axes.get_ylabel() for axes in plot.parameters(results, "A1").axes]
    assert labels == [name.replace("_", "\n") for name in NAMES]


def test_a_change_is_about_as_large_as_that_between_the_published_values():
    changing = np.append(synaptic_noise(0.15, 10, 0), synaptic_noise(0.02, 10, 1))
    results = dcmstream.analyse(as_raw(np.array([changing, synaptic_noise(0.015, 20, 2)])))
    change, *_ = dcmstream.find_changes(results, {"seizure": 5 * [0] + 5 * [1]})
    assert (change.where, change.quantity) == ("A1", "inhibition_time")
    times = results.to_data_frame("channels")["inhibition_time"].to_numpy().reshape(2, 5, 2)
    before, after = np.log(times[..., 0]).mean(axis=1)
    assert change.effect == pytest.approx(after - before, rel=0.2)


def test_a_spectrum_without_a_resonance_tells_only_the_time_of_inhibition():
    data = np.array([synaptic_noise(decay, 20, 0) for decay in (0.015, 0.03)]).reshape(-1, 512)
    fits = channels.fit_channels(data, 256.0, (1, 100), "auto")
    informed = np.mean([np.array(fit.shrinkage()) >= 0.25 for fit in fits], axis=0)
    np.testing.assert_allclose(informed, [0, 0, 1, 0], atol=0.1)  # noise has a few peaks


def test_a_spectrum_that_no_mass_makes_is_a_misfit():
    rng = np.random.default_rng(0)

    def comb(freqs):
        return 10.0 ** (2 * (np.sin(2 * np.pi * freqs / 14) > 0))[:, None, None]

    data = np.vstack([spectra.draw(comb, 512, 256, rng), synaptic_noise(0.02, 2, 0)])
    (result,) = dcmstream.analyse(as_raw(data))
    assert are_misfit(result.synapses).tolist() == [True, False]


@pytest.mark.parametrize("settings", [{"track": True}, {"constants": {"excitation": 4}}])
def test_there_are_none_if_another_mass_is_asked_for(settings):
    (result,) = dcmstream.analyse(as_raw(background(np.random.default_rng(0), 2, 2)), **settings)
    assert result.synapses is None


def test_a_band_that_is_all_mains_gives_none_but_costs_no_pair():
    raw = as_raw(background(np.random.default_rng(0), 2, 2))
    (result,) = dcmstream.analyse(raw, fmin=47, fmax=63)
    assert (result.synapses.value, result.pairs.status) == ([None, None], ["ok"])


def test_an_episode_names_the_synapses_that_changed_although_a_window_is_flat():
    changing = np.append(synaptic_noise(0.05, 14, 0), synaptic_noise(0.012, 14, 1))
    data = np.array([changing, synaptic_noise(0.015, 28, 2)])
    data[:, 512:1024] = 0.0
    episodes = dcmstream.analyse(as_raw(data), episodes={"onsets": [14]}, types=["episode"])
    assert [(g.channel, g.parameter) for g in episodes[-1].gains] == [("A1", "inhibition_time")]
    assert episodes[-1].gains[0].factor == pytest.approx(0.012 / 0.05, rel=0.4)


def test_propofol_slows_inhibition_in_single_windows():
    given = np.load(shared("data/propofol/spectra.npz"))
    rng = np.random.default_rng(0)

    def time(power):
        def density(freqs):
            return np.interp(freqs, given["freq"], power)[:, None, None]

        fits = channels.fit_channels(
            spectra.draw(density, 10_240, 256, rng).reshape(-1, 512), 256.0, (1, 48), "auto"
        )
        return np.median([fit.value[2] for fit in fits])

    assert all(
        time(a) > 1.2 * time(b) for b, a in zip(given["before"], given["after"], strict=True)
    )
