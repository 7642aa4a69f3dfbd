"""Spaces with a wall all round."""

from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Scalar

from cytojax.checks import Values, concrete, real
from cytojax.errors import InputError
from cytojax.numerics.arrays import norm_and_unit
from cytojax.parts import parameter
from cytojax.shapes.protocol import (
    AbstractCuboid,
    AbstractExactShape,
    AbstractOffCentreShape,
    Offset,
    Point,
    beyond_faces,
    signs,
)


class SphereShape(AbstractExactShape):
    """A sphere, or in 2D a circle."""

    radius: Scalar = parameter("µm", "positive")

    def __init__(self, radius: Values) -> None:
        self.radius = real("SphereShape:radius", radius)

    def offset_to_surface(self, point: Point, inset: Scalar | float = 0.0) -> Offset:
        distance, normal = norm_and_unit(point)
        return distance[0] - self.radius + inset, normal


class _Rod(AbstractExactShape):
    radius: Scalar = parameter("µm", "positive")
    length: Scalar = parameter("µm", "positive")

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

    radii: Point = parameter("µm", "positive")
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


class BoxShape(AbstractCuboid):
    """A box with edges of `size`: one number, or one for each axis."""

    def offset_to_surface(self, point: Point, inset: Scalar | float = 0.0) -> Offset:
        distance, shares = beyond_faces(jnp.abs(point) - self.size / 2 + inset)
        return distance, shares * signs(point)


def _extruded(section: Offset, height: Scalar, half: Scalar, inset: Scalar | float) -> Offset:
    distance, shares = beyond_faces(jnp.append(section[0], jnp.abs(height) - half) + inset)
    return distance, jnp.append(shares[0] * section[1], shares[1] * signs(height))


class UprightCylinder(AbstractOffCentreShape):
    """A cylinder along z."""

    radius: Scalar = parameter("µm", "positive")
    bottom: Scalar = parameter("µm")
    top: Scalar = parameter("µm")

    def offset_to_surface(self, point: Point, inset: Scalar | float = 0.0) -> Offset:
        across, outwards = norm_and_unit(point[:2])
        middle, half = (self.top + self.bottom) / 2, (self.top - self.bottom) / 2
        return _extruded((across[0] - self.radius, outwards), point[2] - middle, half, inset)


class RoundedBox(AbstractExactShape):
    """A box whose edges are rounded with the radius `edge`."""

    size: Point = parameter("µm", "positive")
    edge: Scalar = parameter("µm", "non_negative")
    vector_keys: ClassVar[tuple[str, ...]] = ("size",)

    def offset_to_surface(self, point: Point, inset: Scalar | float = 0.0) -> Offset:
        rounding = jnp.maximum(self.edge, inset)
        distance, shares = beyond_faces(jnp.abs(point) - self.size / 2 + rounding)
        return distance - rounding + inset, shares * signs(point)


class Torus(AbstractOffCentreShape):
    """All within `radius` of the circle of radius `curvature` in the xy plane."""

    radius: Scalar = parameter("µm", "positive")
    curvature: Scalar = parameter("µm", "positive")

    def offset_to_surface(self, point: Point, inset: Scalar | float = 0.0) -> Offset:
        spine = jnp.pad(self.curvature * norm_and_unit(point[:2])[1], (0, len(point) - 2))
        distance, normal = norm_and_unit(point - spine)
        return distance[0] - self.radius + inset, normal


class Polygon(AbstractOffCentreShape):
    """A polygon with anticlockwise `corners`, or in 3D its prism of `height`."""

    corners: Float[Array, "n 2"] = parameter("µm")
    height: Scalar = parameter("µm", "positive")

    def check_dimension(self, dim: int) -> None:
        """Any corners fit both dimensions."""

    def offset_to_surface(self, point: Point, inset: Scalar | float = 0.0) -> Offset:
        sides, arms = jnp.roll(self.corners, -1, 0) - self.corners, point[:2] - self.corners
        reach = (arms * sides).sum(1) / (sides**2).sum(1)
        gaps = arms - jnp.clip(reach, 0, 1)[:, None] * sides
        nearest = (gaps**2).sum(1).argmin()
        rising = sides[:, 1] > 0
        spanned = (arms[:, 1] >= 0) != (jnp.roll(arms, -1, 0)[:, 1] >= 0)
        crossings = spanned & (rising == (sides[:, 0] * arms[:, 1] > sides[:, 1] * arms[:, 0]))
        gap, side = gaps[nearest], sides[nearest]
        at_corner = (jnp.abs(reach[nearest] - 0.5) > 0.5) & (gap @ gap > 0)
        outwards = jnp.where(at_corner, (1 - 2 * (crossings.sum() % 2)) * gap, side[::-1] * np.array([1, -1]))
        normal = norm_and_unit(outwards)[1]
        if len(point) == 2:
            return gap @ normal + inset, normal
        return _extruded((gap @ normal, normal), point[2], self.height / 2, inset)
