"""Damaged copies of the fixtures give a surface or a `QuoteError`, and lose no row without a reason."""

import gzip
import io
import os
import random
import re

import numpy as np
import pytest

from calibration import QuoteError, read_book, read_quotes
from tests.support import chains, vendors
from tests.support.containers import as_parquet, as_xls, as_xlsx, zipped

COPIES = int(os.environ.get("JAXPRICE_FUZZ_COPIES", 2))  # Of each file.
ROWS = chains.chain(expiries=chains.EXPIRIES[:2], strikes=chains.STRIKES[4:13:2])
TABLE = chains.long_prices(ROWS)
JUNK = [
    "",
    "-",
    "0",
    "-1",
    "1e308",
    "1e-300",
    "nan",
    "inf",
    "9" * 400,
    "50%",
    "1,5",
    "ATM",
    "25P",
    "3M",
    "Put",
]
JUNK += [
    "bid",
    "Strike",
    "2024-01-17",
    "9999-12-31",
    "01/02/03",
    "\x1b[2J",
    "\0",
    '"',
    "é",
    "²",
    "[]",
    "null",
]
TEXTS = {write.__name__: write(ROWS) for write in vendors.WRITERS} | {
    "cboe": chains.cboe(ROWS),
    "deribit": chains.deribit(ROWS, chains.DATE).to_csv(index=False),
    "vols": chains.long_vols(ROWS).to_csv(index=False),
    "rows": TABLE.melt(list(TABLE)[:4], value_name="price").to_csv(index=False),
    "grid": "Spot,100\nTenor,Rate,90%,ATM,110%\n1M,4,25,21,19\n1Y,4,24,22,20\n",
    "deltas": "Spot,1.1\nDelta,1M,1Y\nForward,1.1,1.12\nATM,8,9\n25RR,-0.2,-0.3\n25BF,0.2,0.3\n",
}
BINARIES = {
    "gzip": lambda: gzip.compress(TEXTS["cboe"].encode(), mtime=0),
    "zip": lambda: zipped({"q.csv": TEXTS["cboe"]}),
    "xlsx": lambda: as_xlsx(TABLE),
    "xls": lambda: as_xls(TABLE),
    "parquet": lambda: as_parquet(TABLE),
}


def with_bad_bytes(content, draw):
    content, at = bytearray(content), draw.randrange(len(content))
    end = draw.choice([at + 1, at + 1, at + 8, len(content)])
    content[at:end] = draw.randbytes(draw.choice([0, min(end - at, 8)]))
    return bytes(content)


def with_bad_text(text, draw):
    for _ in range(draw.choice([1, 1, 3, 10])):
        parts = re.split(draw.choice([r"([,\n:{}])", r"([,\n:{}])", r"(\n)"]), text)
        i, j = (draw.randrange(0, len(parts), 2) for _ in range(2))
        i = draw.choice([i, i, i % 30])  # The titles and the header decide the most.
        parts[i] = draw.choice([parts[j], draw.choice(JUNK), draw.choice(JUNK)])
        text = "".join(parts)
    return text.encode()


def outcome(content, read=read_quotes, **options):
    try:
        return read(io.BytesIO(content), **options)
    except QuoteError:
        return None


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", [*TEXTS, *BINARIES])
def test_a_damaged_file_gives_a_surface_or_a_quote_error(name):
    whole = BINARIES[name]() if name in BINARIES else TEXTS[name].encode()
    for seed in range(COPIES):
        draw = random.Random(f"{name} {seed}")
        content = (
            with_bad_text(TEXTS[name], draw)
            if name in TEXTS and seed % 4 != 1
            else with_bad_bytes(whole, draw)
        )
        outcome(content, read_book, date=chains.DATE)
        if (surface := outcome(content)) is not None:
            numbers = surface.to_frame()[["maturity", "strike", "forward", "discount", "implied_vol"]]
            assert (np.isfinite(numbers) & (numbers > 0)).all(axis=None) and 0 < surface.spot < np.inf
            assert (surface.dropped.reason != "").all()


@pytest.mark.parametrize(
    ("table", "quotes_a_row"), [(TABLE, 1), (TABLE.pivot(index=list(TABLE)[:3], columns="type"), 2)]
)
def test_every_damaged_row_is_kept_or_dropped(table, quotes_a_row):
    if quotes_a_row == 2:
        table = table.set_axis(map(" ".join, table.columns), axis=1).reset_index()
    surfaces = 0
    for seed in range(3 * COPIES):
        draw, cells = random.Random(seed), table.astype(object)
        for _ in range(3):
            cells.iloc[draw.randrange(len(cells)), draw.randrange(cells.shape[1])] = draw.choice(JUNK)
        if (surface := outcome(cells.to_csv(index=False).encode())) is not None:
            lines = sorted([*surface.to_frame().line, *surface.dropped.line])
            assert lines == np.repeat(np.arange(len(table)) + 2, quotes_a_row).tolist()
            surfaces += 1
    assert surfaces > COPIES
