"""Hands: the domains of a molecule that bind to fibers. Each is the paper's two procedures."""

import abc
from collections.abc import Sequence
from dataclasses import KW_ONLY
from typing import Literal

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from cytojax.checks import Number, Values, one_of
from cytojax.errors import InputError
from cytojax.kinetics.dice import Dice, bounded_exp
from cytojax.numerics.arrays import safe_sqrt
from cytojax.parts import AbstractRule, parameter

End = Literal["minus_end", "plus_end"]
ENDS = ("minus_end", "plus_end")


class FiberSite(eqx.Module):
    """A place on a fiber, for each of many hands.

    Attributes:
        position: in space.
        tangent: the unit vector towards the plus end.
        abscissa: on the fiber's lattice, which does not move when an end grows or shrinks.
        to_minus_end, to_plus_end: distances along the fiber. Negative for a site beyond that end.
        minus_state, plus_state: positive if that end grows, negative if it shrinks, else zero.
    """

    position: Float[Array, "n dim"]
    tangent: Float[Array, "n dim"]
    abscissa: Float[Array, " n"]
    to_minus_end: Float[Array, " n"]
    to_plus_end: Float[Array, " n"]
    minus_state: Int[Array, " n"]
    plus_state: Int[Array, " n"]


class HandLoad(eqx.Module):
    """The pull of its link on each of many bound hands.

    Attributes:
        force: the vector, in pN.
        magnitude: its norm.
        along: its part towards the plus end.
        stiffness: of the link, in pN/µm, or zero if nothing holds the other end.
    """

    force: Float[Array, "n dim"]
    magnitude: Float[Array, " n"]
    along: Float[Array, " n"]
    stiffness: Float[Array, " n"]


Move = tuple[Values, Bool[Array, " n"]]


class AbstractHand(AbstractRule):
    """A hand of your own: subclass this with a field `binding_range`, and write `attach` and `step`.

    Both work on arrays with one entry for each hand. Float fields become parameters.
    """

    binding_range: eqx.AbstractVar[Number]

    @abc.abstractmethod
    def attach(self, site: FiberSite) -> Values:
        """The rate, in 1/s, of binding to the closest site of a segment that is within range."""

    @abc.abstractmethod
    def step(self, site: FiberSite, load: HandLoad, dice: Dice) -> Move:
        """How far a bound hand moves towards the plus end in this step, in µm, and whether it lets go."""

    def hold(self, at_plus_end: Bool[Array, " n"], shrinking: Bool[Array, " n"]) -> Values:
        """The probability of staying on an end that it has walked past, or that has shrunk past it."""
        return 0.0

    @property
    def bindable_fibers(self) -> tuple[str, ...] | None:
        """The groups of fibers that it can bind, or None for all."""
        return None


def _names(value: str | Sequence[str] | None) -> tuple[str, ...] | None:
    if value is None or isinstance(value, str):
        return None if value is None else (value,)
    if not isinstance(value, Sequence) or not all(isinstance(name, str) for name in value):
        raise InputError(f"A hand's `fibers` must be a name or a list of names, but is {value!r}.")
    return tuple(value)


class AbstractStandardHand(AbstractHand):
    """Binding, Bell's law of unbinding, and ends: what all built-in hands share."""

    _: KW_ONLY
    binding_rate: Number = parameter("1/s", "non_negative", default=0.0, rate=True)
    binding_range: Number = parameter("µm", "non_negative", default=0.01)
    unbinding_rate: Number = parameter("1/s", "non_negative_or_infinite", default=0.0, rate=True)
    unbinding_force: Number = parameter("pN", "positive_or_infinite", default=jnp.inf)
    hold_growing_end: Number = parameter("", "probability", default=0.0)
    hold_shrinking_end: Number = parameter("", "probability", default=0.0)
    hold_growing_minus_end: Number | None = parameter("", "probability", default=None)
    hold_shrinking_minus_end: Number | None = parameter("", "probability", default=None)
    bind_end_range: Number = parameter("µm", "non_negative_or_infinite", default=jnp.inf)
    bind_only_end: End | Literal["both"] = eqx.field(static=True, default="both")
    bind_also_end: End | Literal["both"] | None = eqx.field(static=True, default=None)
    fibers: str | Sequence[str] | None = eqx.field(static=True, default=None, converter=_names)

    def validate_as(self, name: str) -> None:
        super().validate_as(name)
        one_of(f"{name}:bind_only_end", self.bind_only_end, (*ENDS, "both"))
        one_of(f"{name}:bind_also_end", self.bind_also_end, (*ENDS, "both", None))

    @property
    def bindable_fibers(self) -> tuple[str, ...] | None:
        return _names(self.fibers)

    def attach(self, site: FiberSite) -> Values:
        distances = {"minus_end": site.to_minus_end, "plus_end": site.to_plus_end}
        nearest = distances.get(self.bind_only_end, jnp.minimum(*distances.values()))
        allowed = nearest <= self.bind_end_range
        for end, distance in distances.items():
            if self.bind_also_end not in (end, "both"):
                allowed &= distance >= 0
        return allowed * self.binding_rate

    def hold(self, at_plus_end: Bool[Array, " n"], shrinking: Bool[Array, " n"]) -> Values:
        growing, receding = self.hold_growing_end, self.hold_shrinking_end
        if self.hold_growing_minus_end is not None:
            growing = jnp.where(at_plus_end, growing, self.hold_growing_minus_end)
        if self.hold_shrinking_minus_end is not None:
            receding = jnp.where(at_plus_end, receding, self.hold_shrinking_minus_end)
        return jnp.where(shrinking, receding, growing)

    def travel_along(self, site: FiberSite, load: HandLoad, dice: Dice) -> Values:
        return 0.0

    def step(self, site: FiberSite, load: HandLoad, dice: Dice) -> Move:
        rate = jnp.minimum(self.unbinding_rate, 1e50) * bounded_exp(load.magnitude / self.unbinding_force)
        return self.travel_along(site, load, dice), dice.happens(rate)


class Hand(AbstractStandardHand):
    """A hand that binds, stays on its site, and lets go. All built-in hands take these arguments.

    Args:
        binding_rate: in 1/s, for each segment within range.
        binding_range: in µm.
        unbinding_rate: in 1/s, with no load. It is multiplied by exp(load / `unbinding_force`).
        unbinding_force: in pN.
        hold_growing_end: the probability, in each step, of staying on an end that it walks into.
        hold_shrinking_end: the same, for an end that shrinks past it.
        hold_growing_minus_end, hold_shrinking_minus_end: those two at the minus end, if they differ.
        bind_end_range: it binds only this close to `bind_only_end`: "minus_end", "plus_end" or "both".
        bind_also_end: the end that it can also reach from beyond the tip, or "both".
        fibers: the names of the fibers that it binds. By default all.
    """


class Motor(AbstractStandardHand):
    """A `Hand` that moves at `unloaded_speed` × (1 − load / `stall_force`), between 0 and twice that speed.

    A positive speed, in µm/s, is towards the plus end. The load, in pN, is the part against the motion.
    """

    _: KW_ONLY
    unloaded_speed: Number = parameter("µm/s")
    stall_force: Number = parameter("pN", "positive_or_infinite")

    def travel_along(self, site: FiberSite, load: HandLoad, dice: Dice) -> Values:
        helping = jnp.sign(self.unloaded_speed) * load.along
        return dice.time_step * self.unloaded_speed * jnp.clip(1 + helping / self.stall_force, 0.0, 2.0)


class Stepper(AbstractStandardHand):
    """A `Hand` that takes random steps of `step_size` µm, forward being towards the plus end if positive.

    A load f against the motion makes the rates, in 1/s, `forward_rate` × exp(−f / `forward_force`) and
    `backward_rate` × exp(f / `backward_force`). A load that helps leaves the forward rate as it is.
    """

    _: KW_ONLY
    forward_rate: Number = parameter("1/s", "non_negative", rate=True)
    forward_force: Number = parameter("pN", "positive_or_infinite")
    backward_rate: Number = parameter("1/s", "non_negative", default=0.0, rate=True)
    backward_force: Number = parameter("pN", "positive_or_infinite", default=jnp.inf)
    step_size: Number = parameter("µm", default=0.008)

    def travel_along(self, site: FiberSite, load: HandLoad, dice: Dice) -> Values:
        against = -jnp.sign(self.step_size) * load.along
        forward = dice.count(self.forward_rate * jnp.exp(-jnp.maximum(against, 0.0) / self.forward_force))
        backward = dice.count(self.backward_rate * bounded_exp(against / self.backward_force))
        return self.step_size * (forward - backward)


class EndTracker(AbstractStandardHand):
    """A `Hand` that moves to the `end` of its fiber once bound, and follows it as it grows."""

    _: KW_ONLY
    end: End = eqx.field(static=True, default="plus_end")
    hold_growing_end: Number = parameter("", "probability", default=1.0)

    def validate_as(self, name: str) -> None:
        super().validate_as(name)
        one_of(f"{name}:end", self.end, ENDS)

    def travel_along(self, site: FiberSite, load: HandLoad, dice: Dice) -> Values:
        return site.to_plus_end if self.end == "plus_end" else -site.to_minus_end


class Slider(AbstractStandardHand):
    """Dragged along its fiber with a `mobility`, in µm/s/pN, while it diffuses on it, in µm²/s."""

    _: KW_ONLY
    mobility: Number = parameter("µm/s/pN", "non_negative")
    diffusion: Number = parameter("µm²/s", "non_negative")

    def travel_along(self, site: FiberSite, load: HandLoad, dice: Dice) -> Values:
        # Implicit in its own link, which keeps it stable at any mobility.
        reach = dice.time_step * self.mobility
        kick = safe_sqrt(2 * self.diffusion * dice.time_step) * dice.normal()
        return (reach * load.along + kick) / (1 + reach * load.stiffness)


def to_end(end: End | None, site: FiberSite) -> Values:
    return 0.0 if end is None else site.to_plus_end if end == "plus_end" else -site.to_minus_end


class GrowingEndBinder(AbstractStandardHand):
    """Binds only near an end that grows, and follows the end that it `tracks`, if any."""

    _: KW_ONLY
    tracks: End | None = eqx.field(static=True, default=None)

    def attach(self, site: FiberSite) -> Values:
        at_plus = {"plus_end": True, "minus_end": False}.get(
            self.bind_only_end, site.to_plus_end < site.to_minus_end
        )
        return super().attach(site) * (jnp.where(at_plus, site.plus_state, site.minus_state) > 0)

    def travel_along(self, site: FiberSite, load: HandLoad, dice: Dice) -> Values:
        return to_end(self.tracks, site)
