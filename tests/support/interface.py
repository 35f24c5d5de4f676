"""Describes the public interface as plain data. Run as a script at a release, to record it."""

import dataclasses
import inspect
import json

import typer.main

import calibration
import jaxprice
from jaxprice_cli.app import app


def _arguments(function):
    return [
        [each.name, each.kind.name, "required" if each.default is each.empty else "optional"]
        for each in inspect.signature(function).parameters.values()
        if not each.name.startswith("_")
    ]


def _members(cls):
    fields = [field.name for field in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    return sorted(name for name in {*dir(cls), *fields} if not name.startswith("_"))


def describe():
    """Each public name with its arguments and members, and each command with its flags."""
    found = {}
    for module in (jaxprice, jaxprice.papers, calibration):
        for name in getattr(module, "__all__", vars(module)):
            value, key = getattr(module, name), f"{module.__name__}.{name}"
            if name.startswith("_") or not callable(value):
                continue
            is_error = inspect.isclass(value) and issubclass(value, Exception)
            found[key] = {"arguments": [] if is_error else _arguments(value)}
            if inspect.isclass(value) and not is_error:
                found[key]["members"] = _members(value)
                for member in filter(lambda m: inspect.isfunction(getattr(value, m, None)), _members(value)):
                    found[f"{key}.{member}"] = {"arguments": _arguments(getattr(value, member))}
    for name, command in typer.main.get_command(app).commands.items():
        flags = (flag for each in command.params for flag in (*each.opts, *each.secondary_opts))
        found[f"jaxprice {name}"] = {"members": sorted(flag for flag in flags if flag.startswith("-"))}
    return found


if __name__ == "__main__":
    lines = (f" {json.dumps(name)}: {json.dumps(entry)}" for name, entry in sorted(describe().items()))
    print("{\n" + ",\n".join(lines) + "\n}")
