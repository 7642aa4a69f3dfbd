"""The shapes of space. All are centred on the origin, and those with an axis lie along x."""

import abc
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Scalar

from cytojax.errors import InputError
from cytojax.numerics.elementwise import norm_and_unit
from cytojax.objects.part import AbstractPart, Range, Values, concrete, real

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

    def check_in(self, dim: int) -> None:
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

    def check_in(self, dim: int) -> None:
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


class SphereShape(AbstractExactShape):
    """A sphere, or in 2D a circle."""

    radius: Scalar
    parameter_ranges: ClassVar[dict[str, Range]] = {"radius": Range.POSITIVE}

    def __init__(self, radius: Values) -> None:
        self.radius = real("SphereShape:radius", radius)

    def offset_to_surface(self, point: Point, inset: Scalar | float = 0.0) -> Offset:
        distance, normal = norm_and_unit(point)
        return distance[0] - self.radius + inset, normal


class _Rod(AbstractExactShape):
    radius: Scalar
    length: Scalar
    parameter_ranges: ClassVar[dict[str, Range]] = {"radius": Range.POSITIVE, "length": Range.POSITIVE}

    def __init__(self, *, radius: Values, length: Values) -> None:
        name = type(self).__name__
        self.radius, self.length = real(f"{name}:radius", radius), real(f"{name}:length", length)


class CapsuleShape(_Rod):
    """A cylinder with a half sphere at each end. `length` is from tip to tip."""

    def validate_as(self, name: str) -> None:
        super().validate_as(name)
        if np.any(concrete(self.length < 2 * self.radius)):
            raise InputError(f"{name}:length is from tip to tip, so it must be at least twice the radius.")

    def offset_to_surface(self, point: Point, inset: Scalar | float = 0.0) -> Offset:
        reach = self.length / 2 - self.radius
        # The axis comes last, so that a point right on it gets a normal across it.
        distance, normal = norm_and_unit(jnp.append(point[1:], point[0] - jnp.clip(point[0], -reach, reach)))
        return distance[0] - self.radius + inset, jnp.roll(normal, 1)


class CylinderShape(_Rod):
    """A cylinder with flat ends, or in 2D a rectangle."""

    def offset_to_surface(self, point: Point, inset: Scalar | float = 0.0) -> Offset:
        across, outwards = norm_and_unit(point[1:])
        excess = jnp.append(jnp.abs(point[0]) - self.length / 2, across - self.radius)
        distance, shares = beyond_faces(excess + inset)
        return distance, jnp.append(shares[0] * signs(point[0]), shares[1] * outwards)


class EllipsoidShape(AbstractExactShape):
    """An ellipsoid with these `radii` along the axes."""

    radii: Point
    parameter_ranges: ClassVar[dict[str, Range]] = {"radii": Range.POSITIVE}
    vector_keys: ClassVar[tuple[str, ...]] = ("radii",)

    def __init__(self, radii: Values) -> None:
        self.radii = real("EllipsoidShape:radii", radii)

    def offset_to_surface(self, point: Point, inset: Scalar | float = 0.0) -> Offset:
        # The closest point is radii² · point / (s + surplus), for the one s > 0 that puts it on the surface.
        radii = jnp.broadcast_to(self.radii, point.shape)
        surplus = radii**2 - jax.lax.stop_gradient(radii.min() ** 2)
        # Right on a plane of symmetry there may be two closest points. A nudge picks one.
        nudged = point + jax.lax.stop_gradient(
            jnp.where(jnp.abs(point) < 1e-12 * radii, 1e-12 * radii - point, 0)
        )
        scaled = radii * nudged
        fixed_scaled, fixed_surplus = jax.lax.stop_gradient((jnp.abs(scaled), surplus))

        def halve(_: int, bounds: tuple[Scalar, Scalar]) -> tuple[Scalar, Scalar]:
            middle = jnp.sqrt(bounds[0] * bounds[1])
            outside = ((fixed_scaled / (middle + fixed_surplus)) ** 2).sum() > 1
            return jnp.where(outside, middle, bounds[0]), jnp.where(outside, bounds[1], middle)

        s = jax.lax.fori_loop(0, 36, halve, ((fixed_scaled - fixed_surplus).max(), fixed_scaled.sum()))[0]
        for _ in range(2):  # Newton's steps, which carry the first and second derivatives
            squares = (scaled / (s + surplus)) ** 2
            s += (squares.sum() - 1) / (2 * squares / (s + surplus)).sum()
        normal = norm_and_unit(nudged / (s + surplus))[1]
        return (point - radii * scaled / (s + surplus)) @ normal + inset, normal


class AbstractCuboid(AbstractExactShape):
    size: Point
    parameter_ranges: ClassVar[dict[str, Range]] = {"size": Range.POSITIVE}
    vector_keys: ClassVar[tuple[str, ...]] = ("size",)

    def __init__(self, size: Values) -> None:
        self.size = real(f"{type(self).__name__}:size", size)


class BoxShape(AbstractCuboid):
    """A box with edges of `size`: one number, or one for each axis."""

    def offset_to_surface(self, point: Point, inset: Scalar | float = 0.0) -> Offset:
        distance, shares = beyond_faces(jnp.abs(point) - self.size / 2 + inset)
        return distance, shares * signs(point)


class PeriodicShape(AbstractCuboid):
    """In a system that has one of these, every link spans the shortest of its periodic images."""

    walled_axes: ClassVar[int]

    def wrap(self, vectors: Float[Array, "... dim"]) -> Float[Array, "... dim"]:
        """The periodic image of each position or difference that is closest to the origin."""
        vectors = real("vectors", vectors)
        repeats = np.arange(vectors.shape[-1]) < vectors.shape[-1] - self.walled_axes
        return vectors - repeats * self.size * jnp.round(vectors / self.size)


class PeriodicBox(PeriodicShape):
    """Space that repeats every `size` along each axis. It has no walls."""

    walled_axes: ClassVar[int] = 0

    def offset_to_surface(self, point: Point, inset: Scalar | float = 0.0) -> Offset:
        raise InputError("A PeriodicBox has no walls to confine with. Use a PeriodicStrip or a BoxShape.")


class PeriodicStrip(PeriodicShape):
    """Space that repeats every `size` along all axes but the last, across which it has two walls."""

    walled_axes: ClassVar[int] = 1

    def offset_to_surface(self, point: Point, inset: Scalar | float = 0.0) -> Offset:
        half = jnp.broadcast_to(self.size, point.shape)[-1] / 2
        return jnp.abs(point[-1]) - half + inset, signs(point[-1]) * np.eye(len(point))[-1]
