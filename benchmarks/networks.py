"""The network tables of docs/accuracy.md:  python benchmarks/networks.py [PART ...]"""

import functools
import importlib.util
import itertools
import json
import sys
from unittest import mock

from common import header, need, row  # isort: skip

import mne
import network_cases as cases
import numpy as np
from scipy import stats

import dcmstream
from dcmstream._core.messages.window import link_probability
from dcmstream._methods.direct import discount, robustness
from tests.support import as_raw

SEEDS = range(10, 13)  # the method was developed on 0 to 3
OFF_DIAGONAL = ~np.eye(cases.N, dtype=bool)
mne.set_log_level("error")


@functools.cache
def ours():
    foreign = ("wilson-cowan", "gamma", "fitzhugh", "none: spikes")
    if importlib.util.find_spec("neurolib") is None:
        print(f"Without neurolib, these are skipped: {', '.join(foreign)}")
    return {
        name: [make(np.random.default_rng([k, seed])) for seed in SEEDS]
        for k, (name, make) in enumerate(cases.CASES.items())
        if name not in foreign or importlib.util.find_spec("neurolib")
    }


@functools.cache
def reference():
    found = {}
    for truths in sorted(need("cases/networks").glob("*.json")):
        raw, links = mne.io.read_raw(truths.with_suffix(".edf")), np.zeros((8, 8), bool)
        for source, target in json.loads(truths.read_text())["links"]:
            links[raw.ch_names.index(target), raw.ch_names.index(source)] = True
        found[truths.stem] = [(half, links) for half in np.hsplit(raw.get_data(), 2)]
    return found


def analysed(runs, **settings):
    return [(dcmstream.analyse(as_raw(data), **settings), links) for data, links in runs]


@functools.cache
def default(suite, name):
    return analysed(suite()[name])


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


def standing(results):
    arrows = np.zeros((cases.N, cases.N), bool)
    for source, target, _ in dcmstream.summarise(results).epochs["whole run"].standing_links():
        arrows[int(target[1:]) - 1, int(source[1:]) - 1] = True
    return [arrows]


def score(runs, arrows_of):
    """Give found / true for a linked case, and else the share of links with a false arrow."""
    arrows, links = np.array([(a, b) for each, b in runs for a in arrows_of(each)]).swapaxes(0, 1)
    right, wrong = np.sum(arrows & links), np.sum(arrows & ~links & OFF_DIAGONAL)
    if not links.any():
        return f"{100 * wrong / len(arrows) / OFF_DIAGONAL.sum():.1f}"
    true = f"{100 * right / (right + wrong):.0f}" if right + wrong else "-"
    return f"{100 * right / links.sum():.0f} / {true}"


def _table(suite):
    header(suite.__name__, ["direct", "standing, 20 s", "pair alone", "conditional Granger"])
    for name, runs in suite().items():
        scores = [score(default(suite, name), rule) for rule in (single, standing, pairwise)]
        row(name, [*scores, score(runs, granger)])


def shared():
    _table(reference)


def own():
    _table(ours)


def calibration():
    chances, truths = [], []
    for suite in (reference, ours):
        for results, links in (run for name in suite() for run in default(suite, name)):
            chances += [result.network().probability[OFF_DIAGONAL] for result in results]
            truths += len(results) * [links[OFF_DIAGONAL]]
    chances, truths = np.ravel(chances), np.ravel(truths)
    edges = [0, 0.01, 0.05, 0.2, 0.5, 0.8, 0.95, 0.99, 1.0]
    bins = [
        (chances >= low) & (chances < high + (high == 1)) for low, high in itertools.pairwise(edges)
    ]
    header("`direct` up to", edges[1:])
    row("links", [each.sum() for each in bins])
    row("mean probability, %", [f"{100 * chances[each].mean():.1f}" for each in bins])
    row("true, %", [f"{100 * truths[each].mean():.1f}" for each in bins])


def guards():
    """Switch each off, on the case that it is there for. The workers are threads, and see it."""

    def flat(errors, _):
        return np.ones(errors.shape)

    without = {
        "lines": ("none: artefacts", {"artefacts": {"lines": False}}, None),
        "pulses": ("real, artefacts", {"artefacts": {"pulses": False}}, None),
        "single events": ("null-spikes", {}, (robustness, "_MOST", np.inf)),
        "bursts weighted down": ("none: bursts", {}, (robustness, "steadying", flat)),
        "colour of the noise": ("alpha", {}, (robustness, "_NEARBY", 1000.0)),
        "mixing": ("none: reference", {}, (discount, "_MIXING_COST", 0.0)),
        "copied": ("real, leakage", {}, (discount, "_COPIED", 0.0)),
        "blurred": ("real, average", {}, (discount, "_BLURRED", 0.0)),
        "relayed": ("real, average", {}, (discount, "_RELAYED", 0.0)),
        "reversed": ("real, average", {}, (discount, "_REVERSED", 0.0)),
        "locked": ("none: synchronised", {}, (discount, "_LOCKED", 0.0)),
    }
    header("guard", ["case", "with", "without"])
    for guard, (name, settings, change) in without.items():
        suite = ours if name in ours() else reference
        with mock.patch.object(*(change or (discount, "_LOCKED", discount._LOCKED))):
            off = score(analysed(suite()[name], **settings), single)
        row(guard, [name, score(default(suite, name), single), off])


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
    for part in (shared, own, calibration, guards, following, ward):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
