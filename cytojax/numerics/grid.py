"""The attachment grid: which points lie in which boxes, at a cost linear in points plus boxes.

The paper records segments on the grid and looks up each hand. Here hands are recorded and each segment looks
up the cells that its box covers, so that grafted hands are binned once for a whole run. The table of cells
wraps round, which serves periodic and unbounded space alike: a far point may share a cell with a near one,
but a near one is never missed, nor found twice.
"""

import itertools
import math
from collections.abc import Callable
from typing import TypeVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int, Scalar

from cytojax.numerics.arrays import owners

Carry = TypeVar("Carry")
Visitor = Callable[[Carry, Int[Array, " block"], Int[Array, " block"], Bool[Array, " block"]], Carry]
"""Takes the boxes and the points of a block of pairs, and which entries of the block are pairs."""


def best_span(points: int, boxes: int, dim: int) -> int:
    """Fine cells fit a box closely, which pays when points far outnumber boxes."""
    if points < 8 * boxes:
        return 2
    return 4 if dim == 2 and points >= 64 * boxes else 3


def grid_side(points: int, dim: int, span: int) -> int:
    """The table's cells along each axis: about as many in all as there are points."""
    return max(span, math.ceil(points ** (1 / dim)))


class Grid(eqx.Module):
    order: Int[Array, " points"]
    starts: Int[Array, " table+1"]
    cell: Float[Array, " dim"]
    cells: Int[Array, " dim"]
    side: int = eqx.field(static=True)
    span: int = eqx.field(static=True)

    def __init__(
        self,
        points: Float[Array, "points dim"],
        wanted: Bool[Array, " points"] | bool,
        widest: Scalar,
        period: Float[Array, " dim"],
        span: int,
    ) -> None:
        """Bin the wanted points so that a box up to `widest` covers `span` cells at most along an axis.

        `period` is zero along axes that do not repeat.
        """
        points, widest, period = lax.stop_gradient((points, widest, period))
        count, dim = points.shape
        self.span, self.side = span, grid_side(count, dim, span)
        smallest = 1.001 * widest / (span - 1)
        fitting = jnp.clip(jnp.floor(period / smallest), 1, self.side)
        self.cells = jnp.where(period > 0, fitting, self.side).astype(jnp.int32)
        self.cell = jnp.where(period > 0, period / fitting, smallest)
        table = self.side**dim
        bins = jnp.where(wanted, self._bin(self._coordinates(points)), table)
        # One packed operand, because XLA sorts that several times faster than keys with values.
        self.order = (jnp.sort(bins.astype(jnp.int64) << 32 | jnp.arange(count)) & 0xFFFFFFFF).astype(
            jnp.int32
        )
        self.starts = jnp.cumsum(jnp.zeros(table + 1, jnp.int32).at[bins + 1].add(1), dtype=jnp.int32)

    def _coordinates(self, points: Float[Array, "... dim"]) -> Float[Array, "... dim"]:
        return jnp.floor(points / self.cell)

    def _bin(self, coordinates: Float[Array, "... dim"]) -> Int[Array, "..."]:
        # In floating point, since a division of integers does not vectorise.
        wrapped = (coordinates - self.cells * jnp.floor((coordinates + 0.5) / self.cells)).astype(jnp.int32)
        return sum((wrapped[..., a] * self.side**a for a in range(1, len(self.cell))), wrapped[..., 0])

    def fold(
        self,
        low: Float[Array, "boxes dim"],
        high: Float[Array, "boxes dim"],
        exists: Bool[Array, " boxes"],
        visit: Visitor[Carry],
        carry: Carry,
    ) -> Carry:
        """Visit each box with every point in it, and with some others. It takes as many blocks as needed."""
        offsets = np.array(list(itertools.product(range(self.span), repeat=len(self.cell))))
        first, last = self._coordinates(low)[:, None], self._coordinates(high)[:, None]
        covered = ((first + offsets <= last) & (offsets < self.cells)).all(-1) & exists[:, None]
        bins = self._bin(first + offsets).ravel()
        stops = self.starts[bins + 1]
        ends = jnp.cumsum(jnp.where(covered.ravel(), stops - self.starts[bins], 0), dtype=jnp.int32)
        size = int(np.clip(len(bins), 256, 2048))

        def next_block(state: tuple[Array, Carry]) -> tuple[Array, Carry]:
            pairs = state[0] + jnp.arange(size, dtype=jnp.int32)
            lookups = jnp.minimum(owners(ends, pairs), len(bins) - 1)
            points = self.order.at[(stops - ends)[lookups] + pairs].get(mode="clip")
            return state[0] + size, visit(state[1], lookups // len(offsets), points, pairs < ends[-1])

        return lax.while_loop(lambda state: state[0] < ends[-1], next_block, (jnp.int32(0), carry))[1]
