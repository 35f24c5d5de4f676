import csv

import pandas as pd
import pytest

from calibration._files import write_atomically, write_csv


def test_text_cannot_become_a_formula_and_numbers_stay_numbers(tmp_path):
    texts = ["=1+1", " @SUM(A1)", "-2+3", "\tx", "-1.5", "plain", None]
    write_csv(pd.DataFrame({"=header": texts, "number": -0.25}), tmp_path / "out.csv")
    with open(tmp_path / "out.csv", newline="") as stream:
        header, *rows = csv.reader(stream)
    assert header == ["'=header", "number"]
    assert [row[0] for row in rows] == ["'=1+1", "' @SUM(A1)", "'-2+3", "'\tx", "-1.5", "plain", ""]
    assert {row[1] for row in rows} == {"-0.25"}


def test_a_read_only_file_is_not_replaced(tmp_path):
    (tmp_path / "fit.json").touch(0o444)
    with pytest.raises(PermissionError, match=r"fit\.json: it is read-only"):
        write_atomically(tmp_path / "fit.json", "new")


def test_a_failed_write_leaves_the_old_file_and_no_other(tmp_path):
    path = tmp_path / "fit.json"
    write_atomically(path, "old")
    with pytest.raises(UnicodeError):
        write_atomically(path, "\ud800")
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]
    with pytest.raises(FileNotFoundError, match="does not exist"):
        write_atomically(tmp_path / "absent" / "fit.json", b"")
