"""The evidence about one pair in one window, turned so that `a` is the channel asked for first."""

from typing import Any, NamedTuple

import numpy as np

from dcmstream._arrays import Floats
from dcmstream._conditioning.channels import require_channel
from dcmstream._config import Config
from dcmstream._errors import InputError
from dcmstream._results.arrays import softmax
from dcmstream._results.evidence import TURNED, links_of
from dcmstream._results.messages import Signal, WindowResult


class PairEvidence(NamedTuple):
    status: str
    probability: list[float] | None = None  # of each hypothesis
    log_evidence: list[float] | None = None  # less that of the best
    coupling: list[float] | None = None  # a to b, then b to a
    coupling_sd: list[float] | None = None
    delay: list[float] | None = None
    zero_lag: str | None = None
    misfit: float | None = None
    converged: bool | None = None
    poor: bool = False
    prior: list[float] | None = None  # of each hypothesis


class Spectra(NamedTuple):
    """Rows are the powers of a and b, their coherence, and the phase of S_ab in degrees."""

    freqs: Floats
    measured: Floats  # (4 rows, n_freqs)
    fitted: Floats | None  # (4 hypotheses, 4 rows, n_freqs); NaN outside the band fitted


def pair_ends(channels: list[str], a: str, b: str) -> tuple[int, int]:
    first, second = (channels.index(require_channel(name, channels)) for name in (a, b))
    if first == second:
        raise InputError(f"The pair is {a!r} twice. Name two channels.")
    return first, second


def pair_evidence(result: WindowResult, a: int, b: int) -> PairEvidence:
    pairs = result.pairs
    rows = {ends: row for row, ends in enumerate(zip(pairs.a, pairs.b, strict=True))}
    turned = (a, b) not in rows
    if (row := rows.get((b, a) if turned else (a, b))) is None:
        return PairEvidence("not analysed")
    if pairs.probability[row] is None:
        return PairEvidence(pairs.status[row])

    def pick(column: Any) -> list[float]:
        values = column[row]
        order = TURNED if len(values) == len(TURNED) else [1, 0]
        return [values[k] for k in order] if turned else list(values)

    logs, links = pick(pairs.log_evidence), links_of(result)
    return PairEvidence(
        pairs.status[row],
        pick(pairs.probability),
        [value - max(logs) for value in logs],
        pick(pairs.coupling),
        pick(pairs.coupling_sd),
        pick(pairs.delay),
        pairs.zero_lag[row],
        pairs.misfit[row],
        pairs.converged[row],
        bool(links.poor[row]),
        softmax(links.log_prior)[TURNED if turned else slice(None)].tolist(),
    )


def _readable(spectra: Floats) -> Floats:
    power_a, power_b, real, imaginary = np.moveaxis(spectra, -2, 0)
    with np.errstate(invalid="ignore", divide="ignore"):
        coherence = (real**2 + imaginary**2) / (power_a * power_b)
    phase = np.where(coherence > 1e-9, np.degrees(np.arctan2(imaginary, real)), np.nan)
    return np.stack([power_a, power_b, coherence, phase], axis=-2)


def pair_spectra(config: Config, signal: Signal, a: int, b: int) -> Spectra:
    """Fit the pair again from its samples. The first call loads or compiles the kernels."""
    from dcmstream._engines.explain import explain

    freqs, measured, fitted = explain(config, signal, a, b)
    return Spectra(freqs, _readable(measured), None if fitted is None else _readable(fitted))
