"""Small array maths: functions whose gradients stay finite at zero, and ragged lists in fixed arrays."""

import functools
import math
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

AnyArray = TypeVar("AnyArray", Array, np.ndarray)
Matrices = Float[Array, "... n n"]

_WORD = 32
_ROUNDING = 1e-12


def safe_sqrt(value: Float[Array, "..."]) -> Float[Array, "..."]:
    return jnp.where(value <= 0, 0.0, jnp.sqrt(jnp.where(value <= 0, 1.0, value)))


@jax.jit
def norm_and_unit(vector: Float[Array, "... dim"]) -> tuple[Float[Array, "... 1"], Float[Array, "... dim"]]:
    """Length and direction along the last axis. The direction of a null vector is the first axis."""
    norm = safe_sqrt(short_sum(vector**2, -1)[..., None])
    first_axis = jnp.eye(vector.shape[-1])[0]
    return norm, jnp.where(norm == 0, first_axis, vector / jnp.where(norm == 0, 1.0, norm))


def short_sum(terms: Float[Array, "..."], axis: int) -> Float[Array, "..."]:
    """A sum over a few entries, unrolled. On a CPU, XLA's own is slow for these once the array is large."""
    return functools.reduce(jnp.add, jnp.unstack(terms, axis=axis))


def inner_sum(terms: Float[Array, "..."], axis: int) -> Float[Array, "..."]:
    """A sum over an axis other than the last, as one loop of XLA's own. It cannot be transposed.

    A plain `sum` of a large array is handed to a library that is several times slower on such axes, and
    `short_sum` is recomputed inside each of its consumers. The double negation hides the sum from that rule.
    """
    return lax.reduce(terms, 0.0, lambda total, term: total - (-term), (axis,))


def largest_magnitude(values: Float[Array, "..."]) -> Float[Array, ""]:
    """The maximum norm, infinite if any value is NaN."""
    # Besides catching NaN, which a maximum may drop, the select stops jaxlib 0.10 on CPUs from fusing nested
    # pads into this reduction. For large arrays it computes that fusion wrongly.
    return jnp.where(jnp.isnan(values), jnp.inf, jnp.abs(values)).max()


def standard_normal(key: PRNGKeyArray, shape: tuple[int, ...]) -> Float[Array, "..."]:
    """Drawn in float32, which is cheaper and cuts off only the tails beyond five deviations."""
    return jax.random.normal(key, shape, jnp.float32).astype(float)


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


def _spectrum(matrix: Matrices) -> tuple[Array, Array, Matrices]:
    values, vectors = jnp.linalg.eigh(matrix)
    negligible = values <= _ROUNDING * jnp.abs(values).max(-1, keepdims=True)
    return jnp.sqrt(jnp.where(negligible, 0.0, values)), jnp.maximum(-values, 0.0), vectors


@jax.custom_jvp
def positive_root(matrix: Matrices) -> Matrices:
    roots, _, vectors = _spectrum(matrix)
    return (vectors * roots[..., None, :]) @ vectors.mT


@positive_root.defjvp
def _by_divided_differences(primals: tuple[Matrices], tangents: tuple[Matrices]) -> tuple[Matrices, Matrices]:
    # The derivative of eigh is infinite at repeated eigenvalues, which any isotropic energy has.
    roots, negative, vectors = _spectrum(primals[0])
    sums = roots[..., None] + roots[..., None, :]
    slopes = sums / jnp.where(sums > 0, sums**2 + negative[..., None] + negative[..., None, :], 1.0)
    change = slopes * (vectors.mT @ tangents[0] @ vectors)
    return (vectors * roots[..., None, :]) @ vectors.mT, vectors @ change @ vectors.mT
