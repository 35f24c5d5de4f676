"""Giving several commands the same options, which each receives as one dictionary."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any

Command = Callable[..., None]


def with_options(
    group: str,
    options: Mapping[str, tuple[Any, Any]],
    convert: Callable[[dict[str, Any]], dict[str, Any]],
    command: Command,
) -> Command:
    """`options` holds each one's annotation and default. `command` gets them, converted, as `group`."""

    @functools.wraps(command)
    def wrapped(*args: Any, **given: Any) -> None:
        values = {name: given.pop(f"{group}_{name}", default) for name, (_, default) in options.items()}
        command(*args, **{group: convert(values)}, **given)

    own = [p for p in inspect.signature(command, eval_str=True).parameters.values() if p.name != group]
    added = [
        inspect.Parameter(f"{group}_{name}", inspect.Parameter.KEYWORD_ONLY, default=default, annotation=kind)
        for name, (kind, default) in options.items()
    ]
    wrapped.__signature__ = inspect.Signature(own + added)  # type: ignore[attr-defined]
    wrapped.__annotations__ = {p.name: p.annotation for p in own + added}
    return wrapped
