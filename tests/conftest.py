import collections
import os
import sys
from importlib.metadata import version
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# The suite compiles hundreds of programs and runs each a few times, so it trades their speed for the
# compiler's. Set XLA_FLAGS, even to nothing, to test with full optimisation, as the benchmarks do.
_QUICK = "--xla_backend_optimization_level=0 --xla_cpu_parallel_codegen_split_count=2"
_QUICK += " --xla_disable_hlo_passes=while-loop-invariant-code-motion,while-loop-constant-sinking"
if version("jaxlib").startswith("0.10."):
    _QUICK += " --xla_cpu_use_fusion_emitters=false"
os.environ.setdefault("XLA_FLAGS", _QUICK)

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="module")
def room_for_compiled_code():
    """Linux allows a process 65,530 memory maps by default, and compiled programs hold theirs for ever."""
    yield
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_bytes().count(b"\n") > 40_000:
        sys.modules["jax"].clear_caches()


@pytest.fixture(scope="session")
def real_quotes():
    """The folder of real market files, which cannot be distributed with the project."""
    folder = os.environ.get("JAXPRICE_QUOTES")
    if not folder or not Path(folder).is_dir():
        pytest.skip("real market files are absent: set JAXPRICE_QUOTES to their folder")
    return Path(folder)


@pytest.fixture(autouse=True)
def host_first(monkeypatch):
    """A call that recurs changes driver, so no test's calls may count towards another's."""
    monkeypatch.setattr("jaxprice.api.recurring._COUNTS", collections.Counter())
