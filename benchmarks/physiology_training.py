"""Rebuild dcmstream/_methods/physiology/wendling.npz from seeded simulations alone.

usage: python benchmarks/physiology_training.py CACHE_FOLDER

It takes about fifteen minutes of one core. Empty the folder after changing what is simulated.
"""

import common  # noqa: F401  # isort: skip

import sys
from pathlib import Path

import numpy as np
from physiology_atlas import make_atlas
from scipy import fft, signal, special, stats

from dcmstream._methods.physiology import density, signals, space, summaries
from dcmstream._methods.physiology.summaries import FMAX, FMIN, SFREQ
from dcmstream._models.wendling import Wendling

N_GROUPS, GROUP, VIEWS = 1200, 64, 4  # groups of masses, and the recordings that are made of each
N_TIMES, N_STEPS = 1280, 6400  # kept, and integrated
WIDTH, EPOCHS, BATCH, RATE, DECAY = 224, 24, 512, 2e-3, 0.05
FREQS = np.maximum(fft.rfftfreq(N_TIMES, 1 / SFREQ), 0.1)


def log_uniform(rng, low, high):
    return np.exp(rng.uniform(np.log(low), np.log(high)))


def draw_mass(rng, z, textbook):
    """Unless `textbook`, the tempo and the input's mean, size and colour are not the model's."""
    noise, log_tempo = rng.normal(size=N_STEPS), 0.03 * rng.normal()
    if not textbook:
        model, log_tempo = Wendling(), np.clip(0.35 * rng.normal(), -0.9, 0.7)
        kept = np.exp(-signals.STEP / log_uniform(rng, 0.01, 0.5))
        slow = signal.lfilter([1 - kept], [1, -kept], rng.normal(size=N_STEPS))
        noise = np.exp(0.4 * rng.normal()) * (noise + log_uniform(rng, 0.3, 8) * slow)
        shift = model.input_mean * np.expm1(0.3 * rng.normal())
        noise += shift / np.sqrt(model.input_density / (signals.STEP * np.exp(log_tempo)))
    gains = space.TYPICAL * np.exp(space.LOG_SD * z)
    return signals.simulate(gains, np.exp(log_tempo), noise, N_TIMES), log_tempo


def butterworth(rng, ratio, order):
    """Return a low-pass response at `ratio` of its cut-off, run one way or both."""
    poles = np.exp(1j * np.pi * (2 * np.arange(order) + order + 1) / (2 * order))
    response = np.prod(-poles / (1j * ratio[:, None] - poles), axis=1)
    return response if rng.random() < 0.6 else abs(response) ** 2


def record(rng, potential, clean):
    """Add sensor noise and, unless `clean`, other tissue and filters that nobody declared."""
    potential = potential - potential.mean()
    size = potential.std()
    if not clean:
        terms = fft.rfft(potential)
        if rng.random() < 0.75:
            knee, exponent = log_uniform(rng, 0.5, 20), rng.uniform(1, 4)
            colour = (1 + (FREQS / knee) ** exponent) ** -0.5
            colour *= size * log_uniform(rng, 0.05, 1.5) / np.sqrt(np.mean(colour**2))
            terms += colour * fft.rfft(rng.normal(size=N_TIMES))
        if rng.random() < 0.5:
            terms *= butterworth(rng, FREQS / rng.uniform(28, 110), rng.choice([1, 2, 2, 4, 8]))
        if rng.random() < 0.6:
            terms *= butterworth(rng, -log_uniform(rng, 0.1, 2) / FREQS, rng.choice([1, 2]))
        if rng.random() < 0.2:
            terms *= 1 - np.exp(-(((FREQS - rng.choice([50, 60])) / rng.uniform(0.5, 3)) ** 2))
        potential = fft.irfft(terms)
    return potential + size * log_uniform(rng, 3e-4, 0.4) * rng.normal(size=N_TIMES)


def make_group(seed):
    rng = np.random.default_rng([1, seed])
    z = stats.truncnorm.rvs(-space.REACH, space.REACH, size=(GROUP, 3), random_state=rng)
    textbook = rng.random(GROUP) < 0.55
    potentials, log_tempo = zip(*map(draw_mass, GROUP * [rng], z, textbook), strict=True)
    for view in range(VIEWS):
        clean = rng.random(GROUP) < np.where(textbook, 0.75, 0.2)
        data = np.array(list(map(record, GROUP * [rng], potentials, clean)))
        n_times = rng.choice([512, 486, 230, 256, 384, 768, 1024], p=[0.5, 0.25, *5 * [0.05]])
        start = 128 + view % 2 * (1024 - n_times)
        band = (
            FMIN[0] if rng.random() < 0.85 else log_uniform(rng, *FMIN),
            FMAX[1] if rng.random() < 0.6 else rng.uniform(*FMAX),
        )
        seen = summaries.outline(data[:, start : start + n_times], SFREQ, band)
        targets = np.column_stack([z, seen.log_size, np.array(log_tempo) / space.TEMPO_SD])
        yield np.hstack([targets, summaries.summarise(seen, band)]).astype(np.float32)


def loss_and_slope(outputs, targets):
    """Return the mean of -ln q(targets), and its derivative by the outputs."""
    log_weight, mean, root = density.as_mixture(outputs)
    offset, scale = targets[:, None] - mean, np.einsum("nkii->nki", root)
    error = np.einsum("nkij,nkj->nki", root, offset)
    joint = log_weight + np.sum(np.log(scale) - error**2 / 2, axis=-1)
    total = special.logsumexp(joint, axis=1, keepdims=True)
    share, (rows, columns) = np.exp(joint - total)[..., None], density.BELOW
    slopes = [
        np.exp(log_weight)[..., None] - share,
        -share * np.einsum("nkij,nki->nkj", root, error),
        share * (error**2 - 1),
        share * (error * scale)[..., rows] * offset[..., columns],
    ]
    slope = np.concatenate(slopes, axis=-1).reshape(outputs.shape) / len(outputs)
    slope[abs(slope) < 1e-12] = 0  # subnormal numbers are slow
    return -total.mean(), slope


def gradients(weights, inputs, targets):
    layers, found = density.activations(weights, inputs), {}
    _, slope = loss_and_slope(layers[-1], targets)
    for k in reversed(range(density.N_LAYERS)):
        found[f"w{k}"], found[f"b{k}"] = layers[k].T @ slope, slope.sum(axis=0)
        if k:
            slope = (slope @ weights[f"w{k}"].T) * (layers[k] > 0)
    norm = np.sqrt(sum(np.vdot(each, each) for each in found.values()))
    return {name: each * min(1, 5 / norm) for name, each in found.items()}


def train(table):
    """Adam with weight decay and a falling rate. The last groups are held out."""
    rng, (targets, inputs) = np.random.default_rng(2), np.hsplit(table, [density.N_TARGETS])
    weights = {"centre": inputs.mean(axis=0, dtype=float), "spread": inputs.std(axis=0)}
    sizes = [inputs.shape[1], *(density.N_LAYERS - 1) * [WIDTH], density.N_OUTPUTS]
    for k in range(density.N_LAYERS):
        last = k == density.N_LAYERS - 1
        weights[f"w{k}"] = (
            rng.normal(size=sizes[k : k + 2]) * (0.1 if last else 1) / sizes[k] ** 0.5
        )
        weights[f"b{k}"] = rng.normal(size=sizes[k + 1]) * 0.3 * last
    weights = {name: each.astype(np.float32) for name, each in weights.items()}
    inputs, n = density.standardise(weights, inputs), len(table) - 40 * GROUP * VIEWS
    first, second = ({name: np.zeros_like(w) for name, w in weights.items()} for _ in range(2))
    step, n_steps = 0, EPOCHS * (n // BATCH)
    for epoch in range(EPOCHS):
        for rows in rng.permutation(n)[: n - n % BATCH].reshape(-1, BATCH):
            step += 1
            rate = RATE * min(step / 500, 1.0) * (1 - step / n_steps)
            for name, slope in gradients(weights, inputs[rows], targets[rows]).items():
                first[name] += 0.1 * (slope - first[name]) + 1e-20
                second[name] += 0.01 * (slope * slope - second[name]) + 1e-20
                weights[name] *= 1 - rate * DECAY
                weights[name] -= rate * first[name] / (np.sqrt(second[name]) + 1e-8)
        losses = [
            loss_and_slope(density.activations(weights, inputs[rows])[-1], targets[rows])[0]
            for rows in (slice(len(table) - n), slice(n, None))
        ]
        print(f"Epoch {epoch + 1}: loss {losses[0]:.3f}, held out {losses[1]:.3f}", flush=True)
    return {name: w.astype(np.float16) if name[0] == "w" else w for name, w in weights.items()}


def cached(path, make):
    if not path.exists():
        np.savez(path, **make())
    return dict(np.load(path))


def simulate_all():
    return {"table": np.vstack([view for seed in range(N_GROUPS) for view in make_group(seed)])}


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    (cache := Path(sys.argv[1])).mkdir(parents=True, exist_ok=True)
    learnt = train(cached(cache / "simulations.npz", simulate_all)["table"])
    atlas = cached(cache / "atlas.npz", make_atlas)
    np.savez_compressed(space.STORE, **learnt, **atlas)
