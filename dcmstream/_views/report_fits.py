"""The report's sections for a DCM of named networks."""

from dcmstream._figures import csd, networks, new_figure
from dcmstream._figures.erp import draw_fit
from dcmstream._methods.csd.message import CsdResult
from dcmstream._methods.csd.text import tabulate
from dcmstream._methods.erp.message import ErpResult
from dcmstream._views.markup import HALF, Markup, caption, columns, picture, section, table, tag


def evoked_section(name: str, fit: ErpResult, when: str) -> Markup:
    graph = new_figure(HALF, 3)
    networks.draw_graph(graph.add_subplot(), fit.network())
    estimates = (
        (
            p.name + (p.unit and f" ({p.unit})"),
            f"{p.value:.3g} ({p.low:.3g} to {p.high:.3g})",
            "" if p.probability is None else f"{p.probability:.3f}",
        )
        for p in fit.parameters
    )
    contrasts = (
        (c.name, f"{c.mean:.3g} ± {c.sd:.2g}", f"{c.probability:.3f}") for c in fit.contrasts
    )
    return section(
        name,
        caption(f"The fit to all trials up to {when}. {fit.describe()}."),
        picture(draw_fit(fit), "Measured and fitted responses"),
        columns(
            picture(graph, "The network"),
            table("Contrasts", ("", "mean ± SD", "probability"), contrasts),
        ),
        table("Parameters", ("", "estimate (90% interval)", "probability"), estimates),
    )


def spectra_section(fit: CsdResult, when: str) -> Markup:
    return section(
        "Cross-spectra",
        caption(f"The last fit, at {when}. {fit.describe()}."),
        picture(csd.draw_fit(fit), "Observed and predicted cross-spectra"),
        tag("pre", tabulate(fit)),
    )
