"""Complex elementary functions in real arithmetic.

XLA's CPU back end vectorises real `exp`, `sqrt` and polynomials, but calls the C library one number at a
time for complex functions and for real `sin`, `cos` and `atan2`. These versions agree with NumPy's to a few
roundings of the result's modulus, take the principal branch, and need `|z|²` to be representable.
"""

import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array

from .._core.precision import epsilon, is_double
from .._core.staging import Real, on_host


def _economised(taylor: list[float], end: float, count: int) -> list[float]:
    """The nearly best polynomial of `count` terms on `[0, end]`: Taylor's, less its top Chebyshev terms."""
    series = np.polynomial.Polynomial(taylor)
    for degree in range(len(taylor) - 1, count - 1, -1):
        top = np.polynomial.Chebyshev.basis(degree, [0, end]).convert(kind=np.polynomial.Polynomial)
        series = (series - top * (series.coef[degree] / top.coef[degree])).cutdeg(degree - 1)
    return [float(each) for each in series.coef]


# Each is a polynomial in the square of the argument.
_SINE = [1, *_economised([(-1) ** k / math.factorial(2 * k + 1) for k in range(1, 12)], 1.58**2, 8)]
_COSINE = [1, *_economised([(-1) ** k / math.factorial(2 * k) for k in range(1, 12)], 1.58**2, 8)]
_ARTANH = [1, *_economised([1 / (2 * k + 1) for k in range(1, 12)], 0.172**2, 7)]
_ARCTANGENT = [1, *_economised([(-1) ** k / (2 * k + 1) for k in range(1, 20)], 0.415**2, 11)]


def as_complex(z: Real) -> Array:
    return jnp.asarray(z, dtype=complex)


def _barrier(z: Array) -> Array:
    if jax.__version_info__ >= (0, 12):
        return lax.optimization_barrier(z)
    # Older versions drop barriers before they fuse, but never repeat a division. This one is then removed, so
    # long as its divisor has the whole shape and cannot be moved out of a loop.
    return lax.div(*lax.optimization_barrier((z, lax.full(z.shape, 1, z.dtype))))


_stored_p = Primitive("stored")
_stored_p.def_impl(lambda z: z)
_stored_p.def_abstract_eval(lambda z: z)
mlir.register_lowering(_stored_p, lambda _, z: [z])
mlir.register_lowering(_stored_p, mlir.lower_fun(_barrier, multiple_results=False), platform="cpu")
ad.deflinear2(_stored_p, lambda cotangent, _: [stored(cotangent)])
batching.defvectorized(_stored_p)


def stored(z: Array) -> Array:
    """`z`, computed once. On a CPU, XLA otherwise repeats a cheap-looking formula in every loop that uses
    it, which multiplies both the run time and the time to compile."""
    return z if on_host(z) else _stored_p.bind(z)


def concatenate(blocks: Sequence[Real], axis: int = 0) -> Real:
    """Joins blocks, each in a loop of its own: a fused `concatenate` branches for every element, and is not
    vectorised."""
    if on_host(*blocks):
        return np.concatenate(blocks, axis)
    axis, shape, start = axis % blocks[0].ndim, list(blocks[0].shape), 0
    shape[axis] = sum(block.shape[axis] for block in blocks)
    joined = jnp.zeros(shape, jnp.result_type(*blocks))
    for block in blocks:
        joined = lax.dynamic_update_slice_in_dim(joined, block.astype(joined.dtype), start, axis)
        start += block.shape[axis]
    return joined


def polynomial(x: Real, coefficients: Sequence[Real], splits: int = 0) -> Array:
    """Horner's rule, unrolled so that it fuses. The constant term comes first.

    Each of `splits` separates the odd terms from the even, so that a processor can overlap the two.
    """
    if splits:
        even, odd = (polynomial(x * x, coefficients[i::2], splits - 1) for i in (0, 1))
        return even + x * odd
    total = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        total = total * x + coefficient
    return total


def norm(z: Array) -> Array:
    """`|z|²`."""
    return z.real * z.real + z.imag * z.imag


def scale(z: Array, factor: Real) -> Array:
    """`z` times a real number, in two multiplications where promotion would take four."""
    return z * factor if on_host(z, factor) else lax.complex(z.real * factor, z.imag * factor)


def from_parts(real: Real, imag: Real) -> Array:
    return real + 1j * imag if on_host(real, imag) else lax.complex(*jnp.broadcast_arrays(real, imag))


def is_real(z: Array) -> Array:
    """Whether `z` lies on the real axis, up to rounding."""
    return jnp.abs(z.imag) <= 1e3 * epsilon() * jnp.abs(z.real)


def cis(angle: Real) -> Real:
    """`exp(i angle)`."""
    if not on_host(angle):
        return _cis(angle)
    # NumPy vectorises the tangent, but not the sine and the cosine.
    tangent, value = np.tan(angle / 2), np.empty(np.shape(angle), complex)
    twice = 2 / (1 + tangent * tangent)
    value.real, value.imag = twice - 1, twice * tangent
    return value


@jax.jit
def _cis(angle: Array) -> Array:
    turns = jnp.round(angle * (1 / math.pi))
    # The clip matters only for angles so large that their rounding exceeds a turn.
    rest = jnp.clip(angle - turns * math.pi, -1.6, 1.6)
    sign = 1 - 2 * (turns - 2 * jnp.floor(turns * 0.5))
    square = rest * rest
    return lax.complex(sign * polynomial(square, _COSINE), sign * rest * polynomial(square, _SINE))


@jax.custom_jvp
@jax.jit
def exp(z: Array) -> Array:
    return stored(scale(_cis(z.imag), jnp.exp(z.real)))


def reciprocal(z: Array) -> Array:
    return 1 / z if on_host(z) else _reciprocal(z)


@jax.custom_jvp
@jax.jit
def _reciprocal(z: Array) -> Array:
    return scale(jnp.conj(z), 1 / norm(z))


@jax.custom_jvp
@jax.jit
def sqrt(z: Array) -> Array:
    x, y = z.real, z.imag
    large = jnp.sqrt(0.5 * (jnp.sqrt(norm(z)) + jnp.abs(x)))
    small = 0.5 * y / jnp.where(large == 0, 1, large)
    left = x < 0
    return lax.complex(
        jnp.where(left, jnp.abs(small), large), jnp.where(left, jnp.where(y < 0, -large, large), small)
    )


def _real_log(x: Array) -> Array:
    mantissa, power = jnp.frexp(x)
    low = mantissa < math.sqrt(0.5)
    mantissa, power = jnp.where(low, 2 * mantissa, mantissa), (power - low).astype(x.dtype)
    ratio = (mantissa - 1) / (mantissa + 1)
    value = power * math.log(2) + 2 * ratio * polynomial(ratio * ratio, _ARTANH)
    return jnp.where(x == 0, -jnp.inf, value)


@jax.custom_jvp
@jax.jit
def log(z: Array) -> Array:
    x, y, square = z.real, z.imag, norm(z)
    # Halving the angle twice brings its tangent below tan(π/8), where Taylor's series is short.
    half = jnp.sqrt(square) + jnp.abs(x)
    tangent = y / jnp.where(half == 0, 1, half + jnp.sqrt(half * half + y * y))
    angle = 4 * tangent * polynomial(tangent * tangent, _ARCTANGENT, splits=1)
    angle = jnp.where(x < 0, jnp.where(y < 0, -math.pi, math.pi) - angle, angle)
    return stored(lax.complex(0.5 * _real_log(square), angle))


exp.defjvps(lambda dz, value, z: dz * value)
_reciprocal.defjvps(lambda dz, value, z: dz * -(value * value))
sqrt.defjvps(lambda dz, value, z: dz * (0.5 * reciprocal(value)))
log.defjvps(lambda dz, value, z: dz * reciprocal(z))


def _log1prel_near_zero(w: Array) -> tuple[Array, Array]:
    near = norm(w) < epsilon() ** (1 / 3)
    return near, polynomial(jnp.where(near, w, 0), [(-1) ** k / (k + 1) for k in range(5)])


def log1prel(w: Array, one_plus_w: Array | None = None) -> Array:
    """`log(1 + w) / w`, smooth through 0. Pass `1 + w` too where it is known more accurately near -1."""
    near, series = _log1prel_near_zero(w)
    direct = log(1 + w if one_plus_w is None else one_plus_w) * reciprocal(jnp.where(near, 1, w))
    return jnp.where(near, series, direct)


@jax.custom_jvp
@jax.jit
def log1p(w: Array, one_plus_w: Array) -> Array:
    """`log(1 + w)`, which keeps its digits near 0 and near -1."""
    near, series = _log1prel_near_zero(w)
    return jnp.where(near, w * series, log(one_plus_w))


def is_small(w: Array) -> Array:
    """Whether ten terms of the series of `exp(w)` reach the working precision."""
    return norm(w) < (0.1**2 if is_double() else 1)


def _exprel_near_zero(w: Array) -> tuple[Array, Array]:
    near = is_small(w)
    return near, polynomial(jnp.where(near, w, 0), [1 / math.factorial(k + 1) for k in range(10)])


def exprel(w: Array) -> Array:
    """`(exp(w) - 1) / w`, smooth through 0."""
    near, series = _exprel_near_zero(w)
    return jnp.where(near, series, (exp(w) - 1) * reciprocal(jnp.where(near, 1, w)))


@jax.custom_jvp
@jax.jit
def expm1(w: Array) -> Array:
    """`exp(w) - 1`, which keeps its digits near 0."""
    near, series = _exprel_near_zero(w)
    return jnp.where(near, w * series, exp(w) - 1)


log1p.defjvps(lambda dw, value, w, one_plus_w: dw * reciprocal(one_plus_w), None)
expm1.defjvps(lambda dw, value, w: dw * exp(w))
