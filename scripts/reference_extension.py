"""A Griffe extension, named in `mkdocs.yml`, that prepares the docstrings for the API reference."""

import dataclasses
import inspect
import re
import textwrap

import griffe

_SHARED_ENTRY = re.compile(r"^    \w+(, \w+)+:", re.MULTILINE)
_DOCTEST = re.compile(r"^>>> .*(\n.+)*", re.MULTILINE)
_FORMULA = re.compile(r"(?<=\n\n)    .+(\n    .+)*")


def as_markdown(text: str) -> str:
    # Griffe would read `low, high:` as a name and a type, unless the space is a non-breaking one.
    text = _SHARED_ENTRY.sub(lambda entry: entry[0].replace(", ", ",\N{NO-BREAK SPACE}"), text)
    text = _FORMULA.sub(lambda block: f"```text\n{textwrap.dedent(block[0])}\n```", text)
    return _DOCTEST.sub(lambda block: f"```pycon\n{block[0]}\n```", text)


def constructor(cls: type) -> griffe.Function:
    """The signature at run time, since the source does not show what `parameter(...)` makes of a field."""
    parameters = (
        griffe.Parameter(
            each.name,
            kind=griffe.ParameterKind[each.kind.name.lower()],
            default=None if each.default is each.empty else repr(each.default),
        )
        for each in inspect.signature(cls).parameters.values()
        if not each.name.startswith("_")
    )
    return griffe.Function("__init__", parameters=griffe.Parameters(griffe.Parameter("self"), *parameters))


def spell_out_defaults(function: griffe.Function) -> None:
    """Shows a default's value where the source has the name of a constant."""
    for each in function.parameters:
        if isinstance(each.default, griffe.ExprName):
            live = inspect.signature(griffe.dynamic_import(function.path))
            each.default = repr(live.parameters[each.name].default)


def prepare(node: griffe.Object) -> None:
    if node.docstring:
        node.docstring.value = as_markdown(node.docstring.value)
    if isinstance(node, griffe.Function):
        spell_out_defaults(node)
    if isinstance(node, griffe.Class):
        cls = griffe.dynamic_import(node.path)
        if dataclasses.is_dataclass(cls) or issubclass(cls, tuple):
            node.set_member("__init__", constructor(cls))
    for member in list(node.members.values()):
        if not member.is_alias:
            prepare(member)


class Reference(griffe.Extension):
    def on_package(self, *, pkg: griffe.Module, **_: object) -> None:
        prepare(pkg)
