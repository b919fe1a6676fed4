"""What a planned recording would show: its simulated responses, and its Cramér-Rao bounds."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dcmstream._core.arrays import Floats
from dcmstream._core.connections import tidy
from dcmstream._core.errors import InputError, suggest
from dcmstream._methods.erp.network import Model, build, candidates, check, named_regions, responses
from dcmstream._methods.erp.priors import CONNECTIONS
from dcmstream._preprocessing.placement import place_sources
from dcmstream._registry import Config

_USUAL = (*CONNECTIONS, "input", "delay", "gain")
_MAX_SNR = 300.0  # dB
_MAX_VALUES = 2**26
_RANK = 1e-9  # singular values below this share of the largest are rounding errors


def planned_model(
    config: Config, network: str | None, varied: Sequence[str] = ()
) -> tuple[Model, list[str], list[str]]:
    """Return the model of one network, by default the first, with its regions and conditions."""
    settings = config.erp
    regions = list(place_sources(config)) or config.channels
    if not (regions := regions or named_regions(settings.networks.values())):
        raise InputError("The settings describe no evoked network. Add an [erp.networks.NAME].")
    if len(set(regions)) < len(regions):
        raise InputError("A region is named twice in 'channels'. Name each once.")
    conditions = list(settings.labels()) or ["1"]
    check(settings, regions, conditions)
    name = network or next(iter(candidates(settings, regions)))
    model = build(settings, name, regions, conditions, settings.tmax, varied=varied)
    return model, regions, conditions


def sample_times(rate: float, duration: float, model: Model) -> Floats:
    """Return the times of the samples after the stimulus."""
    each = len(model.places) * model.circuit.n_regions * (len(model.parameters) + 1)
    if not 1 - 1e-9 <= rate * duration <= _MAX_VALUES / each:
        raise InputError(
            f"A rate of {rate:g} Hz gives {rate * duration:.3g} samples in {duration:g} s. "
            f"Choose one that gives 1 to {_MAX_VALUES // each}."
        )
    return np.arange(1, math.floor(rate * duration + 1e-9) + 1) / rate


def noise_ratio(snr_db: float) -> float:
    """Return the noise's standard deviation over the signal's root mean square."""
    if not abs(snr_db) <= _MAX_SNR:
        raise InputError(f"The SNR cannot be {snr_db:g} dB. Give -{_MAX_SNR:g} to {_MAX_SNR:g}.")
    return float(10 ** (-snr_db / 20))


@dataclass(frozen=True)
class Bounds:
    """The result of `bounds`. Print it for a table.

    Attributes
    ----------
    parameters, values, units
        The name, true value and unit of each parameter.
    snr_db, rate
        The signal-to-noise ratios and sampling rates of the plan.
    normalised : array (n_snr, n_rates, n_parameters)
        The least standard deviation of any unbiased estimate, as a share of the true value.
        It is infinite for a parameter that the recording cannot identify.
    """

    parameters: list[str]
    values: Floats
    units: list[str]
    snr_db: list[float]
    rate: list[float]
    normalised: Floats

    def __str__(self) -> str:
        width = max(9, *map(len, self.parameters))
        cases = list(itertools.product(self.snr_db, self.rate))
        lines = [
            f"{'Parameter':{width}}{'Value':>10}    "
            + "".join(f"{f'{x:g} dB':>10}" for x, _ in cases),
            (width + 14) * " " + "".join(f"{f'{rate:g} Hz':>10}" for _, rate in cases),
        ]
        table = self.normalised.reshape(len(cases), -1).T
        for name, value, unit, row in zip(
            self.parameters, self.values, self.units, table, strict=True
        ):
            cells = (f"{x:#.3g}" if np.isfinite(x) else "never" for x in row)
            lines.append(
                f"{name:{width}}{value:10.4g} {unit:3}" + "".join(f"{c:>10}" for c in cells)
            )
        lines.append("\nEach figure is the least possible standard deviation over the true value.")
        if np.isinf(table).any():
            lines.append("'never': no amount of such data tells this parameter from the others.")
        return "\n".join(lines)


def _deviations(jacobian: Floats) -> Floats:
    """Return sqrt(diag((J'J)^-1)), or infinity for a column that the others can stand in for.

    Columns are scaled alike first, so that a weak effect is not mistaken for a missing one.
    """
    norms = np.linalg.norm(jacobian, axis=0)
    norms[norms == 0] = 1.0
    _, singular, directions = np.linalg.svd(np.linalg.qr(jacobian / norms, mode="r"))
    rank = int(np.sum(singular > _RANK * singular[0]))
    deviations = np.linalg.norm(directions[:rank] / singular[:rank, None], axis=0) / norms
    return np.where(np.linalg.norm(directions[rank:], axis=0) > 1e-6, np.inf, deviations)


def cramer_rao(config: Config) -> Bounds:
    """The Fisher information is J'J / σ², with J the outputs' derivatives by the log parameters.

    The noise is white and alike on every channel, and the SNR is that of all channels together.
    """
    if config.sources:
        raise InputError("Bounds are for regions that are recorded directly. Leave out 'sources'.")
    plan = config.erp.bounds
    duration = config.erp.tmax
    names = list(dict.fromkeys(map(tidy, plan.parameters)))
    model, regions, _ = planned_model(config, plan.network, names)
    if not names:
        usual = [p for p in model.parameters if p.kind in _USUAL and p.variance]
        names = [p.name for p in sorted(usual, key=lambda p: _USUAL.index(p.kind))]
    if not names:
        raise InputError("Every parameter is fixed. List some in erp.bounds.parameters.")
    known = {p.name: k for k, p in enumerate(model.parameters) if not p.signed}
    channels = [tidy(f"channel {region}") for region in regions]
    known |= {name: len(model.parameters) + i for i, name in enumerate(channels)}
    for name in names:
        if name not in known:
            raise InputError(f"There is no parameter {name!r} to bound. {suggest(name, known)}")
    columns = [known[name] for name in names]
    by_rate = []
    for rate in plan.rate:
        waves = responses(model, model.theta(), sample_times(rate, duration, model))
        by_channel = waves[..., -1:] * np.eye(len(regions))[:, None]
        jacobian = np.concatenate([waves[..., :-1], by_channel], axis=-1)[..., columns]
        if not (size := np.sqrt(np.mean(waves[..., -1] ** 2))):
            raise InputError(f"At {rate:g} Hz no sample follows the stimulus. Raise the rate.")
        by_rate.append(size * _deviations(jacobian.reshape(-1, len(names))))
    values = [p.value for p in model.parameters] + len(regions) * [1.0]
    units = [p.unit for p in model.parameters] + len(regions) * [""]
    return Bounds(
        parameters=names,
        values=np.array(values)[columns],
        units=[units[column] for column in columns],
        snr_db=plan.snr_db,
        rate=plan.rate,
        normalised=np.multiply.outer([noise_ratio(x) for x in plan.snr_db], by_rate),
    )
