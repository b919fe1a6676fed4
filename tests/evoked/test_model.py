import numpy as np
import pytest
from scipy import linalg, stats

from dcmstream import InputError, erp, load_config
from dcmstream._methods.erp import noise
from dcmstream._methods.erp.fit import ChannelFitter, Task
from dcmstream._methods.erp.network import build, responses
from dcmstream._methods.erp.pooling import from_evoked
from tests.support import ROOT, assert_gradient_is_right, likelihood_terms, slopes

MMN = ROOT / "configs" / "mmn.toml"
NETWORK = {"inputs": ["A"], "forward": ["A->B"], "backward": ["B->A"], "lateral": ["B <-> C"]}
SETTINGS = {"networks": {"n": NETWORK}, "conditions": ["s", "d"], "tmin": 0, "tmax": 0.2}


def euler(gain, excitability, dt=1e-5):
    """Himpe's equation 2.16 as it stands, for NETWORK with an input of 300 per second."""
    forward, backward, lateral = np.zeros((3, 3, 3))
    forward[1, 0], backward[0, 1], lateral[1, 2], lateral[2, 1] = 32 * gain, 16, 4, 4
    n, far, near = round(0.2 / dt), round(0.016 / dt), round(0.002 / dt)
    burst = stats.gamma(17, scale=0.004).pdf
    u = np.outer(burst(np.arange(n) * dt) / burst(0.064), [300, 0, 0])
    tau = np.array([[0.008], [0.008], [0.016], [0.008]])
    height = np.array([[4 * excitability, 4, 4]] * 4)
    height[2] = 32
    x, v, fired, y = np.zeros((4, 3)), np.zeros((4, 3)), np.zeros((far + n, 3, 3)), []
    for k in range(n):
        fired[far + k] = 1 / (1 + np.exp(-0.56 * np.array([x[1] - x[2], x[0], x[3]]))) - 0.5
        remote, (s0, s1, s7) = fired[k, 0], fired[far + k - near]
        up, down = (forward + lateral) @ remote, (backward + lateral) @ remote
        drive = np.array([up + 128 * s0 + u[k], down + 102.4 * s1, 32 * s7, down + 32 * s0])
        x, v = x + dt * v, v + dt * (height / tau * drive - 2 * v / tau - x / tau**2)
        y.append(x[1] - x[2])
    return np.transpose(y)[:, 99::100]


def test_responses_follow_the_delay_equations():
    values = {"input": 300, "gain d A -> B": 2, "gain d A": 1.3}
    _, deviant = erp.simulate(**SETTINGS, parameters=values, channel_gain=1)
    expected = euler(2, 1.3)
    assert abs(expected).max() > 1.5  # mV, which takes the stellate cells' sigmoid near its top
    assert (abs(deviant.data[:, 1:] - expected).max(1) < 0.005 * abs(expected).max(1)).all()


@pytest.mark.parametrize("delay", [0.0007, 0.0113])
def test_the_derivative_system_matches_differences(delay):
    free = {kind: {"variance": 1} for kind in ("inhibition_time", "intrinsic", "intrinsic_delay")}
    free["intrinsic_delay"]["value"] = 0.0023
    values, twice = {"delay": delay, "input": 200, **free}, {**NETWORK, "inputs": ["A", "C"]}
    settings = load_config(erp={**SETTINGS, "parameters": values, "networks": {"n": twice}})
    model, times = build(settings.erp, "n", "ABC", "sd", 0.2), np.linspace(0.003, 0.19, 30)
    numeric = slopes(lambda theta: responses(model, theta, times, 0.002)[..., -1], model.theta())
    exact = np.moveaxis(responses(model, model.theta(), times, 0.002)[..., :-1], -1, 0)
    for found, expected in zip(exact, numeric, strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-4 * abs(expected).max() + 1e-9)


def test_the_likelihood_has_the_right_gradient_and_curvature():
    tied = {"both": {"sets": ["gain d B -> C", "gain d C -> B"]}}
    config = load_config(erp={**SETTINGS, "parameters": tied})
    averages = from_evoked(erp.simulate(config, rate=125), config)._replace(n_trials=[5, 2])
    fitter = ChannelFitter(Task(config.erp, "n", averages))
    problem = fitter.problem._replace(
        whitener=noise.whitener(noise.Colour(3, 1, 2), averages.times)
    )
    moved = fitter.mean + 0.05 * np.random.default_rng(0).normal(size=len(fitter.mean))
    assert_gradient_is_right(problem, moved, 3)

    exact = fitter.mean.copy()  # where there is no error, Gauss-Newton's curvature is the true one
    exact[fitter.gains], exact[fitter.noise] = np.log(1e-3 / fitter.scale), [0.3, -0.2, 0.5]
    numeric = slopes(lambda theta: likelihood_terms(problem, theta, 3).gradient, exact)
    information = likelihood_terms(problem, exact, 3).information
    np.testing.assert_allclose(information, numeric.swapaxes(0, 1), atol=1e-5 * numeric.max())


@pytest.mark.parametrize("colour", [(0, 0, 0), (4, 3, 0), (2, 1, 3)])
def test_the_likelihood_is_that_of_stationary_gaussian_noise(colour):
    config = load_config(channels=["A"], erp={"tmax": 0.2})
    averages = from_evoked(erp.simulate(config, rate=125, snr_db=0), config)
    fitter, times = ChannelFitter(Task(config.erp, "unconnected", averages)), averages.times
    whitener = noise.whitener(noise.Colour(*colour), times)
    terms = likelihood_terms(fitter.problem._replace(whitener=whitener), fitter.mean, 1)

    past = np.linalg.inv(linalg.toeplitz(np.pad(whitener.taps[2], (0, 497)), np.zeros(500)))
    past, waves = past[-len(times) :], noise.background(times)
    covariance = past @ past.T + (10 if colour[2] else 0) * waves.T @ waves
    fitted = np.exp(fitter.mean[fitter.gains]) * fitter.outputs(fitter.mean)
    density = stats.multivariate_normal(fitted.ravel(), covariance).logpdf(fitter.problem.data)
    found = whitener.log_determinant - terms.energy[0] - len(times) * np.log(2 * np.pi) / 2
    assert found == pytest.approx(density, abs=1e-3)


@pytest.mark.parametrize(
    "brief",
    [
        {"stimulus": [[0, 1], [0.001, 1]]},
        {"stimulus": [[0.0102, 0], [0.0104, 5], [0.0106, 0]]},
        {"stimulus": [[0.0101, 1], [0.0169, 1]]},
        {"parameters": {"width": 0.0003, "latency": 0.0104}},
    ],
)
def test_an_input_briefer_than_a_step_has_its_true_effect(brief):
    usual, fine = (erp.simulate(channels=["A"], step=s, **brief)[0].data for s in (0.002, 2e-5))
    np.testing.assert_allclose(usual, fine, atol=0.01 * fine.max())


def test_bounds_match_an_independent_calculation():
    expected = [0.106, 0.069, 0.073, 0.107, 0.149, 0.087, 0.077, 0.051, 0.316, 0.155, 0.127, 0.734]
    bounds = erp.bounds(MMN, snr_db=[5, 25], rate=[1000, 200])
    np.testing.assert_allclose(bounds.normalised[0, 0], expected, rtol=0.03)
    np.testing.assert_allclose(bounds.normalised[1], bounds.normalised[0] / 10)
    np.testing.assert_allclose(bounds.normalised[0, 1], np.sqrt(5) * np.array(expected), rtol=0.05)
    assert len(erp.plot(bounds).axes) == 2


def test_estimates_reach_the_bound_at_high_snr():
    bounds = erp.bounds(MMN, snr_db=40, rate=250)
    usual, errors = {name: {"value": None} for name in bounds.parameters}, []
    for seed in range(50):
        fit = erp.fit(erp.simulate(MMN, rate=250, snr_db=40, seed=seed), MMN, parameters=usual)
        found = {p.name: p.value for p in fit.result.parameters}
        errors.append([found[name] for name in bounds.parameters] / bounds.values - 1)
    ratios = np.sqrt(np.mean(np.square(errors), axis=0)) / bounds.normalised[0, 0]
    np.testing.assert_allclose(ratios, 1, atol=0.3)  # three standard errors
    assert ratios.mean() == pytest.approx(1, abs=0.12)


def test_what_cannot_be_identified_has_no_bound():
    network = {"inputs": ["A"], "forward": ["A -> B", "C -> B"]}  # nothing ever reaches C
    names = ["forward A -> B", "forward C -> B", "input A", "channel A"]
    bounds = erp.bounds(networks={"n": network}, bounds={"parameters": names})
    assert np.isfinite(bounds.normalised[0, 0]).tolist() == [True, False, True, True]
    assert "never" in str(bounds)
    assert "not identifiable" in erp.plot(bounds).legends[0].texts[1].get_text()
    assert np.isinf(erp.bounds(MMN, rate=4).normalised).all()  # five numbers for twelve unknowns


@pytest.mark.parametrize(
    ("settings", "says"),
    [
        ({"channels": ["A", "B", "Cz"]}, "unknown region 'C'"),
        ({"networks": {"n": {"inputs": ["A"], "forward": ["A B"]}}}, "not a connection"),
        ({"networks": {"n": {**NETWORK, "gains": ["A -> C"]}}}, "no such connection"),
        ({"parameters": {"foward A -> B": 3}}, "Did you mean 'forward A -> B'"),
        ({"parameters": {"forward": 0}}, "cannot be 0"),
        ({"parameters": {"x": {"sets": ["input A", "delay A -> B"]}}}, "several kinds"),
        ({"parameters": {"input": 1e308}}, "diverges"),
        ({"parameters": {"excitation_time": 1e-9}}, "too large"),
        ({"parameters": {"delay": 16}}, "not milliseconds"),
        ({"stimulus": [[0, 0], [5, 1], [70, 0]]}, "<= 10"),
        ({"stimulus": [[1, 0], [2, 1]]}, "stays at rest"),
        ({"stimulus": [[0.1, 0], [0, 1]]}, "rising order"),
        ({"contrasts": {"c": {"weights": {"inhibition A": 1}}}}, "No network has"),
        ({"bounds": {"parameters": ["delay A -> C"]}}, "no parameter 'delay A -> C'"),
        ({"bounds": {"network": "m"}}, "no network 'm'"),
        ({"rate": 1}, "0.2 samples"),
        ({"snr_db": 1e4}, "SNR cannot be"),
        ({"networks": {}}, "no evoked network"),
    ],
)
def test_mistakes_are_explained(settings, says):
    with pytest.raises(InputError, match=says):
        erp.bounds(**SETTINGS | settings)
