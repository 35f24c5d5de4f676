"""Chunks, devices, processes and float32."""

import json
import os
import socket
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxprice as jp
from tests.support.cases import MARKET
from tests.support.closed_forms import black_scholes

ROOT = Path(__file__).parents[2]
rng = np.random.default_rng(0)


def test_a_flat_list_in_chunks(capsys):
    strikes, times = rng.uniform(50, 200, 1001), rng.choice([0.1, 0.5, 3.0], 1001)
    found = jp.price_batch(
        jp.BlackScholes(sigma=0.3), jp.European(strike=strikes, maturity=times), MARKET, chunk_size=300
    )
    np.testing.assert_allclose(found, black_scholes(100, strikes, times, 0.03, 0.01, 0.3)["price"], atol=1e-6)
    output = capsys.readouterr()
    assert "Pricing" in output.err and not output.out


@pytest.mark.parametrize("size", [4, 20])
def test_parameter_sets_in_chunks(size):
    vols, strikes = rng.uniform(0.1, 0.5, (7, 1)), np.linspace(80, 120, 6)
    option = jp.European(strike=strikes, maturity=1)
    found = jp.greeks_batch(jp.BlackScholes(sigma=vols), option, MARKET, chunk_size=size, progress=False)
    exact = black_scholes(100, strikes, 1, 0.03, 0.01, vols)
    np.testing.assert_allclose([found.gamma, found.params.sigma], [exact["gamma"], exact["vega"]], atol=1e-6)


def test_mistakes():
    inputs = jp.BlackScholes(sigma=0.3), jp.European(strike=100, maturity=1), MARKET
    with pytest.raises(ValueError, match="chunk_size must be"):
        jp.price_batch(*inputs, chunk_size=0)
    with pytest.raises(TypeError, match="cannot be traced"):
        jax.jit(jp.price_batch)(*inputs)


def start(script, *arguments, **environment):
    command = [sys.executable, "-m", f"tests.support.{script}", *map(str, arguments)]
    return subprocess.Popen(
        command, cwd=ROOT, env=os.environ | environment, stdout=subprocess.PIPE, text=True
    )


def report(process):
    try:
        output = process.communicate(timeout=600)[0]
    finally:
        process.kill()
    assert process.returncode == 0
    return json.loads(output.splitlines()[-1])


@pytest.mark.slow
def test_several_devices_give_the_results_of_one():
    found = report(start("on_devices", JAX_NUM_CPU_DEVICES="4"))
    assert found.pop("devices") == 4
    assert len(found) == 5 and max(found.values()) < 1e-12, found


@pytest.mark.slow
def test_two_processes_give_the_results_of_one():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    processes = [start("on_devices", port, rank) for rank in range(2)]
    try:
        for found in map(report, processes):
            assert found["devices"] == 2 and found["options"] < 1e-12
    finally:
        for process in processes:
            process.kill()


@pytest.mark.slow
def test_float32_meets_the_tolerance_on_paths_or_says_that_it_does_not():
    for contract, found in report(start("paths_in_float32", JAX_ENABLE_X64="0")).items():
        assert found["dtype"] == "float32" and (found["miss"] <= 1e-5 or not found["converged"]), contract


@pytest.mark.slow
def test_float32_is_accurate_and_honest():
    found = report(start("in_float32", JAX_ENABLE_X64="0"))
    assert found["dtype"] == "float32"
    assert found["unconverged"] == 0
    assert found["worst error"] < 1e-5 and found["error over estimate"] <= 1
    assert found["worst relative error of a Greek"] < 1e-3
