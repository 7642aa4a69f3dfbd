"""What every shape of space provides, and the geometry that the built-in ones share."""

import abc
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Scalar

from cytojax.checks import Values, concrete, real
from cytojax.errors import InputError
from cytojax.numerics.arrays import norm_and_unit
from cytojax.parts import AbstractPart, parameter

Point = Float[Array, " dim"]
Offset = tuple[Scalar, Point]
"""How far a point is outside a surface, negative if inside, and the outward normal there."""

_PROBE = 1e-5  # µm


class AbstractShape(AbstractPart):
    """A shape of your own: subclass this and write `project`. Its float fields become parameters."""

    @abc.abstractmethod
    def project(self, point: Point) -> Point:
        """The closest point on the surface, from inside or outside."""

    def contains(self, point: Point) -> Bool[Array, ""]:
        """Whether the point is inside. Override this unless the whole surface can be seen from the origin."""
        nearest = self.project(point)
        return (point - nearest) @ nearest <= 0

    def offset_to_surface(self, point: Point, inset: Scalar | float = 0.0) -> Offset:
        """The offset from the surface moved inwards by `inset`."""

        def normal_at(probe: Point) -> Point:
            return jnp.where(self.contains(probe), -1, 1) * norm_and_unit(probe - self.project(probe))[1]

        nearest = self.project(point)
        # On the surface the gap has no direction, so look from just beside it.
        beside = nearest + _PROBE * normal_at(nearest + _PROBE * np.sqrt([2.0, 3.0, 5.0])[: len(point)])
        normal = normal_at(jnp.where(((point - nearest) ** 2).sum() > _PROBE**2, point, beside))
        return (point - nearest) @ normal + inset, normal

    def check_dimension(self, dim: int) -> None:
        projected = jax.eval_shape(self.project, jax.ShapeDtypeStruct((dim,), float))
        if getattr(projected, "shape", None) != (dim,):
            raise InputError(f"project() must return one point of {dim} coordinates.")
        if type(self).contains is AbstractShape.contains:
            away = -1e6 * self.project(_PROBE * jnp.sqrt(jnp.arange(2.0, 2 + dim)))
            if concrete(self.project(away) @ away <= 0):
                raise InputError("The origin is not inside this shape, so it needs its own contains(point).")

    def check_room(self, radius: Array, dim: int) -> None:
        """Refuse a ball that cannot fit inside, if the shape knows."""


class AbstractExactShape(AbstractShape):
    """A shape that knows its offsets in closed form."""

    vector_keys: ClassVar[tuple[str, ...]] = ()

    @abc.abstractmethod
    def offset_to_surface(self, point: Point, inset: Scalar | float = 0.0) -> Offset: ...

    def project(self, point: Point) -> Point:
        point = real("point", point)
        distance, normal = self.offset_to_surface(point)
        return point - distance * normal

    def contains(self, point: Point) -> Bool[Array, ""]:
        return self.offset_to_surface(real("point", point))[0] <= 0

    def check_dimension(self, dim: int) -> None:
        for key, value in self.parameter_values().items():
            if value.shape not in ((), (dim,) if key in self.vector_keys else ()):
                each = f", or one for each of the {dim} axes" if key in self.vector_keys else ""
                raise InputError(f"{key} must be one number{each}, but has shape {value.shape}.")

    def check_room(self, radius: Array, dim: int) -> None:
        depth, radii = (
            concrete(jax.jit(type(self).offset_to_surface)(self, jnp.zeros(dim))[0]),
            concrete(radius),
        )
        if depth is not None and radii is not None and radii.max() > -depth:
            raise InputError(
                f"A ball of radius {radii.max():g} cannot fit in a shape with room for {-depth:g}."
            )


def signs(values: Array) -> Array:
    return jnp.where(values < 0, -1.0, 1.0)


def beyond_faces(excess: Float[Array, " faces"]) -> tuple[Scalar, Float[Array, " faces"]]:
    """The offset from a right-angled corner, given how far the point is beyond each of its faces."""
    distance, direction = norm_and_unit(jnp.maximum(excess, 0.0))
    nearest_face = jax.nn.one_hot(excess.argmax(), len(excess), dtype=float)
    at_corner = (excess > 0).sum() > 1
    return jnp.where(at_corner, distance[0], excess @ nearest_face), jnp.where(
        at_corner, direction, nearest_face
    )


class AbstractCuboid(AbstractExactShape):
    size: Point = parameter("µm", "positive")
    vector_keys: ClassVar[tuple[str, ...]] = ("size",)

    def __init__(self, size: Values) -> None:
        self.size = real(f"{type(self).__name__}:size", size)


class AbstractOffCentreShape(AbstractExactShape):
    def check_room(self, radius: Array, dim: int) -> None:
        """The depth at the origin says nothing of the room in these."""
