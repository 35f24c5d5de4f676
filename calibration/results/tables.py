"""A fit as text, for the terminal and the HTML report alike."""

import pandas as pd

from .record import Record


def _shown(values: pd.Series, spec: str) -> pd.Series:
    return values.map(lambda value: "" if pd.isna(value) else format(value, spec))


def headline(fit: Record) -> dict[str, str]:
    """The figures to read first."""
    figures = {
        "RMSE": f"{100 * fit.rmse:.3f} vol points",
        "Largest error": f"{100 * fit.max_error:.3f} vol points",
        "Sum of squared errors": f"{1e4 * (fit.to_frame().error ** 2).sum():.3f} (in vol points)",
    }
    if fit.inside_spread is not None:
        figures["Inside the spread"] = f"{fit.inside_spread:.1%} of quotes"
    return figures | {"Converged": f"{'yes' if fit.converged else 'NO'}, after {fit.steps} steps"}


def subject(fit: Record) -> str:
    """What was fitted, in a line."""
    surface, dropped = fit.surface, len(fit.surface.dropped)
    counts = f"{len(surface):,} quotes at {len(surface.expiries())} expiries"
    parts = (
        surface.underlying,
        None if surface.date is None else f"{surface.date:%Y-%m-%d}",
        f"spot {surface.spot:.6g}",
        f"{counts} ({dropped:,} dropped)" if dropped else counts,
    )
    return ", ".join(part for part in parts if part)


def parameter_table(fit: Record) -> pd.DataFrame:
    table = fit.parameters.reset_index()
    return pd.DataFrame(
        {
            "parameter": table.parameter,
            "value": _shown(table.value, ".6g"),
            "std. error": _shown(table.std_error, ".2g"),
            "status": table.status,
        }
    )


def correlation_table(fit: Record) -> pd.DataFrame:
    return fit.correlation.apply(_shown, spec="z.2f").reset_index(names="")


def expiry_table(fit: Record) -> pd.DataFrame:
    """Errors are in vol points. Columns that nothing is known about are left out."""
    expiries = fit.by_expiry()
    table = pd.DataFrame(
        {
            "expiry": _shown(expiries.expiry, "%Y-%m-%d"),
            "years": _shown(expiries.maturity, ".4f"),
            "forward": _shown(expiries.forward, "#.6g"),
            "quotes": _shown(expiries["count"], ","),
            "RMSE": _shown(100 * expiries.rmse, ".3f"),
            "mean": _shown(100 * expiries.mean_error, "+.3f"),
            "largest": _shown(100 * expiries.max_error, ".3f"),
            "in spread": _shown(expiries.inside_spread, ".0%"),
        }
    )
    return table.loc[:, (table != "").any()]
