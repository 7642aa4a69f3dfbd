"""One step of hands that are bound."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from cytojax.checks import Values
from cytojax.errors import InputError
from cytojax.kinetics.dice import Dice
from cytojax.kinetics.hands import AbstractHand, FiberSite, HandLoad
from cytojax.kinetics.tracks import FREE, Lattice, Tracks
from cytojax.numerics.arrays import safe_sqrt, short_sum

END_ROUNDING = 1e-9  # µm beyond an end that still count as on it
_AT_END = 0.01  # µm


class Grip(NamedTuple):
    """Where each of some hands is bound."""

    fiber: Int[Array, " n"]
    abscissa: Float[Array, " n"]

    @property
    def bound(self) -> Bool[Array, " n"]:
        return self.fiber != FREE


def fiber_site(lattice: Lattice, abscissa: Array, position: Array, tangent: Array) -> FiberSite:
    from_minus = abscissa - lattice.origin
    states = lattice.end_state
    return FiberSite(
        position, tangent, abscissa, from_minus, lattice.length - from_minus, states[:, 0], states[:, 1]
    )


def per_entry(owner: object, what: str, values: Values, size: int) -> Array:
    """What a user's procedure returned, as one value for each entry."""
    if jnp.shape(values) not in ((), (1,), (size,)):
        raise InputError(
            f"{type(owner).__name__} must give {what} as one number, or one for each of the {size} entries "
            f"of its arguments, but gave the shape {jnp.shape(values)}."
        )
    return jnp.broadcast_to(values, (size,))


def _on_fiber(lattice: Lattice, abscissa: Array) -> tuple[Float[Array, " n"], Bool[Array, " n"]]:
    """The closest abscissa that is on the fiber, and whether that is another one."""
    clipped = jnp.clip(abscissa, lattice.origin, lattice.origin + lattice.length)
    return clipped, jnp.abs(clipped - abscissa) > END_ROUNDING


def site_of(tracks: Tracks, grip: Grip) -> FiberSite:
    """Where hands are, or the end that has just shrunk past them."""
    lattice = tracks.lattice(grip.fiber)
    abscissa = _on_fiber(lattice, grip.abscissa)[0]
    return fiber_site(lattice, abscissa, *tracks.frame_at(lattice, abscissa))


def held_ends(tracks: Tracks, grip: Grip) -> Bool[Array, "n 2"]:
    site = site_of(tracks, grip)
    return grip.bound[:, None] & (jnp.stack([site.to_minus_end, site.to_plus_end], axis=1) < _AT_END)


def step_bound(
    hand: AbstractHand,
    tracks: Tracks,
    grip: Grip,
    site: FiberSite,
    force: Float[Array, "n dim"],
    stiffness: Values,
    dice: Dice,
) -> Grip:
    """Move the hands, and free those that let go, pass an end without holding it, or lose their fiber."""
    lattice, size = tracks.lattice(grip.fiber), len(grip.fiber)
    along, magnitude = short_sum(force * site.tangent, 1), safe_sqrt(short_sum(force**2, 1))
    load = HandLoad(force, magnitude, along, jnp.broadcast_to(stiffness, size))
    distance, lets_go = hand.step(site, load, dice)
    distance = per_entry(hand, "the distance moved", distance, size)
    dice.require(jnp.isfinite(distance))
    # A hand that outruns a shrinking end is not stranded, so it moves from where it was.
    stranded = _on_fiber(lattice, grip.abscissa)[1]
    inwards = stranded & (distance * (site.abscissa - grip.abscissa) > 0)
    abscissa, off_end = _on_fiber(lattice, jnp.where(inwards, grip.abscissa, site.abscissa) + distance)
    off_end |= stranded & ~inwards
    at_plus_end = abscissa > lattice.origin + lattice.length / 2
    holds = dice.chance(
        jnp.where(off_end, per_entry(hand, "hold", hand.hold(at_plus_end, stranded), size), 1.0)
    )
    stays = (
        grip.bound
        & lattice.alive
        & holds
        & ~per_entry(hand, "whether it lets go", lets_go, size).astype(bool)
    )
    return Grip(jnp.where(stays, grip.fiber, FREE), jnp.where(stays, abscissa, 0.0))
