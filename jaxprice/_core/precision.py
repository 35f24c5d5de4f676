"""Turns on float64, unless the user chose a precision through `JAX_ENABLE_X64`."""

import os

import jax

if "JAX_ENABLE_X64" not in os.environ:
    jax.config.update("jax_enable_x64", True)


def is_double() -> bool:
    """Whether JAX computes in float64 just now."""
    return jax.enable_x64.value


def epsilon() -> float:
    """The spacing of floating-point numbers at 1, in the working precision."""
    return 2.0**-52 if is_double() else 2.0**-23


def tolerance(given: float | None, default: float = 1e-8) -> float:
    """The user's tolerance, or else a default, eased to one that float32 can meet."""
    if given is not None:
        return given
    return default if is_double() else max(default, 1e-5)
