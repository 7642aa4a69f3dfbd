"""Spaces that repeat along one or more axes."""

from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Scalar

from cytojax.checks import real
from cytojax.errors import InputError
from cytojax.numerics.arrays import norm_and_unit
from cytojax.parts import parameter
from cytojax.shapes.protocol import (
    AbstractCuboid,
    AbstractOffCentreShape,
    Offset,
    Point,
    signs,
)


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


class RaisedStrip(PeriodicStrip, AbstractOffCentreShape):
    """A periodic strip whose walls are centred on `middle`."""

    middle: Scalar = parameter("µm")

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
