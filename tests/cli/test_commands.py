import importlib.util
import io
import json
import os
import subprocess
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest

import jaxprice as jp
from jaxprice_cli import cache, main
from jaxprice_cli.calibrate import EXAMPLE
from jaxprice_cli.models import MODELS
from tests.support import surfaces

ROOT = Path(__file__).parents[2]
SAVED = ROOT / "tests" / "support" / "fit_format_1.json"


@pytest.fixture
def run(capsys, monkeypatch, tmp_path):
    monkeypatch.setattr(cache, "enable", lambda: None)
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return stop.value.code, *capsys.readouterr()

    return run


def test_the_example_is_fitted_shown_saved_and_started_from(run):
    code, out, err = run("calibrate", "--example", "--save", "fit.json", "--report", "fit.html")
    assert code == 0 and "kappa" in out and "Errors by expiry" in out
    assert "simulated" in err and "start 4/4" in err
    assert "simulated" in Path("fit.html").read_text(encoding="utf-8")

    code, out, _ = run("calibrate", "--example", "--start", "fit.json", "--json")
    result = json.loads(out)
    assert code == 0 and result["converged"] and result["steps"] == 1 and result["rmse"] < 0.01
    assert result["quotes"] + result["dropped"] == len(pd.read_csv(EXAMPLE))
    assert isinstance(jp.from_dict(result["model"]), jp.Heston)


def test_fitting_options_reach_the_fit(run):
    options = "--fix kappa=2 --bound rho=-0.5:0 --loss price --weights spread --robust 0.001 --quiet --json"
    code, out, err = run("calibrate", "--example", *options.split())
    model = json.loads(out)["model"]
    assert code == 0 and (model["kappa"], model["rho"]) == (2, -0.5)
    assert err == "Warning: rho is at its lower bound, -0.5.\n"


def test_the_example_is_what_its_script_simulates():
    spec = importlib.util.spec_from_file_location("simulate", ROOT / "scripts" / "simulate_example.py")
    script = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(script)
    columns = ["strike", "bid", "ask"]
    np.testing.assert_allclose(script.simulate()[columns], pd.read_csv(EXAMPLE)[columns], atol=1e-9)


def test_a_dated_book_is_priced_and_its_text_stays_text(run):
    expiry = pd.Timestamp("2025-06-02") + pd.to_timedelta(surfaces.DAYS, "D")
    book = {
        "expiry": expiry,
        "strike": surfaces.STRIKE,
        "type": "call",
        "quantity": -2,
        "price": 1,
        "note": "=1+1",
    }
    pd.DataFrame(book).to_csv("book.csv", index=False)
    expected = surfaces.DISCOUNT * surfaces.heston_calls(**surfaces.HESTON)

    code, out, err = run("price", "book.csv", "--fit", SAVED)
    table = pd.read_csv(io.StringIO(out))
    assert code == 0 and "Book total" in err and (table.price == 1).all() and (table.note == "'=1+1").all()
    np.testing.assert_allclose(table.model_price, expected, atol=2e-6)
    np.testing.assert_allclose(table.value, -2 * expected, atol=4e-6)

    assert run("price", "book.csv", "--fit", SAVED, "--greeks", "--out", "prices.csv")[:2] == (0, "")
    up, down = (
        surfaces.heston_calls(**surfaces.HESTON | {"v0": (0.05**0.5 + h) ** 2}) for h in (1e-4, -1e-4)
    )
    np.testing.assert_allclose(
        pd.read_csv("prices.csv").vega, surfaces.DISCOUNT * (up - down) / 2e-4, atol=1e-4
    )


def test_every_model_is_listed_with_its_parameters(run):
    listing = run("models")[1]
    for name in MODELS:
        code, out, _ = run("models", name)
        assert name in listing and code == 0 and ("no parameters" if name == "mixture" else "typical") in out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("calibrate", "quote files or --example"),
        ("calibrate absent.csv", "absent.csv"),
        ("calibrate --example --model hestn", "Did you mean heston?"),
        ("calibrate --example --fix kappa=fast", "NAME=VALUE"),
        ("calibrate --example --fix speed=1", "no parameter 'speed'"),
        ("calibrate --example --bound rho=1", "NAME=LOW:HIGH"),
        ("calibrate --example --save absent/fit.json", "does not exist"),
        ("calibrate book.csv --save book.csv", "also reads"),
        ("calibrate --example --model bates --start SAVED", "holds a Heston"),
        ("calibrate --example --start book.csv", "not a saved fit"),
        ("price book.csv --fit absent.json", "no such file"),
        ("price book.csv --fit SAVED", "expired"),
    ],
)
def test_a_mistake_gets_one_message(run, arguments, message):
    Path("book.csv").write_text("expiry,strike,type\n2020-01-17,100,call\n")
    code, out, err = run(*(SAVED if word == "SAVED" else word for word in arguments.split()))
    assert (code, out) == (1, "")
    assert message in err.splitlines()[-1] and err.count("Error") == 1


@pytest.mark.skipif(not hasattr(os, "geteuid"), reason="needs POSIX permissions")
@pytest.mark.parametrize(("own", "above"), [(0o777, 0o700), (0o770, 0o700), (0o1777, 0o700), (0o700, 0o777)])
def test_the_cache_refuses_a_folder_that_others_can_write_to(own, above, tmp_path, monkeypatch, capsys):
    folder = tmp_path / "above" / "cache"
    folder.mkdir(parents=True)
    folder.chmod(own)
    folder.parent.chmod(above)
    monkeypatch.setenv("JAXPRICE_CACHE_DIR", str(folder))
    monkeypatch.setattr(cache, "jax", mock.Mock(**{"config.values": {"jax_compilation_cache_dir": None}}))
    cache.enable()
    assert "others can write" in capsys.readouterr().err
    cache.jax.config.update.assert_not_called()

    folder.chmod(0o700)
    folder.parent.chmod(0o1777)
    cache.enable()
    cache.jax.config.update.assert_any_call("jax_compilation_cache_dir", str(folder.resolve()))


@pytest.mark.slow
def test_the_cache_is_filled_mended_and_optional(tmp_path):
    """In new processes, since JAX sets its cache up once."""
    (tmp_path / "vols.csv").write_text("maturity,strike,implied_vol\n1,90,0.25\n1,110,0.21\n")
    command = [sys.executable, "-m", "jaxprice_cli", "calibrate", tmp_path / "vols.csv", "--spot", "100"]
    clean = {name: value for name, value in os.environ.items() if "CACHE" not in name}

    def check(cache_home):
        arguments = [*command, "--rate", "0", "--model", "black-scholes", "--json", "--quiet"]
        environment = clean | {"XDG_CACHE_HOME": str(cache_home)}
        done = subprocess.run(arguments, env=environment, cwd=ROOT, capture_output=True, text=True)
        assert done.returncode == 0 and "cache" not in done.stderr
        assert json.loads(done.stdout)["model"]["sigma"] == pytest.approx(0.23)

    check(tmp_path)
    entries = list((tmp_path / "jaxprice").glob("*-cache"))
    assert entries
    for entry in entries:
        entry.write_bytes(b"damaged")
    check(tmp_path)
    assert all(entry.read_bytes() != b"damaged" for entry in entries)
    check(tmp_path / "vols.csv")  # No folder can be made under a file, even by root.
