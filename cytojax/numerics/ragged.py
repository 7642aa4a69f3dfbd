"""Lists of varying length in arrays of fixed size."""

import math

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int

_WORD = 32


def owners(ends: Int[Array, " lists"], items: Int[Array, " n"]) -> Int[Array, " n"]:
    """The list that each item is in, when the lists lie end to end. Past the last it is len(ends)."""
    return jnp.searchsorted(ends, items, side="right", method="scan_unrolled")


def compact(mask: Bool[Array, " size"], capacity: int) -> tuple[Int[Array, " capacity"], Int[Array, ""]]:
    """The first indices at which the mask is true, filled up with len(mask), and how many there are in all.

    The mask is packed into words first, so that little of the work grows with its size.
    """
    flags = jnp.pad(mask, (0, -len(mask) % _WORD)).reshape(-1, _WORD).astype(jnp.uint32)
    words = lax.reduce(flags << jnp.arange(_WORD, dtype=jnp.uint32), jnp.uint32(0), lax.bitwise_or, (1,))
    counts = lax.population_count(words).astype(jnp.int32)
    ends, slots = jnp.cumsum(counts, dtype=jnp.int32), jnp.arange(capacity, dtype=jnp.int32)
    which = jnp.minimum(owners(ends, slots), len(words) - 1)
    word, rank = words[which], slots - (ends - counts)[which]
    bit = jnp.zeros(capacity, jnp.uint32)
    for width in (16, 8, 4, 2, 1):
        below = lax.population_count(word & ((jnp.uint32(1) << (bit + width)) - 1)).astype(jnp.int32)
        bit = jnp.where(below <= rank, bit + width, bit)
    return jnp.where(slots < ends[-1], which * _WORD + bit.astype(jnp.int32), len(mask)), ends[-1]


def rounded_capacity(needed: float) -> int:
    """The next of 1, 2, 3, 4, 6, 8, 12, ...: similar systems then share their shapes, and compiled code."""
    power = 2 ** math.ceil(math.log2(max(needed, 1)))
    return 3 * power // 4 if needed <= 3 * power // 4 else power
