"""A fit as one page: the verdict, the charts, how it was made, and then the detail."""

from . import overview, plots, tables
from .page import Page
from .record import Record

_MAX_SMILES = 12


def render(fit: Record) -> str:
    frame, name, dropped = fit.to_frame(), tables.model_name(fit.model), fit.surface.dropped
    page, (grade, verdict) = Page(f"{name} fit", tables.subject(fit)), tables.verdict(fit)
    page.text(verdict, grade)
    page.figures(tables.headline(fit))
    page.lines([*fit.warnings, *fit.remarks, *(n for n in fit.surface.notes if n.startswith("Warning"))])

    page.heading("Errors", "Model less market." if fit.inside_spread is None else _AGAINST_THE_SPREAD)
    page.picture("The error of each quote, and of each expiry", overview.draw_errors, frame, fit.by_expiry())
    page.heading("Vol and skew at the money", "The skew is the change in vol for a strike that is 1% higher.")
    page.picture("The term structures of vol and skew", overview.draw_term_structures, {name: frame})
    page.heading("Rates and forwards", "As the quotes imply them, or as they were given.")
    page.picture("Zero rates, dividend yields and forwards", overview.draw_carry, fit.surface)
    page.heading("Density", "Risk-neutral. Gamma has the same shape, so a bump here is a bump in gamma.")
    page.picture("The density of the price at some expiries", overview.draw_densities, fit)
    page.heading("Smiles", "At evenly chosen expiries. Under each smile are its errors, magnified.")
    page.picture("Market and model vols by strike", plots.draw_smiles, frame, _MAX_SMILES, True)

    page.heading("How the fit was made")
    page.figures(tables.how_made(fit))
    page.lines((note for note in fit.surface.notes if not note.startswith("Warning")), "notes")
    if len(fit.parameters):
        page.heading("Parameters")
        page.table(tables.parameter_table(fit))
        page.table(tables.correlation_table(fit), "Correlations")
    page.heading("Errors by expiry", "Model less market, in vol points.")
    page.table(tables.expiry_table(fit))
    page.table(tables.outside_table(fit), "The quotes that were missed, the worst first")
    page.heading("Dropped quotes", "" if len(dropped) else "None recorded.")
    page.table(dropped.reason.value_counts().rename("quotes").reset_index())
    page.table(dropped, "Each quote")
    return page.html()


_AGAINST_THE_SPREAD = (
    "Model less market, in half-spreads: between -1 and 1 the model is inside the bid and the ask."
)
