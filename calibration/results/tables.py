"""A fit as text, for the terminal and the HTML report alike."""

import pandas as pd

import jaxprice as jp
from jaxprice.internal import HasTransform

from ..fitting.events import is_mixture
from ..fitting.targets import NO_SPREAD
from .record import Record


def formatted(values: pd.Series, spec: str) -> pd.Series:
    return values.map(lambda value: "" if pd.isna(value) else format(value, spec))


def model_name(model: HasTransform) -> str:
    return " + ".join(map(model_name, model.parts)) if type(model) is jp.Sum else type(model).__name__


def verdict(fit: Record) -> tuple[str, str]:
    """Whether it is "good", "fair" or "poor", and a sentence that says what the fit may be used for."""
    share, error = fit.inside_spread, f"The RMSE is {100 * fit.rmse:.2f} vol points"
    if not fit.converged:
        return "poor", f"Do not use this fit: it has not converged. {error}."
    if share is None:
        grade = "good" if fit.rmse <= NO_SPREAD else "fair" if fit.rmse <= 0.01 else "poor"
        facts = f"{error}. The quotes have no spreads to judge it by."
    else:
        grade = "good" if share >= 0.95 else "fair" if share >= 0.75 else "poor"
        facts = f"{share:.1%} of the quotes are inside their bid-ask spread. {error}."
    use = {
        "good": "Good enough to mark a book",
        "fair": "Too loose for exact marks",
        "poor": "Not fit to mark a book",
    }
    advice = "" if grade == "good" or is_mixture(fit.model) else " For marks, fit Mixture (--model mixture)."
    return grade, f"{use[grade]}. {facts}{advice}"


def how_made(fit: Record) -> dict[str, str]:
    if (made := fit.settings) is None or (weights := fit.weights) is None:
        return {"Settings": "not recorded in this file's format"}
    losses = {
        "vol": "squared errors in implied vol",
        "price": "squared errors in price",
        "spread": "errors in half-spreads, far dearer outside the spread, and the density's roughness",
    }
    labels = {"weight": "the quotes' own column", "given": "given for each quote"}
    left_out, table = int((weights == 0).sum()), fit.parameters
    facts = {
        "Loss": losses.get(made["loss"], made["loss"]),
        "Weights": labels.get(made["weights"], made["weights"])
        + f"; {left_out:,} quote(s) have none" * bool(left_out),
        "Robust": made["robust"] and "large errors count for less",
        "Feller penalty": made["feller"] and f"{float(made['feller']):g}",
        "Prior": made["prior"] and f"of weight {made['prior_weight']:g}",
        "Held": ", ".join(table.index[table.status == "fixed"]),
        "Solver": made["optimizer"] + f", from {made['starts']} start(s)" * bool(made["bounds"]),
        "Pricing": ", ".join(
            f"{name}={value}" for name, value in made["method"].items() if value is not None
        ).removeprefix("type="),
        "Version": f"jaxprice {made['version']}",
    }
    return {name: str(text) for name, text in facts.items() if text}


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
            "value": formatted(table.value, ".6g"),
            "std. error": formatted(table.std_error, ".2g"),
            "status": table.status,
        }
    )


def correlation_table(fit: Record) -> pd.DataFrame:
    return fit.correlation.apply(formatted, spec="z.2f").reset_index(names="")


def expiry_table(fit: Record) -> pd.DataFrame:
    """Errors are in vol points. Columns that nothing is known about are left out."""
    expiries = fit.by_expiry()
    table = pd.DataFrame(
        {
            "expiry": formatted(expiries.expiry, "%Y-%m-%d"),
            "years": formatted(expiries.maturity, ".4f"),
            "forward": formatted(expiries.forward, "#.6g"),
            "quotes": formatted(expiries["count"], ","),
            "RMSE": formatted(100 * expiries.rmse, ".3f"),
            "mean": formatted(100 * expiries.mean_error, "+.3f"),
            "largest": formatted(100 * expiries.max_error, ".3f"),
            "in spread": formatted(expiries.inside_spread, ".0%"),
        }
    )
    return table.loc[:, (table != "").any()]


def outside_table(fit: Record) -> pd.DataFrame:
    """The largest errors first, in vol points."""
    rows = fit.outside()
    rows = rows.reindex(rows.error.abs().sort_values(ascending=False).index)
    rows = rows.reindex(columns=[*rows.columns.union(["expiry", "bid_vol", "ask_vol", "line"])])
    vols = {"bid": rows.bid_vol, "mid": rows.implied_vol, "ask": rows.ask_vol, "model": rows.model_vol}
    table = pd.DataFrame(
        {
            "expiry": formatted(rows.expiry, "%Y-%m-%d"),
            "years": formatted(rows.maturity, ".4f"),
            "strike": formatted(rows.strike, "g"),
            **{name: formatted(100 * column, ".2f") for name, column in vols.items()},
            "line": formatted(rows.line, ".0f"),
        }
    )
    return table.loc[:, (table != "").any()]
