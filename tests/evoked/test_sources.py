import dataclasses
import json

import matplotlib.figure
import mne
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import dcmstream
from dcmstream import InputError, erp, load_config
from dcmstream._core.events import StreamInfo
from dcmstream._inference.laplace import empty_terms
from dcmstream._methods.erp import noise, scalp_likelihood
from dcmstream._methods.erp.fit import Task
from dcmstream._methods.erp.pooling import from_evoked
from dcmstream._methods.erp.scalp_fit import ScalpFitter
from dcmstream._models import head
from dcmstream._preprocessing.channels import plan_montage
from dcmstream._preprocessing.placement import place_electrodes
from tests.evoked.scalp import CAP, SOURCES, TOWARDS, fields, forward
from tests.support import as_raw, background, couple, slopes

TWO = dict(list(SOURCES.items())[:2])
LINKED = {"inputs": ["A"], "forward": ["A -> B"], "gains": ["A -> B"]}
SETTINGS = {
    "networks": {"linked": LINKED},
    "conditions": ["x", "y", "z"],
    "design": {"dose": [0, 1, 2]},
    "tmax": 0.25,
    "starts": 1,
    "modes": 4,
    "fluctuations": 0,
}
CONFIG = load_config(engine="erp", sources=TWO, erp=SETTINGS)
INFO = StreamInfo("cap", 256.0, tuple(CAP), len(CAP) * ("eeg",))


def responses(gain=1.5, seed=0, suffix="", **parameters):
    """Moments peak at 20 nA m, and are recorded against Cz."""
    evokeds = erp.simulate(CONFIG, parameters={"gain dose A -> B": gain, **parameters}, rate=125)
    waves = np.array([evoked.data for evoked in evokeds])
    data = fields()[:, :2] @ (2e-8 * waves / abs(waves).max(axis=(0, 2), keepdims=True))
    data += 0.1 * data.std() * np.random.default_rng(seed).normal(size=data.shape)
    info, data = mne.create_info(CAP, 125.0, "eeg"), data - data[:, [CAP.index("Cz")]]
    return [
        mne.EvokedArray(x, info, e.tmin, e.comment + suffix, verbose="error")
        for x, e in zip(data, evokeds, strict=True)
    ]


@pytest.fixture(scope="module")
def fit():
    return erp.fit(responses(), CONFIG, networks={"apart": {"inputs": ["A", "B"]}})


def test_a_link_its_gain_and_the_dipoles_are_found_through_another_head(fit):
    result = fit.result
    assert (result.best, result.channels, result.network().channels) == ("linked", CAP, ["A", "B"])
    assert result.network().arrows() and result.network().strong[1, 0]  # noqa: PT018
    (gain,) = (p for p in result.parameters if p.kind == "gain")
    assert gain.value == pytest.approx(1.5, rel=0.05)
    measured, fitted = np.array(result.measured), np.array(result.fitted)
    assert not measured[:, CAP.index("Cz")].any()  # the recording's own reference
    assert np.var(measured - fitted) < 0.03 * np.var(measured)
    for source, towards in zip(result.sources, TOWARDS, strict=False):
        assert np.dot(source.orientation, towards) > 0.95
        assert np.abs(source.activity).max() == pytest.approx(2e-8, rel=0.4)


def test_the_reference_changes_no_evidence(fit):
    evokeds = responses()
    for evoked in evokeds:
        evoked.data -= evoked.data.mean(axis=0)
    energy = erp.fit(evokeds, CONFIG).result.networks[0].free_energy
    assert energy == pytest.approx(fit.result.networks[0].free_energy, abs=0.05)


def test_the_true_forward_model_gives_the_true_moments():
    for source in erp.fit(responses(), CONFIG, forward=forward()).result.sources:
        assert np.abs(source.activity).max() == pytest.approx(2e-8, rel=0.1)
    with pytest.raises(InputError, match=r"no point within \d+ mm of the source 'B'"):
        erp.fit(responses(), CONFIG, forward=forward(), sources=TWO | {"B": (0, -80, 0)})


def test_the_figure_has_maps_and_sources_in_given_axes(fit):
    figure = matplotlib.figure.Figure()
    assert erp.plot(fit, ax=figure.add_subplot()) is figure
    titles = [axes.get_title() for axes in figure.axes]
    assert titles.count("Measured") == titles.count("Fitted") == 3
    assert {"A", "B", "Networks"} <= set(titles)


@pytest.mark.parametrize("model", ["jansen-rit", "cmc"])
def test_the_gradient_and_curvature_are_those_of_the_errors(model):
    config, rng = load_config(CONFIG, erp={"model": model}), np.random.default_rng(0)
    fitter = ScalpFitter(Task(config.erp, "linked", from_evoked(responses(), config)))
    problem = fitter.problem._replace(
        over_modes=rng.normal(size=(4, 4)),
        over_time=fitter.colours[37][0],
        weights=np.array([1, 0.5, 0.8]),
    )
    theta = fitter.mean + 0.5 * np.sqrt(fitter.variance) * rng.normal(size=len(fitter.mean))

    def errors(theta):
        left = scalp_likelihood.whiten(problem, fitter._errors(problem, theta))
        return (problem.over_modes @ left).ravel()

    jacobian, terms = slopes(errors, theta), empty_terms(1, len(theta))
    scalp_likelihood.evaluate(problem, theta, np.arange(len(theta)), terms)
    for found, expected in (
        (terms.gradient[0], jacobian @ errors(theta)),
        (terms.information[0], jacobian @ jacobian.T),
    ):
        np.testing.assert_allclose(found, expected, atol=1e-5 * abs(expected).max())


def test_whitening_gives_the_density_of_noise_with_a_vague_drift():
    times, colour, wide = np.arange(20) / 100, noise.Colour(2, 1, 2), 1e7
    plain, drift = noise.as_matrix(colour, times, 0)[0], noise.cosines(2, 20)
    covariance = np.linalg.inv(plain.T @ plain) + wide * drift.T @ drift
    matrix, volume = noise.as_matrix(colour, times, 2)
    np.testing.assert_allclose(matrix.T @ matrix, np.linalg.inv(covariance), atol=1e-5)
    assert volume == pytest.approx(np.log(wide) - np.linalg.slogdet(covariance)[1] / 2, abs=1e-4)


def test_a_design_works_on_channels_too():
    evokeds = erp.simulate(parameters={"gain dose A -> B": 1.5}, snr_db=40, **SETTINGS)
    names, mean, _ = erp.fit(evokeds, **SETTINGS).posterior()
    assert np.exp(mean[names.index("gain dose A -> B")]) == pytest.approx(1.5, rel=0.05)


def test_epochs_and_arriving_trials_give_one_fit():
    trials = [evoked.data for seed in range(2) for evoked in responses(seed=seed)]
    raw = as_raw(np.pad(np.hstack(trials), [(0, 0), (0, 5)], "wrap"), 125.0, CAP, "eeg")
    onsets = (12 + trials[0].shape[1] * np.arange(6)) / 125
    raw.set_annotations(mne.Annotations(onsets, 0, 2 * ["x", "y", "z"]))
    (streamed,) = dcmstream.analyse(raw, CONFIG, erp={"every": 6}, workers=1)
    epochs = mne.Epochs(raw, tmin=-0.096, tmax=0.248, baseline=None, verbose="error")
    offline = erp.fit(epochs, CONFIG).result
    assert streamed.n_trials == offline.n_trials == [2, 2, 2]
    np.testing.assert_allclose(streamed.fitted, offline.fitted, atol=1e-8)


def test_the_text_shows_why_a_lower_free_energy_wins():
    fit = erp.fit(erp.simulate(channels=["A", "B"], snr_db=20), starts=1, link_cost=100)
    chain, apart = fit.result.networks
    assert (chain.prior_cost, apart.prior_cost) == (100, 0)
    row = next(line for line in str(fit).splitlines() if line.startswith("chain")).split()
    score = (chain.free_energy - chain.withheld) / fit.result.dispersion - 100
    assert list(map(float, row[-3:-1])) == pytest.approx([100, score], abs=0.06)
    assert "Prior cost: erp.link_cost" in str(fit)


def test_a_group_shows_which_family_a_drug_changes():
    rng = np.random.default_rng(0)
    subjects = [
        responses(gain, 2 * k) + responses(gain, 2 * k + 1, "!", **{"delay A -> B": 0.024})
        for k, gain in enumerate(rng.lognormal(0.4, 0.1, 4))
    ]
    group = {
        "sessions": {"placebo": ["x", "y", "z"], "drug": ["x!", "y!", "z!"]},
        "families": {"delays": ["delay *"], "gains": ["gain *"]},
    }
    fixed = {"excitation_time": {"variance": 0}}  # which could stand in for a delay
    study = erp.fit_group(subjects, CONFIG, group=group, parameters=fixed, workers=1)
    drug, mean = study.effects["drug"], study.effects["mean"]
    assert drug.models[0].families == ["delays"]
    sizes = {p.name: p.mean for p in drug.parameters}
    assert sizes["delay A -> B"] == pytest.approx(np.log(1.5), abs=0.1)
    assert mean.parameters[0].mean == pytest.approx(0.4, abs=0.1)
    assert len(json.loads(json.dumps(study.to_dict()))["fits"]) == 8
    assert "Effect of drug against placebo" in str(study)
    with pytest.raises(InputError, match="Subject 2: There is no condition 'x!'"):
        erp.fit_group([subjects[0], responses(), subjects[1]], CONFIG, group=group)


def test_a_stream_is_analysed_as_sources_although_an_electrode_fails():
    rng = np.random.default_rng(0)
    waves = background(rng, 3, 6)
    waves[:2] = couple(waves[:2], 1.0)
    data = fields() @ (waves / waves.std(axis=1, keepdims=True))
    data += 0.05 * data.std() * rng.normal(size=data.shape)
    data[CAP.index("O2"), 600:] = np.nan
    results = dcmstream.analyse(as_raw(data, names=CAP, types="eeg"), sources=SOURCES, workers=1)
    assert results[0].channels == ["A", "B", "C"]
    counts = sum(result.network().strong * 1 for result in results)
    assert counts[1, 0] == counts.sum() >= 2


def test_positions_in_any_frame_come_to_the_same_places():
    usual = np.array(list(place_electrodes(CAP, {}).values()))
    in_head = mne.transforms.apply_trans(np.linalg.inv(head.head_to_mni()), usual)
    turned = 10 * Rotation.from_euler("z", 90, degrees=True).apply(usual) + 1
    numbered = [f"E{k}" for k in range(len(CAP))]
    for names, given in ((numbered, in_head), (CAP, turned)):
        found = place_electrodes(names, dict(zip(names, given, strict=True)))
        np.testing.assert_allclose(list(found.values()), usual, atol=1e-6)
    with pytest.raises(InputError, match="do not lie on a scalp"):
        place_electrodes(numbered, dict(zip(numbered, turned, strict=True)))


@pytest.mark.parametrize(
    ("settings", "says"),
    [
        ({"sources": "lobes", "channels": CAP[:12]}, "at most 5 sources"),
        ({"sources": {"A1": (46, -14, 8), "STG": (59, -25, 8)}}, "cannot tell 'A1' from 'STG'"),
        ({"sources": ["left-frontl"]}, "Did you mean 'left-frontal'"),
        ({"sources": {"a": (0.04, 0, 0), "b": (-0.04, 0, 0)}}, "Give MNI millimetres"),
        ({"sources": {"a": (140, 0, 0)}}, "outside the brain"),
        ({"sources": "lobes", "montage": "bipolar"}, "Leave out the bipolar montage"),
        ({"sources": "lobes", "forward": "absent-fwd.fif"}, "Cannot read a forward model"),
    ],
)
def test_mistakes_are_explained(settings, says):
    with pytest.raises(InputError, match=says):
        plan_montage(INFO, load_config(**settings))


def test_the_lobes_suit_a_clinical_cap_and_not_depth_contacts():
    config = load_config(sources="lobes")
    assert len(plan_montage(INFO, config).channels) == 8
    with pytest.raises(InputError, match="Only 0 of the 19 channels"):
        plan_montage(dataclasses.replace(INFO, types=19 * ("seeg",)), config)
