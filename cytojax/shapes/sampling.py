"""Random positions in a shape."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from cytojax.checks import as_key, one_of, whole_number
from cytojax.errors import InputError
from cytojax.numerics.precision import require_float64
from cytojax.shapes.periodic import PeriodicShape
from cytojax.shapes.protocol import AbstractShape, Point

_FAR = 1e9  # µm
_SHELL = 0.01
_MOST_BATCHES = 10_000


@functools.partial(jax.jit, static_argnames=("size", "dim", "side"))
def _candidates(
    shape: AbstractShape, key: PRNGKeyArray, size: int, dim: int, side: str
) -> tuple[Array, Array]:
    low, high = bounding_box(shape, dim)
    tried = jax.random.uniform(key, (size, dim), minval=low, maxval=high)
    if side == "inside":
        return tried, jnp.ones(size, bool) if isinstance(shape, PeriodicShape) else jax.vmap(shape.contains)(
            tried
        )
    distance, normal = jax.vmap(shape.offset_to_surface)(tried)
    return tried - distance[:, None] * normal, (distance <= 0) & (distance > -_SHELL * (high - low).min())


def bounding_box(shape: AbstractShape, dim: int) -> tuple[Point, Point]:
    if isinstance(shape, PeriodicShape):
        half = jnp.broadcast_to(shape.size / 2, dim)
        middle = getattr(shape, "_middle", 0.0)
        return middle - half, middle + half
    extremes = jax.vmap(shape.project)(_FAR * jnp.vstack([np.eye(dim), -np.eye(dim)]))
    return extremes.min(0), extremes.max(0)


def random_positions(
    shape: AbstractShape, count: int, key: PRNGKeyArray | int, *, dim: int = 2, side: str = "inside"
) -> Float[Array, "count dim"]:
    """Positions spread uniformly `"inside"` the shape or on its `"surface"`. Call it outside jit."""
    require_float64()
    one_of("side", side, ("inside", "surface"))
    one_of("dim", dim, (2, 3))
    if not isinstance(shape, AbstractShape):
        raise InputError(f"random_positions() takes a shape, such as SphereShape(5), not {shape!r}.")
    count, found = whole_number("count", count, 1), []
    for batch in range(_MOST_BATCHES):
        tried, good = _candidates(shape, jax.random.fold_in(as_key(key), batch), max(count, 4096), dim, side)
        found.append(np.asarray(tried)[np.asarray(good)])
        if sum(map(len, found)) >= count:
            return jnp.asarray(np.concatenate(found)[:count])
    raise InputError(
        "The shape fills almost none of its bounding box, or has no bounds. Draw positions yourself."
    )
