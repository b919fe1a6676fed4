"""From a network written with names to its parameters and their priors."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dcmstream._core.arrays import Floats, Ints
from dcmstream._core.checks import index_of
from dcmstream._core.connections import parse_arrows
from dcmstream._core.errors import InputError, suggest
from dcmstream._io.bold import read_scans
from dcmstream._methods.fmri.settings import Fmri, FmriConnections
from dcmstream._models import balloon
from dcmstream._models.balloon import Balloon
from dcmstream._models.bilinear import COUPLING, DRIVE, VESSEL, Bilinear

_PRESETS = {"spm": balloon.SPM, "3t": balloon.THREE_TESLA, "himpe": balloon.HIMPE}
# Himpe's priors, as variances of the logarithm, which keeps each constant positive.
_VESSEL_VARIANCE = {
    name: variance / mean**2
    for name, mean, variance in zip(
        Balloon._fields, balloon.PRIOR_MEAN, balloon.PRIOR_VARIANCE, strict=False
    )
} | {"epsilon": 1 / 256}


class Wiring(NamedTuple):
    base: Bilinear
    names: list[str]
    places: Ints  # (n_parameters, 4), as `with_parameters` reads them
    variances: Floats  # of the priors, whose means are zero


def vessels(preset: str, constants: Mapping[str, Any], n_regions: int) -> Floats:
    """Return each region's Balloon constants: (n_regions, 10)."""
    if preset not in _PRESETS:
        raise InputError(f"Unknown hemodynamics {preset!r}. {suggest(preset, _PRESETS)}")
    result = np.tile(np.array(_PRESETS[preset]), (n_regions, 1))
    for name, given in constants.items():
        column = index_of(name, Balloon._fields, "hemodynamic constant")
        value = np.ravel(given)
        most = 1 if name in ("extraction", "grubb", "volume") else np.inf
        usable = value.dtype.kind in "fiu" and len(value) in (1, n_regions)
        if not (usable and np.all((value > 0) & (value < most))):
            raise InputError(
                f"Constant {name!r} cannot be {given}. Give a number between 0 and {most}, or "
                "one for each region."
            )
        result[:, column] = value
    return result


def named_inputs(settings: Fmri) -> list[str]:
    """Return the inputs that any network uses."""
    networks = [settings, *settings.networks.values()]
    return list(dict.fromkeys(name for n in networks for name in [*n.drives, *n.modulations]))


def named_regions(settings: Fmri) -> list[str]:
    """Return the regions that any network names."""
    names: list[str] = []
    for network in [settings, *settings.networks.values()]:
        names += [name for targets in network.drives.values() for name in targets]
        for arrows in [network.connections, *network.modulations.values()]:
            names += [end for link in parse_arrows(arrows, to_self=True) for end in link]
    return list(dict.fromkeys(names))


def wire(settings: Fmri, name: str | None, regions: list[str], inputs: list[str]) -> Wiring:
    """List the parameters of the shared network together with the one called `name`."""
    parts: list[FmriConnections] = [settings, *([] if name is None else [settings.networks[name]])]
    variances = settings.variances
    n = len(regions)
    found: dict[str, tuple[tuple[int, int, int, int], float]] = {}
    links = parse_arrows((text for part in parts for text in part.connections), to_self=True)
    for source, target in [(r, r) for r in regions] + links:
        j = index_of(source, regions, "region")
        i = index_of(target, regions, "region")
        found[f"{source} -> {target}"] = (COUPLING, i, j, 0), variances.connection
    for key, arrows in (item for part in parts for item in part.modulations.items()):
        layer = 1 + index_of(key, inputs, "input")
        for source, target in parse_arrows(arrows, to_self=True):
            j = index_of(source, regions, "region")
            i = index_of(target, regions, "region")
            found[f"{key} on {source} -> {target}"] = (COUPLING, i, j, layer), variances.modulation
    for key, targets in (item for part in parts for item in part.drives.items()):
        for target in targets:
            place = DRIVE, index_of(target, regions, "region"), index_of(key, inputs, "input"), 0
            found[f"{key} drives {target}"] = place, variances.drive
    _check_reach([place for place, _ in found.values()], regions, name)
    usual = [] if settings.method == "ml" else ["decay", "transit"]
    for constant in usual if settings.estimate is None else settings.estimate:
        for i, region in enumerate(regions):
            place = VESSEL, i, Balloon._fields.index(constant), 0
            found[f"{constant} of {region}"] = place, _VESSEL_VARIANCE[constant]
    base = Bilinear(
        np.zeros((1 + len(inputs), n, n)),
        np.zeros((n, len(inputs))),
        vessels(settings.hemodynamics, settings.constants, n),
    )
    places, prior = zip(*found.values(), strict=True)
    return Wiring(base, list(found), np.array(places, np.int64), np.array(prior))


def _check_reach(
    places: list[tuple[int, int, int, int]], regions: list[str], name: str | None
) -> None:
    """Refuse a region that no input reaches in the only network; a rival may leave one silent."""
    reached = {i for kind, i, _, _ in places if kind == DRIVE}
    if not reached:
        raise InputError(
            f"No input drives {'the network' if name is None else repr(name)}. Name an input and "
            "its regions in the setting fmri.drives."
        )
    for _ in regions:
        reached |= {i for kind, i, j, _ in places if kind == COUPLING and j in reached}
    silent = [region for i, region in enumerate(regions) if i not in reached]
    if silent and name is None:
        raise InputError(
            f"No input reaches region {silent[0]!r}. Connect it, drive it, or leave it out."
        )


def scans_for(path: Path, settings: Fmri, regions: list[str]) -> dict[str, Any]:
    """Read what the networks need from a file, as keyword arguments for `fmri.fit`."""
    if not (inputs := named_inputs(settings)):
        raise InputError(
            "The fmri engine needs a network and its inputs. Describe them under [fmri] in a "
            "file like configs/fmri.toml, and pass it with --config."
        )
    sampled = [name for name in inputs if name not in settings.inputs]
    return read_scans(path, [*(regions or named_regions(settings)), *settings.confounds], sampled)
