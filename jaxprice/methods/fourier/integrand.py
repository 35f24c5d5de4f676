"""The one integral that every Fourier method computes.

With `f(z) = E[exp(-∫r) (S_T/S_0)^z]`, a call on a prepaid forward of 1, struck at `exp(x)`, is worth

    1/(2πi) ∫ f(z) exp((1 - z) x) / (z (z - 1)) dz

along a vertical line right of 1. Left of 0 the same integral is the put, and the poles between give put-call
parity. It is linear in `f`, so a digital, or any derivative of a price, is the same integral of another
function: `z f`, `∂f/∂κ`, and so on. Methods integrate several such channels at once, on the same nodes.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Complex, Float, PyTree

from ..._core.staging import Real, namespace, on_host
from ..._core.tiles import TILE, Packed, Packing, tiled
from ..._numerics import complex as cx
from ...models.base import Model, has_solver
from ..channels import Channel, Channels, Step, apply, leeway

BLOCK = 32  # The transform is evaluated on blocks of this many nodes, which share a law.


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Law:
    """A model at one maturity. If `shifted`, its short rate is moved so that its bond is worth 1."""

    model: Model
    maturity: Real
    shifted: bool = dataclasses.field(metadata={"static": True})

    def log_transform(self, z: Array, majorant: Real = False) -> Array:
        model = self.model if majorant is False else self.model.transform_majorant(majorant)
        value = jnp.broadcast_to(cx.as_complex(model.log_transform(z, self.maturity)), z.shape)
        bond = self.model.transform_at_zero(self.maturity) if self.shifted else 0.0
        return value if isinstance(bond, float) and bond == 0 else value + cx.scale(z - 1, bond)

    def at_poles(self) -> Float[Array, " 2"]:
        """The log transform at 0 and at 1."""
        bond = 0.0 if self.shifted else self.model.transform_at_zero(self.maturity)
        return jnp.array([bond, self.model.transform_at_one(self.maturity)], dtype=float)

    def centred(self, z: Array, poles: Array, majorant: Real = False) -> Array:
        """The log transform, less what makes a law with these `poles` a probability with a forward of 1."""
        return cx.stored(self.log_transform(z, majorant) - poles[0] - cx.scale(z, poles[1] - poles[0]))


def _block(
    static: tuple[Packing, tuple[Step, ...], bool | None], row: Array, z: Array, flags: Array
) -> PyTree:
    """The one kernel that is compiled for a model: its transform, or else the log of its majorant.

    On the host that choice is left to `flags[1]`, so that one program does both.
    """
    packing, steps, majorant = static
    law, on = packing.unpack(row), flags[1] > 0 if majorant is None else majorant
    poles = law.at_poles()

    def transform(law: Law) -> Array:
        cumulant = law.centred(z, poles, on)
        return jnp.where(on, cumulant, cx.exp(cumulant + cx.scale(1 - z, flags[0])))[None]

    return apply(steps, transform, law), poles


def _residues(static: tuple[Packing, tuple[Step, ...]], row: Array, poles: Array) -> Array:
    packing, steps = static
    return apply(steps, lambda law: jnp.exp(law.at_poles() - poles)[None], packing.unpack(row))


@functools.lru_cache(maxsize=512)
def _tile_size(structure: Any) -> int:
    """A transform that is solved numerically is too dear to evaluate on a tile's padding."""
    return (
        TILE // 2 if has_solver(jax.tree.unflatten(structure, [np.ones(())] * structure.num_leaves)) else TILE
    )


def on_blocks(
    kernel: Callable[..., PyTree], static: tuple[Any, ...], table: Array, z: Real, count: Real, *others: Array
) -> PyTree:
    """`kernel(static, row, nodes, *others)` on each block of each row of `z`, with results by row and block.

    Each of `others` has axes of rows and blocks. `static` begins with the rows' packing.
    Blocks past a row's `count` give 0 at no cost.
    """
    rows, blocks = len(z), z.shape[1] // BLOCK
    wanted = np.arange(blocks) * BLOCK < count[:, None]
    row, block = wanted.nonzero()
    blocked = (a[row, block] for a in (z.reshape(rows, blocks, BLOCK), *others))
    found = tiled(kernel, static, table[row], *blocked, size=_tile_size(static[0].structure))

    def arrange(values: np.ndarray) -> np.ndarray:
        if len(values) == wanted.size:
            return values.reshape(rows, blocks, *values.shape[1:])
        full = np.zeros((rows, blocks, *values.shape[1:]), values.dtype)
        full[row, block] = values
        return full

    return jax.tree.map(arrange, found)


def _evaluate(
    laws: Packed, steps: tuple[Step, ...], majorant: bool, z: Array, x: Real = 0.0, count: Real = None
) -> tuple[Complex[Array, "rows channels nodes"], Float[Array, "rows 2"]]:
    rows, nodes = len(laws.table), z.shape[-1]
    if not on_host(laws.table, z):
        flags = jnp.stack(jnp.broadcast_arrays(x, jnp.zeros(rows)), axis=1)
        return tiled(
            _block, (laws.packing, steps, majorant), laws.table, jnp.broadcast_to(z, (rows, nodes)), flags
        )
    padded = np.full((rows, nodes + -nodes % BLOCK), 0.5 + 0j)
    switches: Real = np.empty((rows, padded.shape[1] // BLOCK, 2))
    padded[:, :nodes], switches[..., 0].T[:], switches[..., 1] = z, x, majorant
    count = np.full(rows, nodes) if count is None else np.maximum(count, 1)
    static = laws.packing, steps, False if steps else None
    values, poles = on_blocks(_block, static, laws.table, padded, count, switches)
    return values.swapaxes(1, 2).reshape(rows, -1, padded.shape[1])[..., :nodes], poles[:, 0]


def envelope(laws: Packed, z: Real) -> tuple[Complex[Array, "rows nodes"], Float[Array, "rows 2"]]:
    """The centred log transform at real `z`, and one whose real part bounds it at others; and the poles."""
    values, poles = _evaluate(laws, (), True, z)
    return values[:, 0], poles


class Integrand(NamedTuple):
    """The channels to integrate.

    Attributes:
        costly: whether the transform is solved numerically, so that a million nodes would take minutes.
        marks_explosions: whether the transform is known to be infinite where the moments are.
    """

    channels: Channels
    costly: bool
    marks_explosions: bool

    @property
    def order(self) -> int:
        return int(self.channels.orders.max())

    def at(
        self, laws: Packed, z: Array, x: Real = 0.0, count: Real = None
    ) -> Complex[Array, "rows channels nodes"]:
        """The centred channels times `exp((1 - z) x)`, which on its own might overflow.

        Past a row's `count` of nodes, the host gives zero.
        """
        rows = _evaluate(laws, self.channels.steps, False, z, x, count)[0]
        return rows if self.channels.each == (Channel(),) else self.channels.of_rows(rows, z, 1 - z)

    def residues(self, laws: Packed, poles: Array) -> Float[Array, "rows channels 2"]:
        """The centred channels at 0 and at 1."""
        steps, z = self.channels.steps, np.arange(2.0)
        rows = (
            tiled(_residues, (laws.packing, steps), laws.table, poles) if steps else (poles * 0 + 1)[:, None]
        )
        return self.channels.of_rows(rows, z, 1 - z)


class Problem(NamedTuple):
    """Options in rows that share a law, with strikes `x = log(K / forward)`. The forward is 1.

    `survey` is the envelope at the nodes of `plan.SURVEY`.
    """

    laws: Packed
    survey: Complex[Array, "rows nodes"]
    residues: Float[Array, "rows channels 2"]
    x: Float[Array, "rows strikes"]
    tolerance: Float[Array, "rows strikes"]


class Estimate(NamedTuple):
    """Each channel's out-of-the-money value: the call where `x >= 0`, else the put.

    `size` is the channel's natural magnitude, against which a derivative's error is judged.
    """

    value: Float[Array, "rows channels strikes"]
    error: Float[Array, "rows channels strikes"]
    size: Float[Array, "rows channels strikes"]

    def meets(self, tolerance: Float[Array, "rows strikes"]) -> Bool[Array, "rows channels strikes"]:
        allowed = tolerance[..., None, :] * leeway(self.size)
        return namespace(self.value).isfinite(self.value + self.error) & (self.error <= allowed)


def image_term(
    residues: Float[Array, "... channels 2"], x: Float[Array, "... strikes"], line: float, period: Real
) -> Array:
    """What the trapezoidal rule on `Re z = line` lacks of the out-of-the-money value.

    With step `2π / period` it adds up the value at `x` and at its images, `x ± period` and so on, whose
    intrinsic parts form geometric series.
    """
    xp = namespace(x)
    at_zero, at_one, strike = residues[..., :1], residues[..., 1:], xp.exp(x)[..., None, :]
    images = at_zero * strike / xp.expm1(line * period) - at_one / xp.expm1((line - 1) * period)
    return images - parity(residues, x, x < 0)


def parity(residues: Float[Array, "... channels 2"], x: Float[Array, "... strikes"], where: Array) -> Array:
    """The call less the put, at the strikes marked by `where`, and zero at the others."""
    xp, x, where = namespace(x), x[..., None, :], where[..., None, :]
    return xp.where(where, residues[..., 1:] - residues[..., :1] * xp.exp(x), 0)


def pole_term(residues: Float[Array, "... channels 2"], x: Float[Array, "... strikes"]) -> Array:
    """What an integral between the poles lacks of the out-of-the-money value."""
    xp, x = namespace(x), x[..., None, :]
    return xp.where(x >= 0, residues[..., 1:], residues[..., :1] * xp.exp(xp.minimum(x, 0)))
