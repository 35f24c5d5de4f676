"""A user's own model, named as `my_module:MyModel`. Only such a name ever causes an import."""

import functools
import importlib
import sys
from pathlib import Path
from typing import Any


@functools.cache
def imported(name: str) -> Any:
    """A class, an instance, or a function that gives one. The module may be a file, or in this folder."""
    where, _, attribute = name.rpartition(":")
    file = Path(where).expanduser()
    folder, module_name = (file.parent, file.stem) if file.suffix == ".py" else (Path(), where)
    if not all(part.isidentifier() for part in (*module_name.split("."), attribute)):
        raise ValueError(
            f"--model takes MODULE:NAME, as in my_module:MyModel or models/mine.py:MyModel, got {name!r}"
        )
    # A named file comes first. This folder comes last, so that nothing in it shadows an installed package.
    sys.path.insert(0 if file.suffix == ".py" else len(sys.path), str(folder.resolve()))
    try:
        module = importlib.import_module(module_name)
    except Exception as error:
        missing = isinstance(error, ModuleNotFoundError) and f"{module_name}.".startswith(f"{error.name}.")
        cause = (
            "Run the command in its folder, or give its file, as in models/mine.py:MyModel."
            if missing
            else ""
        )
        raise ValueError(
            f"cannot import {where}: {type(error).__name__}: {error}. {cause}".strip()
        ) from error
    found = getattr(module, attribute, None)
    if not (hasattr(found, "log_transform") or (callable(found) and not isinstance(found, type))):
        own = [k for k, v in vars(module).items() if hasattr(v, "log_transform") and not k.startswith("_")]
        raise ValueError(
            f"{where} has no model {attribute!r}: a model has a log_transform method. "
            f"It has {', '.join(own) or 'none'}."
        )
    return found


def classes_in(name: str) -> list[type]:
    """Those that the model's module defines, from which a saved model may be built."""
    found = imported(name)
    where = name.rpartition(":")[0]
    module = sys.modules[Path(where).stem if where.endswith(".py") else where]
    own = [
        each
        for each in vars(module).values()
        if isinstance(each, type) and each.__module__ == module.__name__
    ]
    return [each for each in own if hasattr(each, "log_transform")] + [found] * isinstance(found, type)
