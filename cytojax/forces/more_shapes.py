"""Shapes that scenes name besides the public ones. They need not hold the origin."""

from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Scalar

from cytojax.forces.shapes import Offset, PeriodicShape, PeriodicStrip, Point, beyond_faces, AbstractExactShape, signs
from cytojax.numerics.elementwise import norm_and_unit


class AbstractOffCentreShape(AbstractExactShape):
    def check_room(self, radius: Array, dim: int) -> None:
        """The depth at the origin says nothing of the room in these."""


def _extruded(section: Offset, height: Scalar, half: Scalar, inset: Scalar | float) -> Offset:
    distance, shares = beyond_faces(jnp.append(section[0], jnp.abs(height) - half) + inset)
    return distance, jnp.append(shares[0] * section[1], shares[1] * signs(height))


class UprightCylinder(AbstractOffCentreShape):
    """A cylinder along z."""

    radius: Scalar
    bottom: Scalar
    top: Scalar

    def offset_to_surface(self, point: Point, inset: Scalar | float = 0.0) -> Offset:
        across, outwards = norm_and_unit(point[:2])
        middle, half = (self.top + self.bottom) / 2, (self.top - self.bottom) / 2
        return _extruded((across[0] - self.radius, outwards), point[2] - middle, half, inset)


class RaisedStrip(PeriodicStrip, AbstractOffCentreShape):
    """A periodic strip whose walls are centred on `middle`."""

    middle: Scalar

    def __init__(self, size: Point, middle: Scalar) -> None:
        self.size, self.middle = size, middle

    @property
    def _middle(self) -> Point:
        return jnp.zeros_like(self.size).at[-1].set(self.middle)

    def offset_to_surface(self, point: Point, inset: Scalar | float = 0.0) -> Offset:
        return super().offset_to_surface(point - self._middle, inset)


class PeriodicTube(PeriodicShape):
    """A tube of diameter `size[1]` that repeats along x."""

    walled_axes: ClassVar[int] = 2

    def offset_to_surface(self, point: Point, inset: Scalar | float = 0.0) -> Offset:
        across, outwards = norm_and_unit(point[1:])
        return across[0] - self.size[1] / 2 + inset, jnp.append(0.0, outwards)


class RoundedBox(AbstractExactShape):
    """A box whose edges are rounded with the radius `edge`."""

    size: Point
    edge: Scalar
    vector_keys: ClassVar[tuple[str, ...]] = ("size",)

    def offset_to_surface(self, point: Point, inset: Scalar | float = 0.0) -> Offset:
        rounding = jnp.maximum(self.edge, inset)
        distance, shares = beyond_faces(jnp.abs(point) - self.size / 2 + rounding)
        return distance - rounding + inset, shares * signs(point)


class Torus(AbstractOffCentreShape):
    """All within `radius` of the circle of radius `curvature` in the xy plane."""

    radius: Scalar
    curvature: Scalar

    def offset_to_surface(self, point: Point, inset: Scalar | float = 0.0) -> Offset:
        spine = jnp.pad(self.curvature * norm_and_unit(point[:2])[1], (0, len(point) - 2))
        distance, normal = norm_and_unit(point - spine)
        return distance[0] - self.radius + inset, normal


class Polygon(AbstractOffCentreShape):
    """A polygon with anticlockwise `corners`, or in 3D its prism of `height`."""

    corners: Float[Array, "n 2"]
    height: Scalar

    def check_in(self, dim: int) -> None:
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
