"""A table that is read in pieces is read under one interpretation, or refused."""

import gzip
import io

import numpy as np
import pandas as pd
import pytest

from calibration import QuoteError
from calibration.reading.containers.sources import stream_tables
from calibration.reading.options import Options
from calibration.reading.records import records_of


def in_pieces(*lines, size=2):
    options = Options()
    tables = stream_tables(io.StringIO("\n".join(lines)), options, size)
    return pd.concat([records_of(table, options) for table in tables], ignore_index=True)


def test_pieces_are_bounded_and_keep_their_lines():
    rows = [f"{i},0.5,note" for i in range(2, 1_002)]
    rows[500], rows[700] = "", '702,0.5,"two\nlines"'
    packed = io.BytesIO(gzip.compress("\n".join(["strike,T,note", *rows]).encode()))
    tables = list(stream_tables(packed, Options(), 300))
    assert [len(table.lines) for table in tables] == [300, 300, 199, 200]
    strikes = np.concatenate([table.columns[0].cells for table in tables]).astype(int)
    np.testing.assert_array_equal(strikes, np.delete(np.arange(2, 1_002), 500))
    np.testing.assert_array_equal(
        np.concatenate([table.lines for table in tables]), strikes + (strikes > 702)
    )


def test_what_the_first_piece_proves_holds_for_the_second():
    quotes = in_pieces(
        "date|expiry|term|strike|iv|rate|spot",
        "13/01/2024||90|950,5|20|4|1000",
        "||60|1000|21|4|",
        "||7|1.050|3|0,1|",
        "01/02/2024||7|1.100|3|0,1|",
    )
    assert quotes.date.dt.strftime("%m-%d").tolist() == ["01-13", "01-13", "01-13", "02-01"]
    assert quotes.strike.tolist() == [950.5, 1000, 1050, 1100] and (quotes.spot == 1000).all()
    np.testing.assert_allclose(quotes.maturity * 365, [90, 60, 7, 7])
    np.testing.assert_allclose(quotes.implied_vol, [0.2, 0.21, 0.03, 0.03])
    np.testing.assert_allclose(quotes.rate, [0.04, 0.04, 0.001, 0.001])


def test_a_section_runs_on_into_the_next_piece():
    rows = ("2024-02-16,", "90,0.2", "2024-03-15,", "90,0.2", "100,0.2", "110,0.2")
    assert in_pieces("strike,iv", *rows, size=3).expiry.dt.month.tolist() == [2, 3, 3, 3]


@pytest.mark.parametrize(
    ("header", "first", "second", "remedy"),
    [
        ("date|expiry|K|iv", "01/02/2024|03/15/2024|90|0.2", "13/02/2024|2024-03-15|90|0.2", "--day-first"),
        ("T|K|iv", "1|1.050|20", "1|950,5|20", "--decimal"),
        ("T|K|iv|cost", "1|1.050|20|1", "1|1.100|20|2,5", "--decimal"),
        ("T|K|iv", "1|90|0.2", "1|90|20", "--vol-unit"),
        ("T|K|iv|rate", "1|90|0.2|0.1", "1|90|0.2|2", "--rate-unit"),
        ("T|K|iv", "1|90|0.2", "90|90|0.2", "--maturity-unit"),
        ("T|K|type|mid|mark", "1|90|C||5", "1|90|C|6|5", "--column price="),
    ],
)
def test_a_piece_that_contradicts_an_earlier_one_is_refused(header, first, second, remedy):
    with pytest.raises(QuoteError, match=f"lines 4 to 5.*{remedy}"):
        in_pieces(header, first, first, second, second)
