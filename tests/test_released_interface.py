"""A program written against a release keeps working: nothing public is removed, renamed or reordered."""

import json
from pathlib import Path

import pytest

from tests.support.interface import describe

RELEASED = json.loads((Path(__file__).parent / "support" / "interface_73d86ab.json").read_text())
TODAY = describe()


@pytest.mark.parametrize("name", RELEASED)
def test_a_released_name_takes_what_it_took(name):
    then, now = RELEASED[name], TODAY[name]
    assert set(then.get("members", ())) <= set(now.get("members", ()))

    old, new = ({argument[0]: argument[1:] for argument in each.get("arguments", ())} for each in (then, now))
    assert set(old) <= set(new)
    positional = [key for key, (kind, _) in old.items() if kind != "KEYWORD_ONLY"]
    assert list(new)[: len(positional)] == positional
    assert all(new[key][0] == old[key][0] for key in positional)
    required = {key for key, (kind, need) in new.items() if need == "required" and "VAR" not in kind}
    assert required <= {key for key, (_, need) in old.items() if need == "required"}
