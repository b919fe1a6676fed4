import json

import numpy as np
import pytest

from dcmstream import InputError, sparse
from dcmstream._methods.sparse import simulation
from dcmstream._models import balloon
from tests.support import cli

TRUTH = sparse.SEVEN_REGIONS
LINKS = ~np.eye(7, dtype=bool)
DIRECT = {"tr": 2.0, "observation": "direct"}
BOLD = {"tr": 2.0, "observation": "bold"}


def errors(matrix):
    """Return the paper's ERR and RMSE."""
    return np.sum((matrix != 0) != (TRUTH != 0)), np.sqrt(np.mean((matrix - TRUTH)[LINKS] ** 2))


def fits(runs, settings, **more):
    tables = (sparse.simulate(TRUTH, 600, seed=100 + k, **settings) for k in range(runs))
    return [sparse.fit(table, **settings, **more) for table in tables]


def test_direct_observation_meets_the_papers_figures():
    found = fits(20, DIRECT)
    wrong, rmse = np.median([errors(one.connectivity) for one in found], axis=0)
    assert wrong <= 3
    assert rmse <= 0.05
    assert all(one.converged and one.log_evidence > 100 for one in found)
    strong = LINKS & (abs(TRUTH) >= 0.3)
    scores = [(one.connectivity - TRUTH)[strong] / one.connectivity_sd[strong] for one in found]
    assert 0.7 < np.std(scores) < 1.4


@pytest.mark.parametrize("method", ["robust", "paper"])
def test_bold_meets_the_papers_figures(method):
    found = fits(3, BOLD, method=method)
    wrong, rmse = np.median([errors(one.connectivity) for one in found], axis=0)
    assert wrong <= 4
    assert rmse <= 0.13
    assert all(one.directed for one in found)


def test_activity_faster_than_the_scans_is_flagged():
    table = sparse.simulate([[-4, 0], [3, -4]], 300, sigma=0.1, noise=0.05, **BOLD)
    found = sparse.fit(table, **BOLD)
    assert not found.directed
    assert found.probability[1, 0] + found.probability[0, 1] > 0.95
    assert max(found.probability[1, 0], found.probability[0, 1]) < 0.75


def test_bursts_show_which_way_fast_links_go():
    """The source has the larger gain, which misleads the spectrum."""
    rng = np.random.default_rng(1)
    activity = np.array([[0.1, 0], [-0.05, 0.1]]) @ (rng.random((2, 400)) < 0.2)
    scans = np.transpose([balloon.bold(balloon.PRANDO, region, 3.0) for region in activity])
    scans = (scans + 0.1 * scans.std() * rng.normal(size=scans.shape)) * [1.5, 1]
    found = sparse.fit(scans, tr=3.0, observation="bold")
    assert found.links() == [(1, 0)]
    assert found.connectivity[1, 0] < 0
    assert found.probability[1, 0] > 0.9


def test_a_region_that_only_its_links_keep_stable():
    table = sparse.simulate([[0.1, -0.6], [0.6, -0.5]], 600, **DIRECT)
    found = sparse.fit(table, **DIRECT)
    np.testing.assert_allclose(found.connectivity, [[0.1, -0.6], [0.6, -0.5]], atol=0.1)


@pytest.mark.parametrize("observation", ["direct", "bold"])
def test_signals_with_a_longer_memory_get_a_warning(observation, caplog):
    sparse.fit(sparse.simulate(TRUTH[:2, :2], 300, tr=2.0, observation=observation), **DIRECT)
    assert ("first-order" in caplog.text) == (observation == "bold")


@pytest.mark.parametrize("settings", [DIRECT, BOLD], ids=["direct", "bold"])
def test_unrelated_regions_have_no_links(settings):
    table = sparse.simulate(np.diag([-0.3, -0.5, -0.7, -1.0]), 400, **settings)
    found = sparse.fit(table * [1, 50, 1e-3, 2], **settings)
    assert (found.links(), found.log_evidence) == ([], 0.0)


def test_the_answer_follows_the_units():
    table = sparse.simulate(TRUTH, 600, **DIRECT)
    plain = sparse.fit(table, **DIRECT).connectivity
    moved = sparse.fit(1e200 * (table + 5), tr=0.002, observation="direct").connectivity
    np.testing.assert_allclose(moved, 1000 * plain, rtol=1e-5)
    units = 10.0 ** np.arange(7)
    wrong, rmse = errors(sparse.fit(table * units, **DIRECT).connectivity * units / units[:, None])
    assert wrong <= 3
    assert rmse <= 0.05


def test_activity_is_recovered_at_the_time_it_happened():
    rng = np.random.default_rng(0)
    truth = simulation.activity(np.array([[-0.5, 0], [0.6, -0.5]]), 300 * 16, 0.125, 0.02, rng)
    scans = [balloon.bold(balloon.PRANDO, region.copy(), 0.125)[::16] for region in truth.T]
    found = sparse.fit(np.transpose(scans), **BOLD)
    held = truth[:, 1].reshape(300, 16).mean(axis=1)
    match = [np.corrcoef(np.roll(found.activity()[:, 1], k), held)[0, 1] for k in (-1, 0, 1)]
    assert match[1] > max(0.9, match[0], match[2])
    assert len(sparse.plot(found, truth=np.eye(2)).axes) == 7  # four panels and three colour bars


def spoilt(change):
    table = np.random.default_rng(0).normal(size=(100, 3))
    table[:, 2] = change(table)
    return table


@pytest.mark.parametrize(
    ("table", "settings", "cause"),
    [
        (spoilt(lambda t: 4.0), DIRECT, "'3' is constant"),
        (spoilt(lambda t: -t[:, 0] - t[:, 1]), DIRECT, "'3' is a copy or a weighted sum"),
        (spoilt(lambda t: np.nan), DIRECT, "Row 1 of '3' is nan"),
        (spoilt(lambda t: 1.2 ** np.arange(100) + t[:, 2]), DIRECT, "grow without bound"),
        (spoilt(lambda t: t[:, 2]) * [1e200, 1, 1e-200], DIRECT, "too large"),
        (np.ones((10, 3)), DIRECT, "too few"),
        (np.ones((7, 600)), DIRECT, "one column to each region"),
        (np.ones(600), DIRECT, "shape"),
        (spoilt(lambda t: t[:, 2]), {"tr": 2.0}, "--observation"),
        (spoilt(lambda t: t[:, 2]), BOLD | {"tr": 2000}, "in seconds"),
        (spoilt(lambda t: t[:, 2]), BOLD | {"fmax": 0.02}, "wider band"),
    ],
)
def test_bad_tables_are_refused(table, settings, cause):
    with pytest.raises(InputError, match=cause):
        sparse.fit(table, **settings)


def test_an_unstable_network_is_not_simulated():
    with pytest.raises(InputError, match="stable"):
        sparse.simulate([[-1, 2], [2, -1]], 100, **DIRECT)


def test_the_command(tmp_path):
    table, path, figure = (
        sparse.simulate(TRUTH, 600, **DIRECT),
        tmp_path / "t.csv",
        tmp_path / "f.png",
    )
    np.savetxt(path, table, delimiter=",", header="a,b,c,d,e,f,g", comments="")
    command = ("fit", path, "--engine", "sparse", "--tr", 2, "--observation", "direct")
    printed = json.loads(cli(*command, "--json").stdout)
    np.testing.assert_allclose(printed["connectivity"], sparse.fit(table, **DIRECT).connectivity)
    assert "d    -> c" in cli(*command, "--plot", figure).stdout
    assert figure.read_bytes().startswith(b"\x89PNG")
    assert "exists already" in cli(*command, "--plot", figure, status=2).stderr
