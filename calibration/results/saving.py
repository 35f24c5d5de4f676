"""The saved form of a fit: strict JSON, in which null stands for NaN."""

import json
import math
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import jaxprice as jp

from ..building.strikes import is_near
from ..building.surface import Surface
from ..fitting.diagnostics import Diagnostics
from ..fitting.recipe import Recipe
from ..reading.errors import listed
from ..reading.exchanges import DAYS_A_YEAR
from .record import Record

FORMAT = 2  # Format 1 lacks "settings", "remarks" and the weights in the loss.
_MAX_MEGABYTES = 40  # Some 200,000 quotes. Parsed JSON takes many times its size in memory.
_MAX_CONTAINERS = 500_000  # Of lists and objects, which take the most. A fit has one for each expiry.
_QUOTE_COLUMNS = ("maturity", "strike", "implied_vol", "bid", "ask", "bid_vol", "ask_vol", "weight")


def plain(value: Any) -> Any:
    """For strict JSON."""
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, pd.Timestamp):
        return value.isoformat()
    return None if value is pd.NaT or (isinstance(value, float) and not math.isfinite(value)) else value


def summary(fit: Record) -> dict[str, Any]:
    """Everything but the single quotes. The command line prints this too."""
    surface = fit.surface
    return plain(
        {
            "format": FORMAT,
            "model": jp.to_dict(fit.model),
            "rmse": fit.rmse,
            "quotes": len(surface),
            "converged": fit.converged,
            "loss": fit.loss,
            "steps": fit.steps,
            "max_error": fit.max_error,
            "inside_spread": fit.inside_spread,
            "warnings": fit.warnings,
            "remarks": fit.remarks,
            "settings": fit.settings,
            "notes": surface.notes,
            "underlying": surface.underlying,
            "date": surface.date,
            "spot": surface.spot,
            "parameters": fit.parameters.to_dict("index"),
            "correlation": fit.correlation.to_dict("index"),
            "expiries": fit.by_expiry().to_dict("records"),
        }
    )


def encode(fit: Record) -> str:
    frame = fit.to_frame()
    vols = frame[[name for name in (*_QUOTE_COLUMNS, "model_vol") if name in frame]].to_dict("list")
    if (weights := fit.weights) is not None:
        vols["loss_weight"] = weights.tolist()
    entries = summary(fit) | {"vols": plain(vols)}
    # An entry a line: the model can be read at a glance, and thousands of quotes do not bury it.
    lines = (f" {json.dumps(key)}: {json.dumps(value, allow_nan=False)}" for key, value in entries.items())
    return "{\n" + ",\n".join(lines) + "\n}\n"


def _surface(saved: dict[str, Any]) -> Surface:
    expiries = pd.DataFrame(saved["expiries"]).astype(
        {"maturity": float, "forward": float, "discount": float}
    )
    curves = expiries[["maturity", "forward", "discount"]]
    if expiries["expiry"].notna().any():
        curves = curves.assign(expiry=pd.to_datetime(expiries["expiry"], format="ISO8601"))
    quotes = pd.DataFrame(saved["vols"], dtype=float).drop(
        columns=["model_vol", "loss_weight"], errors="ignore"
    )
    kept = quotes.merge(curves, on="maturity", how="left", validate="many_to_one")
    if not (kept[["maturity", "strike", "implied_vol", "forward", "discount"]] > 0).all(axis=None):
        raise ValueError("a maturity, strike, vol, forward or discount is missing or not positive")
    return Surface(
        kept.assign(call=kept.strike >= kept.forward),
        pd.DataFrame(columns=["line", "reason", "source"]),
        spot=float(saved["spot"]),
        date=None if saved["date"] is None else pd.Timestamp(saved["date"]),
        underlying=saved["underlying"],
        notes=tuple(saved["notes"]),
    )


def _diagnostics(saved: dict[str, Any]) -> Diagnostics:
    table = pd.DataFrame.from_dict(saved["parameters"], orient="index").rename_axis("parameter")
    if not saved["parameters"]:
        table = table.reindex(columns=["value", "std_error", "status"])
    recipe = weights = None
    if saved["format"] > 1 and saved["settings"] is not None:
        recipe, weights = Recipe.read(saved["settings"]), np.array(saved["vols"]["loss_weight"], dtype=float)
        if not (np.isfinite(weights).all() and weights.min() >= 0 < weights.max()):
            raise ValueError('"loss_weight" must be finite, at least 0, and not all 0')
    return Diagnostics(
        model_vols=np.array(saved["vols"]["model_vol"], dtype=float),
        parameters=table.astype({"value": float, "std_error": float}),
        correlation=pd.DataFrame.from_dict(saved["correlation"], orient="index", dtype=float),
        warnings=tuple(saved["warnings"]),
        recipe=recipe,
        weights=weights,
    )


def _value_at(saved: Any, name: str) -> object:
    """The number that a parameter's name, such as `parts.0.kappa[1]`, leads to in a saved model, or None."""
    try:
        for step in re.findall(r"\w+", name):
            saved = saved[int(step) if isinstance(saved, list) else step]
    except (LookupError, TypeError, ValueError):
        return None
    return saved if isinstance(saved, int | float) else None


def _agree(a: object, b: object) -> bool:
    """Numbers or arrays, within the rounding of single precision. Null agrees with NaN."""
    x, y = np.array(a, float), np.array(b, float)
    return x.shape == y.shape and bool(np.allclose(x, y, rtol=1e-5, atol=1e-9, equal_nan=True))


def _contradictions(saved: dict[str, Any], fit: Record) -> Iterator[str]:
    """Most of a file follows from its model, curves and vols, and must be what they give."""
    for name, row in saved["parameters"].items():
        if (value := _value_at(saved["model"], name)) is not None and not _agree(value, row["value"]):
            yield f'{name} is {value} under "model" and {row["value"]} under "parameters"'
    if not set(saved["correlation"]) <= set(saved["parameters"]):
        yield '"correlation" names parameters that "parameters" lacks'
    if fit.settings and not set(fit.settings["bounds"]) <= set(saved["parameters"]):
        yield '"settings" bounds parameters that "parameters" lacks'
    for name, value in {"quotes": len(fit.surface), "rmse": fit.rmse, "max_error": fit.max_error}.items():
        if not _agree(saved[name], value):
            yield f'"{name}" is {saved[name]}, and "vols" gives {value:g}'
    expiries = fit.surface.expiries()
    if not _agree([each["count"] for each in saved["expiries"]], expiries["count"]):
        yield '"expiries" does not count the quotes under "vols"'
    if not is_near(fit.surface.spot, expiries.forward[0], expiries.maturity[0]):
        yield f'"spot" is {saved["spot"]}, and the first forward {expiries.forward[0]:g}'
    if fit.date is not None and expiries.expiry.notna().any():
        years = (expiries.expiry - fit.date) / pd.Timedelta(days=DAYS_A_YEAR)
        # A file's own maturities may count business days, or start from the Friday before its date.
        if ((years - expiries.maturity).abs() > 0.11 * years.abs() + 0.03).any():
            yield 'the maturities under "expiries" do not run from "date"'


def _read(file: Path) -> Any:
    with open(file, "rb") as stream:
        text = stream.read(_MAX_MEGABYTES * 10**6 + 1)
    if len(text) > _MAX_MEGABYTES * 10**6:
        raise ValueError(
            f"{file} is over {_MAX_MEGABYTES} MB, which is too large for a saved fit. If it is one, fit "
            'fewer quotes, or pass its "model" entry to jaxprice.from_dict.'
        )
    if text.count(b"[") + text.count(b"{") > _MAX_CONTAINERS:
        raise ValueError(f"{file} is not a saved fit: it has over {_MAX_CONTAINERS:,} lists and objects")
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{file} is not a saved fit: it is not valid JSON ({error})") from None


def decode(path: str | os.PathLike[str], types: Iterable[type]) -> dict[str, Any]:
    """The fields of the `Fit` in a file."""
    file = Path(path).expanduser()
    if not file.exists():
        raise FileNotFoundError(
            f"no such file: {file}. A fit is written by fit.save or `jaxprice calibrate --save`."
        )
    saved = _read(file)
    if not isinstance(saved, dict) or "format" not in saved:
        raise ValueError(f'{file} is not a saved fit: it has no "format" entry')
    if saved["format"] not in range(1, FORMAT + 1):
        raise ValueError(
            f"{file} has format {saved['format']!r}, and this jaxprice reads up to {FORMAT}: upgrade it"
        )
    try:
        if not isinstance(saved.get("converged", False), bool):
            raise ValueError('"converged" is neither true nor false')
        fields = {
            "model": jp.from_dict(saved["model"], types),
            "surface": _surface(saved),
            "converged": saved["converged"],
            "loss": float(saved["loss"]),
            "steps": int(saved["steps"]),
            "_details": _diagnostics(saved),
        }
        contradictions = list(_contradictions(saved, Record(**fields)))
    except KeyError as error:
        raise ValueError(
            f"{file} is not a whole saved fit: it lacks {error}. Write one with --save."
        ) from None
    except (TypeError, ValueError, AttributeError, OverflowError, RecursionError) as error:
        raise ValueError(f"cannot load the fit in {file}: {error}") from None
    if contradictions:
        raise ValueError(
            f"{file} contradicts itself: {listed(contradictions, 3)}. Save the fit again. To price with "
            "other parameters, make the model in Python, or hold them with --fix."
        )
    return fields
