"""Turning a constructor's arguments into a count, a dimension, directions and keys."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from cytojax.errors import InputError
from cytojax.numerics.elementwise import norm_and_unit
from cytojax.objects.part import Range, Values, check_each, check_range, real, whole_number


def layout(
    owner: str, numbers: dict[str, Values], vectors: dict[str, Values], count: int | None, dim: int | None
) -> tuple[int, int]:
    """The count and the dimension that all the given values agree on. Vectors may be None."""
    scalars = {key: real(f"{owner}:{key}", value) for key, value in numbers.items()}
    arrays = {key: real(f"{owner}:{key}", value) for key, value in vectors.items() if value is not None}
    if count is None:
        sizes = [len(v) for v in scalars.values() if v.ndim == 1] + [
            len(v) for v in arrays.values() if v.ndim == 2
        ]
        count = max(sizes, default=1)
    if dim is None:
        dim = next((value.shape[-1] for value in arrays.values() if value.ndim), 2)
    count = whole_number(f"{owner}:count", count, 1)
    if dim not in (2, 3):
        raise InputError(f"{owner} must be in 2 or 3 dimensions, not {dim!r}.")
    for key, value in scalars.items():
        check_each(f"{owner}:{key}", value, count)
    for key, value in arrays.items():
        check_each(f"{owner}:{key}", value, count, (dim,))
        check_range(f"{owner}:{key}", value, Range.FINITE)
    return count, dim


def unit_vectors(name: str, directions: Values) -> Float[Array, "... dim"]:
    norm, unit = norm_and_unit(jnp.atleast_1d(real(name, directions)))
    check_range(f"The norm of {name}", norm, Range.POSITIVE)
    return unit


def as_key(key: PRNGKeyArray | int) -> PRNGKeyArray:
    """Typed keys, from typed keys, raw keys or a seed."""
    if isinstance(key, jax.Array) and jnp.issubdtype(key.dtype, jax.dtypes.prng_key):
        return key
    if isinstance(key, int | np.integer | np.ndarray | jax.Array) and jnp.issubdtype(
        jnp.result_type(key), jnp.integer
    ):
        if jnp.shape(key)[-1:] == (2,) and jnp.result_type(key) == jnp.uint32:
            return jax.random.wrap_key_data(jnp.asarray(key))
        seeds = jnp.asarray(key)
        return jax.vmap(jax.random.key)(seeds.ravel()).reshape(seeds.shape)
    raise InputError(f"The key must be a whole number or come from jax.random.key(), but is {key!r}.")
