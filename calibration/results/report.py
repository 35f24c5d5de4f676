"""A fit as one HTML page that needs no other file, no script and no network."""

import base64
import io
from collections.abc import Callable, Iterable
from html import escape
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from . import plots, tables
from .record import Record

_MAX_SMILES = 60
_MAX_DROPPED = 2000
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1a202c; background: #fff; max-width: 1160px;
       margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h1 { margin-bottom: 0 } h2 { margin: 2.2rem 0 .4rem; font-size: 1.2rem } p { color: #4a5568; margin: .3rem 0 }
img { max-width: 100%; height: auto }
dl, .row { display: flex; flex-wrap: wrap; gap: .8rem } .row { gap: 0 3rem } .row > * { max-width: 100% }
dl div { background: #f4f6f8; border-radius: 6px; padding: .6rem 1rem }
dt { color: #4a5568; font-size: .85rem } dd { margin: 0; font-weight: 600 }
.warnings { background: #fffaf0; border-left: 4px solid #dd6b20; padding: .7rem 1rem .7rem 2rem }
.table { overflow-x: auto } summary { cursor: pointer; margin-top: .8rem }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; font-size: .9rem }
th, td { padding: .2rem .7rem; text-align: right; border-bottom: 1px solid #e6e8eb; white-space: nowrap }
th:first-child, td:first-child { text-align: left }
"""


def _table(frame: pd.DataFrame) -> str:
    cells = frame.astype(object).where(frame.notna(), "").astype(str)
    return f'<div class="table">{cells.to_html(index=False, border=0, escape=True, justify="unset")}</div>'


def _list(items: Iterable[str], kind: str) -> str:
    lines = "".join(f"<li>{escape(item)}</li>" for item in items)
    return f'<ul class="{kind}">{lines}</ul>' if lines else ""


def _picture(description: str, draw: Callable[..., None], *arguments: Any) -> str:
    figure, image = Figure(layout="constrained"), io.BytesIO()
    draw(figure, *arguments)
    figure.savefig(image, format="png", dpi=150, metadata={"Software": None})
    source = f"data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}"
    return f'<img alt="{description}" width="{100 * figure.get_figwidth():.0f}" src="{source}">'


def _dropped(dropped: pd.DataFrame) -> str:
    if dropped.empty:
        return "<p>None recorded.</p>"
    counts = dropped.reason.value_counts().rename("quotes").reset_index()
    which = f"The first {_MAX_DROPPED:,}" if len(dropped) > _MAX_DROPPED else "Each quote"
    return (
        f"{_table(counts)}<details><summary>{which}</summary>{_table(dropped.head(_MAX_DROPPED))}</details>"
    )


def render(fit: Record) -> str:
    frame, title = fit.to_frame(), escape(f"{type(fit.model).__name__} fit")
    figures = (f"<div><dt>{name}</dt><dd>{value}</dd></div>" for name, value in tables.headline(fit).items())
    return f"""<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<link rel="icon" href="data:,">
<title>{title}</title>
<style>{_STYLE}</style>
</head>
<body>
<h1>{title}</h1>
<p>{escape(tables.subject(fit))}</p>
<dl>{"".join(figures)}</dl>
{_list(fit.warnings, "warnings")}
{_list(fit.surface.notes, "notes")}
<div class="row">
<section><h2>Parameters</h2>{_table(tables.parameter_table(fit))}</section>
<section><h2>Correlations</h2>{_table(tables.correlation_table(fit))}</section>
</div>
<h2>Smiles</h2>
{_picture("Market and model implied vols by strike, for each expiry", plots.draw_smiles, frame, _MAX_SMILES)}
<h2>Residuals</h2>
{_picture("The error of each quote, by moneyness and maturity", plots.draw_error_map, frame)}
<h2>Errors by expiry</h2>
<p>Model less market, in vol points.</p>
{_table(tables.expiry_table(fit))}
<h2>Dropped quotes</h2>
{_dropped(fit.surface.dropped)}
</body>
</html>
"""
