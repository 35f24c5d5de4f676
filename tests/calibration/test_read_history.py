"""Every date of a source becomes the surface that its quotes were made from, whatever the others hold."""

import datetime as dt
import gc
import gzip
import io
import tempfile

import numpy as np
import pandas as pd
import pytest

from calibration import QuoteError, read_history, read_quotes
from tests.support import chains
from tests.support.chains import assert_recovers, chain, noted, save
from tests.support.containers import zipped

pytestmark = pytest.mark.filterwarnings("error")

SPOTS = {"2024-01-17": 4000.0, "2024-01-18": 4020.0, "2024-01-19": 3990.0}
STRIKES = np.arange(3800.0, 4201.0, 100.0)
ROWS = {day: chain(day, chains.EXPIRIES[:2], STRIKES, spot) for day, spot in SPOTS.items()}
TABLES = {day: chains.long_prices(rows, day) for day, rows in ROWS.items()}
ALL = pd.concat(TABLES.values(), ignore_index=True)


def assert_days(history, days=SPOTS):
    assert list(history) == [pd.Timestamp(day) for day in days]
    for day in days:
        assert_recovers(history[day], ROWS[day], discount=False, tolerance=1e-4)


def test_days_are_gathered_from_files_and_pieces_in_any_order(tmp_path, monkeypatch):
    monkeypatch.setattr("calibration.building.history._ROWS_A_PIECE", 20)
    shuffled = ALL.sample(frac=1, random_state=0)
    first, second = (part.to_csv(index=False).encode() for part in (shuffled[:35], shuffled[35:]))
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(first))
    (tmp_path / "b.zip").write_bytes(zipped({"b.csv": second, "README.txt": b"Quotes."}))
    history = read_history(tmp_path)
    assert_days(history)
    assert not history.failures
    assert sum(len(each) + len(each.dropped) for each in history.values()) == len(ALL)
    assert history[dt.date(2024, 1, 18)].date == pd.Timestamp("2024-01-18")
    assert "2024-01-20" not in history and history.get("soon") is None


def test_what_cannot_be_used_is_left_out_with_its_reason(tmp_path):
    table = ALL.assign(bid=ALL.bid.where(ALL.date != "2024-01-18", 0))
    save(tmp_path, pd.concat([table, ALL[:1].assign(date="17th")]), "all.csv")
    save(tmp_path, "<html>Too many requests", "failed.csv")
    (tmp_path / "cut.csv").write_bytes(gzip.compress(ALL.to_csv().encode())[:-20])
    with pytest.warns(UserWarning, match="Left out") as caught:
        history = read_history([tmp_path, tmp_path / "absent.csv"])
    assert_days(history, ["2024-01-17", "2024-01-19"])
    reasons = {
        pd.Timestamp("2024-01-18"): "zero bid",
        "all.csv": "no readable date on line 62",
        "failed.csv": "a web page",
        "cut.csv": "damaged",
        "absent.csv": "no such file",
    }
    assert set(history.failures) == set(reasons) and len(caught) == len(reasons)
    assert all(words in history.failures[key] for key, words in reasons.items())
    with pytest.raises(KeyError, match="zero bid"):
        history["2024-01-18"]


def test_a_file_that_fails_late_gives_no_half_days(tmp_path, monkeypatch):
    monkeypatch.setattr("calibration.building.history._ROWS_A_PIECE", 50)
    monkeypatch.setattr("calibration.reading.containers.text._CHARACTERS_A_BLOCK", 100)
    text = pd.concat([ALL] * 2).to_csv(index=False) + "x" * 200_000 + '"\n'
    with pytest.raises(QuoteError, match=r"No day is usable.*line 122"):
        read_history(save(tmp_path, text))


def test_a_date_in_a_files_name_serves_unless_it_is_the_expiry(tmp_path):
    names = ("spx_20240117_1600.csv", "18-Jan-2024.csv", "2024_01_19 to 2024-04-19.csv")
    for name, table in zip(names, TABLES.values(), strict=True):
        save(tmp_path, table.drop(columns="date"), name)
    for name in ("2024-04-19.csv", "01-02-2024.csv"):
        save(tmp_path, TABLES["2024-01-17"].drop(columns="date"), name)
    with pytest.warns(UserWarning, match="no readable date"):
        history = read_history(tmp_path)
    assert_days(history)
    assert noted(history["2024-01-17"], "file's or sheet's name")
    assert "--column date=" in history.failures["2024-04-19.csv"]
    assert "--day-first" in history.failures["01-02-2024.csv"]


def test_a_day_of_several_times_is_its_last_and_one_day_can_be_picked():
    day = "2024-01-17"
    morning = chains.long_prices(chain(day, chains.EXPIRIES[:2], STRIKES, 3950.0), f"{day} 10:00")
    table = pd.concat([morning, TABLES[day].assign(date=f"{day} 16:00"), TABLES["2024-01-18"]])
    assert_days(read_history(table), list(SPOTS)[:2])
    assert_days(read_history(table, date="2024-01-18"), ["2024-01-18"])


def test_the_folder_is_private_and_goes_with_the_mapping(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    history = read_history(TABLES["2024-01-17"])
    (folder,) = tmp_path.iterdir()
    assert not folder.stat().st_mode & 0o077
    del history
    gc.collect()
    with pytest.raises(QuoteError, match="No day is usable"):
        read_history(io.StringIO("nothing"))
    assert not list(tmp_path.iterdir())


def test_five_real_days_are_those_that_are_picked_one_by_one(real_quotes, monkeypatch):
    monkeypatch.setattr("calibration.building.history._ROWS_A_PIECE", 3_000)
    file = real_quotes / "ivolatility_spx_2011_five_days.zip"
    history = read_history(file)
    assert list(history) == list(pd.date_range("2011-01-03", "2011-01-07")) and not history.failures
    for day in ("2011-01-04", "2011-01-07"):
        alone = read_quotes(file, date=day)
        pd.testing.assert_frame_equal(history[day].to_frame(), alone.to_frame())
        assert (history[day].spot, history[day].date) == (alone.spot, alone.date)
