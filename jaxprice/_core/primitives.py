"""Operations on rows of work that the host runs when it can, and `lax` runs inside a compiled program."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array

from .staging import precisely

Operation: TypeAlias = Callable[..., Sequence[Array]]


def operation(
    name: str, run: Operation, shapes: Callable[..., Sequence[tuple[tuple[int, ...], type]]]
) -> Primitive:
    """A primitive whose every argument and result has a first axis of independent rows.

    Under a bare `grad` or `vmap` its arguments turn out to be concrete, and `run` gets them as NumPy arrays.
    Under `jit`, `run` is traced once, when the program is lowered, however often JAX has transformed it.
    """
    primitive = Primitive(name)
    primitive.multiple_results = True

    def run_on_host(*arrays: Array, **settings: Any) -> Sequence[Array]:
        with np.errstate(all="ignore"):
            return jax.device_put(list(run(*map(np.asarray, arrays), **settings)))

    def result_types(*arrays: Any, **settings: Any) -> list[Any]:
        canonical = jax.dtypes.canonicalize_dtype
        return [jax.core.ShapedArray(shape, canonical(kind)) for shape, kind in shapes(*arrays, **settings)]

    primitive.def_impl(run_on_host)
    primitive.def_abstract_eval(result_types)
    mlir.register_lowering(primitive, mlir.lower_fun(precisely(run)))
    batching.primitive_batchers[primitive] = lambda arrays, axes, **settings: fold_into_rows(
        primitive, arrays, axes, **settings
    )
    return primitive


def batch_first(arrays: Sequence[Array], axes: Sequence[int | None]) -> list[Array]:
    """Gives every argument of a `vmap` its batch as a first axis."""
    size = next(array.shape[axis] for array, axis in zip(arrays, axes, strict=True) if axis is not None)
    return [
        jnp.broadcast_to(array, (size, *array.shape)) if axis is None else jnp.moveaxis(array, axis, 0)
        for array, axis in zip(arrays, axes, strict=True)
    ]


def fold_into_rows(
    primitive: Primitive, arrays: Sequence[Array], axes: Sequence[int | None], **settings: Any
) -> tuple[list[Array], list[int | None]]:
    """Under `vmap`, the batch becomes more rows, so that no member waits for the slowest."""
    arrays = batch_first(arrays, axes)
    results = primitive.bind(*(jax.lax.collapse(array, 0, 2) for array in arrays), **settings)
    return [each.reshape(*arrays[0].shape[:2], *each.shape[1:]) for each in results], [0] * len(results)


def differentiate_as(primitive: Primitive, plain: Operation) -> None:
    """Gives a primitive the derivatives of `plain`, an ordinary JAX function with the same results."""

    def rule(primals: Sequence[Array], tangents: Sequence[Any], **settings: Any) -> Any:
        moved = {i: change for i, change in enumerate(tangents) if type(change) is not ad.Zero}

        def at(values: dict[int, Array]) -> list[Array]:
            return list(plain(*(dict(enumerate(primals)) | values).values(), **settings))

        return jax.jvp(at, ({i: primals[i] for i in moved},), (moved,))

    ad.primitive_jvps[primitive] = rule
