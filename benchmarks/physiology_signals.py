"""Simulated recordings of single masses, by the million, for `physiology_training.py`."""

import numba
import numpy as np
from scipy import fft, stats

from dcmstream._methods.physiology import signals, space, summaries
from dcmstream._methods.physiology.signals import OVERSAMPLING, STEP
from dcmstream._methods.physiology.summaries import FMAX, FMIN, SFREQ
from dcmstream._models.wendling import Wendling
from dcmstream._preprocessing.resample import lowpass_taps

GROUP = 256  # masses that are simulated together, and share a band and a duration
SETTLING, MARGIN = 192, 64  # samples before a recording, and at each end for its filters
LENGTHS = {512: 0.55, 486: 0.25, 230: 0.04, 256: 0.04, 384: 0.04, 768: 0.04, 1024: 0.04}
M, TAPS, f32 = Wendling(), lowpass_taps(OVERSAMPLING).astype(np.float32), np.float32
RATES = np.array(
    [*2 * [M.excitation_rate], *(M.slow_inhibition_rate, M.fast_inhibition_rate)], np.float32
)
jit = numba.njit(fastmath=True, error_model="numpy")


@jit
def firing(v):
    """The sigmoid, with an exponential that the compiler can vectorise."""
    x = min(max(f32(M.steepness / 32) * (f32(M.threshold) - v), f32(-0.6)), f32(0.6))
    e = f32(1) + x * (
        f32(1) + x * (f32(1 / 2) + x * (f32(1 / 6) + x * (f32(1 / 24) + x / f32(120))))
    )
    for _ in range(5):
        e *= e
    return f32(2 * M.half_max_firing) / (f32(1) + e)


@jit
def pull(gains, drive, y, speed, out):
    """Accelerations of y1, y2, y5 and y4, each GROUP long; y3 is C4 y5."""
    for i in range(GROUP):
        y1, y2, y5, y4 = y[i], y[GROUP + i], y[2 * GROUP + i], y[3 * GROUP + i]
        out[i] = gains[i] * firing(y2 - f32(M.c4) * y5 - y4)
        out[GROUP + i] = gains[i] * (f32(M.c2) * firing(f32(M.c1) * y1) + drive[i])
        out[2 * GROUP + i] = gains[GROUP + i] * firing(f32(M.c3) * y1)
        fast = firing(f32(M.c5) * y1 - f32(M.c6) * y5)
        out[3 * GROUP + i] = gains[2 * GROUP + i] * f32(M.c7) * fast
    for k in range(4):
        for i in range(GROUP):
            j = k * GROUP + i
            out[j] = RATES[k] * (out[j] - f32(2) * speed[j] - RATES[k] * y[j])


@jit
def integrate(gains, step, drive):
    """`signals.simulate` for GROUP masses at once. `check` holds the two together."""
    y, speed = np.zeros(4 * GROUP, f32), np.zeros(4 * GROUP, f32)
    ahead, ahead_speed, first, second = y.copy(), y.copy(), y.copy(), y.copy()
    fine = np.empty(drive.shape, f32)
    for t in range(len(drive)):
        for i in range(GROUP):
            fine[t, i] = y[GROUP + i] - f32(M.c4) * y[2 * GROUP + i] - y[3 * GROUP + i]
        pull(gains, drive[t], y, speed, first)
        for j in range(4 * GROUP):
            ahead[j], ahead_speed[j] = y[j] + step[j] * speed[j], speed[j] + step[j] * first[j]
        pull(gains, drive[t], ahead, ahead_speed, second)
        for j in range(4 * GROUP):
            y[j] += f32(0.5) * step[j] * (speed[j] + ahead_speed[j])
            speed[j] += f32(0.5) * step[j] * (first[j] + second[j])
    coarse = np.zeros(((len(fine) - len(TAPS)) // OVERSAMPLING + 1, GROUP), f32)
    for t in range(len(coarse)):
        for k in range(len(TAPS)):
            for i in range(GROUP):
                coarse[t, i] += TAPS[k] * fine[OVERSAMPLING * t + k, i]
    return coarse.T


@jit
def add_slow_noise(noise, kept, size):
    """Add to the white input a low-passed copy of itself backwards, which is as good as fresh."""
    slow, source = np.zeros(GROUP, f32), noise[::-1].copy()
    for t in range(len(noise)):
        for i in range(GROUP):
            slow[i] += (f32(1) - kept[i]) * (source[t, i] - slow[i])
            noise[t, i] += size[i] * slow[i]


def simulate(gains, rate_scale, noise, mean):
    step = STEP * rate_scale
    drive = f32(mean) + np.sqrt(M.input_density / step).astype(f32) * noise
    return integrate(gains.T.ravel().astype(f32), np.tile(step, 4).astype(f32), drive)


def check():
    rng = np.random.default_rng(0)
    gains = space.TYPICAL * np.exp(space.LOG_SD * rng.normal(size=(GROUP, 3)))
    noise = rng.standard_normal((600, GROUP), f32)
    ours = simulate(gains, np.full(GROUP, 1.2), noise, M.input_mean)[:, -50:]
    theirs = [
        signals.simulate(g, 1.2, x.astype(float), 50) for g, x in zip(gains, noise.T, strict=True)
    ]
    assert np.quantile(abs(ours - theirs), 0.99) < 0.01


def log_uniform(rng, low, high):
    return np.exp(rng.uniform(np.log(low), np.log(high), GROUP)).astype(f32)


def draw_masses(rng, z, textbook, n_times):
    """Unless `textbook`, the rates and the input's mean, size and colour are not the model's."""
    odd, (a, b, c) = ~textbook, rng.normal(size=(3, GROUP))
    log_rate = np.where(odd, np.clip(0.35 * a, -0.9, 0.7), 0.02 * a)
    noise = rng.standard_normal(((SETTLING + n_times) * OVERSAMPLING + len(TAPS), GROUP), f32)
    add_slow_noise(
        noise, np.exp(-STEP / log_uniform(rng, 0.01, 0.5)), odd * log_uniform(rng, 0.3, 8)
    )
    noise *= np.exp(0.4 * b * odd).astype(f32)
    gains, mean = space.TYPICAL * np.exp(space.LOG_SD * z), M.input_mean * np.exp(0.3 * c * odd)
    return simulate(gains, np.exp(log_rate), noise, mean)[:, -n_times:], log_rate


def butterworth(rng, ratio, order):
    """Return low-pass responses at `ratio` of their cut-offs, each run one way or both."""
    poles = np.exp(1j * np.pi * (2 * np.arange(order) + order + 1) / (2 * order))
    response = 1 / np.polyval(np.poly(poles).real.astype(f32), 1j * ratio)
    return np.where(rng.random((len(ratio), 1)) < 0.6, response, abs(response) ** 2)


def record(rng, potential, clean):
    """Add sensor noise and, unless `clean`, other tissue and filters that nobody declared."""
    potential = np.ascontiguousarray(potential - potential.mean(axis=1, keepdims=True))
    size, n_times = potential.std(axis=1, keepdims=True), potential.shape[1]
    freqs, dirty = np.maximum(fft.rfftfreq(n_times, 1 / SFREQ), 0.1).astype(f32), ~clean
    terms = fft.rfft(potential[dirty])

    def some(share):
        return rng.random(len(terms)) < share

    def each(low, high, rows):
        return log_uniform(rng, low, high)[: rows.sum(), None]

    rows = some(0.75)
    colour = (1 + (freqs / each(0.5, 20, rows)) ** each(1, 4, rows)) ** -0.5
    colour *= size[dirty][rows] * each(0.05, 1.5, rows) / np.sqrt(np.mean(colour**2, 1))[:, None]
    terms[rows] += colour * fft.rfft(rng.standard_normal((rows.sum(), n_times), f32))
    rows = some(0.5)
    terms[rows] *= butterworth(rng, freqs / each(28, 110, rows), rng.choice([1, 2, 2, 4, 8]))
    rows = some(0.6)
    terms[rows] *= butterworth(rng, -each(0.1, 2, rows) / freqs, rng.choice([1, 2]))
    rows = some(0.2)
    terms[rows] *= 1 - np.exp(-(((freqs - rng.choice([50, 60])) / each(0.5, 3, rows)) ** 2))
    potential[dirty] = fft.irfft(terms, n_times)
    noise = rng.standard_normal(potential.shape, f32)
    return potential + size * log_uniform(rng, 1e-3, 0.4)[:, None] * noise


def make_group(seed):
    """Return rows of the network's targets, then its inputs."""
    rng = np.random.default_rng([1, seed])
    z = stats.truncnorm.rvs(-space.REACH, space.REACH, size=(GROUP, 3), random_state=rng)
    textbook, n_times = rng.random(GROUP) < 0.6, rng.choice(list(LENGTHS), p=list(LENGTHS.values()))
    potential, log_rate = draw_masses(rng, z, textbook, fft.next_fast_len(n_times + 2 * MARGIN))
    data = record(rng, potential, rng.random(GROUP) < np.where(textbook, 0.8, 0.2))
    band = (
        FMIN[0] if rng.random() < 0.85 else float(log_uniform(rng, *FMIN)[0]),
        FMAX[1] if rng.random() < 0.65 else rng.uniform(*FMAX),
    )
    seen = summaries.outline(data[:, MARGIN : MARGIN + n_times], SFREQ, band)
    targets = np.column_stack([z, seen.log_size, log_rate / space.RATE_SD])
    return np.hstack([targets, summaries.summarise(seen, band)]).astype(np.float16)
