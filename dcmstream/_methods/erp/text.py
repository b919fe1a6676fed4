"""An evoked fit as text."""

from collections.abc import Iterator

import numpy as np

from dcmstream._methods.erp.message import ErpResult


def _quality(result: ErpResult) -> Iterator[str]:
    if result.explained_overall is None:
        shares = (f"{c} {e:.0%}" for c, e in zip(result.channels, result.explained, strict=True))
        yield f"Explained: {', '.join(shares)}"
    else:
        yield f"Explained: {result.explained_overall:.0%} of {len(result.channels)} electrodes"
    yield f"Dispersion: {result.dispersion:.1f} (1 if only noise is left)"


def _networks(result: ErpResult, width: int) -> Iterator[str]:
    """Show every step from a free energy to its probability."""
    withheld = any(network.withheld for network in result.networks)
    costly = any(network.prior_cost for network in result.networks)
    headings = ["Free energy", *withheld * ["Withheld"], *costly * ["Prior cost"], "Score"]
    yield f"{'Network':{width}}" + "".join(f"{h:>13}" for h in [*headings, "Probability"])
    for n in result.networks:
        if n.free_energy is None:
            yield f"{n.name:{width}}{'failed':>13}"
            continue
        score = n._score(result.dispersion)
        figures = [n.free_energy, *withheld * [n.withheld], *costly * [n.prior_cost], score]
        row = "".join(f"{figure:13.1f}" for figure in figures) + f"{n.probability:13.3f}"
        yield f"{n.name:{width}}{row}{'' if n.converged else '  not converged'}"
    evidence = "(free energy - withheld)" if withheld else "free energy"
    yield f"The highest score wins: {evidence} / dispersion{costly * ' - prior cost'}."
    if withheld:
        yield "Withheld: what a network gains from an input region that the data do not show."
    if costly:
        yield "Prior cost: erp.link_cost, the log odds against a chain that you did not propose."


def _sources(result: ErpResult, width: int) -> Iterator[str]:
    yield f"{'Source':{width}}{'Peak (nA m)':>13}{'at (ms)':>9}{'Clarity':>9}   Orientation"
    for source in result.sources:
        peaks = abs(np.array(source.activity)).max(axis=0)
        peak = f"{1e9 * peaks.max():13.3g}{1000 * result.times[peaks.argmax()]:9.0f}"
        towards = " ".join(f"{x:+.2f}" for x in source.orientation)
        yield f"{source.name:{width}}{peak}{source.clarity:9.2f}   {towards}"


def _parameters(result: ErpResult, width: int) -> Iterator[str]:
    yield f"{'Parameter':{width}}{'Value':>13}      {'90% interval':24}Probability"
    for p in result.parameters:
        interval = f"{p.low:.3g} to {p.high:.3g}"
        chance = "" if p.probability is None else f"{p.probability:.3f}"
        if p.kind != "fluctuation":
            yield f"{p.name:{width}}{p.value:13.3g} {p.unit:5}{interval:24}{chance}"
    for c in result.contrasts:
        yield f"\nContrast {c.name!r}: {c.mean:.3g} ± {c.sd:.2g}, p = {c.probability:.3f}"


def tabulate(result: ErpResult) -> str:
    names = [each.name for part in (result.networks, result.parameters) for each in part]
    width = 2 + max(map(len, ["Parameter", *names]))
    lines = [result.describe(), *_quality(result), "", *_networks(result, width), ""]
    if result.sources:
        lines += [*_sources(result, width), ""]
    return "\n".join(line.rstrip() for line in [*lines, *_parameters(result, width)])
