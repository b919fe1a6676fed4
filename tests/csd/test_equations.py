"""The linear masses, networks and likelihood, each against something independent."""

import numpy as np
import pytest
from scipy import signal, special, stats

from dcmstream._methods.csd import model, network, spectra
from dcmstream._methods.csd.likelihood import Whittle
from dcmstream._methods.csd.settings import Csd
from dcmstream._methods.csd.spectra import prepare
from dcmstream._methods.csd.uncertainty import bagged
from dcmstream._methods.erp.settings import Connections
from dcmstream._models import conductance
from dcmstream._models.cmc import Microcircuit, network_transfer
from dcmstream._models.linear_masses import MASSES
from dcmstream._models.wendling import Wendling
from tests import support

FREQS = np.arange(1.0, 65.0)
S = 2j * np.pi * FREQS
BAND = 1.0, 100.0
LOOP = Connections(forward=["A -> B"], backward=["B -> A"], lateral=["B -> C"])


def typical(mass, **values):
    return np.log([values.get(name, kind.value) for name, kind in mass.kinds.items()])


def microcircuit_transfer(n, forward, backward, local_delay, long_delay):
    """Return the transfer from each input to each recorded potential, in SPM's units."""
    mass = MASSES["cmc"]
    ends = np.array([1, 0][: 2 * (n - 1)], int)
    circuit = model.Circuit(mass, np.ones(3), BAND, n, ends, ends[::-1], np.eye(2)[: len(ends)])
    local = np.tile(np.append(typical(mass, intrinsic_delay=local_delay), np.zeros(3)), n)
    links = [forward, backward, np.log(long_delay), np.log(long_delay)][: 4 * (n - 1)]
    theta = np.r_[local, np.zeros(n * (model.N_RESIDUAL + 2)), links, np.zeros(8 * (n - 1))]
    return 512 * model.Prediction(circuit, theta, FREQS)._seen[..., ::2]


@pytest.mark.parametrize("n", [1, 2])
def test_the_microcircuit_matches_spm(n):
    spm = support.reference(f"cmc_{n}source")
    forward, backward = 200 * np.exp(spm["pE_A"][[0, 2], [-1, 0], [0, -1]])
    expected = spm["transfer_nodelay"]
    assert np.array_equal(spm["freqs"], FREQS)
    actual = microcircuit_transfer(n, forward, backward, 1e-15, 1e-15)
    assert abs(actual - expected).max() < 1e-6 * abs(expected).max()


def test_delays_are_exact():
    connections = np.zeros((4, 2, 2))
    connections[:2, 1, 0] = 300, 150
    connections[2:, 0, 1] = 100, 50
    expected = network_transfer(Microcircuit(), connections, FREQS)
    np.testing.assert_allclose(microcircuit_transfer(2, 300, 100, 0.001, 0.008), expected, 1e-9)


@pytest.mark.parametrize(("name", "fast"), [("wendling", 20.0), ("jansen-rit", 0.0)])
def test_the_convolution_masses_match_their_loop_gain(name, fast):
    mass = MASSES[name]
    c = Wendling()
    slope = 0.1

    def h(height, time):
        return slope * height * time / (1 + S * time) ** 2

    excite = h(4, 0.008)
    slow = c.c3 * h(32, 0.016)
    loop = excite * (
        c.c1 * c.c2 * excite - c.c4 * slow - c.c7 * h(fast, 0.004) * (c.c5 - c.c6 * slow)
    )
    local = typical(mass, slope=slope, intrinsic=c.c1, intrinsic_delay=1e-15)
    transfer, _ = mass.closed_loop(local, S)
    np.testing.assert_allclose(transfer[:, 0, 2], c.c2 * excite**2 / slope / (1 - loop), 1e-9)


def conductance_jacobian(gain):
    """Differentiate the nonlinear equations by both populations' V, g_A, g_G and g_N."""
    ampa = gain * conductance.AMPA_SHARES
    gaba = gain * conductance.GABA_SHARES

    def targets(v):
        pyramidal, interneurons = special.expit((v + 40) / 6)
        return np.array([ampa * pyramidal, gaba * interneurons, np.full(2, pyramidal)])

    def flow(state):
        v, *g = state.reshape(4, 2)
        unblocked = special.expit((v + 20.5) / 16.1)
        current = -70 - v - g[0] * v + g[1] * (-80 - v) - g[2] * unblocked * v
        return np.r_[current / 0.008, ((targets(v) - g) / [[0.003], [0.02], [0.1]]).ravel()]

    rest = np.full(2, -55.0)
    state = np.r_[rest, targets(rest).ravel()]
    return np.transpose([(flow(state + d) - flow(state - d)) / 2e-5 for d in 1e-5 * np.eye(8)])


def test_the_conductance_mass_is_its_equations_linearised():
    resolvent = np.linalg.inv(S[:, None, None] * np.eye(8) - conductance_jacobian(4.0))[:, 0]
    firing = special.expit(-15 / 6)
    slope = firing * (1 - firing) / 6
    local = typical(conductance.MASS, intrinsic_delay=1e-15)
    forward, backward, _ = conductance.MASS.closed_loop(local, S)[0][:, 0].T
    np.testing.assert_allclose(forward, slope * resolvent[:, 2] / 0.003, 1e-6)
    np.testing.assert_allclose(backward, slope * resolvent[:, [6, 3]] @ [1 / 0.1, 1 / 0.003], 1e-6)


def test_stability_matches_the_eigenvalues():
    gains = np.geomspace(1, 100, 9)
    stable = [np.linalg.eigvals(conductance_jacobian(g)).real.max() < 0 for g in gains]
    local = [
        typical(conductance.MASS, excitation=g, inhibition=g, intrinsic_delay=1e-15) for g in gains
    ]
    assert list(model.mass_margins(conductance.MASS, np.array(local)) > 0) == stable
    assert 0 < sum(stable) < len(stable)


def posed(name):
    rng = np.random.default_rng(0)
    signals = {c: support.background(rng, 3, 2) for c in ("rest", "task")}
    measured = {c: spectra.measure(x, 256.0, (1, 20), "off") for c, x in signals.items()}
    data = prepare(list("ABC"), measured, (0, 4))
    built = network.build(
        Csd(model=name, networks={"n": LOOP}), "n", data.regions, data.spectra, data.band
    )
    theta = built.theta() + 0.1 * np.sqrt(built.variances()) * rng.normal(size=len(built.theta()))
    return Whittle(built, list(data.spectra.values())), theta


@pytest.mark.parametrize(("name", "edge"), [("conductance", 0), ("cmc", 0), ("conductance", 1)])
def test_the_gradient_matches_differences(name, edge):
    problem, theta = posed(name)
    names = [p.name for p in problem.model.parameters]
    while edge and model.margins(problem.model.circuit, problem.model.loads[0] @ theta)[0] > 0.04:
        theta[names.index("inhibition A")] += 0.02
        theta[names.index("excitation A")] += 0.02
    gradient = support.likelihood_terms(problem, theta).gradient[0]
    for step in 1e-6 * np.random.default_rng(1).normal(size=(3, len(theta))):
        high, low = (support.likelihood_terms(problem, theta + d).energy[0] for d in (step, -step))
        assert (high - low) / 2 == pytest.approx(gradient @ step, rel=1e-3)


def test_the_energy_is_a_complex_gaussians_and_the_information_its_curvature():
    problem, theta = posed("conductance")
    built = problem.model
    rng = np.random.default_rng(2)
    expected = 0.0
    single = []
    exact = []
    for loads, data in zip(built.loads, problem.spectra, strict=True):
        density = model.Prediction(built.circuit, loads @ theta, data.freqs).density
        z = np.matvec(np.linalg.cholesky(density), rng.normal(size=(len(density), 3, 2)) @ [1, 1j])
        for each, matrix in zip(z, density / 2, strict=True):
            real = np.block([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]])
            expected -= stats.multivariate_normal(cov=real).logpdf(np.r_[each.real, each.imag])
        outer = z[:, :, None] * z[:, None].conj()
        single.append(data._replace(density=outer, counts=np.ones(len(z))))
        exact.append(data._replace(density=density))
    energy = support.likelihood_terms(Whittle(built, single), theta).energy[0]
    assert energy == pytest.approx(expected)
    step = 1e-4 * rng.normal(size=len(theta))
    here, there = (
        support.likelihood_terms(Whittle(built, exact), x) for x in (theta, theta + step)
    )
    rise = there.energy[0] - here.energy[0]
    assert rise == pytest.approx(step @ here.information[0] @ step / 2, rel=0.01)


def test_measured_spectra_have_the_right_mean_and_spread():
    """B is A's resonance, 3 samples late, plus noise."""
    rng = np.random.default_rng(3)
    poles = [1, -1.8, 0.87]
    a = signal.lfilter([1], poles, rng.normal(size=(60, 1200)))[:, -1027:]
    pairs = np.stack([a[:, 3:], a[:, :-3] + 4 * rng.normal(size=(60, 1024))], axis=1)
    each = [spectra.measure(pair, 256.0, BAND, "auto") for pair in pairs]
    freqs, density, counts, seconds = spectra.pool(each)
    power = abs(signal.freqz([1], poles, freqs, fs=256)[1]) ** 2 / 128
    assert seconds == 240
    assert not (abs(freqs[:, None] - [50, 60]) < 2).any()
    assert np.mean(density[:, 0, 0].real / power) == pytest.approx(1, abs=0.04)
    lagged = power * np.exp(-2j * np.pi * freqs * 3 / 256)
    assert np.mean((density[:, 1, 0] / lagged)[freqs < 25]) == pytest.approx(1, abs=0.06)
    errors = np.array([one.density[:, 0, 0].real / power - 1 for one in each])
    assert np.mean(errors**2 * counts / 60) == pytest.approx(1, abs=0.15)


def test_drawn_signals_have_their_spectrum():
    def density(freqs):
        lag = np.exp(-2j * np.pi * freqs * 0.01)
        return np.moveaxis([[1 + 0 * lag, lag.conj()], [lag, 2 + 0 * lag]], -1, 0)

    a, b = spectra.draw(density, 2**16, 256.0, np.random.default_rng(4))
    freqs, cross = signal.csd(a, b, 256.0)
    assert [a.var(), b.var()] == pytest.approx([128, 256], rel=0.03)
    assert np.mean((cross / density(freqs)[:, 1, 0])[2:-2]) == pytest.approx(1, abs=0.03)


def test_bagging_agrees_with_resampling_the_fourier_coefficients():
    rng = np.random.default_rng(0)
    roots = np.eye(2) + 0.15 * rng.normal(size=(3, 1, 6, 2, 2, 2)) @ [1, 1j]
    densities, scores = roots @ roots.conj().mT, np.array([0.0, -3.0, -6.0])
    z = roots[0, 0] @ (rng.normal(size=(20_000, 6, 2, 30, 2)) @ [1, 1j]) / np.sqrt(2)
    logs = -np.einsum("kfab,dfba->dk", np.linalg.inv(densities[:, 0]), z @ z.conj().mT).real
    exact = special.softmax(scores + logs - logs.mean(axis=0), axis=1).mean(axis=0)
    np.testing.assert_allclose(bagged(scores, densities, np.full((1, 6), 30)), exact, atol=0.025)
    assert exact[0] < 0.7 < special.softmax(scores)[0]
