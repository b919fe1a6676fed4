"""The figures of docs/sources.md:  python benchmarks/sources.py [STUDY ...]"""

import functools

from common import need  # isort: skip

import heads
import mne
import network_cases as cases
import numpy as np
from scipy import signal, stats

from dcmstream import erp, load_config
from dcmstream._core.settings.erp import ErpConnections
from dcmstream._models.evoked_network import connections
from dcmstream._models.evoked_priors import kinds
from dcmstream._stream.simulator import CoupledMasses

mne.set_log_level("error")

# The EEGLAB sample names no channel. These rows are its 10-20 sites, as in eeglab_chan32.locs,
# with FPz and the EOG leads left out; FC5 and FC6 stand in for F7 and F8, and see `scalp_eeg`.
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


def evoked_case(network, rng, model="jansen-rit", networks=NETWORKS, places=THREE, snr_db=10):
    """Two conditions. Strengths, delays, gains, synapses and inputs are drawn from the priors."""
    links = connections(ErpConnections(**networks[network]))
    inputs = networks[network]["inputs"]
    priors = kinds(load_config(erp={"model": model}).erp)
    own = ("excitation", "excitation_time") if model == "jansen-rit" else ("ii_time", "dp_time")
    names = ["latency", "width", *(f"{k} {r}" for k in ("input", "gain second") for r in inputs)]
    names += [f"{k} {a} -> {b}" for kind, a, b in links for k in (kind, "delay", "gain second")]
    names += [f"{k} {r}" for k in own for r in places]
    names += [f"{k} {r}" for k in ("lateness", "breadth") for r in inputs[1:]]
    drawn = {n: priors[n.split()[0]] for n in names}
    values = {n: p.value * np.exp(rng.normal() * p.variance**0.5) for n, p in drawn.items()}
    evokeds = erp.simulate(
        channels=list(places),
        networks={network: networks[network]},
        model=model,
        conditions=["first", "second"],
        parameters=values,
        rate=128,
        step=0.0005,
    )
    waves = np.array([evoked.data for evoked in evokeds])
    waves /= waves.std(axis=(0, 2), keepdims=True) * rng.lognormal(0, 0.3, (len(places), 1))
    clean, eeg = heads.fields(list(places.values()), rng) @ waves, scalp_eeg()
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
