"""The notebooks run from top to bottom, and are stored with clean outputs."""

import json
import os
import re
import sys
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

ROOT = Path(__file__).parents[1]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
KERNEL = "jaxprice-tests"

each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


@pytest.fixture(scope="module")
def jupyter_home(tmp_path_factory):
    """A kernel for this interpreter, whichever ones the user has installed."""
    home = tmp_path_factory.mktemp("jupyter")
    folder = home / "kernels" / KERNEL
    folder.mkdir(parents=True)
    command = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    spec = {"argv": command, "display_name": KERNEL, "language": "python"}
    (folder / "kernel.json").write_text(json.dumps(spec))
    return home


@pytest.fixture
def kernel(jupyter_home, monkeypatch):
    for name in ("JUPYTER_PATH", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR"):
        monkeypatch.setenv(name, str(jupyter_home))
    monkeypatch.setenv("PYTHONPATH", str(ROOT), prepend=os.pathsep)
    monkeypatch.delenv("MPLBACKEND", raising=False)  # Figures must come back inline.
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:  # Two notebooks make the same calibration.
        monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", str(jupyter_home / "compiled"))
    return KERNEL


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def outputs(notebook):
    return [output for cell in code_cells(notebook) for output in cell.outputs]


def figures(notebook):
    return sum("image/png" in output.get("data", {}) for output in outputs(notebook))


def text(notebook):
    return "\n".join(each.get("text") or each.data.get("text/plain", "") for each in outputs(notebook))


@pytest.mark.slow
@each_notebook
def test_runs_without_warnings_or_missing_numbers(path, kernel, tmp_path):
    notebook = nbformat.read(path, as_version=4)
    stored = figures(notebook)

    client = NotebookClient(notebook, kernel_name=kernel, timeout=900, startup_timeout=300)
    client.execute(cwd=tmp_path)

    assert not re.findall(r".*(?:Warning|\bNaN\b|\bnan\b).*", text(notebook))
    assert figures(notebook) == stored


@each_notebook
def test_is_stored_ready_to_read(path):
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    counts = [cell.execution_count for cell in code_cells(notebook)]

    assert counts == list(range(1, len(counts) + 1))
    assert figures(notebook) > 0
    assert not [each for each in outputs(notebook) if "ename" in each or each.get("name") == "stderr"]
    assert not re.findall(r"/(?:home|Users|tmp)/|site-packages|[A-Z]:\\", text(notebook))
    assert path.stat().st_size < 500_000
