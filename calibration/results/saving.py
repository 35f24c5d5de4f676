"""The saved form of a fit: strict JSON, in which null stands for NaN."""

import json
import math
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import jaxprice as jp

from ..building.surface import Surface
from ..fitting.diagnostics import Diagnostics
from .record import Record

FORMAT = 1
_QUOTE_COLUMNS = ("maturity", "strike", "implied_vol", "bid", "ask", "bid_vol", "ask_vol", "weight")


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, pd.Timestamp):
        return value.isoformat()
    return None if value is pd.NaT or (isinstance(value, float) and not math.isfinite(value)) else value


def summary(fit: Record) -> dict[str, Any]:
    """Everything but the single quotes. The command line prints this too."""
    surface = fit.surface
    return _plain(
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
    entries = summary(fit) | {"vols": _plain(vols)}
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
    quotes = pd.DataFrame(saved["vols"], dtype=float).drop(columns="model_vol")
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
    return Diagnostics(
        model_vols=np.array(saved["vols"]["model_vol"], dtype=float),
        parameters=table.astype({"value": float, "std_error": float}),
        correlation=pd.DataFrame.from_dict(saved["correlation"], orient="index", dtype=float),
        warnings=tuple(saved["warnings"]),
    )


def decode(path: str | os.PathLike[str], types: Iterable[type]) -> dict[str, Any]:
    """The fields of the `Fit` in a file."""
    file = Path(path).expanduser()
    if not file.exists():
        raise FileNotFoundError(
            f"no such file: {file}. A fit is written by fit.save or `jaxprice calibrate --save`."
        )
    try:
        saved = json.loads(file.read_bytes())
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{file} is not a saved fit: it is not valid JSON ({error})") from None
    if not isinstance(saved, dict) or "format" not in saved:
        raise ValueError(f'{file} is not a saved fit: it has no "format" entry')
    if saved["format"] != FORMAT:
        raise ValueError(
            f"{file} has format {saved['format']!r}, and this jaxprice reads {FORMAT}: upgrade it"
        )
    try:
        return {
            "model": jp.from_dict(saved["model"], types),
            "surface": _surface(saved),
            "converged": bool(saved["converged"]),
            "loss": float(saved["loss"]),
            "steps": int(saved["steps"]),
            "_details": _diagnostics(saved),
        }
    except KeyError as error:
        raise ValueError(
            f"{file} is not a whole saved fit: it lacks {error}. Write one with --save."
        ) from None
    except (TypeError, ValueError, AttributeError) as error:
        raise ValueError(f"cannot load the fit in {file}: {error}") from None
