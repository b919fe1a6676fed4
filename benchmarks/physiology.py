"""The tables of docs/measurements/physiology.md: name simulated, covered, real, mass or cost."""

from common import header, need, row  # isort: skip

import itertools
import sys
import time

import mne
import numpy as np
from pair_windows import compare_pairs
from scipy import stats

import dcmstream
from dcmstream import csd
from dcmstream._methods.csd.model import Prediction, margins
from dcmstream._methods.csd.spectra import draw
from dcmstream._methods.network.priors import Priors
from dcmstream._methods.pairs.engine import ChannelTask, Setting
from dcmstream._methods.spectral.engine import make_engine
from dcmstream._methods.spectral.robust import RobustEngine
from dcmstream._models.conductance import PUBLISHED
from dcmstream._results.tracks import are_misfit, are_prior
from dcmstream._stream.simulator import CoupledMasses
from tests.support import as_raw, random_masses


def populations(raw, field="populations", **settings):
    """A channel's gains do not depend on any pair, so the direct links are left out, for speed."""
    pairs = list(zip(raw.ch_names[::2], raw.ch_names[1::2], strict=True))
    engine = make_engine(dcmstream.load_config(pairs=pairs, **settings))
    return [getattr(result, field) for result in compare_pairs(engine, raw)]


def column(fits, name, width=None):
    """Return (n_windows, n_channels, ...), with NaN where a channel has no fit."""
    blank = width * [np.nan] if width else np.nan
    return np.array([[blank if v is None else v for v in getattr(f, name)] for f in fits], float)


def log_gains(fits, n=3):
    return np.log(column(fits, "value", len(fits[0].parameters))[..., :n])


def misfit_share(fits):
    return f"{np.mean([are_misfit(f) for f in fits]):.0%}"


def each(values, form):
    return " / ".join(format(value, form) for value in values)


def simulated():
    data, gains = random_masses(200, 8, seed=2028)
    rng = np.random.default_rng(1)
    noise = rng.normal(size=data.shape)
    usual = as_raw(data + 0.03 * noise)
    cases = {
        "3% sensor noise": (usual, {}),
        "30% sensor noise": (as_raw(data + 0.3 * noise), {}),
    }
    header("Signals", ["r", "Share of the variation shown", "In the 90% interval", "Misfit"])
    for name, (raw, settings) in cases.items():
        fits = populations(raw, **settings)
        found, sd = log_gains(fits), column(fits, "log_sd", 5)[..., :3]
        truth = np.broadcast_to(np.log(gains), found.shape)
        lines = [stats.linregress(truth[..., k].ravel(), found[..., k].ravel()) for k in range(3)]
        covered = np.mean(abs(found - truth) < 1.645 * sd, axis=(0, 1))
        figures = each([x.rvalue for x in lines], ".2f"), each([x.slope for x in lines], ".0%")
        row(name, [*figures, each(covered, ".0%"), misfit_share(fits)])


def covered():
    """Signals of the conductance-based mass itself, with its parameters drawn from the prior."""
    rng = np.random.default_rng(7)
    own = csd.fit(as_raw(rng.normal(size=(1, 2560)).cumsum(axis=1)))._fits["unconnected"].model
    shown = [[p.kind for p in own.parameters].index(kind) for kind in PUBLISHED.values()]
    thetas = rng.normal(own.theta(), np.sqrt(own.variances()), (800, len(own.parameters)))
    thetas = np.array([x for x in thetas if margins(own.circuit, own.loads[0] @ x).min() > 0.05])
    signals = [
        draw(lambda f, x=x: Prediction(own.circuit, own.loads[0] @ x, f).density, 512, 256, rng)[0]
        for x in thetas[:500]
    ]
    fits = populations(as_raw(np.array(signals)), "synapses")
    found, sd, truth = log_gains(fits, 4)[0], column(fits, "log_sd", 4)[0], thetas[:500, shown]
    known = np.isfinite(found[:, 0])
    header("Of 500 windows", ["r", "In the 90% interval"])
    for k, name in enumerate(fits[0].parameters):
        held = abs(found - truth)[known, k] < 1.645 * sd[known, k]
        row(
            name,
            [f"{np.corrcoef(found[known, k], truth[known, k])[0, 1]:.2f}", f"{held.mean():.0%}"],
        )


def read(name):
    return mne.io.read_raw(need(f"data/ieeg/{name}_raw.fif"), preload=True, verbose=False)


def real():
    for field, n in ("synapses", 4), ("populations", 3):
        _real(field, n)


def _real(field, n):
    raw = read("bonn")
    bonn, ictal = populations(raw, field), np.char.startswith(raw.ch_names, "E")
    segments = np.nanmedian(log_gains(bonn, n), axis=0)
    seizures = [populations(read(f"kramer2008_sz{k}"), field) for k in range(1, 5)]
    logs = np.array([log_gains(fits, n) for fits in seizures])
    changes = np.nanmean(logs[:, 5:], axis=1) - np.nanmean(logs[:, :5], axis=1)
    header("Gain", ["Bonn: AUC", "Median change", "Kramer: r between seizures", "Median size"])
    for k, name in enumerate(bonn[0].parameters[:n]):
        during, between = segments[ictal, k], segments[~ictal, k]
        alike = [
            np.ma.corrcoef(*np.ma.masked_invalid([one, other]))[0, 1]
            for one, other in itertools.combinations(changes[..., k], 2)
        ]
        figures = [
            f"{np.mean(during[:, None] > between):.2f}",
            f"{np.expm1(np.median(during) - np.median(between)):+.0%}",
            f"{np.mean(alike):.2f}",
            f"{np.expm1(np.nanmedian(abs(changes[..., k]))):.0%}",
        ]
        row(name, figures)
    header("Recording", ["Misfit", "Prior"])
    for name, fits in (("Bonn", bonn), ("Kramer", sum(seizures, []))):  # noqa: RUF017
        prior = np.mean([are_prior(f)[:, :n] for f in fits], axis=(0, 1))
        row(name, [misfit_share(fits), each(prior, ".0%")])


class WithoutMass(RobustEngine):
    def fit_channel(self, *arguments):
        fit = super().fit_channel(*arguments)
        flat = np.ones_like(fit.state.transfer)
        return fit._replace(state=fit.state._replace(transfer=flat, cycle=None))


def mass():
    def judge(kind, raw):
        results = compare_pairs(kind(dcmstream.load_config(), Priors()), raw)
        return np.array([v for result in results for v in result.pairs.verdict if v])

    header("Signals", ["Verdicts", "The same without the mass", "`a_to_b`: with, without"])
    for name, raw in {
        "Kramer's first seizure, every fourth channel": read("kramer2008_sz1").pick(
            list(range(0, 76, 4))
        ),
    }.items():
        whole = judge(RobustEngine, raw)
        bare = judge(WithoutMass, raw)
        forward = ", ".join(f"{np.mean(v == 'a_to_b'):.0%}" for v in (whole, bare))
        row(name, [len(whole), f"{np.mean(whole == bare):.0%}", forward])


def cost():
    data = CoupledMasses(10 * [(3.25, 22, 10)], np.zeros((10, 10)), 0).read(512)
    setting = Setting(256.0, 512, (1.0, 100.0))
    header("Fit", ["CPU ms a channel"])
    for name, settings in {
        "Spectrum alone": {"constants": {"threshold": 6.001}},
        "With the learnt gains": {"constants": {"excitation": 3.26}},
        "With `synapses` too": {},
        "With `--track`": {"track": True},
    }.items():
        fitter = make_engine(dcmstream.load_config(**settings))
        tasks = [ChannelTask(x, 0, 2.0, 0.0, None) for x in stats.zscore(data, axis=1)]
        fits = fitter._fit_channels(setting, tasks)
        tasks = [t._replace(t_end=4.0, earlier=f.belief) for t, f in zip(tasks, fits, strict=True)]
        start = time.process_time()
        for _ in range(20):
            fitter._fit_channels(setting, tasks)
        row(name, [f"{5 * (time.process_time() - start):.1f}"])


if __name__ == "__main__":
    for table in (cost, real, mass, simulated, covered):
        if table.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            table()
