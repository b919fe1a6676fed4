"""Eight channels for 20 s at 256 Hz with known links. Each case gives (samples, links [to, from]).

The `wilson-cowan`, `gamma` and `fitzhugh` cases need neurolib (Cakan, Jajcay and Obermayer 2023).
"""

import functools

from common import need  # isort: skip

import mne
import numpy as np
from scipy import signal

from dcmstream._models.wendling import Wendling
from dcmstream._stream import simulator

N, SFREQ, N_TIMES = 8, 256, 5120
_HALF = N_TIMES // 2
_PAD = 512


def topology(rng):
    """Six links with no loop, mostly fans and chains; now and then a target has two sources."""
    links = np.zeros((N, N), bool)
    for target in range(1, 6):
        links[target, rng.integers(target)] = True
    target = rng.choice([5, 6])
    links[target, rng.choice(np.flatnonzero(~links[target, :target]))] = True
    order = rng.permutation(N)
    return links[np.ix_(order, order)]


@functools.cache
def stretches():
    """Ten seconds of every contact, at moments that cannot be coupled to each other."""
    found = []
    names = ("umf001.edf", "sample_seeg.edf", *(f"kramer2008_sz{k}_raw.fif" for k in range(1, 5)))
    for name in names:
        raw = mne.io.read_raw(need(f"data/ieeg/{name}"), preload=True, verbose="error")
        raw.pick([each for each in raw.ch_names if each[:2] not in ("EK", "EC", "DC")])
        data = raw.resample(SFREQ, verbose="error").get_data()
        found += [data[:, :_HALF], data[:, _HALF:N_TIMES]]
    ward = mne.io.read_raw(need("data/ward/polyspikes.edf"), verbose="error").get_data()
    return found + [ward[:, start : start + _HALF] for start in range(0, 150_000, 37_000)]


def unrelated(rng):
    rows = [rng.choice(stretches()[k]) for k in rng.choice(len(stretches()), N, replace=False)]
    rows = signal.detrend(rows)
    return rows / rows.std(axis=1, keepdims=True)


def kernel(rng, s, kind=None):
    """A delayed synapse: two poles, one pole, ringing, biphasic or a bare delay."""
    kind = kind or rng.choice(["synapse", "pole", "ringing", "ringing", "biphasic", "delay"])
    tau, omega = rng.uniform(0.004, 0.015), 2 * np.pi * rng.uniform(8, 40)
    shape = {
        "synapse": lambda: 1 / (1 + s * tau) ** 2,
        "pole": lambda: 1 / (1 + 1.5 * s * tau),
        "ringing": lambda: 1 / (1 + s / (omega * rng.uniform(1.2, 4)) + (s / omega) ** 2),
        "biphasic": lambda: 1 / (1 + 0.6 * s * tau) ** 2 - 0.7 / (1 + 2 * s * tau) ** 2,
        "delay": lambda: 1 / (1 + s * 0.001),
    }[kind]()
    return rng.choice([-1, 1]) * np.exp(-s * rng.uniform(0.005, 0.03)) * shape


def real(rng, linked=True):
    """Real channels, drawn anew at 10 s, joined by kernels that stay."""
    links = topology(rng) & linked
    s = 2j * np.pi * np.fft.rfftfreq(_HALF + 2 * _PAD, 1 / SFREQ)
    kernels = {(i, j): (kernel(rng, s), rng.uniform(0.5, 1.0)) for i, j in np.argwhere(links)}
    depth = np.linalg.inv(np.eye(N) - links).sum(axis=1)
    halves = []
    for _ in range(2):
        spectra = np.fft.rfft(np.pad(unrelated(rng), [(0, 0), (_PAD, _PAD)], "reflect"))
        for (i, j), (shape, gain) in sorted(kernels.items(), key=lambda item: depth[item[0][0]]):
            sent = shape * spectra[j]
            spectra[i] += gain * sent * np.linalg.norm(spectra[i]) / np.linalg.norm(sent)
        half = np.fft.irfft(spectra)[:, _PAD:-_PAD]
        halves.append(half / half.std(axis=1, keepdims=True))
    return np.hstack(halves), links


def averaged(rng, linked=True):
    data, links = real(rng, linked)
    data *= rng.uniform(0.7, 1.4, (N, 1))
    return data - data.mean(axis=0), links


def referenced(rng, linked=True):
    data, links = real(rng, linked)
    return data - 0.5 * np.hstack([unrelated(rng)[0] for _ in range(2)]), links


def leaking(rng, linked=True):
    data, links = real(rng, linked)
    return (np.eye(N) + 0.25 * (np.eye(N, k=1) + np.eye(N, k=-1))) @ data, links


def dirty(rng, linked=True):
    """A line that is not the mains, and pulses and steps on several channels."""
    data, links = real(rng, linked)
    t, column = np.arange(N_TIMES) / SFREQ, (N, 1)
    phase = 2 * np.pi * (rng.uniform(25, 98) * t + rng.random(column))
    data += rng.uniform(0, 0.4, column) * np.sin(phase)
    for start in rng.uniform(0, 20, 6):
        late = np.maximum(t - start, 0)
        decay = rng.uniform(0.003, 0.03, column) * rng.choice([1, 1, 1, 30])
        sizes = rng.normal(0, 8, column) * (rng.random(column) < 0.7)
        data += sizes * (t >= start) * np.exp(-late / decay)
    return data, links


def bursting(rng, linked=True):
    """Fast activity swells on every channel at the same moments, as in a burst."""
    data, links = real(rng, linked)
    t = np.arange(N_TIMES) / SFREQ
    swells = [np.exp(-(((t - centre) / rng.uniform(0.05, 0.3)) ** 2)) for centre in range(1, 20, 2)]
    fast = signal.sosfilt(signal.butter(2, 12, "highpass", fs=SFREQ, output="sos"), data)
    return data + rng.uniform(2, 8) * np.sum(swells, axis=0) * fast, links


def _recorded(rng, data, noise=0.05):
    data = (data - data.mean(axis=1, keepdims=True)) / data.std(axis=1, keepdims=True)
    return data + noise * rng.normal(size=data.shape)


def neurolib(rng, name, linked, **parameters):
    from neurolib.models import fhn, wc

    links = topology(rng) & linked
    kind, output = {"wc": (wc.WCModel, "exc"), "fhn": (fhn.FHNModel, "x")}[name]
    lengths = 20.0 * rng.uniform(4, 25, (N, N))
    model = kind(Cmat=1.0 * links, Dmat=lengths, seed=int(rng.integers(1, 2**31)))
    model.params.update(duration=21_000, dt=1000 / 8192, **parameters)
    model.run()
    data = signal.resample_poly(model[output] - model[output].mean(), 1, 32, axis=1)
    return _recorded(rng, data[:, 128 : 128 + N_TIMES]), links


def alpha(rng, linked=True, strength=1.0, noise=0.05, density=1.0):
    """Jansen and Rit's limit cycle, from our own integrator."""
    links = topology(rng) & linked
    model = Wendling(input_mean=220.0, input_density=density * 0.5, efferent_rate=200.0)
    coupling, seed = 1000.0 * strength * links, int(rng.integers(2**31))
    masses = simulator.CoupledMasses(N * [(3.25, 22.0, 0.0)], coupling, seed, model)
    masses.read(int(rng.integers(2000, 3000)))
    return _recorded(rng, masses.read(N_TIMES), noise), links


def synchronised(rng):
    """Nearly noiseless oscillators that are locked in phase, so that direction cannot be known."""
    links, t = topology(rng), np.arange(N_TIMES) / SFREQ
    phase = 2 * np.pi * (rng.uniform(6, 40) * t + rng.random((N, 1)))
    phase += 0.002 * rng.normal(size=N_TIMES).cumsum()
    waves = np.sin(phase) + rng.uniform(0.1, 0.4, (N, 1)) * np.sin(2 * phase + 1)
    return _recorded(
        rng, waves + 0.1 * np.sin(3 * phase), 10 ** rng.uniform(-3, -1.7)
    ), links & False


CASES = {
    "real": real,
    "real, average": averaged,
    "real, reference": referenced,
    "real, leakage": leaking,
    "real, artefacts": dirty,
    "real, bursts": bursting,
    "wilson-cowan": lambda rng: neurolib(rng, "wc", True, exc_ext=0.35, sigma_ou=0.05, K_gl=5.0),
    "gamma": lambda rng: neurolib(rng, "wc", True, exc_ext=2.0, sigma_ou=0.04, K_gl=1.8),
    "fitzhugh": lambda rng: neurolib(
        rng, "fhn", True, x_ext=np.full(N, 0.6), sigma_ou=0.008, K_gl=0.16
    ),
    "alpha": alpha,
    "none: real": lambda rng: real(rng, False),
    "none: average": lambda rng: averaged(rng, False),
    "none: reference": lambda rng: referenced(rng, False),
    "none: leakage": lambda rng: leaking(rng, False),
    "none: artefacts": lambda rng: dirty(rng, False),
    "none: bursts": lambda rng: bursting(rng, False),
    "none: spikes": lambda rng: neurolib(rng, "wc", False, exc_ext=-0.5, sigma_ou=0.055),
    "none: alpha": lambda rng: alpha(rng, False),
    "none: synchronised": synchronised,
    "locked alpha": lambda rng: alpha(rng, strength=1.0, noise=0.002, density=1e-4),
    "wilson-cowan, weak": lambda rng: neurolib(
        rng, "wc", True, exc_ext=0.35, sigma_ou=0.05, K_gl=1.8
    ),
    "wilson-cowan, bursts": lambda rng: neurolib(
        rng, "wc", True, exc_ext=0.1, sigma_ou=0.05, K_gl=2.5
    ),
}
