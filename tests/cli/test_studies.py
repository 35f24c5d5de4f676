"""`compare`, `history`, `--event` and a model of the user's own, on the command line."""

import json
import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from jaxprice_cli import main

OWN = """
import jaxprice as jp


class Flat(jp.Model):
    variance: float = jp.parameter(above=0, typical=(0.01, 0.2))

    def log_transform(self, z, t):
        return self.variance * t * z * (z - 1) / 2
"""


def quotes(date, vol, event=0.0):
    """An event, if any, comes 45 days after the date."""
    days, strike = (each.ravel() for each in np.meshgrid([30, 60, 120], [90, 100, 110]))
    return pd.DataFrame(
        {
            "date": date,
            "expiry": pd.Timestamp(date) + pd.to_timedelta(days, "D"),
            "strike": strike,
            "forward": 100,
            "implied_vol": np.sqrt(vol**2 + (days > 45) * event**2 * 365 / days),
        }
    )


@pytest.fixture
def run(capsys, monkeypatch, tmp_path):
    monkeypatch.setattr("jaxprice_cli.cache.enable", lambda: None)
    monkeypatch.chdir(tmp_path)
    quotes("2024-01-02", 0.2).to_csv("day.csv", index=False)

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main(list(map(str, arguments)))
        return stop.value.code, *capsys.readouterr()

    return run


def test_history_follows_the_vol_past_a_bad_day(run):
    days = [quotes(f"2024-01-0{day}", vol) for day, vol in ((2, 0.2), (3, 0.25), (4, 0.3))]
    days[1]["implied_vol"] = -1
    pd.concat(days).to_csv("days.csv", index=False)
    code, _, err = run("history", "days.csv", "--model", "black-scholes", "--out", "table.csv")
    table = pd.read_csv("table.csv").dropna(subset="sigma")
    assert code == 0 and "2024-01-03" in err and table.date.tolist() == ["2024-01-02", "2024-01-04"]
    np.testing.assert_allclose(table.sigma, [0.2, 0.3], atol=1e-6)


@pytest.mark.slow
def test_history_takes_a_vendors_archive_as_it_is(run, real_quotes, tmp_path):
    archive = real_quotes / "ivolatility_spx_2011_five_days.zip"
    assert run("history", archive, "--out", "table.csv", "--report", "page.html")[0] == 0
    table = pd.read_csv("table.csv")
    assert len(table) == 5 and table.rho.between(-1, -0.5).all() and (table.rmse < 0.03).all()
    assert "kappa" in (tmp_path / "page.html").read_text()


@pytest.mark.slow
def test_compare_puts_the_models_in_one_table_and_one_page(run, tmp_path):
    quotes("2024-01-02", 0.2, 0.08).to_csv("day.csv", index=False)
    code, out, _ = run("compare", "day.csv", "--models", "black-scholes,mixture", "--report", "page.html")
    page = (tmp_path / "page.html").read_text().lower()
    assert code == 0 and all(name in text for name in ("black", "mixture") for text in (out.lower(), page))


@pytest.mark.slow
def test_an_events_size_is_recovered(run):
    quotes("2024-01-02", 0.2, 0.08).to_csv("day.csv", index=False)
    code, out, _ = run("calibrate", "day.csv", "--model", "black-scholes", "--event", "2024-02-16", "--json")
    assert code == 0 and json.loads(out)["model"]["parts"][1]["stds"] == pytest.approx([0.08], rel=1e-3)


@pytest.mark.slow
def test_a_model_of_ones_own_is_imported_only_when_it_is_named(run, tmp_path):
    (tmp_path / "mine_flat.py").write_text(OWN)
    (tmp_path / "book.csv").write_text("strike,T,type\n100,0.25,call\n")
    assert run("calibrate", "day.csv", "--model", "mine_flat:Flat", "--save", "fit.json")[0] == 0
    (tmp_path / "mine_flat.py").write_text(OWN + "open('imported', 'w')")
    command = [sys.executable, "-m", "jaxprice_cli", "price", "book.csv", "--fit", "fit.json"]
    other = subprocess.run(
        command, capture_output=True, text=True, env=os.environ | {"JAXPRICE_CACHE_DIR": "cache"}
    )
    assert other.returncode == 1 and "--model" in other.stderr and not (tmp_path / "imported").exists()
    code, out, _ = run("price", "book.csv", "--fit", "fit.json", "--model", "mine_flat:Flat")
    assert code == 0 and float(out.splitlines()[1].split(",")[-1]) == pytest.approx(3.98776, abs=1e-4)
