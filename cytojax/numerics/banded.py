"""Solves with tridiagonal and block pentadiagonal matrices, many at once: the batch is the last axis.

The outermost blocks are multiples of E = diag(1, ..., 1, 0), as they are for a fiber whose points are
interleaved with their tensions. Elimination leaves those blocks alone, so each row costs three products.
"""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, PyTree

from cytojax.numerics.arrays import inner_sum

Block = Float[Array, "size size batch"]
Blocks = Float[Array, "n size size batch"]
Vectors = Float[Array, "n size batch"]
_Arrays = tuple[PyTree, ...]


def _pivots(diagonal: Float[Array, "n ..."], off: Float[Array, "n-1 ..."]) -> Float[Array, "n ..."]:
    def eliminate(pivot: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        pivot = row[0] - row[1] ** 2 / pivot
        return pivot, pivot

    return jnp.concatenate([diagonal[:1], lax.scan(eliminate, diagonal[0], (diagonal[1:], off))[1]])


def solve_tridiagonal(
    diagonal: Float[Array, "n batch"], off: Float[Array, "n-1 batch"], rhs: Float[Array, "n batch"]
) -> Float[Array, "n batch"]:
    pivots = _pivots(diagonal, off)
    ratios, zero = off / pivots[:-1], jnp.zeros_like(rhs[:1])

    def substitute(neighbour: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        value = row[0] - row[1] * neighbour
        return value, value

    swept = lax.scan(substitute, zero[0], (rhs, jnp.concatenate([zero, ratios])))[1]
    return lax.scan(substitute, zero[0], (swept / pivots, jnp.concatenate([ratios, zero])), reverse=True)[1]


def inverse_off_diagonal(
    diagonal: Float[Array, "n batch"], off: Float[Array, "n-1 batch"]
) -> Float[Array, "n-1 batch"]:
    """The first off-diagonal of the inverse, from one elimination run from both ends."""
    pivots = _pivots(jnp.stack([diagonal, diagonal[::-1]], 1), jnp.stack([off, off[::-1]], 1))
    return -off / (pivots[:-1, 0] * pivots[::-1, 1][1:] - off**2)


def _product(left: Block, right: Block) -> Block:
    return inner_sum(left[:, :, None] * right[None], 1)


def _apply(block: Block, vector: Float[Array, "size batch"]) -> Float[Array, "size batch"]:
    return inner_sum(block * vector[None], 1)


def _inverse(block: Block) -> Block:
    """Gauss-Jordan. No pivoting is needed: a tension comes after both points that it joins."""
    for k in range(len(block)):
        is_pivot = (np.arange(len(block)) == k)[:, None]
        row, column = jnp.where(is_pivot, 1.0, block[k]), jnp.where(is_pivot, -1.0, block[:, k])
        rest = jnp.where(is_pivot[:, None] | is_pivot[None], 0.0, block)
        block = rest - column[:, None] * row[None] / block[k, k]
    return block


def _outer_pattern(size: int) -> Float[np.ndarray, "size 1"]:
    return (np.arange(size) < size - 1).astype(float)[:, None]


def _staggered(values: Array, filler: Array | float = 0.0) -> Array:
    """With spare members if rows would lie whole kilobytes apart, and so evict each other from the cache."""
    if values.shape[-1] % 128:
        return values
    return jnp.concatenate([values, jnp.broadcast_to(filler, (*values.shape[:-1], 8))], axis=-1)


class BlockBandLU(eqx.Module):
    inverse_pivots: Blocks
    upper: Blocks
    lower: Blocks
    outer: Float[Array, "n batch"]

    def __init__(
        self, diagonal: Blocks, upper: Blocks, lower: Blocks, outer: Float[Array, "n batch"]
    ) -> None:
        """Row i holds the blocks (i, i), (i, i+1) and (i+1, i), and the factor of (i, i+2) and (i+2, i)."""
        keep = _outer_pattern(diagonal.shape[1])
        diagonal = _staggered(diagonal, jnp.eye(len(keep))[..., None])
        upper, lower, outer = map(_staggered, (upper, lower, outer))

        def eliminate(carry: _Arrays, row: _Arrays) -> tuple[_Arrays, tuple]:
            lower_1, upper_1, far_1, far_2, outer_1, outer_2 = carry
            diagonal_0, upper_0, lower_0, outer_0 = row
            inverse = _inverse(diagonal_0 - _product(lower_1, upper_1) - outer_2 * keep[:, None] * far_2)
            upper_0 = _product(inverse, upper_0 - _product(lower_1, far_1))
            lower_0 = lower_0 - outer_1 * keep[:, None] * upper_1
            far_0 = inverse * keep * outer_0
            return (lower_0, upper_0, far_0, far_1, outer_0, outer_1), (inverse, upper_0, lower_1)

        start = (jnp.zeros_like(diagonal[0]),) * 4 + (jnp.zeros_like(outer[0]),) * 2
        factors = lax.scan(eliminate, start, (diagonal, upper, lower, outer))[1]
        self.inverse_pivots, self.upper, self.lower = factors
        self.outer = outer

    def solve(self, rhs: Vectors) -> Vectors:
        keep, batch, rhs = _outer_pattern(rhs.shape[1]), rhs.shape[-1], _staggered(rhs)

        def down(carry: _Arrays, row: _Arrays) -> tuple[_Arrays, Array]:
            (previous, far_1, far_2), (inverse, lower, outer, value) = carry, row
            value = _apply(inverse, value - _apply(lower, previous) - far_2)
            return (value, outer * keep * value, far_1), value

        def up(carry: _Arrays, row: _Arrays) -> tuple[_Arrays, Array]:
            (next_1, next_2), (inverse, upper, outer, value) = carry, row
            value = value - inner_sum(upper * next_1[None] + inverse * (outer * keep * next_2)[None], 1)
            return (value, next_1), value

        zero = jnp.zeros_like(rhs[0])
        swept = lax.scan(down, (zero,) * 3, (self.inverse_pivots, self.lower, self.outer, rhs))[1]
        rows = self.inverse_pivots, self.upper, self.outer, swept
        return lax.scan(up, (zero,) * 2, rows, reverse=True)[1][..., :batch]
