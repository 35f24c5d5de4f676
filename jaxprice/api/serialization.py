"""Models as plain dictionaries, ready for JSON."""

import dataclasses
import difflib
import inspect
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import jax
import numpy as np

from .._core.fields import specs
from ..market import CashDividends, Market, ZeroCurve
from ..models import BUILT_IN
from ..models.base import DEFINED, is_model

_FORMS = "__forms__"  # Arrays and tuples are saved as lists. Under this key is what a user's ones were.
_KNOWN = BUILT_IN | {cls.__name__: cls for cls in (CashDividends, Market, ZeroCurve)}


def to_dict(model: object) -> dict[str, Any]:
    """A model as nested dictionaries that mirror its constructors, less each `None` that is a default.

    >>> import jaxprice as jp
    >>> to_dict(jp.BlackScholes(sigma=0.2))
    {'type': 'BlackScholes', 'sigma': 0.2}
    """
    names = _field_names(type(model))
    if names is None:
        raise TypeError(
            f"cannot save {model!r}: its fields are unknown. Make it a subclass of jaxprice.Model, "
            "a dataclass or a NamedTuple."
        )
    if type(model) not in DEFINED:
        DEFINED.append(type(model))
    unset = {name for name, each in inspect.signature(type(model)).parameters.items() if each.default is None}
    values = ((name, getattr(model, name)) for name in names)
    kept = {name: _plain(value) for name, value in values if value is not None or name not in unset}
    cls: type = type(model)
    declared = names if cls in _KNOWN.values() else specs(cls)
    forms = {name: form for name in names if name not in declared and (form := _form(getattr(model, name)))}
    return {"type": _saved_name(type(model))} | kept | ({_FORMS: forms} if forms else {})


def _full_name(cls: type) -> str:
    return f"{cls.__module__}.{cls.__name__}"


def _saved_name(cls: type) -> str:
    """A user's class whose name another has too is saved with that of its module."""
    alone = all(_full_name(other) == _full_name(cls) for other in DEFINED if other.__name__ == cls.__name__)
    return cls.__name__ if alone or _KNOWN.get(cls.__name__) is cls else _full_name(cls)


def _field_names(cls: type) -> list[str] | None:
    if dataclasses.is_dataclass(cls):
        return [field.name for field in dataclasses.fields(cls) if field.init]
    return list(cls._fields) if hasattr(cls, "_fields") else None


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic | jax.Array):
        return value.tolist()
    if is_model(value) or dataclasses.is_dataclass(value):
        return to_dict(value)
    if callable(value):
        raise TypeError(
            f"cannot save a model that holds the function {value!r}: use equinox.tree_serialise_leaves"
        )
    if isinstance(value, Mapping):
        return {name: _plain(each) for name, each in value.items()}
    return [_plain(each) for each in value] if isinstance(value, list | tuple) else value


def from_dict(data: Mapping[str, Any], types: Iterable[type] = ()) -> Any:
    """Rebuilds what `to_dict` gave, checking it as the constructors do. No code is imported or run.

    Args:
        data: a dictionary with a `"type"` and that class's arguments.
        types: your own classes. Subclasses of `Model` are found without this, once they are defined.
    """
    # A class that is saved here under its full name is not what its short name means.
    qualified = {name.rpartition(".")[2] for name in _names(data) if "." in name}
    return _build(data, tuple(types), qualified)


def _names(value: object) -> Iterator[str]:
    if isinstance(value, Mapping):
        yield str(value.get("type"))
        value = list(value.values())
    for each in value if isinstance(value, list | tuple) else ():
        yield from _names(each)


def _build(data: Mapping[str, Any], types: tuple[type, ...], qualified: set[str]) -> Any:
    if not isinstance(data, Mapping) or not isinstance(data.get("type"), str):
        raise ValueError(f"a model must be a dictionary with a 'type', such as 'Heston', got {data!r}")
    cls = _find(data["type"], () if data["type"] in qualified else types)
    arguments = {
        name: _formed(_rebuilt(value, types, qualified), data.get(_FORMS, {}).get(name), types)
        for name, value in data.items()
        if name not in ("type", _FORMS)
    }
    try:
        inspect.signature(cls).bind(**arguments)
    except TypeError as error:
        raise ValueError(f"{cls.__name__}: {error}. It takes {', '.join(_field_names(cls) or ())}.") from None
    return cls(**arguments)


def _find(name: str, types: tuple[type, ...]) -> type:
    # Of two classes with one name in one module, the later has replaced the earlier.
    own = {
        _full_name(cls): cls for cls in DEFINED if not inspect.isabstract(cls) and cls not in _KNOWN.values()
    }
    short = name.rpartition(".")[2]
    given = [cls for cls in types if cls.__name__ == short]
    if given:
        return given[-1]
    if found := _KNOWN.get(name) or own.get(name):
        return found
    alike = [cls for cls in own.values() if cls.__name__ == name]
    if len(alike) > 1:
        names = " or ".join(map(_full_name, alike))
        raise ValueError(f"model type {name!r} could be {names}. Pass the one that you mean in types=.")
    if not alike:
        close = difflib.get_close_matches(
            name.title(), [*_KNOWN, *(cls.__name__ for cls in own.values())], n=1
        )
        hint = f"Did you mean {close[0]!r}? " if close and short == name else ""
        raise ValueError(f"unknown model type {name!r}. {hint}If it is your own, define its class first.")
    return alike[0]


def _rebuilt(value: Any, types: tuple[type, ...], qualified: set[str]) -> Any:
    if isinstance(value, Mapping) and "type" in value:
        return _build(value, types, qualified)
    if isinstance(value, Mapping):
        return {name: _rebuilt(each, types, qualified) for name, each in value.items()}
    if isinstance(value, list | tuple) and any(isinstance(each, Mapping) for each in value):
        return tuple(_rebuilt(each, types, qualified) for each in value)
    return value


def _form(value: Any) -> Any:
    """An array's type of number, or a container's class and its items' forms. None where JSON keeps all."""
    if isinstance(value, np.ndarray | jax.Array):
        return value.dtype.name if value.ndim else None
    if isinstance(value, Mapping):
        return {"class": "dict", "keys": list(value), "items": list(map(_form, value.values()))}
    if is_model(value) or not isinstance(value, list | tuple):
        return None
    if hasattr(value, "_fields") and type(value) not in DEFINED:
        DEFINED.append(type(value))
    return {"class": type(value).__name__, "items": list(map(_form, value))}


def _formed(value: Any, form: Any, types: tuple[type, ...]) -> Any:
    """A named tuple whose class is not known comes back as a plain one."""
    if not isinstance(form, Mapping):
        return value if form is None else np.asarray(value, form)
    if form["class"] == "dict":
        pairs = zip(form["keys"], form["items"], strict=True)
        return {key: _formed(value[key if key in value else str(key)], own, types) for key, own in pairs}
    items = [_formed(each, own, types) for each, own in zip(value, form["items"], strict=True)]
    named = [cls for cls in (*DEFINED, *types) if cls.__name__ == form["class"] and hasattr(cls, "_fields")]
    return named[-1](*items) if named else items if form["class"] == "list" else tuple(items)
