"""Fibers whose drag is not that of the system's bulk fluid."""

from typing import ClassVar

import jax.numpy as jnp
from jaxtyping import Array, Float, Scalar

from cytojax.objects.fiber import Fibers
from cytojax.objects.part import Range, Values, check_range


class ImmersedFibers(Fibers):
    """With their own `viscosity`, or at a `drag_gap` from a plane, or both."""

    viscosity: Scalar | None = None
    drag_gap: Scalar | None = None

    _own: ClassVar[tuple[str, ...]] = ("viscosity", "drag_gap")

    def parameter_values(self) -> dict[str, Array]:
        own = {key: getattr(self, key) for key in self._own if getattr(self, key) is not None}
        return super().parameter_values() | own

    def check_parameter(self, name: str, key: str, value: Values) -> None:
        check_range(
            f"{name}:{key}",
            value,
            Range.POSITIVE if key in self._own else self.parameter_ranges.get(key, Range.FINITE),
        )

    def drag(self, viscosity: Values) -> Float[Array, " count"]:
        viscosity = viscosity if self.viscosity is None else self.viscosity
        if self.drag_gap is None:
            return super().drag(viscosity)
        near_plane = 2 * jnp.pi * viscosity * self.length / jnp.arccosh(1 + self.drag_gap / self.drag_radius)
        return jnp.broadcast_to(near_plane, (self.count,))
