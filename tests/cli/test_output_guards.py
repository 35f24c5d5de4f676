"""No output harms an input or a terminal, and a pipe that closes early loses no work."""

import csv
import io
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import calibration as cal
from jaxprice_cli import main
from jaxprice_cli.output import print_table

ROOT = Path(__file__).parents[2]
SAVED = ROOT / "tests" / "support" / "fit_format_1.json"
VOLS = "maturity,strike,implied_vol,spot,Div,Ex-Div Date\n1,90,0.25,100,0.5,\n1,110,0.21,100,0.5,\n"
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs /dev/stdout and broken pipes")


@pytest.fixture
def run(capfd, monkeypatch, tmp_path):
    """Runs a command in a folder with quotes and a fit. Fitting and pricing, not tested here, are instant."""
    monkeypatch.setattr("jaxprice_cli.cache.enable", lambda: None)
    monkeypatch.chdir(tmp_path)
    Path("day").mkdir()
    Path("day/vols.dat").write_text(VOLS)
    Path("fit.json").write_bytes(SAVED.read_bytes())

    def run(command):
        with pytest.raises(SystemExit) as stop:
            main(command.split())
        return stop.value.code, *capfd.readouterr()

    run.fits = []
    monkeypatch.setattr("jaxprice.price_batch", lambda *_, **__: np.ones(1))
    monkeypatch.setattr(cal, "calibrate", lambda *_, **__: run.fits.append(1) or cal.load(SAVED))
    return run


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("calibrate day --save day/vols.dat", "also reads"),
        ("calibrate day --report link", "also reads"),
        ("calibrate day --start fit.json --save fit.json", "also reads"),
        ("calibrate day --prior fit.json --report ./day/../fit.json", "also reads"),
        ("calibrate day --save new --report new", "a name of its own"),
        ("quotes day/vols.dat --dropped link", "also reads"),
        ("price day/vols.dat --fit fit.json --out fit.json", "also reads"),
        ("calibrate day --save kept", "read-only"),
        ("calibrate day --save day", "is a folder"),
        pytest.param(
            "calibrate day --save /proc/fit.json",
            "cannot write /proc/fit.json",
            marks=pytest.mark.skipif(not Path("/proc/self").exists(), reason="needs a folder closed to root"),
        ),
    ],
)
def test_a_bad_output_is_refused_before_the_fit(run, command, message):
    os.link("day/vols.dat", "link")
    Path("kept").touch(0o444)
    before = {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}
    code, _, error = run(command)
    assert code == 1 and message in error and not run.fits
    assert before == {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def test_the_name_suggested_in_place_of_an_input_is_free_and_works(run):
    Path("fit-2.json").write_text("earlier")
    assert "Write to fit-3.json," in run("calibrate day --start fit.json --save fit.json")[2]
    assert run("calibrate day --start fit.json --save fit-3.json")[0] == 0
    assert cal.load("fit-3.json").converged


def test_quiet_keeps_warnings(run):
    error = run("calibrate day --quiet")[2]
    assert "Warning: 'Div' looks like cash" in error and "Note" not in error
    Path("book.csv").write_text("maturity,strike,type\n5,100,call\n")
    assert "Warning: 1 option(s) expire after" in run("price book.csv --fit fit.json --quiet")[2]


@posix_only
@pytest.mark.parametrize("stream", ["stdout", "stderr"])
def test_a_reader_that_leaves_does_not_stop_the_saving(run, monkeypatch, stream):
    reader, writer = os.pipe()
    os.close(reader)
    with monkeypatch.context() as patch, open(writer, "wb", buffering=0) as pipe:
        patch.setattr(sys, stream, io.TextIOWrapper(pipe, write_through=True))
        patch.setattr(sys, {"stdout": "stderr", "stderr": "stdout"}[stream], io.StringIO())
        run("calibrate day --save new.json --json")
    assert json.loads(Path("new.json").read_text())["quotes"] == 40


@posix_only
def test_a_new_process_appends_only_csv_and_loads_no_library_that_it_can_do_without(tmp_path):
    (tmp_path / "vols.csv").write_text(VOLS)
    (tmp_path / "all.csv").write_text("earlier\n")
    command = [sys.executable, "-X", "importtime", "-m", "jaxprice_cli", "quotes", tmp_path / "vols.csv"]
    command += ["--out", "/dev/stdout"]
    environment = os.environ | {"JAXPRICE_CACHE_DIR": str(tmp_path / "cache")}
    with open(tmp_path / "all.csv", "ab") as stream:
        done = subprocess.run(command, cwd=ROOT, env=environment, stdout=stream, stderr=subprocess.PIPE)
    earlier, header, *rows = (tmp_path / "all.csv").read_text().splitlines()
    assert (earlier, header[:15], len(rows)) == ("earlier", "maturity,strike", 2) and b"2 kept" in done.stderr
    loaded = {line.split("|")[-1].strip() for line in done.stderr.decode().splitlines()}
    assert "pandas" in loaded and not loaded & {"holidays", "openpyxl", "xlrd", "pyarrow.parquet"}


def test_piped_csv_is_utf_8_with_its_rows_whole_and_no_escape_codes(run, monkeypatch):
    Path("book.csv").write_bytes('maturity,strike,type,\x1b[2Jnote\n0.5,100,call,"€ 一\r=1+1"\n'.encode())
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(pipe := io.BytesIO(), "ascii", write_through=True))
    assert run("price book.csv --fit fit.json")[0] == 0
    header, *rows = csv.reader(io.StringIO(pipe.getvalue().decode(), newline=""))
    assert (header[3], [row[3] for row in rows]) == ("?[2Jnote", ["€ 一\r=1+1"])


def test_a_tables_headers_cannot_command_the_terminal(capsys):
    print_table(pd.DataFrame({"\x1b]0;title\x07": ["a\rb"]}), "Prices")
    shown = capsys.readouterr().out
    assert "?]0;title?" in shown and "a?b" in shown
