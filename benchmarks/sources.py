"""The sources in docs/measurements/evoked.md:  python benchmarks/sources.py [STUDY ...]

Each of the oddball's conditions needs its own offset, because the response to the deviant runs into
the next epoch. Simulated sources are Jansen-Rit masses in series, in parallel or unconnected, seen
through the head of `heads.py` by 19 electrodes, in real EEG at 10 dB.
"""

import functools
import sys
import time
from pathlib import Path

from common import header, need, row  # isort: skip

import heads
import mne
import network_cases as cases
import numpy as np
from scipy import signal, stats

import dcmstream
from dcmstream import erp
from dcmstream._inference.reduction import Gaussian
from dcmstream._methods.erp.effects import group_effects
from dcmstream._methods.erp.network import connections
from dcmstream._methods.erp.priors import kinds
from dcmstream._methods.erp.settings import Erp, ErpConnections
from dcmstream._preprocessing.placement import place_electrodes
from dcmstream._stream.simulator import CoupledMasses

mne.set_log_level("error")

ODDBALL = Path(__file__).parents[1] / "configs" / "oddball-sources.toml"
# The EEGLAB sample names no channel. These rows are its 10-20 sites, by eeglab_chan32.locs.
# FC5 and FC6 stand in for F7 and F8, and FPz for Fp1 and Fp2.
SITES = [0, 0, 6, 2, 3, 4, 9, 10, 11, 13, 12, 14, 19, 20, 21, 22, 23, 29, 31]
THREE = {"A1": (46, -14, 8), "PPC": (-35, -55, 45), "IFG": (-46, 20, 8)}
FOUR = {"lF": (-38, 30, 30), "rT": (55, -20, -5), "lP": (-35, -55, 48), "rO": (22, -85, 12)}
NETWORKS = {
    "serial": {"inputs": ["A1"], "forward": ["A1 -> PPC", "PPC -> IFG"]},
    "parallel": {"inputs": ["A1"], "forward": ["A1 -> PPC", "A1 -> IFG"]},
    "unconnected": {"inputs": ["A1", "PPC", "IFG"]},
}


@functools.cache
def scalp_eeg():
    """Real EEG at 128 Hz on 19 electrodes. Fp1 and Fp2 are FPz, mixed with F3 or F4."""
    raw = mne.io.read_raw(need("data/evoked/test_raw.set"), preload=True)
    data = raw.filter(0.5, None).get_data()
    chosen = data[SITES]
    chosen[:2] = 0.7 * chosen[:2] + 0.3 * data[[2, 4]]
    return chosen


def average_size(data):
    return np.std(data - data.mean(axis=-2, keepdims=True))


def evoked_case(network, rng, foreign=False, snr_db=10):
    """Two conditions. Strengths, delays, gains, synapses and inputs are drawn from the priors."""
    links = connections(ErpConnections(**NETWORKS[network]))
    inputs = NETWORKS[network]["inputs"]
    priors = kinds(Erp())
    own = ("excitation", "excitation_time")
    names = ["latency", "width", *(f"{k} {r}" for k in ("input", "gain second") for r in inputs)]
    names += [f"{k} {a} -> {b}" for kind, a, b in links for k in (kind, "delay", "gain second")]
    names += [f"{k} {r}" for k in own for r in THREE]
    names += [f"{k} {r}" for k in ("lateness", "breadth") for r in inputs[1:]]
    drawn = {n: priors[n.split()[0]] for n in names}
    values = {n: p.value * np.exp(rng.normal() * p.variance**0.5) for n, p in drawn.items()}
    evokeds = erp.simulate(
        channels=list(THREE),
        networks={network: NETWORKS[network]},
        conditions=["first", "second"],
        parameters=values,
        rate=128,
        step=0.0005,
    )
    waves = np.array([evoked.data for evoked in evokeds])
    if foreign:  # each source has two peaks of its own, which no mass made
        shape, times = (2, len(THREE), 1), evokeds[0].times
        late = (times - rng.uniform(0.06, 0.28, shape)) / rng.uniform(0.015, 0.04, shape)
        peaks = np.sum(rng.normal(size=shape) * np.exp(-0.5 * late**2), axis=0)
        waves = peaks * rng.lognormal(0, 0.3, shape)
    waves /= waves.std(axis=(0, 2), keepdims=True) * rng.lognormal(0, 0.3, (len(THREE), 1))
    clean, eeg = heads.fields(list(THREE.values()), rng) @ waves, scalp_eeg()
    starts = rng.integers(eeg.shape[1] - waves.shape[2], size=(2, 40, 1))
    noise = eeg[:, starts + np.arange(waves.shape[2])].mean(axis=2).transpose(1, 0, 2)
    data = clean * average_size(noise) / average_size(clean) * 10 ** (snr_db / 20) + noise
    info = mne.create_info(heads.TEN_TWENTY, 128.0, "eeg")
    return [mne.EvokedArray(x, info, e.tmin, e.comment) for x, e in zip(data, evokeds, strict=True)]


def continuous_case(rng, kind, linked=True, snr_db=10):
    """Four sources with three links, for 20 s at 256 Hz, in real EEG and a little sensor noise."""
    n, n_times = len(FOUR), 5120
    links, order = np.zeros((n, n), bool), rng.permutation(n)
    for k in range(1, n):
        links[order[k], order[rng.integers(k)]] = linked
    if kind == "masses":
        coupling, seed = 1500.0 * links, int(rng.integers(2**31))
        waves = CoupledMasses(n * [(4.0, 22.0, 10.0)], coupling, seed).read(n_times)
    else:  # intracranial channels from unrelated moments, joined by delayed synapses
        waves = np.hstack([cases.unrelated(rng)[:n] for _ in range(2)])
        spectra = np.fft.rfft(waves)
        s = 2j * np.pi * np.fft.rfftfreq(n_times, 1 / 256)
        for i in order:
            for j in np.flatnonzero(links[i]):
                sent = cases.kernel(rng, s) * spectra[j]
                size = rng.uniform(0.5, 1.0) * np.linalg.norm(spectra[i]) / np.linalg.norm(sent)
                spectra[i] += size * sent
        waves = np.fft.irfft(spectra)
    waves = stats.zscore(waves, axis=1) * rng.lognormal(0, 0.3, (n, 1))
    clean, eeg = heads.fields(list(FOUR.values()), rng) @ waves, scalp_eeg()
    start = rng.integers(eeg.shape[1] - n_times // 2)
    noise = signal.resample_poly(eeg[:, start : start + n_times // 2], 2, 1, axis=1)
    noise += 0.1 * average_size(noise) * rng.normal(size=noise.shape)
    data = clean * average_size(noise) / average_size(clean) * 10 ** (snr_db / 20) + noise
    return mne.io.RawArray(data, mne.create_info(heads.TEN_TWENTY, 256.0, "eeg")), links, waves


def grand():
    evokeds = mne.read_evokeds(need("data/evoked/ketamine/grandmean-ave.fif"))
    header(
        "Change", ["Reciprocal over unconnected", "Best", "Measured against fitted", "Beyond drift"]
    )
    for changes in ({}, {"starts": 24}, {"model": "jansen-rit"}, {"drift": 0}):
        began, result = time.process_time(), erp.fit(evokeds, ODDBALL, **changes).result
        measured, fitted = np.array(result.measured), np.array(result.fitted)
        share = 1 - np.var(measured - fitted) / np.var(measured)
        lead = result.networks[0].free_energy - result.networks[-1].free_energy
        best = f"{result.best} ({time.process_time() - began:.0f} s)"
        row(
            changes or "none",
            [f"{lead:.1f}", best, f"{share:.1%}", f"{result.explained_overall:.1%}"],
        )


def swapped(study, runs=40):
    """Test the drug again with each subject's sessions swapped at random, so that it has none."""
    rng, (means, covariances), leads = np.random.default_rng(0), study._posteriors, []
    rows = np.arange(len(means))[:, None]
    for _ in range(runs):
        order = rng.permuted(np.tile([0, 1], (len(means), 1)), axis=1)
        posteriors = Gaussian(means[rows, order], covariances[rows, order])
        leads.append(list(group_effects(posteriors, *study._design))[1].models[0].log_bayes_factor)
    found = study.effects["ketamine"].models[0].log_bayes_factor
    print(f"Of {runs} swaps, {sum(x >= found for x in leads)} reach the drug's {found:.1f} nats,")
    print(f"and {sum(x > 3 for x in leads)} find an effect by more than 3 nats.")


def narrowed(study):
    """Test the authors' own finding alone: ketamine weakens inhibition in the frontal sources."""
    parameters, _, sessions, _ = study._design
    names = [p.name for p in parameters]
    members = {
        area: [k for k, name in enumerate(names) if name.startswith("ii_to") and area in name]
        for area in ("A1", "STG", "IFG")
    }
    (drug,) = group_effects(study._posteriors, parameters, members, sessions, {})
    print("Inhibition alone:", {area: round(p, 2) for area, p in drug.families.items()})
    for p in drug.parameters[-6:]:
        print(f"  {p.name} {p.mean:+.3f} ± {p.sd:.3f}")


def on_the_scalp(study):
    """Test the drug with no model: is the mean difference larger than with sessions swapped?"""
    waves = np.array([fit.result.measured for fit in study.fits.values()])
    for axis in (2, 3):
        waves -= waves.mean(axis=axis, keepdims=True)
    changes = (waves[1::2] - waves[::2]).reshape(len(waves) // 2, -1)
    signs = np.random.default_rng(0).choice([-1, 1], (2000, len(changes)))
    larger = np.linalg.norm(signs @ changes, axis=1) >= np.linalg.norm(changes.sum(axis=0))
    print(f"On the electrodes themselves, p = {larger.mean():.2f}")


def group():
    files, began = sorted(need("data/evoked/ketamine").glob("sub*-ave.fif")), time.process_time()
    print(study := erp.fit_group(files, ODDBALL, workers=2))
    print(f"{time.process_time() - began:.0f} s of CPU")
    narrowed(study)
    on_the_scalp(study)
    swapped(study)


def networks(runs=20, foreign=False):
    header("Truth", ["It wins", "Another has p > 0.95", "A false link has p > 0.95"])
    for k, (name, truth) in enumerate(NETWORKS.items()):
        if foreign and name != "unconnected":
            continue
        counts = np.zeros(3, int)
        for seed in range(runs):  # the method was developed on seeds from 100
            evokeds = evoked_case(name, np.random.default_rng([k, seed]), foreign)
            result = erp.fit(evokeds, sources=THREE, networks=NETWORKS).result
            chances = {n.name: n.probability for n in result.networks}
            false = [
                sum(p for other, p in chances.items() if link in NETWORKS[other].get("forward", ()))
                for link in {"A1 -> PPC", "PPC -> IFG", "A1 -> IFG"} - {*truth.get("forward", ())}
            ]
            wrong = result.best != name
            counts += [not wrong, wrong and chances[result.best] > 0.95, max(false) > 0.95]
        row(name, [f"{count} of {runs}" for count in counts])


def peaks():
    networks(foreign=True)


def arrows(raw, **settings):
    """Return the arrows [to, from] of the whole 20 s, and how many windows have each."""
    results = dcmstream.analyse(raw, workers=1, **settings)
    (span,) = dcmstream.summarise(results).epochs.values()
    return span.network.strong * 1, sum(result.network().strong * 1 for result in results)


def continuous(runs=10):
    """An electrode stands for the source that is nearest to it; two for one source are no link."""
    places = np.array(list(place_electrodes(heads.TEN_TWENTY, {}).values()))
    gaps = np.linalg.norm(1000 * places[:, None] - list(FOUR.values()), axis=2)
    nearest = [heads.TEN_TWENTY[k] for k in gaps.argmin(axis=0)]
    ways = {
        "4 sources": ({"sources": FOUR}, np.eye(4), runs),
        "4 nearest electrodes": ({"channels": nearest, "montage": "average"}, np.eye(4), runs),
        "19 electrodes": ({"montage": "average"}, np.eye(4)[gaps.argmin(axis=1)], 2),
    }
    header("Signals", ["Analysed", "Arrows in 20 s: true", "Links found", "In windows: true"])
    for way, (settings, owner, count) in ways.items():
        for k, kind in enumerate(("real", "masses", "unlinked")):
            totals = np.zeros(6, int)
            for seed in range(count):  # the filter was developed on seeds from [100, 0]
                raw, links, _ = continuous_case(np.random.default_rng([k, seed]), kind, k < 2)
                span, each = (owner.T @ x @ owner for x in arrows(raw, **settings))
                counts = [span[links], span, span[links] > 0, links, each[links], each]
                totals += [int(x.sum()) for x in counts]
            row(kind, [way, *(f"{a} of {b}" for a, b in totals.reshape(3, 2))])


if __name__ == "__main__":
    for study in sys.argv[1:] or ("grand", "group", "networks", "peaks", "continuous"):
        globals()[study]()
