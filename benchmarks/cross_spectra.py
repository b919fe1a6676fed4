"""Cross-spectra in docs/measurements/physiology.md. Name parts to run only those; each is slow.

python benchmarks/cross_spectra.py [PART ...]
"""

from common import header, need, row  # isort: skip

import itertools
import json
import sys
import time

import mne
import network_cases
import numpy as np
from timing import spectral_granger

import dcmstream
from dcmstream import csd
from dcmstream._methods.csd import model, spectra

mne.set_log_level("error")
MASSES = ("conductance", "wendling", "jansen-rit", "cmc")
ALONE = {"alone": {}}
LINKED = {"linked": {"forward": ["A -> B"]}}
RIVALS = {
    "chain": {"forward": ["A -> B", "B -> C"]},
    "reverse": {"forward": ["C -> B", "B -> A"]},
    "fork at A": {"forward": ["A -> B", "A -> C"]},
    "fork at B": {"forward": ["B -> A", "B -> C"]},
    "none": {},
}


def as_raw(data, sfreq=256):
    return mne.io.RawArray(data, mne.create_info(list("ABCDEFGH")[: len(data)], sfreq, "ecog"))


def trials(data, links, rng):
    """Yield three channels for each 10 s, and their network. `links` is [to, from]."""
    triples = list(itertools.permutations(range(len(links)), 3))
    chains = [(a, b, c) for a, b, c in triples if links[b, a] and links[c, b] and not links[c, a]]
    forks = [(a, b, c) for a, b, c in triples if links[a, b] and links[c, b]]
    forks = [(a, b, c) for a, b, c in forks if not (links[a, c] or links[c, a])]
    kinds = {"chain": chains, "fork at B": forks} if links.any() else {"none": triples}
    for start, (truth, choices) in itertools.product(range(0, len(data.T), 2560), kinds.items()):
        if choices:
            yield data[rng.choice(choices), start : start + 2560], truth


def contest(name, cases, rivals=RIVALS, sfreq=256):
    results = [(csd.fit(as_raw(x, sfreq), networks=rivals).result, truth) for x, truth in cases]
    wrong = [result for result, truth in results if result.best != truth]
    sure = [
        sum(max(getattr(n, field) for n in result.networks) > 0.95 for result in each)
        for each, field in [
            (wrong, "probability"),
            (wrong, "bagged_probability"),
            ([result for result, truth in results if result.best == truth], "bagged_probability"),
        ]
    ]
    row(name, [f"{len(results) - len(wrong)} of {len(results)}", *sure])


CONTEST = [
    "The true network wins",
    "A wrong one, p > 0.95",
    "Bagged too",
    "The true, bagged > 0.95",
]


def networks():
    """The files were in view when the model was designed, but mostly other spans and channels."""
    header("File", CONTEST)
    for path in sorted(need("cases/networks").glob("*.edf")):
        raw = mne.io.read_raw(path)
        links = np.zeros((8, 8), bool)
        for source, target in json.loads(path.with_suffix(".json").read_text())["links"]:
            links[raw.ch_names.index(target), raw.ch_names.index(source)] = True
        rng = np.random.default_rng(2)
        contest(path.stem, trials(raw.get_data()[:, 5120 * links.any() :], links, rng))


def unrelated():
    """Pairs of Bonn's segments, which are steeply filtered. A few may have been simultaneous."""
    raw = mne.io.read_raw(need("data/ieeg/bonn_raw.fif"))
    rivals = {"ab": LINKED["linked"], "ba": {"forward": ["B -> A"]}, "none": {}}
    header("Bonn", CONTEST)
    for name, data in zip(
        ("Between seizures", "Seizures"), np.split(raw.get_data(), 2), strict=True
    ):
        pairs = np.stack(np.split(data, 2), axis=1)
        contest(name, ((pair, "none") for pair in pairs), rivals, raw.info["sfreq"])


def seizures():
    """Three rivals, of which none need be true, on the stream of each of one patient's seizures."""
    rivals = {
        "out": {"forward": ["G12 -> G13", "G12 -> G20"]},
        "in": {"forward": ["G13 -> G12", "G20 -> G12"]},
        "none": {},
    }
    header("Seizure", ["Winners with p > 0.95, by window", "Bagged", "One fit of the seizure"])
    for k in range(1, 5):
        raw = mne.io.read_raw(need(f"data/ieeg/kramer2008_sz{k}_raw.fif"))
        results = dcmstream.analyse(raw, engine="csd", csd={"networks": rivals}, tmin=10, n_jobs=1)
        winners = (
            " ".join(
                next((n.name for n in r.networks if getattr(n, p) > 0.95), "-") for r in results
            )
            for p in ("probability", "bagged_probability")
        )
        row(k, [*winners, csd.fit(raw, networks=rivals, tmin=10).result.describe()])


def inhibition_time(raw, mass="conductance", fmax=48):
    result = csd.fit(raw, networks=ALONE, model=mass, fmax=fmax).result
    return 1000 * next(p.value for p in result.parameters if p.kind == "inhibition_time")


def by_window(raw):
    """Return the medians that the default engine gives. Wendling's mass has no time constant of
    inhibition, but its slow gain or its tempo might stand in."""
    data = raw.get_data()[0]
    twice = as_raw(np.array([data, np.roll(data, len(data) // 2)]), raw.info["sfreq"])
    table = dcmstream.analyse(twice, fmax=48, n_jobs=1).to_data_frame("channels")
    medians = table[["inhibition_time", "slow_inhibition", "tempo"]].median()
    return 1000 * medians.iloc[0], medians.iloc[1], 1 / medians.iloc[2]


def propofol():
    """The patients come as spectra, so each is fitted as 60 s of noise that has its spectrum."""
    given = np.load(need("data/propofol/spectra.npz"))

    def patient(k, state, seed):
        def density(freqs):
            return np.interp(freqs, given["freq"], given[state][k])[:, None, None]

        return as_raw(spectra.draw(density, 60 * 256, 256, np.random.default_rng([k, seed])))

    def change(estimate, seed=0):
        return np.array(
            [[estimate(patient(k, s, seed)) for s in ("before", "after")] for k in range(6)]
        )

    header("Mass", ["Patients in whom it rose, in each draw", "Median before (ms)", "After"])
    for mass in MASSES:
        draws = range(3 if mass == MASSES[0] else 1)
        times = np.array([change(lambda raw, m=mass: inhibition_time(raw, m), s) for s in draws])
        rose = ", ".join(map(str, np.sum(times[..., 1] > times[..., 0], axis=1)))
        row(mass, [rose, *np.median(times, axis=(0, 1)).round().astype(int)])
    learnt = change(by_window)
    for k, name in enumerate(["single windows", "learnt slow_inhibition", "learnt 1 / tempo"]):
        row(
            name,
            [np.sum(learnt[:, 1, k] > learnt[:, 0, k]), *np.median(learnt[..., k], 0).round(2)],
        )
    induction = np.load(need("data/propofol/induction.npz"))
    starts = range(-300, 60, 60)
    minutes = [(induction["time"] >= t) & (induction["time"] < t + 60) for t in starts]
    header("Minute from (s)", starts)
    raws = [as_raw(induction["microvolts"][None, each], 1024) for each in minutes]
    row("inhibition_time (ms)", [f"{inhibition_time(raw):.0f}" for raw in raws])
    row("The same in single windows", [f"{by_window(raw)[0]:.0f}" for raw in raws])


def real_spectra():
    kramer = [mne.io.read_raw(need(f"data/ieeg/kramer2008_sz{k}_raw.fif")) for k in range(1, 5)]
    umf, seeg, bonn = (
        [mne.io.read_raw(need(f"data/ieeg/{name}"))]
        for name in ("umf001.edf", "sample_seeg.edf", "bonn_raw.fif")
    )
    seeg[0].pick([name for name in seeg[0].ch_names if name[:2] not in ("DC", "EC", "EK")])
    sets = [
        ("Kramer, before", kramer, slice(0, 76, 19), 0),
        ("Kramer, seizure", kramer, slice(0, 76, 19), 10),
        ("umf001, before", umf, slice(0, 72, 8), 0),
        ("umf001, seizure", umf, slice(0, 72, 8), 11),
        ("SEEG", seeg, slice(0, 72, 8), 0),
        ("Bonn, between seizures", bonn, slice(0, 50, 5), 0),
        ("Bonn, seizure", bonn, slice(50, 100, 5), 0),
    ]
    header("10 s of", ["Channels", "Median R²", "Least", "Masses alone", "Misfits"])
    for name, raws, picks, start in sets:
        results = [
            csd.fit(raw, channels=[channel], tmin=start, tmax=start + 10).result
            for raw in raws
            for channel in raw.ch_names[picks]
        ]
        shares = [result.explained[0] for result in results]
        bare = np.median([result.explained_by_masses for result in results])
        figures = [f"{x:.3f}" for x in (np.median(shares), min(shares), bare)]
        row(name, [len(results), *figures, sum(bool(result._misfits()) for result in results)])


def coverage(title, trials):
    """Each trial is two regions' signals, and the true value of each parameter."""
    held = {}
    for raw, truth in trials:
        for p in csd.fit(raw, networks=LINKED).result.parameters:
            held.setdefault(p.kind, []).append((p.low <= truth[p.name] <= p.high, p.shrinkage))
    header(title, ["In the 90% interval", "Median shrinkage"])
    for kind, rows in {**held, "All": np.concatenate(list(held.values()))}.items():
        row(kind, [f"{np.mean(rows, axis=0)[0]:.0%}", f"{np.median(rows, axis=0)[1]:.2f}"])


def drawn_from_the_prior():
    rng = np.random.default_rng(30)
    pink = as_raw(rng.normal(size=(2, 2560)).cumsum(axis=1))
    network = csd.fit(pink, networks=LINKED)._fits["linked"].model
    varied = [p.kind != "channel" for p in network.parameters]  # a gain is only the unit
    while True:
        theta = rng.normal(network.theta(), varied * np.sqrt(network.variances()))
        own = network.loads[0] @ theta
        if model.margins(network.circuit, own).min() >= 0.05:
            signals = spectra.draw(
                lambda freqs, own=own: model.Prediction(network.circuit, own, freqs).density,
                5120,
                256,
                rng,
            )
            pairs = zip(network.parameters, theta, strict=True)
            yield as_raw(signals), {p.name: x if p.signed else np.exp(x) for p, x in pairs}


def fitted_to_real_channels():
    rng = np.random.default_rng(4)
    for seed in itertools.count():
        data, links = network_cases.real(rng)
        fit = csd.fit(as_raw(data[np.argwhere(links)[0][::-1], :2560]), networks=LINKED)
        for again in 2 * seed, 2 * seed + 1:
            yield fit.simulate(20, seed=again), {p.name: p.value for p in fit.result.parameters}


def intervals():
    coverage("Drawn from the prior", itertools.islice(drawn_from_the_prior(), 100))


def realistic():
    coverage("As fitted to real channels", itertools.islice(fitted_to_real_channels(), 12))


def speed():
    raw = mne.io.read_raw(need("cases/networks/ecog.edf"), preload=True)
    every = json.loads(need("cases/networks/ecog.json").read_text())["links"]
    chain = {"chain": {"forward": ["N6 -> N1", "N1 -> N3"]}}
    eight = {"all": {"forward": [f"{a} -> {b}" for a, b in every]}}
    pair = raw.get_data()[:2] / raw.get_data()[:2].std()
    csd.fit(raw, channels=["N1"], tmax=10)

    def cost(start, call, **settings):
        began = time.process_time()
        call(raw, tmin=start, tmax=start + 10, **settings)
        return time.process_time() - began

    def stream(raw, **settings):
        dcmstream.analyse(raw, engine="csd", csd={"networks": chain}, n_jobs=1, **settings)

    turns = np.array(
        [
            [
                spectral_granger(pair[:, :512], [(0, 1)]),
                spectral_granger(pair[:, :2560], [(0, 1)]),
                cost(start, csd.fit, networks=chain),
                cost(start, csd.fit, networks=eight, channels=raw.ch_names),
                cost(start, stream) / 5,
            ]
            for start in (0, 10, 20)
        ]
    )
    header("One network", ["s of CPU", "Over Granger on 10 s", "Over Granger on 2 s"])
    for k, name in enumerate(
        ["3 regions, 10 s", "8 regions, 10 s", "3 regions, streamed window"], 2
    ):
        ratios = (f"{np.median(turns[:, k] / turns[:, peer]):.1f}" for peer in (1, 0))
        row(name, [f"{np.median(turns[:, k]):.2f}", *ratios])


if __name__ == "__main__":
    parts = networks, unrelated, seizures, propofol, intervals, realistic, speed
    tables = {each.__name__: each for each in parts}
    for name, table in (tables | {"spectra": real_spectra}).items():
        if name in sys.argv or len(sys.argv) == 1:
            table()
