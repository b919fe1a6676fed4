"""Rebuild dcmstream/_methods/physiology/wendling.npz from seeded simulations alone.

usage: python benchmarks/physiology_training.py CACHE_FOLDER

It takes about half an hour of one core. Empty the folder after changing what is simulated.
"""

import common  # noqa: F401  # isort: skip

import sys
from pathlib import Path

import numpy as np
from physiology_atlas import make_atlas
from physiology_signals import GROUP, check, make_group
from scipy import special

from dcmstream._methods.physiology import density, space

N_SHARDS, SHARD = 10, 400  # files of simulations, and the groups of masses in each
WIDTH, EPOCHS, BATCH, RATE, DECAY = 224, 14, 512, 2e-3, 0.05
HELD_OUT = 40 * GROUP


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
    inputs, n = density.standardise(weights, inputs), len(table) - HELD_OUT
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


def simulate_all(cache):
    check()
    for shard in range(N_SHARDS):
        seeds = range(shard * SHARD, (shard + 1) * SHARD)
        yield cached(
            cache / f"{shard}.npz", lambda s=seeds: {"rows": np.vstack([*map(make_group, s)])}
        )["rows"]


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    (cache := Path(sys.argv[1])).mkdir(parents=True, exist_ok=True)
    learnt = train(np.vstack(list(simulate_all(cache)), dtype=np.float32))
    atlas = cached(cache / "atlas.npz", make_atlas)
    np.savez_compressed(space.STORE, **learnt, **atlas)
