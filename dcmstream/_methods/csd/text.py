"""A fit of cross-spectra as text."""

from collections.abc import Iterator

from dcmstream._core.messages.populations import LEAST_SHRINKAGE, doubts
from dcmstream._methods.csd.message import CsdResult


def _channels(result: CsdResult, width: int) -> Iterator[str]:
    yield f"{'Channel':{width}}{'R² of log power':>16}{'Masses alone':>14}{'Misfit':>8}"
    columns = result.channels, result.explained, result.explained_by_masses, result.misfit
    for name, share, bare, misfit in zip(*columns, strict=True):
        yield f"{name:{width}}{share:16.3f}{bare:14.3f}{misfit:8.2f}"


def _networks(result: CsdResult, width: int) -> Iterator[str]:
    top = max(n.free_energy for n in result.networks if n.free_energy is not None)
    headings = f"{'Free energy':>16}{'Less the most':>14}{'Prior cost':>12}{'Probability':>13}"
    yield f"{'Network':{width}}{headings}{'Bagged':>8}"
    for n in result.networks:
        if n.free_energy is None:
            yield f"{n.name:{width}}{'failed':>16}"
        else:
            row = f"{n.free_energy:16.1f}{n.free_energy - top:14.1f}{n.prior_cost:12.1f}"
            note = "" if n.converged else "  not converged"
            yield f"{n.name:{width}}{row}{n.probability:13.3f}{n.bagged_probability:8.3f}{note}"


def _parameters(result: CsdResult, width: int) -> Iterator[str]:
    yield f"{'Parameter':{width}}{'Value':>10}     {'90% interval':22}Probability"
    misfits = result._misfits()
    for p in result.parameters:
        interval = f"{p.low:.3g} to {p.high:.3g}"
        chance = "" if p.probability is None else f"{p.probability:.3f}"
        row = f"{p.name:{width}}{p.value:10.3g} {p.unit:4}{interval:22}{chance:12}"
        yield row + doubts(p.shrinkage < LEAST_SHRINKAGE, p.target in misfits)
    if any(p.shrinkage < LEAST_SHRINKAGE for p in result.parameters):
        yield "(prior): the data say little about it."


def tabulate(result: CsdResult) -> str:
    names = [each.name for part in (result.networks, result.parameters) for each in part]
    width = 2 + max(map(len, ["Parameter", *result.channels, *names]))
    lines = [result.describe()]
    for part in _channels, _networks, _parameters:
        lines += ["", *part(result, width)]
    return "\n".join(line.rstrip() for line in lines)
