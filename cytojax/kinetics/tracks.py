"""The fibers as hands see them, as one table of tracks, and the step of the hands that are bound to them.

A hand names its fiber by a code, member × groups + group, which stays the same when capacities grow.
"""

from collections.abc import Collection
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float, Int

from cytojax.errors import InputError
from cytojax.forces.protocol import Surroundings
from cytojax.kinetics.dice import Dice
from cytojax.kinetics.hands import AbstractHand, FiberSite, HandLoad
from cytojax.numerics.arrays import safe_sqrt, short_sum
from cytojax.objects.fiber import Fibers
from cytojax.objects.places import Sites

FREE = -1
"""The code of a hand that holds no fiber."""
END_ROUNDING = 1e-9  # µm beyond an end that still count as on it
_AT_END = 0.01  # µm


class Segments(NamedTuple):
    start: Float[Array, "n dim"]
    vector: Float[Array, "n dim"]
    fiber: Int[Array, " n"]
    number: Int[Array, " n"]
    exists: Bool[Array, " n"]


class Lattice(NamedTuple):
    """For each of some fibers, what lies where along it. Abscissas run from `origin` at the minus end."""

    origin: Float[Array, " n"]
    length: Float[Array, " n"]
    segments: Int[Array, " n"]
    first_point: Int[Array, " n"]
    alive: Bool[Array, " n"]
    end_state: Int[Array, "n 2"]

    def locate(self, abscissa: Float[Array, " n"]) -> tuple[Int[Array, " n"], Float[Array, " n"]]:
        """The segment at each abscissa, and the fraction of the way along it."""
        where = (abscissa - self.origin) * (self.segments / self.length)
        number = jnp.clip(jnp.floor(where).astype(int), 0, self.segments - 1)
        return number, where - number


class Tracks(eqx.Module):
    groups: dict[str, Fibers]

    def __init__(self, around: Surroundings) -> None:
        self.groups = around.of_kind(Fibers)

    def code(self, name: str, members: Int[Array, " n"]) -> Int[Array, " n"]:
        return (members * len(self.groups) + sorted(self.groups).index(name)).astype(jnp.int32)

    def split(self, fiber: Int[Array, " n"]) -> tuple[Int[Array, " n"], Int[Array, " n"]]:
        """The member and the group of each code. A free hand reads the first fiber."""
        return jnp.divmod(jnp.maximum(fiber, 0), len(self.groups))

    def lattice(self, fiber: Int[Array, " n"]) -> Lattice:
        tables, points = [], 0
        for part in self.groups.values():
            count, capacity, _ = part.points.shape
            length, first = jnp.broadcast_to(part.length, count), points + capacity * jnp.arange(count)
            tables.append((part.origin, length, part.segments, first, part.alive, part.end_state))
            points += count * capacity
        member, group = self.split(fiber)
        starts = np.cumsum([0] + [part.count for part in self.groups.values()])
        rows = member + jnp.asarray(starts)[group] if len(tables) > 1 else member
        return Lattice(*(jnp.concatenate(column)[rows] for column in zip(*tables, strict=True)))

    def frame_at(
        self, lattice: Lattice, abscissa: Float[Array, " n"]
    ) -> tuple[Float[Array, "n dim"], Float[Array, "n dim"]]:
        """The position at each abscissa, and the unit tangent there, towards the plus end."""
        points = jnp.concatenate([part.points.reshape(-1, part.dim) for part in self.groups.values()])
        number, fraction = lattice.locate(abscissa)
        start = points[lattice.first_point + number]
        vector = points[lattice.first_point + number + 1] - start
        return start + fraction[:, None] * vector, vector * (lattice.segments / lattice.length)[:, None]

    def sites(
        self, fiber: Int[Array, " n"], abscissa: Float[Array, " n"], exists: Bool[Array, " n"]
    ) -> tuple[Sites, ...]:
        """Sites on every group, with no weight but on the right one. So their sum is the hand's place."""
        (number, fraction), (member, group) = self.lattice(fiber).locate(abscissa), self.split(fiber)
        weights = jnp.stack([1 - fraction, fraction], axis=-1)
        return tuple(
            Sites(name, member * (group == i), number * (group == i), weights * (group == i)[:, None], exists)
            for i, name in enumerate(self.groups)
        )

    def segments(self, names: Collection[str]) -> Segments:
        tables = []
        for name in sorted(names):
            part = self.groups[name]
            members, numbers = jnp.indices(part.tensions.shape, jnp.int32).reshape(2, -1)
            starts, vectors = part.points[:, :-1], jnp.diff(part.points, axis=1)
            flat = (values.reshape(-1, part.dim) for values in (starts, vectors))
            tables.append((*flat, self.code(name, members), numbers, part.mask[:, 1:].ravel()))
        return Segments(*map(jnp.concatenate, zip(*tables, strict=True)))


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


def per_entry(owner: object, what: str, values: ArrayLike, size: int) -> Array:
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
    stiffness: ArrayLike,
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
    holding = per_entry(hand, "hold", hand.hold(at_plus_end, stranded), size)
    lets_go = per_entry(hand, "whether it lets go", lets_go, size).astype(bool)
    stays = grip.bound & lattice.alive & dice.chance(jnp.where(off_end, holding, 1.0)) & ~lets_go
    return Grip(jnp.where(stays, grip.fiber, FREE), jnp.where(stays, abscissa, 0.0))
