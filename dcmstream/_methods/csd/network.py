"""Wire a named network into a circuit, and name its parameters."""

import itertools
import logging
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from dcmstream._core.arrays import Floats
from dcmstream._core.connections import tidy
from dcmstream._core.errors import InputError, suggest
from dcmstream._inference.reduction import Gaussian
from dcmstream._methods.csd import model
from dcmstream._methods.csd.settings import Csd
from dcmstream._methods.csd.spectra import CrossSpectra, power_of
from dcmstream._methods.erp.network import connections, design, named_regions
from dcmstream._methods.erp.priors import CONNECTIONS, Parameter, Priors
from dcmstream._methods.erp.settings import Connections, Prior
from dcmstream._models.column import Kind
from dcmstream._models.linear_masses import find_mass
from dcmstream._registry import Config

logger = logging.getLogger(__name__)

MAX_REGIONS = 8
CHANGE = "change"
ONGOING = "ongoing"  # the condition, if none is named
# Kinds of the observation. The data set the scale of `channel`, `noise`, `loading` and `common`.
OBSERVATION = ("residual", "tilt", "channel", "noise", "mixing", "loading", "common")
KINDS = {
    **dict.fromkeys(CONNECTIONS, Kind(0.0, 4.0, signed=True)),
    "delay": Kind(0.012, 1 / 2, "s"),
    "input": Kind(0.05, 4.0),
    "rise_time": Kind(0.004, 0.0, "s"),
    "power": Kind(1.0, 0.0),  # in the first condition it cannot be told from the channel's gain
    "residual": Kind(0.0, 0.09, signed=True),
    "tilt": Kind(0.0, 0.0, signed=True),  # of log power across the band; see `with_tilt`
    "channel": Kind(1.0, 16.0),
    "noise": Kind(0.4, 4.0),  # over the channel's least power
    "mixing": Kind(0.0, 0.04, signed=True),
    "loading": Kind(1.0, 1.0, signed=True),
    "common": Kind(0.0, 2.0, signed=True),
}
_COMMON_SHARE = 0.05  # of the channels' typical power
_TILT = Prior(variance=16.0)
_POWER_CHANGE = 16.0  # variance
# These follow every condition, so that no synapse is credited with a signal that is only louder.
_ALWAYS_CHANGE = ("input", "power", "residual", "noise", "common")
_ROUTES = {"forward": (1, 0), "backward": (0, 1), "lateral": (1, 1)}


class Model(NamedTuple):
    circuit: model.Circuit
    parameters: list[Parameter]  # that make up θ, whether free or fixed
    loads: Floats  # (n_conditions, n_quantities, n_parameters): the circuit's θ from this one
    prior_cost: float  # prior log odds against the network

    def theta(self) -> Floats:
        return np.array([parameter.mean for parameter in self.parameters])

    def variances(self) -> Floats:
        return np.array([parameter.variance for parameter in self.parameters])

    def estimated(self) -> list[Parameter]:
        return [parameter for parameter in self.parameters if parameter.variance]

    def prior(self) -> Gaussian:
        free = self.variances() > 0
        return Gaussian(self.theta()[free], np.diag(self.variances()[free]))


def candidates(settings: Csd, regions: Sequence[str]) -> dict[str, Connections]:
    """Return the networks to compare: by default a hierarchy in order, and no connections."""
    if settings.networks:
        return settings.networks
    steps = list(itertools.pairwise(regions))
    chain = Connections(
        forward=[f"{low} -> {high}" for low, high in steps],
        backward=[f"{high} -> {low}" for low, high in steps],
    )
    return ({"chain": chain} if steps else {}) | {"unconnected": Connections()}


def with_regions(config: Config) -> Config:
    """Unless channels or sources are chosen, choose the channels that the networks name."""
    if config.channels or config.sources:
        return config
    return replace(config, channels=named_regions(config.csd.networks.values()))


def with_tilt(settings: Csd, regions: Sequence[str]) -> Csd:
    """Free each spectrum's tilt wherever a link could mimic it. It blurs `inhibition_time`."""
    if len(regions) == 1:
        return settings
    return replace(settings, parameters={"tilt": _TILT, **settings.parameters})


def _priors(settings: Csd) -> Priors:
    return Priors(settings.parameters, find_mass(settings.model).kinds | KINDS, longest=1.0)


def _quantities(
    settings: Csd, network: Connections, regions: Sequence[str], priors: Priors
) -> Iterator[Parameter]:
    """Yield what stands at each place of `model.Quantities`."""
    links = connections(network)
    for region in regions:
        yield from (
            priors(k, region) for k in (*find_mass(settings.model).kinds, *model.OF_SOURCES)
        )
    for region in regions:
        yield from (priors("residual", region, which=str(k + 1)) for k in range(model.N_BUMPS))
        yield priors("tilt", region)
    yield from (priors(kind, region) for kind in ("channel", "noise") for region in regions)
    yield from (priors(kind, target, source) for kind, source, target in links)
    yield from (priors("delay", target, source) for _, source, target in links)
    yield from (priors("mixing", *ends) for ends in itertools.permutations(regions, 2))
    if len(regions) > 1:
        yield from (priors("loading", region) for region in regions)
        yield from (priors("common", which=str(k + 1)) for k in range(model.N_COMMON))


def _changing(
    name: str, network: Connections, parameters: Sequence[Parameter], synaptic: Sequence[str]
) -> list[Parameter]:
    """Return what the conditions change. Each of `gains` is a link, region, kind or parameter."""

    def aliases(p: Parameter) -> set[str | None]:
        if p.kind in CONNECTIONS:
            return {p.name, p.kind, f"{p.source} -> {p.target}"}
        return {p.name, p.kind, p.target if p.kind in synaptic else None}

    allowed = [p for p in parameters if p.variance and p.kind in (*synaptic, *CONNECTIONS, "delay")]
    known = sorted({alias for p in allowed for alias in aliases(p) if alias})
    if network.gains is None:
        wanted = {*CONNECTIONS, *(network.inputs or synaptic)}
    else:
        wanted = {tidy(text) for text in network.gains if "<->" not in text}
        both = Connections(forward=[text for text in network.gains if "<->" in text])
        wanted |= {f"{source} -> {target}" for _, source, target in connections(both)}
        for text in sorted(wanted - set(known)):
            raise InputError(
                f"The network {name!r} has a gain on {text!r}, which is none of its connections, "
                f"regions or free parameters. {suggest(text, known)}"
            )
    return [p for p in allowed if aliases(p) & wanted]


def _wire(
    settings: Csd,
    name: str,
    regions: Sequence[str],
    conditions: Sequence[str],
    band: tuple[float, float],
    priors: Priors,
) -> Model:
    network = candidates(settings, regions)[name]
    for region in named_regions([network]):
        if region not in regions:
            raise InputError(
                f"The network {name!r} names the unknown region {region!r}. "
                f"{suggest(region, regions)}"
            )
    mass = find_mass(settings.model)
    links = connections(network)
    circuit = model.Circuit(
        mass=mass,
        scales=model.port_scales(mass),
        band=band,
        n_regions=len(regions),
        targets=np.array([regions.index(target) for _, _, target in links], int),
        sources=np.array([regions.index(source) for _, source, _ in links], int),
        routes=np.array([_ROUTES[kind] for kind, _, _ in links], float).reshape(-1, 2),
    )
    quantities = list(_quantities(settings, network, regions, priors))
    parameters = list(dict.fromkeys(quantities))
    places = np.array([parameters.index(each) for each in quantities])
    changing = _changing(name, network, parameters, list(mass.kinds))
    changing += [p for p in parameters if p.kind in _ALWAYS_CHANGE]
    base = 1.0 * (places[:, None] == np.arange(len(parameters)))
    loads = [np.multiply.outer(np.ones(len(conditions)), base)]
    chosen = base[:, [parameters.index(p) for p in changing]]
    for effect, sizes in design(settings, conditions).items():
        loads.append(np.multiply.outer(sizes, chosen))
        parameters += [
            p._replace(
                name=f"{CHANGE} {effect} {p.name}",
                kind=f"{CHANGE} {p.kind}",
                value=0.0 if p.signed else 1.0,
                variance=_POWER_CHANGE if p.kind == "power" else p.variance,
                unit="",
            )
            for p in changing
        ]
    return Model(
        circuit, parameters, np.concatenate(loads, axis=-1), settings.link_cost * len(links)
    )


def check(settings: Csd, regions: Sequence[str], conditions: Sequence[str]) -> None:
    """Refuse too many regions, any name that no network has, and priors that are unstable."""
    if len(regions) > MAX_REGIONS:
        raise InputError(
            f"There are {len(regions)} regions, and a network of cross-spectra takes at most "
            f"{MAX_REGIONS}. Choose some with the setting 'channels'."
        )
    priors = _priors(settings)
    absent = set(CONNECTIONS)
    for name, network in candidates(settings, regions).items():
        wired = _wire(settings, name, regions, conditions, (1.0, 100.0), priors)
        absent -= {p.kind for p in wired.parameters}
        if network.gains and len(conditions) < 2:
            raise InputError(
                f"The network {name!r} has gains, and there is no second condition for them to "
                "act in. Give csd.spans or csd.conditions to a fit, or leave the gains out."
            )
        if network.inputs:  # not refused, so that one network serves evoked responses too
            logger.warning(
                "In ongoing EEG every region of the network %r has an input. Its `inputs` only "
                "choose the regions that conditions change, unless it has `gains`.",
                name,
            )
        if not model.margins(wired.circuit, wired.loads[0] @ wired.theta()).all():
            raise InputError(
                f"The network {name!r} is unstable at its priors, and so has no spectrum. "
                "Lower the strengths in [csd.parameters]."
            )
    known = sorted(priors.known - absent)
    for name in priors.mentioned():
        if name not in known:
            raise InputError(f"No network has the parameter {name!r}. {suggest(name, known)}")


def build(
    settings: Csd,
    name: str,
    regions: Sequence[str],
    spectra: dict[str, CrossSpectra],
    band: tuple[float, float],
) -> Model:
    """The observation's priors take their scale from the first condition, for any network alike."""
    wired = _wire(settings, name, regions, list(spectra), band, _priors(settings))
    circuit = wired.circuit
    first = next(iter(spectra.values()))
    log_power = np.log(power_of(first.density))
    levels = log_power.mean(axis=1)
    local = circuit.split(wired.loads[0] @ wired.theta()).local
    own = model.source_power(circuit, local, first.freqs).sum(axis=-1)
    gains = levels - np.log(own).mean(axis=1)
    shape = (log_power - levels[:, None]).mean(axis=0) + np.log(_COMMON_SHARE)
    common = np.linalg.lstsq(model.common_basis(band, first.freqs).T, shape)[0]
    scales = {"channel": gains, "noise": log_power.min(axis=1), "loading": levels / 2}

    def scaled(p: Parameter) -> Parameter:
        if p.kind in scales and p.target:
            scale = float(np.exp(scales[p.kind][regions.index(p.target)]))
            return p._replace(value=p.value * scale, variance=p.variance * scale ** (2 * p.signed))
        if p.kind == "common":
            return p._replace(value=p.value + common[int(p.name.split()[-1]) - 1])
        return p

    return wired._replace(parameters=list(map(scaled, wired.parameters)))
