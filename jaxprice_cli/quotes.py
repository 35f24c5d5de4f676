"""`jaxprice quotes`: what was read, the forwards, and what was dropped and why."""

import json
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
import typer

import calibration as cal
from calibration._files import write_csv
from calibration.building.reasons import REASONS
from calibration.fitting.term_structure import at_the_money
from calibration.reading.errors import listed

from .output import beside, check_outputs, plain, print_table
from .reading_options import with_reading_options


def _expiries(surface: cal.Surface) -> pd.DataFrame:
    table, smiles = surface.expiries(), surface.to_frame().groupby("maturity")
    return table.assign(
        expiry=table.expiry.dt.strftime("%Y-%m-%d"),
        rate=-np.log(table.discount) / table.maturity + 0.0,
        atm_vol=at_the_money(surface.to_frame()).vol,
        min_strike=smiles.strike.min().to_numpy(),
        max_strike=smiles.strike.max().to_numpy(),
    )


def _summary(surface: cal.Surface) -> dict[str, Any]:
    expiries, dropped = _expiries(surface), surface.dropped
    return {
        "underlying": surface.underlying,
        "date": None if surface.date is None else surface.date.isoformat(),
        "spot": surface.spot,
        "read": len(surface) + len(dropped),
        "quotes": len(surface),
        "dropped": len(dropped),
        "reasons": dropped.reason.value_counts().to_dict(),
        "notes": surface.notes,
        "expiries": expiries.astype(object).where(expiries.notna(), None).to_dict("records"),
    }


def _expiry_table(surface: cal.Surface) -> pd.DataFrame:
    rows = _expiries(surface)
    table = pd.DataFrame(
        {
            "expiry": rows.expiry.fillna(""),
            "years": rows.maturity.map("{:.4f}".format),
            "forward": rows.forward.map("{:#.6g}".format),
            "discount": rows.discount.map("{:.5f}".format),
            "rate": rows.rate.map("{:.2%}".format),
            "ATM vol": rows.atm_vol.map("{:.2%}".format),
            "quotes": rows["count"].map("{:,}".format),
            "strikes": [
                f"{low:g}-{high:g}" for low, high in zip(rows.min_strike, rows.max_strike, strict=True)
            ],
        }
    )
    return table.loc[:, (table != "").any()]


def _reason_table(dropped: pd.DataFrame) -> pd.DataFrame:
    rows = [
        {"reason": reason, "quotes": f"{count:,}", "meaning": REASONS[reason].replace("`", "")}
        for reason, count in dropped.reason.value_counts().items()
    ]
    return pd.DataFrame(rows)


def _print(surface: cal.Surface) -> None:
    dropped, date = surface.dropped, surface.date
    when = None if date is None else f"{date:%Y-%m-%d %H:%M}".removesuffix(" 00:00")
    print(plain(", ".join(filter(None, (surface.underlying, when, f"spot {surface.spot:.6g}")))))
    files = listed(pd.concat([surface.to_frame().source, dropped.source]).unique(), 3)
    print(
        plain(
            f"Read {len(surface) + len(dropped):,} quotes from {files}: {len(surface):,} kept, "
            f"{len(dropped):,} dropped."
        )
    )
    print_table(_expiry_table(surface), "Expiries")
    if len(dropped):
        print_table(
            _reason_table(dropped), "Dropped (--dropped FILE lists each, with its line)", left=["meaning"]
        )
    if surface.notes:
        print("\nNotes")
        for note in surface.notes:
            print(plain(f"- {note}"))


@with_reading_options
def quotes(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="Quote files, or a folder, of one surface.")
    ],
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    kept: Annotated[
        Path | None,
        typer.Option("--out", "--kept", metavar="CSV", help="Write the kept quotes, with their vols."),
    ] = None,
    dropped: Annotated[
        Path | None,
        typer.Option("--dropped", metavar="CSV", help="Write the dropped quotes, with lines and reasons."),
    ] = None,
    *,
    reading: dict[str, Any],
) -> None:
    """Show what was read from quote files: the forwards, and what was dropped and why."""
    check_outputs([kept, dropped], files)
    surface = cal.read_quotes(files, **reading)
    if kept is not None:
        write_csv(surface.to_frame(), kept)
    if dropped is not None:
        write_csv(surface.dropped, dropped)
    with beside(kept, dropped):
        if as_json:
            print(json.dumps(_summary(surface), indent=2, allow_nan=False))
        else:
            _print(surface)
