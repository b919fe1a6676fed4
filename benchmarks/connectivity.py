"""`dcmstream.connectivity` beside mne-connectivity's `gc` and `gc_tr`.

python benchmarks/connectivity.py [bands rats leakage conditions intervals silencing speed]

It takes about seven minutes. The peers are taken a pair at a time.

- bands: A drives B through a Butterworth filter of 8 to 13 Hz, and B drives A through one of 40 to
  60 Hz, in 60 trials of 2 s. A figure is a link's mean in its own band, and the truth leaves the
  loop out.
- rats: 15 standardised channels at 2 kHz, with the whisker cortex under `E12`. A subset has 25
  trials, and its span is moved by up to 2 ms. The peer sees that span alone, with 4 ms of lags, and
  so resolves only 60 Hz and above.
- leakage: 30 trials of 2 s, from 4 to 45 Hz. A source falls to 0.4 at the next contact, and the
  reference is 0.7 of a source; or 0.6 and 1.5, where both are stronger.
- conditions: five channels, in 20 and 20 trials of 0.5 s, or 8 and 32.
- silencing: each node is silenced in the fitted model and in a new simulation, and the mean changes
  in the others' power are compared.
"""

import sys
import time

from common import SHARED, header, row  # isort: skip

import connectivity_cases as cases
import mne
import numpy as np
from mne_connectivity import spectral_connectivity_epochs
from scipy import signal, stats

import dcmstream

SEED = 100  # the priors were chosen on lower seeds
SFREQ = cases.SFREQ


def ours(data, **keywords):
    return dcmstream.connectivity(data, sfreq=SFREQ, **keywords)


def peer(data, sfreq=SFREQ, links=None, method=("gc", "gc_tr"), **keywords):
    """Return the frequencies, and each method's values [frequency, to, from]."""
    n = data.shape[1]
    target, source = np.nonzero(~np.eye(n, dtype=bool)) if links is None else links
    indices = (source[:, None], target[:, None])
    found = spectral_connectivity_epochs(
        data, method=list(method), indices=indices, sfreq=sfreq, verbose="error", **keywords
    )
    found = found if isinstance(found, list) else [found]
    values = np.zeros((len(method), len(found[0].freqs), n, n))
    values[..., target, source] = [each.get_data().T for each in found]
    return np.array(found[0].freqs), values


def reversed_net(gc, gc_tr):
    """Time-reversed Granger causality, as mne-connectivity's example computes it."""
    return gc - gc.mT - gc_tr + gc_tr.mT


def bands():
    header("Filter, sources", ["Truth", "Ours", "Over its reverse", "gc", "Over its reverse"])
    for order, white in ((2, True), (4, True), (2, False), (4, False)):
        data = cases.two_bands(np.random.default_rng(SEED), order, white)
        found = ours(data, fmin=3, fmax=80)
        freqs, (gc, _) = peer(data[:, :2], fmin=3, fmax=80)
        cells = np.zeros((5, 2))
        for source, band in enumerate([(8, 13), (40, 60)]):
            design = signal.butter(order, band, "bandpass", fs=SFREQ)
            gain = abs(signal.freqz(*design, np.arange(band[0], band[1] + 1), fs=SFREQ)[1])
            cells[0, source] = np.log1p(gain**2).mean() if white else np.nan
            for k, (axis, values) in enumerate([(found.freqs, found.get_data()), (freqs, gc)]):
                mean = values[(axis >= band[0]) & (axis <= band[1])].mean(axis=0)
                link = mean[1 - source, source]
                cells[1 + 2 * k : 3 + 2 * k, source] = link, link / mean[source, 1 - source]
        label = f"Order {order}, {'white' if white else 'coloured'}"
        row(
            label,
            [f"{a:.{2 * (a < 5)}f}, {b:.{2 * (b < 5)}f}".replace("nan, nan", "") for a, b in cells],
        )


def rats():
    files = sorted((SHARED / "data/rat").glob("*-epo.fif"))
    if not files:
        print("Skipped: the rats need ../shared/data/rat")
        return
    header("Rat", ["Our rank", "Over the best other", "First in subsets", "gc", "gc net of gc_tr"])
    rng = np.random.default_rng(SEED)
    for file in files:
        epochs = mne.read_epochs(file, verbose="error")
        epochs.apply_function(lambda x: stats.zscore(x, axis=(0, 2)), channel_wise=False)
        driver = epochs.ch_names.index("E12")

        def rank(values, driver=driver):
            outflow = values.sum(axis=(0, 1))
            return np.sum(outflow >= outflow[driver]), outflow[driver] / np.delete(
                outflow, driver
            ).max()

        place, ratio = rank(dcmstream.connectivity(epochs, tmin=0.005, tmax=0.02).get_data())
        firsts = 0
        for shift in np.linspace(-0.002, 0.002, 10):  # 25 trials, and the span moved
            some = epochs[np.sort(rng.permutation(len(epochs))[:25])]
            found = dcmstream.connectivity(some, tmin=0.005 + shift, tmax=0.02 + shift)
            firsts += rank(found.get_data())[0] == 1
        span = epochs.get_data(tmin=0.005, tmax=0.021)
        gc, gc_tr = peer(span, 2000.0, fmin=60, fmax=1000, gc_n_lags=8)[1]
        theirs = [rank(each)[0] for each in (gc, reversed_net(gc, gc_tr))]
        row(file.name[:-8], [place, f"{ratio:.2f}", f"{firsts} of 10", *theirs])


def false_at(score, links, sensitivity=0.8):
    """Count the absent links that score as high as it takes to find so many true ones."""
    threshold = np.quantile(score[links], 1 - sensitivity, method="lower")
    return np.sum(score[~links & ~np.eye(len(links), dtype=bool)] >= threshold)


def leakage():
    columns = ["Influence", "Probability", "gc", "gc net of gc_tr", "Arrows: true", "false"]
    header("False links of 294, with 36 of 42 found", columns)
    settings = {
        "No mixing": {"leakage": 0, "reference": 0},
        "Leakage and a shared reference": {},
        "Both stronger": {"leakage": 0.6, "reference": 1.5},
        "With 30% sensor noise": {"noise": 0.3},
        "Leakage and an average reference": {"average": True},
    }
    for label, keywords in settings.items():
        counts = []
        for seed in range(SEED, SEED + 6):
            rng = np.random.default_rng(seed)
            sources, delays = cases.sparse_network(rng, 8, 7, 30)
            data = cases.recorded(rng, sources, **keywords)
            links = delays > 0
            found = ours(data, fmin=4, fmax=45)
            probability = found.get_data("probability")
            gc, gc_tr = peer(data, fmin=4, fmax=45, gc_n_lags=20)[1].mean(axis=1)
            scores = (found.get_data().mean(axis=0), probability, gc, reversed_net(gc, gc_tr))
            arrows = probability > 0.95
            counts.append(
                [
                    *(false_at(each, links) for each in scores),
                    arrows[links].sum(),
                    arrows[~links].sum(),
                ]
            )
        row(label, np.sum(counts, axis=0))


def conditions():
    header("Test at 5%", ["Experiments", "With a false discovery", "With the true one"])
    for label, n_first, count in (
        ("Identical, 20 and 20 trials", 20, 100),
        ("Identical, 8 and 32", 8, 100),
    ):
        false = 0
        for seed in range(count):
            rng = np.random.default_rng([SEED, n_first, seed])
            data = cases.recorded(rng, cases.sparse_network(rng, 5, 4, 40, 128)[0])
            test = ours(data, fmin=4, fmax=45).compare(
                np.arange(n_first), np.arange(n_first, 40), seed=seed
            )
            false += test.get_data("significant").any()
        row(label, [count, false, ""])
    counts = np.zeros(2, int)
    for seed in range(SEED, SEED + 20):
        data = cases.sparse_network(np.random.default_rng(seed), 5, 3, 40, 128)[0]
        extra = cases.sparse_network(np.random.default_rng(seed + 1000), 2, 0, 40, 128)[0]
        extra[:20, 1, 4:] += 0.4 * extra[:20, 0, :-4]
        test = ours(np.hstack([extra, data]), fmin=4, fmax=45).compare(
            np.arange(20), np.arange(20, 40)
        )
        differs = test.get_data("significant").any(axis=0)
        counts += [differs.sum() > differs[1, 0], differs[1, 0]]
    row("One link in one condition", [20, *counts])


def intervals():
    """White sources, so that a link of gain g has the influence ln(1 + g²) at every frequency."""
    header("Gain, trials of 1 s", ["Truth", "Mean", "Coverage", "Delay within a sample"])
    for gain, n_trials in ((0.2, 40), (0.5, 10), (0.5, 40), (1.0, 40)):
        truth, rows = np.log1p(gain**2), []
        for seed in range(SEED, SEED + 20):
            data = np.random.default_rng(seed).normal(size=(n_trials, 3, 256))
            lag = 1 + seed % 10
            data[:, 1, lag:] += gain * data[:, 0, :-lag]
            link = ours(data).to_xarray().isel(source=0, target=1)
            covered = (link.lower <= truth) & (truth <= link.upper)
            rows.append([link.influence.mean(), covered.mean(), abs(link.delay * SFREQ - lag) <= 1])
        mean, coverage, delay = np.mean(rows, axis=0)
        row(
            f"{gain}, {n_trials}",
            [f"{truth:.3f}", f"{mean:.3f}", f"{coverage:.0%}", f"{delay:.0%}"],
        )


def silencing():
    header(
        "Coupling",
        ["Declined", "Correlation", "Mean error", "Largest true fall", "Best node found"],
    )
    for coupling in (0.08, 0.16, 0.32):
        predicted, true, declined = [], [], 0
        for seed in range(SEED, SEED + 5):
            rng = np.random.default_rng(seed)
            weights = (
                coupling * rng.choice([-1, 0, 1], (6, 6), p=[0.12, 0.76, 0.12]) * (1 - np.eye(6))
            )
            data = cases.rate_network(weights, 120, seed)
            model = ours(data, fmin=1, fmax=100).model()
            try:
                predicted.append([model.silence(str(k)).change for k in range(6)])
            except dcmstream.InputError:
                declined += 1
                continue
            after = [cases.rate_network(weights, 120, seed, [k]).var(axis=1) for k in range(6)]
            true.append([np.delete(after[k] / data.var(axis=1) - 1, k).mean() for k in range(6)])
        correlation = np.corrcoef(np.ravel(predicted), np.ravel(true))[0, 1]
        error = np.mean(abs(np.subtract(predicted, true)))
        best = np.sum(np.argmin(predicted, axis=1) == np.argmin(true, axis=1))
        cells = [
            f"{correlation:.2f}",
            f"{error:.1%}",
            f"{-np.min(true):.0%}",
            f"{best} of {len(true)}",
        ]
        row(coupling, [f"{declined} of 5", *cells])


def cpu_time(call, *arguments, **keywords):
    began = time.process_time()
    call(*arguments, **keywords)
    return time.process_time() - began


def speed():
    """A hundredth of the 4032 ordered pairs is 40."""
    header("Our 4032 links over their 40", ["gc", "gc with 20 lags"])
    links = (np.arange(40) + 1, np.arange(40))
    for n_trials, mixed in ((30, False), (60, True), (150, False)):
        rng = np.random.default_rng(SEED)
        data = cases.sparse_network(rng, 64, 40, n_trials)[0]
        data = cases.recorded(rng, data) if mixed else data
        ours(data[:4, :3])
        seconds = cpu_time(ours, data, fmin=3, fmax=100)
        options = ({"method": ["gc"]}, {"method": ["gc"], "gc_n_lags": 20})
        theirs = (cpu_time(peer, data, links=links, fmin=3, fmax=100, **each) for each in options)
        row(
            f"{n_trials} trials of 2 s" + ", mixed" * mixed,
            [f"{seconds / each:.2f}" for each in theirs],
        )


if __name__ == "__main__":
    mne.set_log_level("error")
    parts = (bands, rats, leakage, conditions, intervals, silencing, speed)
    for name in sys.argv[1:] or [part.__name__ for part in parts]:
        {part.__name__: part for part in parts}[name]()
