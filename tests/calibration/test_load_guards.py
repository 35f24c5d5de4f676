"""A saved fit that is too large, or whose entries contradict each other, is refused."""

import json
import tracemalloc
from pathlib import Path

import pytest

import calibration as cal

SAVED = Path(__file__).parents[1] / "support" / "fit_format_1.json"


@pytest.mark.parametrize(
    ("place", "value", "message"),
    [
        (["model", "kappa"], 9.0, 'kappa is 9.0 under "model"'),
        (["quotes"], 39, '"quotes" is 39'),
        (["rmse"], 0.01, '"rmse" is 0.01'),
        (["vols", "implied_vol", 3], 0.9, '"rmse"'),
        (["vols", "model_vol"], [0.2], "same length"),
        (["expiries", 0, "count"], 9, "does not count"),
        (["spot"], 1e4, '"spot" is 10000'),
        (["spot"], -100, '"spot" is -100'),
        (["date"], "2027-01-01", 'do not run from "date"'),
        (["correlation", "speed"], {"v0": 0.5}, '"correlation"'),
        (["converged"], "false", "neither true nor false"),
    ],
)
def test_contradictions(place, value, message, tmp_path):
    entry = saved = json.loads(SAVED.read_text())
    for key in place[:-1]:
        entry = entry[key]
    entry[place[-1]] = value
    (tmp_path / "fit.json").write_text(json.dumps(saved))
    with pytest.raises(ValueError, match=message):
        cal.load(tmp_path / "fit.json")


def test_a_file_of_countless_lists_is_not_parsed(tmp_path):
    (tmp_path / "fit.json").write_text('{"format": 1, "vols": [' + "[]," * 600_000 + "1]}")
    with pytest.raises(ValueError, match="lists and objects"):
        cal.load(tmp_path / "fit.json")


def test_a_huge_file_is_refused_without_being_read_whole(tmp_path):
    with open(tmp_path / "fit.json", "wb") as sparse:
        sparse.truncate(180 * 10**6)
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="too large for a saved fit"):
            cal.load(tmp_path / "fit.json")
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()
