"""Forces from outside the system: loads, pins and clamps."""

from dataclasses import KW_ONLY
from typing import Self

import jax.numpy as jnp
from jaxtyping import Array, Float

from cytojax.checks import Values, check_each, optional, real, unit_vectors
from cytojax.errors import InputError
from cytojax.forces.protocol import AbstractForce, Surroundings, checked_place
from cytojax.forces.springs import ONE_END, Springs
from cytojax.objects.fiber import Fibers
from cytojax.objects.places import Place, Sites
from cytojax.parts import parameter

_FIRM = 1e4  # pN/µm: a load of 10 pN moves the place by 1 nm


class Load(AbstractForce):
    """A constant `force` at each place: one vector in pN for all, or one for each.

    Examples:
        >>> print(cj.Load(cj.plus_end("actin"), force=(0, -0.5)).force)
        [ 0.  -0.5]
    """

    at: Place
    force: Float[Array, "#n dim"] = parameter("pN")

    @property
    def acts_on_newcomers(self) -> bool:  # type: ignore[override]
        return self.force.ndim == 1

    def __init__(self, at: Place, force: Values) -> None:
        self.at, self.force = checked_place("A Load", at), real("Load:force", force)

    def linearise(self, around: Surroundings) -> tuple[Springs, ...]:
        (sites,) = around.locate(self.at)
        dim = around.object(sites.target).dim
        check_each("force", self.force, len(sites), (dim,))
        return (Springs((sites,), ONE_END, jnp.broadcast_to(self.force, (len(sites), dim))),)


def _pinned(around: Surroundings, sites: Sites, position: Array | None, stiffness: Array) -> Springs:
    assert position is not None
    now = around.position(sites)
    check_each("position", position, len(sites), now.shape[1:])
    return Springs.directed((sites,), ONE_END, around.wrap(now - position), stiffness)


class Pin(AbstractForce):
    """A spring from each place to a fixed position, about which it turns freely.

    Args:
        at: the places.
        position: in µm, for all or for each. By default where each place starts.
        stiffness: in pN/µm. With the default, a load of 10 pN moves the place by 1 nm.

    Examples:
        >>> print(cj.Pin(cj.centre("bead"), position=(1, 0), stiffness=50).position)
        [1. 0.]
    """

    _: KW_ONLY
    at: Place
    position: Float[Array, "#n dim"] | None = parameter("µm", default=None)
    stiffness: Float[Array, " #n"] = parameter("pN/µm", "non_negative")

    def __init__(self, at: Place, position: Values | None = None, *, stiffness: Values = _FIRM) -> None:
        self.at, self.stiffness = checked_place("A Pin", at), real("Pin:stiffness", stiffness)
        self.position = optional("Pin:position", position)

    def with_defaults(self, around: Surroundings) -> Self:
        if self.position is not None:
            return self
        return self.with_fields(position=around.position(*around.locate(self.at)))

    def linearise(self, around: Surroundings) -> tuple[Springs, ...]:
        return (_pinned(around, around.locate(self.at)[0], self.position, self.stiffness),)


class Clamp(AbstractForce):
    """Holds a fiber's end as a `Pin` does, and also its `direction`, by default both as they start.

    The `direction` is a vector from the minus end towards the plus end, for all fibers or for each.

    Examples:
        >>> cj.Clamp(cj.minus_end("microtubule"), direction=(0, 1)).at
        minus_end('microtubule')
    """

    _: KW_ONLY
    at: Place
    position: Float[Array, "#n dim"] | None = parameter("µm", default=None)
    direction: Float[Array, "#n dim"] | None = parameter("", default=None)
    stiffness: Float[Array, " #n"] = parameter("pN/µm", "non_negative")

    def __init__(
        self,
        at: Place,
        position: Values | None = None,
        direction: Values | None = None,
        *,
        stiffness: Values = _FIRM,
    ) -> None:
        self.at, self.stiffness = checked_place("A Clamp", at), real("Clamp:stiffness", stiffness)
        if at.kind not in ("minus_end", "plus_end"):
            raise InputError(
                f"A Clamp holds a minus_end or a plus_end, not {at.kind}({at.target!r}). Use a Pin."
            )
        self.position = optional("Clamp:position", position)
        self.direction = optional("Clamp:direction", direction)

    def validate_as(self, name: str) -> None:
        super().validate_as(name)
        if self.direction is not None:
            unit_vectors(f"{name}:direction", self.direction)

    def _end_and_segment(self, around: Surroundings) -> tuple[Sites, Sites]:
        (end,) = around.locate(self.at)
        difference = jnp.broadcast_to(jnp.array([-1.0, 1.0]), end.weights.shape)
        return end, Sites(end.target, end.member, end.index, difference, end.exists)

    def with_defaults(self, around: Surroundings) -> Self:
        position, segment = map(around.position, self._end_and_segment(around))
        return self.with_fields(
            position=position if self.position is None else self.position,
            direction=unit_vectors("direction", segment) if self.direction is None else self.direction,
        )

    def linearise(self, around: Surroundings) -> tuple[Springs, ...]:
        end, segment = self._end_and_segment(around)
        fibers = around.find(end.target, Fibers, "fibers")
        assert self.direction is not None
        direction = unit_vectors("direction", self.direction)
        check_each("direction", direction, len(end), (fibers.dim,))
        stretch = around.position(segment) - fibers.spacing[end.member, None] * direction
        # The half segment next to the wall bends too. Holding the segment itself would shorten the beam.
        stiffness = (2 * fibers.rigidity / fibers.spacing**3)[end.member]
        return (
            _pinned(around, end, self.position, self.stiffness),
            Springs.directed((segment,), ONE_END, stretch, stiffness),
        )
