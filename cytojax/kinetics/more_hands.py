"""Hands that scenes name besides the public ones."""

from dataclasses import KW_ONLY
from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp

from cytojax.kinetics.dice import Dice
from cytojax.kinetics.hands import AbstractStandardHand, End, FiberSite, HandLoad
from cytojax.kinetics.nucleation import Nucleator
from cytojax.numerics.elementwise import safe_sqrt
from cytojax.objects.part import Number, Range, Values, parameter


class Slider(AbstractStandardHand):
    """Dragged along its fiber with a `mobility`, in µm/s/pN, while it diffuses on it, in µm²/s."""

    _: KW_ONLY
    mobility: Number = parameter("mobility")
    diffusion: Number = parameter("diffusion")

    parameter_ranges: ClassVar[dict[str, Range]] = AbstractStandardHand.parameter_ranges | dict.fromkeys(
        ("mobility", "diffusion"), Range.NON_NEGATIVE
    )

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


class TrackingNucleator(Nucleator):
    """Follows the end that it `tracks` of the fiber that it has started, as a formin does."""

    _: KW_ONLY
    tracks: End = eqx.field(static=True, default="plus_end")

    def travel_along(self, site: FiberSite, load: HandLoad, dice: Dice) -> Values:
        return to_end(self.tracks, site)
