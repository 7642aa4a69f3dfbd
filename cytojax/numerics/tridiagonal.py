"""Symmetric positive tridiagonal matrices, many at once: the batch is the last axis."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float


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
