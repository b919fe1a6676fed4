import json
import runpy
import sys

import numpy as np
import pytest
from scipy import linalg, optimize, signal, special, stats

from dcmstream import InputError, fmri, load_config
from dcmstream._methods.fmri import fit as estimation
from dcmstream._methods.fmri.experiment import prepare
from dcmstream._methods.fmri.likelihood import Scans, whiten_confounds
from dcmstream._methods.fmri.networks import wire
from dcmstream._models.balloon import Balloon
from dcmstream._registry.loading import load_section
from tests.support import ROOT, assert_gradient_is_right, cli, reference, shared

SECONDS = np.arange(400)
U = np.c_[SECONDS % 40 < 20, SECONDS % 160 >= 80].astype(float)
INPUTS = {"light": U[:, 0], "task": U[:, 1]}
NETWORK = {"connections": ["a -> b"], "drives": {"light": ["a"]}, "tr": 2, "slice_time": 2}
RIVALS = {
    "plain": {},
    "link": {"modulations": {"task": ["a -> b"]}},
    "source": {"modulations": {"task": ["a -> a"]}},
}


def clean(a11=0.0, a22=0.0, a21=0.4, b21=0.0, c11=0.1):
    b = [np.zeros((2, 2)), [[0, 0], [b21, 0]]]
    return fmri.simulate([[a11, 0], [a21, a22]], b, [[c11, 0], [0, 0]], U, 1).bold[1::2]


def scans(b21=0.0, correlation=0.0, seed=0):
    noise = 0.2 * np.random.default_rng(seed).normal(size=(2, 200))
    return dict(
        zip("ab", clean(b21=b21).T + signal.lfilter([1], [1, -correlation], noise), strict=True)
    )


def test_simulation_matches_spm():
    spm = reference("fmri_bold")
    constants = {"transit": 2 * np.exp(spm["transit"])}
    result = fmri.simulate(spm["A"], spm["B"], spm["C"] / 16, spm["u"], 0.125, constants=constants)
    np.testing.assert_allclose(result.times, spm["t"])
    np.testing.assert_allclose(result.bold, spm["bold_rk4"], atol=1e-5 * spm["bold_rk4"].max())


@pytest.mark.parametrize("self_connection", [0.0, 4.0])
def test_activity_has_its_closed_form_even_when_stiff(self_connection):
    rate = 0.5 * np.exp(self_connection)
    result = fmri.simulate([[self_connection]], None, [[0.1]], np.ones((9, 1)), 0.7)
    expected = 0.1 / rate * (1 - np.exp(-rate * result.times))
    np.testing.assert_allclose(result.neural[:, 0], expected, rtol=1e-5)


def test_euler_takes_one_step_for_each_row():
    result = fmri.simulate([[0]], None, [[1]], np.eye(20, 1), 0.1, integrator="euler")
    np.testing.assert_allclose(result.neural[:, 0], 0.1 * 0.95 ** np.arange(20))


@pytest.mark.parametrize("integrator", ["rk4", "euler"])
def test_derivatives_by_every_kind_of_parameter(integrator):
    settings = load_config(
        fmri={
            **NETWORK,
            "connections": ["a <-> b"],
            "modulations": {"task": ["a -> b", "b -> b"]},
            "estimate": [*Balloon._fields[:5], "epsilon"],
            "integrator": integrator,
        }
    ).fmri
    data = prepare(scans(), INPUTS, 1, None, settings)
    wiring = wire(settings, None, data.regions, data.inputs)
    nuisance = np.array([whiten_confounds(data.confounds, c)[0] for c in (0.3, -0.2)])
    problem = Scans(*wiring[::2], data.grid, data.bold, np.array([0.3, -0.2]), nuisance)
    theta = np.random.default_rng(0).uniform(0.05, 0.2, len(wiring.names))
    assert_gradient_is_right(problem, theta, 2)


def test_likelihood_is_the_gaussian_density_of_what_the_confounds_leave():
    bold = scans(correlation=0.5)
    result = fmri.fit(bold, INPUTS, dt=1, **NETWORK, drift="mean", starts=1)
    contrasts, expected = linalg.null_space(np.ones((1, 200))), 0.0
    for i, name in enumerate("ab"):
        noise = result.noise_sd[i] ** 2 * linalg.toeplitz(
            result.noise_correlation[i] ** np.arange(200)
        )
        residual = (bold[name] - result.predicted[:, i]) @ contrasts
        expected += stats.multivariate_normal.logpdf(residual, cov=contrasts.T @ noise @ contrasts)
    assert result.log_likelihood == pytest.approx(expected, abs=1e-6)
    np.testing.assert_allclose(result.noise_correlation, 0.5, atol=0.15)


KNOWN = {"noise": "white", "noise_sd": 0.2, "drift": "none", "estimate": [], "starts": 1}


@pytest.mark.parametrize(("method", "pull"), [("ml", 0.0), ("map", 10.0)])
def test_point_estimates_match_another_optimiser(method, pull):
    bold = scans(b21=0.3)
    y = np.c_[bold["a"], bold["b"]]
    expected = optimize.least_squares(
        lambda x: np.r_[(clean(*x) - y).ravel() / 0.2, pull * x], [0, 0, 0.4, 0.3, 0.1]
    ).x
    variances = dict.fromkeys(("connection", "modulation", "drive"), 0.01)
    settings = NETWORK | RIVALS["link"] | KNOWN
    result = fmri.fit(bold, INPUTS, dt=1, **settings, method=method, variances=variances)
    assert result.converged
    np.testing.assert_allclose([p.mean for p in result.parameters.values()], expected, atol=3e-3)


def test_evidence_matches_quadrature():
    y = scans()["a"]
    settings = NETWORK | KNOWN | {"connections": []}
    result = fmri.fit({"a": y}, INPUTS, dt=1, **settings)
    mean, root = np.array([result.a[0, 0], result.c[0, 0]]), np.linalg.cholesky(result.covariance)
    steps = np.linspace(-6, 6, 13)
    points = [mean + root @ (p, q) for p in steps for q in steps]
    joint = [
        stats.norm.logpdf(y, clean(a11=a, c11=c)[:, 0], 0.2).sum()
        + stats.norm.logpdf([a, c], 0, [0.25, 1]).sum()
        for a, c in points
    ]
    exact = special.logsumexp(joint) + np.log(np.linalg.det(root))
    assert result.log_evidence == pytest.approx(exact, abs=0.1)


def test_deviations_allow_for_a_curved_ridge():
    """With weak data, a drive and a self-connection are known only by their ratio."""
    y = clean()[:, 0] + np.random.default_rng(0).normal(0, 1.0, 200)
    settings = NETWORK | KNOWN | {"connections": [], "noise_sd": 1.0}
    wide, plain = (
        fmri.fit({"a": y}, INPUTS, dt=1, **settings, method=m) for m in ("variational", "map")
    )
    a, ratio = np.meshgrid(np.linspace(-1.25, 1.25, 11), np.linspace(0.06, 0.15, 19))
    a, c = a.ravel(), (ratio * np.exp(a)).ravel()
    misfit = [np.sum((y - clean(a11=p, c11=q)[:, 0]) ** 2) for p, q in zip(a, c, strict=True)]
    weights = special.softmax(a - 0.5 * (np.array(misfit) + (a / 0.25) ** 2 + c**2))
    exact = np.sqrt(weights @ (c - wide.c[0, 0]) ** 2)
    assert wide.parameters["light drives a"].sd == pytest.approx(exact, rel=0.08)
    assert plain.parameters["light drives a"].sd < 0.9 * exact


def test_jitter_in_the_free_energy_is_not_a_failure_to_converge():
    settings = load_section(None, "fmri", NETWORK | {"starts": 1}).fmri
    experiment = prepare(scans(correlation=0.4), INPUTS, 1, None, settings)
    limits = estimation.Convergence(objective=0.0)
    assert estimation.fit_network(experiment, settings, None, limits).converged


@pytest.mark.parametrize(("b21", "truth"), [(0.0, "plain"), (0.3, "link")])
def test_the_true_network_has_most_evidence(b21, truth):
    result = fmri.compare(scans(b21, 0.4), INPUTS, dt=1, **NETWORK, networks=RIVALS, starts=1)
    name, best = next(iter(result.fits.items()))
    assert name == truth
    assert result.winner == truth or (truth == "plain" and result.winner is None)
    assert abs(best.connectivity[1, 0] - 0.4) < 3 * best.parameters["a -> b"].sd
    assert best.connectivity[0, 1] == 0


def test_noise_alone_has_no_winner():
    noise = dict(zip("ab", np.random.default_rng(0).normal(size=(2, 200)), strict=True))
    result = fmri.compare(noise, INPUTS, dt=1, **NETWORK, networks=RIVALS, starts=1)
    assert result.winner is None
    assert all(fit.evidence_over_noise < estimation.DECISIVE for fit in result.fits.values())


def test_onsets_scanner_units_and_confounds_change_nothing():
    bold, motion = scans(), np.random.default_rng(1).normal(size=200)
    expected = fmri.fit(bold, INPUTS, dt=1, confounds=motion, **NETWORK, starts=1)
    dirty = {name: y + 3 * motion for name, y in bold.items()}
    raw = {name: 900 * (1 + (y - y.mean()) / 100) for name, y in dirty.items()}
    light = {"onsets": SECONDS[::40], "duration": 20}
    config = load_config(fmri={"inputs": {"light": light}, "confounds": ["motion"]})
    actual = fmri.fit(raw | {"motion": motion}, None, config, **NETWORK, starts=1, units="scanner")
    assert actual.log_evidence == pytest.approx(expected.log_evidence, abs=1e-3)


@pytest.mark.parametrize(
    ("change", "says"),
    [
        ({"connections": ["a -> B"]}, "Unknown region 'B'. Did you mean 'b'"),
        ({"connections": ["a, b"]}, "not a connection"),
        ({"connections": ["b -> a"]}, "No input reaches region 'b'"),
        ({"drives": {"ligth": ["a"]}}, "Did you mean 'light'"),
        ({"drives": {}}, "No input drives"),
        ({"tr": None}, "time between scans"),
        ({"tr": 3}, "lasts 400 s, but the scans 600 s"),
        ({"constants": {"extraction": 1.5}}, "between 0 and 1"),
        ({"constants": {"transit": 1e-5}}, "diverges"),
        ({"networks": RIVALS}, "several networks"),
        ({"bold": {"a": np.arange(5), "b": np.arange(5)}}, "5 scans are too few"),
        ({"bold": {"a": np.r_[1, np.nan]}}, r"holds nan at \[1\]"),
        ({"bold": {"a": U[::2, 0], "b": np.ones(200)}}, "'b' is constant"),
        ({"bold": {"a": 900 + U[::2, 0], "b": U[::2, 0]}}, "not BOLD changes in percent"),
        ({"inputs": {"light": np.zeros(400)}}, "zero throughout"),
    ],
)
def test_mistakes_are_explained(change, says):
    with pytest.raises(InputError, match=says):
        fmri.fit(**{"bold": scans(), "inputs": INPUTS, "dt": 1, **NETWORK, **change})


@pytest.mark.parametrize(
    ("a", "drive", "says"),
    [
        ([[0, 2], [2, 0]], 0.1, "diverges at"),
        ([[0, 0], [0, 0]], -1, "flow in region 1 falls to zero"),
        ([[0]], 1, r"shape \(2, 2\)"),
    ],
)
def test_impossible_simulations_are_refused(a, drive, says):
    with pytest.raises(InputError, match=says):
        fmri.simulate(a, None, [[drive, 0], [0, 0]], U, 1)


def test_attention_acts_on_the_forward_connection(tmp_path):
    path, figure = shared("data/fmri/attention.npz"), tmp_path / "fit.png"
    command = "fit", path, "--config", ROOT / "configs/fmri.toml", "--json", "--plot", figure
    result = json.loads(cli(*command).stdout)
    assert result["probability"]["forward"] > 0.9
    assert result["parameters"]["Attention on V1 -> V5"]["mean"] > 0
    assert figure.read_bytes().startswith(b"\x89PNG")
    assert "exists already" in cli(*command, status=2).stderr


def test_shipped_configuration_holds_two_rivals():
    settings = load_config(ROOT / "configs/fmri.toml").fmri
    for name, arrow in (("forward", "V1 -> V5"), ("backward", "SPC -> V5")):
        wiring = wire(settings, name, ["V1", "V5", "SPC"], list(settings.inputs))
        assert f"Attention on {arrow}" in wiring.names


def test_command_reads_inputs_from_a_table(tmp_path):
    table, config = tmp_path / "run.csv", tmp_path / "run.toml"
    columns = np.c_[SECONDS[::2], *scans().values(), U[::2, 0]]
    np.savetxt(table, columns, delimiter=";", header="time;a;b;light", comments="")
    table.write_text(table.read_text().replace(".", ","), encoding="utf-16")
    config.write_text('[fmri]\nconnections = ["a -> b"]\ndrives.light = ["a"]\nslice_time = 2')
    printed = cli("fit", table, "--engine", "fmri", "--config", config, "--tr", 2).stdout
    mean, sd = map(float, printed.partition("a -> b")[2].split()[:2])
    assert abs(mean - 0.4) < 3 * sd < 0.3
    assert "needs a network" in cli("fit", table, "--engine", "fmri", status=2).stderr


def test_example_does_the_exercise(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["example", str(tmp_path)])
    runpy.run_path(ROOT / "examples/two_region_fmri.py", run_name="__main__")
    lines = [line for line in capsys.readouterr().out.splitlines() if line[:3] in ("ML ", "MAP")]
    table = np.array([line.split()[-6:] for line in lines], float)
    assert table.shape == (5, 6)
    assert (np.diff(table[:, 5]) <= 0).all()
    assert abs(table[-1, :5]).max() < 0.05
    assert len(list(tmp_path.glob("*.png"))) == 3


def test_removing_an_absent_effect_agrees_with_fitting_the_smaller_network():
    networks = {name: RIVALS[name] for name in ("plain", "link")}
    found = fmri.compare(scans(), INPUTS, dt=1, networks=networks, **NETWORK)
    plain, link = (found.fits[name] for name in networks)
    (extra,) = link.parameters.keys() - plain.parameters.keys()
    lost = plain.log_evidence - link.log_evidence
    assert found.reduce(extra, "link") == pytest.approx(lost, abs=1)
    assert found.average()[extra].probability == pytest.approx(found.probability["link"])
