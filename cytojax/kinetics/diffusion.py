"""How free molecules move."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Scalar

from cytojax.checks import one_of
from cytojax.forces.protocol import Surroundings
from cytojax.numerics import streams
from cytojax.numerics.arrays import safe_sqrt
from cytojax.shapes.periodic import PeriodicBox
from cytojax.shapes.protocol import AbstractShape, Point
from cytojax.shapes.sampling import bounding_box

MIXING_TRIES = 4
BOUNCES = 2


class Medium(eqx.Module):
    """Where molecules diffuse: inside the named shape, on its surface, or with no shape everywhere."""

    shape: str | None = eqx.field(static=True)
    side: str = eqx.field(static=True)

    def __check_init__(self) -> None:
        one_of("side", self.side, ("inside", "surface"))

    def walls(self, around: Surroundings) -> AbstractShape | None:
        return None if self.shape is None else around.find(self.shape, AbstractShape, "shape")  # type: ignore[type-abstract]

    def moved(
        self,
        around: Surroundings,
        position: Float[Array, "n dim"],
        diffusion: Scalar | None,
        time_step: Scalar,
        stream: streams.Stream,
    ) -> Float[Array, "n dim"]:
        shape, (count, dim) = self.walls(around), position.shape
        if diffusion is None:
            assert shape is not None
            return _redrawn(shape, position, stream)
        position += safe_sqrt(2 * diffusion * time_step) * streams.normal_rows(stream, jnp.arange(count), dim)
        if shape is not None and not isinstance(shape, PeriodicBox):
            position = jax.vmap(_on_surface if self.side == "surface" else _bounced, (None, 0))(
                shape, position
            )
        return around.wrap(position)


def _on_surface(shape: AbstractShape, point: Point) -> Point:
    distance, normal = shape.offset_to_surface(point)
    return point - distance * normal


def _bounced(shape: AbstractShape, point: Point) -> Point:
    """Mirrored in the wall. What is still outside after a few bounces is put on the wall."""
    for factor in (2,) * BOUNCES + (1,):
        distance, normal = shape.offset_to_surface(point)
        point -= factor * jnp.maximum(distance, 0.0) * normal
    return point


def _redrawn(
    shape: AbstractShape, position: Float[Array, "n dim"], stream: streams.Stream
) -> Float[Array, "n dim"]:
    """Uniform positions. One that misses the shape in every try stays, which keeps the density uniform."""
    low, high = bounding_box(shape, position.shape[1])
    labels = jnp.arange(position.size).reshape(position.shape)
    for attempt in range(MIXING_TRIES):
        tried = low + (high - low) * streams.uniform(streams.substream(stream, attempt), labels)
        if isinstance(shape, PeriodicBox):
            return tried
        position = jnp.where(jax.vmap(shape.contains)(tried)[:, None], tried, position)
    return position
