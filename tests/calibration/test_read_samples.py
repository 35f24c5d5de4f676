"""Made-up files in vendors' layouts, priced by Black's formula or a tree, and read by the command."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from jaxprice_cli import main

FOLDER = Path(__file__).parent / "layouts"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())


@pytest.mark.parametrize("name", EXPECTED)
def test_forwards_vols_and_counts(name, tmp_path, monkeypatch):
    monkeypatch.setattr("jaxprice_cli.cache.enable", lambda: None)
    expected, out = EXPECTED[name], tmp_path / "kept.csv"
    with pytest.raises(SystemExit) as stop:
        main(["quotes", str(FOLDER / name), *expected["options"], "--out", str(out)])
    assert stop.value.code == 0
    kept = pd.read_csv(out)
    assert len(kept) == expected["count"]
    for when, forward in expected["forwards"].items():
        rows = kept[kept.expiry.str.startswith(when) if "-" in when else kept.maturity == float(when)]
        assert rows.forward.iloc[0] == pytest.approx(forward, rel=2e-4)
        assert np.interp(forward, rows.strike, rows.implied_vol) == pytest.approx(
            expected["atm_vol"], abs=2e-3
        )
