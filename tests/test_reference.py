"""The API reference has every public name, and a model's docstring describes every parameter."""

import inspect
import re
from pathlib import Path

import pytest

import calibration
import jaxprice

PAGES = sorted((Path(__file__).parents[1] / "docs" / "reference").glob("*.md"))
PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (jaxprice, jaxprice.papers, calibration)
    for name in getattr(module, "__all__", vars(module))
    if not name.startswith("_") and callable(getattr(module, name))
}
MODELS = [
    name
    for name, value in PUBLIC.items()
    if value.__module__.startswith(("jaxprice.models", "jaxprice.papers"))
]


def described(docstring):
    """The names that have an entry under `Args:`, or under a named tuple's `Attributes:`."""
    section = re.search(r"^(?:Args|Attributes):\n((?:    .*\n?)+)", inspect.cleandoc(docstring), re.MULTILINE)
    entries = re.findall(r"^    (\w+(?:, \w+)*): \S", section[1] if section else "", re.MULTILINE)
    return {name for entry in entries for name in entry.split(", ")}


@pytest.mark.parametrize("name", MODELS)
def test_a_models_docstring_describes_its_parameters_and_no_others(name):
    assert described(PUBLIC[name].__doc__) == set(inspect.signature(PUBLIC[name]).parameters)


def test_the_reference_has_each_public_name_once():
    text = "\n".join(page.read_text(encoding="utf-8") for page in PAGES)
    assert sorted(re.findall(r"^::: (\S+)$", text, re.MULTILINE)) == sorted(PUBLIC)
