import copy

import numpy as np
import pytest
from scipy import stats

import dcmstream
from dcmstream._inference.peb import peb
from tests.support import as_raw, background, couple, reference


def test_agrees_with_spm():
    spm = reference("peb")
    precisions = np.linalg.inv(spm["Cp"]) + np.linalg.inv(spm["pC"]) / 16  # as SPM does first
    effects = peb(spm["Ep"] - spm["pE"], precisions, spm["pC"], spm["X"], 1 / 16)
    np.testing.assert_allclose(effects.mean, spm["peb_Ep"], atol=0.01)
    np.testing.assert_allclose(effects.sd.T.ravel(), np.sqrt(np.diag(spm["peb_Cp"])), rtol=0.03)
    assert effects.free_energy == pytest.approx(spm["peb_F"], abs=0.1)


def test_evidence_and_probabilities_match_the_joint_gaussian():
    rng, prior, noise = np.random.default_rng(0), 0.5, 0.04
    design = np.column_stack([np.ones(8), np.repeat([-1.0, 1.0], 4)])
    y = design @ [0.3, 0.2] + 0.25 * rng.normal(size=8)
    precision = 1 / noise + 1 / prior
    means, precisions = (y / noise / precision)[:, None], np.full((8, 1, 1), precision)
    effects = peb(means, precisions, np.array([[prior]]), design, 1e-12)

    def evidence(columns):
        own = prior / (16 * (1 + np.exp(-8))) + noise
        return stats.multivariate_normal(cov=prior * columns @ columns.T + own * np.eye(8)).logpdf(
            y
        )

    alone = stats.norm(scale=np.sqrt(prior + noise)).logpdf(y).sum()
    assert effects.free_energy == pytest.approx(evidence(design) - alone)
    assert effects.probability[0, 1] == pytest.approx(
        1 / (1 + np.exp(evidence(design[:, :1]) - evidence(design)))
    )


def test_the_spread_between_units_is_integrated_out():
    y, gammas = np.random.default_rng(1).normal(size=12), np.linspace(-10, 10, 801)
    effects = peb(
        (y * 100 / 101)[:, None], np.full((12, 1, 1), 101.0), np.eye(1), np.ones((12, 1)), 4.0
    )
    own = 0.01 + 1 / (16 * (np.exp(-8) + np.exp(gammas)))
    weights = [stats.multivariate_normal(cov=1 + v * np.eye(12)).pdf(y) for v in own]
    expected = np.average(gammas, weights=weights * stats.norm(scale=2).pdf(gammas))
    assert effects.log_precision == pytest.approx(expected, abs=1e-3)


@pytest.fixture(scope="module")
def results(compiled):
    data = background(np.random.default_rng(1), 3, 48)
    data[:2, 24 * 256 :] = couple(data[:2], 1.2)[:, 24 * 256 :]
    return dcmstream.analyse(as_raw(data))


@pytest.mark.parametrize("windows_a_unit", [1, 3])
def test_only_the_coupling_that_changed_is_found(results, windows_a_unit):
    units = results if windows_a_unit == 1 else [results[k : k + 3] for k in range(0, 24, 3)]
    changes = dcmstream.find_changes(units, {"drug": np.repeat([0, 1], len(units) // 2)})
    likely = [
        c for c in changes if c.probability > 0.95 and (c.quantity == "coupling" or c.where != "A2")
    ]
    assert [(c.where, c.regressor, c.effect > 0) for c in likely] == [("A1 -> A2", "drug", True)]


def test_a_design_that_cannot_be_fitted_is_refused(results):
    for units, design, says in (
        (results, {"x": [0, 1]}, "24 numbers"),
        (results, {"x": 24 * [1]}, "constant"),
        (results[:2] * 2, {"x": [0, 0, 1, 1]}, "twice"),
    ):
        with pytest.raises(dcmstream.InputError, match=says):
            dcmstream.find_changes(units, design)


def test_tables_and_changes_carry_the_marks_of_prior_and_misfit(results):
    marked = copy.deepcopy(results)
    for k, window in enumerate(marked):
        window.synapses = None
        fits = window.populations
        fits.resemblance = [0.9, 0.9, 0.1 if k >= 12 else 0.9]
        fits.shrinkage = [[0.1 if k < 12 else 0.9, *4 * [0.9]], 5 * [0.9], 5 * [0.9]]
    changes = dcmstream.find_changes(marked, {"drug": np.repeat([0, 1], 12)})
    assert [(c.where, c.quantity) for c in changes if c.prior] == [("A1", "excitation")]
    assert {c.where for c in changes if c.misfit} == {"A3"}
    table = marked.to_data_frame("channels")
    assert list(table.status[-3:]) == ["ok", "ok", "misfit"]
    assert (table.misfit.sum(), table.excitation_prior.sum()) == (12, 12)
