"""The tables of docs/measurements/physiology.md.

python benchmarks/waveform.py [PART ...] [N_WINDOWS]
"""

import sys
import time

from common import header, need, row  # isort: skip

import mne
import numpy as np
from accuracy import PAPER, analyse, as_cases, load, percent
from pair_windows import compare_pairs

import dcmstream
from dcmstream._core.messages.base import HYPOTHESES
from dcmstream._core.messages.lists import filled_array
from dcmstream._methods.network.priors import Priors
from dcmstream._methods.waveform.engine import WaveformEngine
from dcmstream._stream.simulator import CoupledMasses
from tests.support import drifting_rhythms, scenario

COUPLINGS = (500, 1000, 1500)


def siblings(seconds, *receivers):
    """Two masses that an unrecorded third drives. Each receiver is its K and its G."""
    gains = [(5, 3, 20), *((3.5, 3.5, fast) for _, fast in receivers)]
    links = [[0, 0, 0], *([coupling, 0, 0] for coupling, _ in receivers)]
    return CoupledMasses(gains, links, 97).read(256 * seconds)[1:]


def noise(n_windows, level=0.3, engines=("ldcm", "waveform")):
    """White sensor noise, as a share of each channel's deviation."""
    rng, seconds = np.random.default_rng(2029), 2 * n_windows
    twins, driver = scenario("twins", 0, seconds, 99), scenario("one-way", 1000, seconds, 98)[1]
    clean = {
        **{f"one-way {k}": (scenario("one-way", k, seconds, 200 + k), "a_to_b") for k in COUPLINGS},
        "two-way 1000": (scenario("two-way", 1000, seconds, 96), "both"),
        "twins": (twins, "none"),
        "unlike": (scenario("unlike", 0, seconds, 95), "none"),
        "leakage": (np.array([[1, 0.4], [0.2, 1]]) @ twins, "none"),
        "reference": (twins - 0.7 * driver, "none"),
        "unseen driver": (siblings(seconds, (1000, 62), (1000, 62)), "none"),
        "unseen, unlike": (siblings(seconds, (500, 42), (1500, 84)), "none"),
        "drifting": (np.hstack([drifting_rhythms(rng, 2, 2) for _ in range(n_windows)]), "none"),
    }
    raw, cases = as_cases(
        {
            name: (x + level * x.std(axis=1, keepdims=True) * rng.normal(size=x.shape), truth)
            for name, (x, truth) in clean.items()
        }
    )
    true = np.array([[HYPOTHESES.index(case["truth"]) >> k & 1 for k in (0, 1)] for case in cases])
    header(f"{level:.0%} noise", list(clean))
    for engine in engines:
        start = time.process_time()
        pairs = [result.pairs for result in analyse(raw, cases, engine=engine, workers=1)]
        cost = (time.process_time() - start) / n_windows / len(cases)
        verdicts = [each.verdict for each in pairs]
        row(f"`{engine}` ({cost:.2f} s a pair)", percent(verdicts, cases))
        row("no verdict", percent(verdicts, cases, {None}))
        row("on the waveform", percent([each.likelihood for each in pairs], cases, {"waveform"}))
        odds = np.array([filled_array(each.probability, 4) for each in pairs])
        for name, links in (
            ("pairwise link", odds[..., 1:3] + odds[..., 3:]),
            ("arrow", np.array([filled_array(each.direct, 2) for each in pairs])),
        ):
            false = ((links > 0.95) & (true == 0)).any(axis=2)
            row(f"a false {name} above 0.95", percent(false, cases, {True}))


def published(n_windows):
    seconds = 2 * n_windows
    signals = {
        f"{kind} {k}": (scenario(kind, k, seconds, 300 + k), truth)
        for kind, truth in (("one-way", "a_to_b"), ("two-way", "both"))
        for k in COUPLINGS
    }
    signals |= {kind: (scenario(kind, 0, seconds, 94), "none") for kind in ("twins", "unlike")}
    raw, cases = as_cases(signals)
    header("`paper.toml`", list(signals))
    for engine in ("ldcm", "dcm", "ddcm"):
        results = analyse(raw, cases, engine=engine, workers=1, **PAPER)
        row(f"`{engine}`", percent([result.pairs.verdict for result in results], cases))


class CountingEngine(WaveformEngine):
    n_filtered = 0

    def needs_filter(self, *arguments):
        needed = super().needs_filter(*arguments)
        self.n_filtered += needed
        return needed


def real(n_windows):
    """How often the engine `waveform` tries the filter on real channels, and accepts a pair."""
    raw, cases = load("real")
    recordings = {"cases/real.edf": (raw, [(case["a"], case["b"]) for case in cases])}
    for name in ("umf001.edf", "kramer2008_sz1_raw.fif", "bonn_raw.fif"):
        raw = mne.io.read_raw(need(f"data/ieeg/{name}"), preload=True)
        names = [each for each in raw.ch_names if each[:2] not in ("EK", "DC")]
        recordings[name] = raw, list(zip(names[::2], names[1::2], strict=False))
    header("Recording", ["channel windows", "filtered", "pair windows", "accepted"])
    for name, (raw, pairs) in recordings.items():
        engine = CountingEngine(dcmstream.load_config(pairs=pairs, engine="waveform"), Priors())
        results = compare_pairs(engine, raw, stop=2.0 * n_windows)
        status = [state for result in results for state in result.pairs.status]
        row(name, [2 * len(status), engine.n_filtered, len(status), status.count("ok")])


if __name__ == "__main__":
    count = next((int(word) for word in sys.argv[1:] if word.isdigit()), 30)
    named = [part for part in (noise, published, real) if part.__name__ in sys.argv[1:]]
    for part in named or (noise, published, real):
        part(count)
