"""Small array functions whose gradients stay finite at zero."""

import functools

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray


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
