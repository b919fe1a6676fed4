"""The network tables of docs/accuracy.md:  python benchmarks/networks.py [PART ...]"""

import dataclasses
import functools
import importlib.util
import itertools
import sys
from concurrent.futures import ProcessPoolExecutor

from common import header, need, row  # isort: skip

import implant_cases
import mne
import network_cases as cases
import numpy as np
from implant_cases import Implant
from scipy import stats

import dcmstream
from dcmstream._core.electrodes import share_a_contact
from dcmstream._core.events import Block, StreamInfo
from dcmstream._methods.network.engine import NetworkEngine
from dcmstream._methods.network.priors import Priors
from dcmstream._methods.pairs.message import link_probability
from dcmstream._preprocessing.preprocessor import Preprocessor
from dcmstream._preprocessing.windows import Windower
from tests.support import as_raw

SEEDS = range(20, 25)  # the model was chosen on 0 to 2
FOREIGN = ("wilson-cowan", "gamma", "fitzhugh", "none: spikes")
mne.set_log_level("error")


def _eight(data, links):
    return Implant(data, links, ~np.eye(cases.N, dtype=bool), [f"A{k + 1}" for k in range(cases.N)])


def _made(makers, name):
    k = list(makers).index(name)
    return [makers[name](np.random.default_rng([k, seed])) for seed in SEEDS]


@functools.cache
def made(name):
    if name in implant_cases.CASES:
        return _made(implant_cases.CASES, name)
    return [_eight(*case) for case in _made(cases.CASES, name)]


def own_networks():
    if importlib.util.find_spec("neurolib"):
        return list(cases.CASES)
    print(f"Without neurolib, these are skipped: {', '.join(FOREIGN)}")
    return [name for name in cases.CASES if not name.startswith(FOREIGN)]


def alone(case, priors):
    """Run the engine `network` with any priors."""
    config = dcmstream.load_config(engine="network", montage=case.montage)
    info = StreamInfo("case", cases.SFREQ, tuple(case.names), len(case.names) * ("seeg",))
    preprocessor, engine = Preprocessor(info, config), NetworkEngine(config, priors)
    windows = Windower(cases.SFREQ, 2.0, 2.0).push(Block(0.0, case.data))
    return [engine.analyse(preprocessor(window), map) for window in windows]


def in_full(case):
    return list(dcmstream.analyse(as_raw(case.data), workers=1))


@functools.cache
def analysed(name, priors):
    """Implants, and any case with other priors, are fitted without their pairs."""
    fit = in_full
    if priors or name in implant_cases.CASES:
        fit = functools.partial(alone, priors=priors or Priors())
    with ProcessPoolExecutor(2) as pool:
        return list(pool.map(fit, made(name)))


def granger(data, order=8):
    """Return the arrows of a conditional F-test at p < 0.001, in each window."""
    for window in np.hsplit(data, data.shape[1] // 512):
        x = stats.zscore(window, axis=1)
        past = np.stack([x[:, order - k : -k] for k in range(1, order + 1)], axis=1)

        def error(rows, x=x):
            design = rows.reshape(-1, rows.shape[2]).T
            left = x[:, order:].T - design @ np.linalg.lstsq(design, x[:, order:].T, 1e-6)[0]
            return np.sum(left**2, axis=0)

        freedom = past.shape[2] - len(x) * order
        ratios = np.array([error(np.delete(past, j, 0)) for j in range(len(x))]) / error(past)
        yield stats.f.sf((ratios.T - 1) * freedom / order, order, freedom) < 0.001


def single(results):
    return [result.network().strong for result in results]


def pairwise(results):
    for result in results:
        network = result.network()
        chances = network.tests.spread(cases.N, link_probability(result.pairs), 0.0)
        yield (chances > 0.95) & ~network.poor


def standing_links(results):
    return {link[:2] for link in dcmstream.summarise(results).epochs["whole run"].standing_links()}


def standing(results):
    names, links = results[0].channels, standing_links(results)
    return [np.array([[(source, target) in links for source in names] for target in names])]


def rates(name, arrows):
    """Return the percentages found, true and false, from each case's list of arrows."""
    counts = np.zeros(4)
    for case, drawn in zip(made(name), arrows, strict=True):
        for each in drawn:
            absent = case.scored & ~case.links
            counts += each[case.links].sum(), case.links.sum(), each[absent].sum(), absent.sum()
    with np.errstate(invalid="ignore"):
        return 100 * counts[[0, 0, 2]] / [counts[1], counts[0] + counts[2], counts[3]]


def cell(found, true, false):
    """Give found / true for a linked case, and else the share of links with a false arrow."""
    return f"{false:.2f}" if np.isnan(found) else f"{found:.0f} / {true:.0f}".replace("nan", "-")


def score(name, rule, priors=None):
    return rates(name, map(rule, analysed(name, priors)))


def implants():
    header("Implant", ["2 s", "standing, 10 s"])
    table = np.array(
        [[score(name, rule) for rule in (single, standing)] for name in implant_cases.CASES]
    )
    for name, scores in zip(implant_cases.CASES, table, strict=True):
        row(name, [cell(*each) for each in scores])
    row("mean of those with links", [cell(*each) for each in table[:-1].mean(axis=0)])


def own():
    header("Case", ["2 s", "standing, 20 s", "pair alone", "conditional Granger"])
    for name in own_networks():
        scores = [score(name, rule) for rule in (single, standing, pairwise)]
        scores.append(rates(name, (granger(case.data) for case in made(name))))
        row(name, [cell(*each) for each in scores])


def calibration():
    """Of the engine `network`."""
    edges = [0.01, 0.05, 0.2, 0.5, 0.8, 0.95, 0.99, 1.0]
    header("Probability", [f"{low} to {high}" for low, high in itertools.pairwise(edges)])
    for label, names in (("implants", implant_cases.CASES), ("eight channels", own_networks())):
        chances, truths = [], []
        for name in names:
            for case, results in zip(made(name), analysed(name, Priors()), strict=True):
                chances += [result.network().probability[case.scored] for result in results]
                truths += len(results) * [case.links[case.scored]]
        chances, truths = np.nan_to_num(np.concatenate(chances)), np.concatenate(truths)
        counts, right = (np.histogram(chances, edges, weights=w)[0] for w in (None, 1.0 * truths))
        row(label, [f"{100 * a / b:.0f}% of {b}" for a, b in zip(right, counts, strict=True)])


def parts():
    """Take each part out of the model, on a case that it is there for."""
    without = {
        "unmixing": ("leakage, in a seizure", {"mixed": 1e3}),
        "common signals": ("the same, average reference", {"common": 1e3}),
        "misfit": ("depth electrodes", {"misfit": 0.0}),
        "coincidences": ("grid, in a seizure", {"coincidence": 1e-99}),
        "copies": ("real, leakage", {"leakage": 0.0}),
        "shared contacts": ("none: bipolar", {"contact": 0.0}),
        "reversed time": ("none: reference", {"lagged_mixing": 0.0}),
        "steady rhythms": ("none: synchronised", {"locking": 0.0}),
    }
    header("Part", ["case", "with: 2 s", "standing", "without: 2 s", "standing"])
    for part, (name, change) in without.items():
        kept = None if name in implant_cases.CASES else Priors()
        both = itertools.product(
            (kept, dataclasses.replace(Priors(), **change)), (single, standing)
        )
        row(part, [name, *(cell(*score(name, rule, priors)) for priors, rule in both)])


def seizures():
    """Each seizure is the last 10 s of its clip."""
    raws = [mne.io.read_raw(need(f"data/ieeg/kramer2008_sz{k}_raw.fif")) for k in range(1, 5)]
    columns = ["standing before", "in the seizure", "also in another seizure", "kept when reversed"]
    for engine in ("ldcm", "network"):
        found = []
        for raw in raws:
            before, during = np.hsplit(raw.get_data(), 2)
            clips = (
                as_raw(x, raw.info["sfreq"], raw.ch_names)
                for x in (before, during, during[:, ::-1])
            )
            found.append([standing_links(dcmstream.analyse(clip, engine=engine)) for clip in clips])
        header(f"Kramer, {engine}", columns)
        for k, (before, during, backwards) in enumerate(found):
            others = set().union(*(each[1] for each in found if each[1] is not during))
            row(k + 1, map(len, (before, during, during & others, during & backwards)))
    depth = need("data/ieeg/sample_seeg.edf")
    links = standing_links(dcmstream.analyse(depth, engine="network", montage="bipolar"))
    sharing = sum(share_a_contact(*link) for link in links)
    print(f"\nsample_seeg, bipolar: {len(links)} standing links, {sharing} share a contact.")


def following():
    """Join 20 s with links to 20 s without, each way round, and read the trailing 20 s."""
    delays = {"appears": [], "ends": []}
    for seed in SEEDS:
        rng = np.random.default_rng([99, seed])
        (linked, links), (plain, _) = cases.real(rng), cases.real(rng, False)
        for change, parts in (("appears", (plain, linked)), ("ends", (linked, plain))):
            raw, arrows = as_raw(np.hstack(parts)), np.zeros((20, *links.shape), bool)
            for k, each in enumerate(
                dcmstream.analyse(raw, types="evidence", evidence={"span": 20})
            ):
                stands = np.array([values or [0, 0] for values in each.standing]) > 0.95
                arrows[k, each.b, each.a], arrows[k, each.a, each.b] = stands.T
            followed = arrows[10:, links] == (change == "appears")
            delays[change] += list(np.where(followed.any(axis=0), 2 + 2 * followed.argmax(0), 99))
    header("seconds until a link that", ["median", "90th percentile"])
    for change, seconds in delays.items():
        row(change, np.percentile(seconds, [50, 90], method="higher"))


def ward():
    header(
        "recording",
        ["windows", "pair results withheld, %", "with a pulse", "with a line", "arrows a window"],
    )
    for name, montage, stop in (
        ("ward/polyspikes.edf", "average", 60),
        ("ward/loose_contacts.edf", "average", 200),
        ("ieeg/umf001.edf", "average", None),
        ("ieeg/sample_seeg.edf", "bipolar", None),
        ("ieeg/kramer2008_sz3_raw.fif", "as-recorded", None),
    ):
        results = dcmstream.analyse(need(f"data/{name}"), montage=montage, stop=stop)
        withheld = np.mean([np.array(r.pairs.status) == "noisy" for r in results])
        kinds = [{artefact.kind for artefact in r.artefacts} for r in results]
        found = [sum(kind in each for each in kinds) for kind in ("pulse", "line")]
        arrows = np.median([r.network().strong.sum() for r in results])
        row(name, [len(results), f"{100 * withheld:.1f}", *found, arrows])
    pop = dcmstream.analyse(
        need("data/ward/loose_contacts.edf"), montage="average", start=452, stop=462
    )
    print("\nArrows around the pop at 457.9 s:", [int(r.network().strong.sum()) for r in pop])


if __name__ == "__main__":
    for part in (implants, own, calibration, parts, seizures, following, ward):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
