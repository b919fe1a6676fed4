"""Wire a named network into a circuit of neural masses."""

import itertools
import math
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from dcmstream._core.arrays import Floats, Ints
from dcmstream._core.connections import parse_arrows, tidy
from dcmstream._core.errors import InputError, suggest
from dcmstream._methods.erp.priors import CONNECTIONS, Parameter, Priors, evoked_priors
from dcmstream._methods.erp.settings import Connections, Erp, ErpConnections, Experiment
from dcmstream._models import evoked_mass as mass
from dcmstream._models import find_column
from dcmstream._models.column import Column, Path

_MAX_VALUES = 2**26  # in the history of the derivative system: half a gigabyte

Slot = tuple[Parameter, tuple[float, ...]]  # a parameter, and its power in each condition
Product = list[tuple[Slot | float, int]]  # factors and their powers


class Model(NamedTuple):
    circuit: mass.Circuit
    parameters: list[Parameter]  # that make up θ
    places: Ints  # (n_conditions, n_columns): the circuit's θ within this one, or -1 for zero
    loads: Floats  # like `places`: the multiple of that θ, from the design

    def theta(self) -> Floats:
        return np.array([parameter.mean for parameter in self.parameters])


def connections(network: Connections) -> list[tuple[str, str, str]]:
    return [(kind, *edge) for kind in CONNECTIONS for edge in parse_arrows(getattr(network, kind))]


def named_regions(networks: Iterable[Connections]) -> list[str]:
    names: list[str] = []
    for network in networks:
        names += [*network.inputs, *(end for _, *ends in connections(network) for end in ends)]
    return list(dict.fromkeys(names))


def candidates(settings: Erp, regions: Sequence[str]) -> dict[str, ErpConnections]:
    """Return the networks to compare: by default a hierarchy in order, and no connections."""
    if settings.networks:
        return settings.networks
    steps = list(itertools.pairwise(regions))
    chain = ErpConnections(
        inputs=[regions[0]],
        forward=[f"{low} -> {high}" for low, high in steps],
        backward=[f"{high} -> {low}" for low, high in steps],
    )
    return ({"chain": chain} if steps else {}) | {
        "unconnected": ErpConnections(inputs=list(regions))
    }


def design(settings: Experiment, conditions: Sequence[str]) -> dict[str, tuple[float, ...]]:
    """Return the size of each effect in each condition. By default, each but the first is one."""
    if not settings.design:
        return {name: tuple(float(c == name) for c in conditions) for name in conditions[1:]}
    known = list(settings.labels())  # of which some may have no trial yet
    effects = {
        name: tuple(sizes[known.index(c)] for c in conditions)
        for name, sizes in settings.design.items()
    }
    return {name: sizes for name, sizes in effects.items() if any(sizes)}


def _gains(
    name: str, network: ErpConnections, regions: Sequence[str]
) -> set[tuple[str | None, str]]:
    """Check a network's names, and return the connections and regions that conditions change."""
    linked = {(source, target) for _, source, target in connections(network)}
    own = [text for text in network.gains or () if "->" not in text]
    for region in [*named_regions([network]), *own]:
        if region not in regions:
            raise InputError(
                f"The network {name!r} names the unknown region {region!r}. "
                f"{suggest(region, regions)}"
            )
    if network.gains is None:
        return {*linked, *((None, region) for region in network.inputs)}
    changed = parse_arrows(text for text in network.gains if "->" in text)
    for source, target in sorted(set(changed) - linked):
        raise InputError(
            f"The network {name!r} has a gain on '{source} -> {target}' but no such connection. "
            "Add the connection, or remove the gain."
        )
    return {*changed, *((None, region) for region in own)}


def _wire(
    column: Column,
    name: str,
    network: ErpConnections,
    regions: Sequence[str],
    effects: dict[str, tuple[float, ...]],
    always: tuple[float, ...],
    priors: Priors,
    burst: bool,
) -> tuple[list[tuple[int, int]], list[Product]]:
    """Return the ends of each path, and the circuit's quantities."""
    gains = _gains(name, network, regions)
    ends: list[tuple[int, int]] = []
    weights: list[Product] = []
    delays: list[Product] = []

    def term(
        kind: str, target: str | None = None, source: str | None = None, power: int = 1
    ) -> Product:
        return [((priors(kind, target, source), always), power)]

    def gain(target: str, source: str | None = None) -> Product:
        if (source, target) not in gains:
            return []
        return [((priors("gain", target, source, e), sizes), 1) for e, sizes in effects.items()]

    def rate(region: str, synapse: str) -> Product:
        return term(column.synapses[synapse].time, region, power=-1)

    def potential(region: str, name: str) -> int:
        return len(column.potentials) * regions.index(region) + list(column.potentials).index(name)

    def add(source: int, region: str, path: Path, weight: Product, delay: Product) -> None:
        synapse = path.target
        height = column.synapses[synapse].height
        adapts = path.adapts and column.synapses[synapse].adapts
        scale = (term(height, region) if height else []) + (gain(region) if adapts else [])
        first = len(column.synapses) * regions.index(region)
        ends.append((source, first + list(column.synapses).index(synapse)))
        weights.append(weight + scale + rate(region, synapse))
        delays.append(delay)

    for kind, source, target in connections(network):
        for path in column.extrinsic[kind]:
            weight = [*term(kind, target, source), *gain(target, source), (path.share, 1)]
            delay = term("delay", target, source)
            add(potential(source, path.source), target, path, weight, delay)
    widths: dict[str, Product] = {region: [] for region in regions}
    for k, region in enumerate(dict.fromkeys(network.inputs)):
        latency, widths[region] = (term("latency"), term("width")) if burst else ([], [])
        if burst and k:
            latency += term("lateness", region)
            widths[region] += term("breadth", region)
        add(mass.INPUT, region, Path("", column.entry), term("input", region), latency)
    for region, path in itertools.product(regions, column.intrinsic):
        weight = [*term(path.weight, region), (path.share, 1)]
        delay = term(path.delay, region) if path.delay else [(0.0, 1)]
        add(potential(region, path.source), region, path, weight, delay)
    rates = [rate(region, synapse) for region in regions for synapse in column.synapses]
    return ends, [*weights, *delays, *rates, *widths.values()]


def _sampled(stimulus: list[tuple[float, float]], grid: Floats) -> Floats:
    """Return a given input at every half step.

    Each step's middle is set so that Simpson's rule, which is what Runge-Kutta makes of the input,
    gives the step's true area. A steep edge then counts the same wherever it falls.
    """
    times, heights = np.transpose(stimulus)
    ends = grid[::2]
    corners = np.union1d(times, ends)
    middles = np.interp((corners[1:] + corners[:-1]) / 2, times, heights, 0.0, 0.0)
    so_far = np.append(0.0, np.cumsum(middles * np.diff(corners)))
    means = np.diff(np.interp(ends, corners, so_far)) / np.diff(ends)
    u = np.interp(grid, times, heights, 0.0, 0.0)
    u[1::2] = (6 * means - u[:-1:2] - u[2::2]) / 4
    if not u.any():
        raise InputError("The network stays at rest. Give it a stimulus before erp.tmax.")
    return u


def build(
    settings: Erp,
    name: str,
    regions: Sequence[str],
    conditions: Sequence[str],
    duration: float,
    *,
    varied: Collection[str] = (),
    priors: Priors | None = None,
) -> Model:
    """θ holds the gains, the fluctuations, whatever else has a prior variance, and `varied`."""
    priors = priors or evoked_priors(settings)
    networks = candidates(settings, regions)
    if name not in networks:
        raise InputError(f"There is no network {name!r}. {suggest(name, networks)}")
    column = find_column(settings.model)
    burst = not settings.stimulus
    effects = design(settings, conditions)
    always = len(conditions) * (1.0,)
    ends, products = _wire(column, name, networks[name], regions, effects, always, priors, burst)
    orders = range(1, settings.fluctuations + 1)
    waves: list[Slot] = [(priors("fluctuation", which=str(r)), always) for r in orders]

    slots: dict[Slot, int] = {}
    base = np.ones(len(products))
    entries = []
    for row, product in enumerate(products):
        for factor, power in product:
            if isinstance(factor, float):
                base[row] *= factor**power
                continue
            one, sizes = factor
            if sizes == always and not (one.variance or (one.name in varied and one.value)):
                base[row] *= one.value**power
            else:
                entries.append((row, slots.setdefault(factor, len(slots)), power))
    columns = [*slots, *waves]
    powers = np.zeros((len(products), len(columns)))
    for row, place, power in entries:
        powers[row, place] += power
    parameters = list(dict.fromkeys(p for p, _ in columns))
    loads = np.array([sizes for _, sizes in columns]).reshape(-1, len(conditions)).T.copy()
    places = np.where(loads, np.array([parameters.index(p) for p, _ in columns], int), -1)

    times = [priors(s.time, region).value for s in column.synapses.values() for region in regions]
    points = [time for time, _ in settings.stimulus]
    brief = (points[-1] - points[0]) / 2 if points else priors("width").value
    step = min(settings.step, min(times) / column.steps, brief)
    if (
        duration / step * 2 * len(column.potentials) * len(regions) * (len(columns) + 1)
        > _MAX_VALUES
    ):
        raise InputError(
            f"The network {name!r} is too large to integrate for {duration:g} s in steps of "
            f"{step:.2g} s. Use fewer regions, a shorter epoch, or longer time constants and steps."
        )
    grid = np.arange(2 * math.ceil(duration / step) + 1) * step / 2
    circuit = mass.Circuit(
        n_regions=len(regions),
        readout=np.array(
            [[v.get(s, 0.0) for s in column.synapses] for v in column.potentials.values()]
        ),
        source=np.array([source for source, _ in ends]),
        target=np.array([target for _, target in ends]),
        base=base,
        powers=powers,
        stimulus=_sampled(settings.stimulus, grid) if settings.stimulus else np.zeros(0),
        cosines=np.cos(np.pi * np.outer(grid, orders) / settings.tmax),
        step=step,
        max_rate=float(settings.max_rate),
        slope=float(settings.slope),
    )
    return Model(circuit, parameters, places, loads)


def check(settings: Erp, regions: Sequence[str], conditions: Sequence[str]) -> None:
    """Refuse any name that no network has. With no `conditions`, gains cannot be checked yet."""
    priors = evoked_priors(settings)
    estimated = set()
    for name in candidates(settings, regions):
        model = build(settings, name, regions, conditions or [""], settings.tmax, priors=priors)
        estimated |= {parameter.name for parameter in model.parameters}
    weighed = [tidy(name) for contrast in settings.contrasts.values() for name in contrast.weights]
    for names, known in ((priors.mentioned(), priors.known), (weighed, estimated)):
        for name in names:
            if name not in known and (conditions or not name.startswith("gain ")):
                raise InputError(
                    f"No network has the parameter {name!r}. {suggest(name, sorted(known))}"
                )


def responses(model: Model, theta: Floats, times: Floats, spread: float = 0.0) -> Floats:
    """Return the outputs (n_conditions, n_regions, n_times), each with its derivatives by θ and
    then its value along a last axis.
    """
    padded = np.append(theta, 0.0)
    n = len(theta)
    result = np.zeros((len(model.places), model.circuit.n_regions, len(times), n + 1))
    for waves, index, loads in zip(result, model.places, model.loads, strict=True):
        local = mass.respond(model.circuit, loads * padded[index], times, spread)
        if not np.isfinite(local).all() or abs(local).max() > 1e100:
            raise InputError(
                "The network diverges with these parameters. Check their values and units "
                "(seconds, millivolts and rates per second) in [erp.parameters]."
            )
        waves[..., n] = local[..., -1]
        for column in np.flatnonzero(index >= 0):
            waves[..., index[column]] += loads[column] * local[..., column]
    return result
