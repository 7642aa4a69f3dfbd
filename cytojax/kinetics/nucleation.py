"""Hands that start new fibers."""

from dataclasses import KW_ONLY
from typing import Literal

import equinox as eqx
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from cytojax.checks import Number, one_of
from cytojax.errors import InputError
from cytojax.forces.protocol import Surroundings
from cytojax.kinetics.dice import Dice
from cytojax.kinetics.hands import ENDS, AbstractStandardHand, End, FiberSite, HandLoad
from cytojax.kinetics.molecules import AbstractMolecules, Ledger
from cytojax.kinetics.singles import Singles
from cytojax.kinetics.tracks import Grip, Tracks, site_of
from cytojax.numerics.arrays import compact, norm_and_unit
from cytojax.numerics.streams import Stream
from cytojax.objects.fiber import Fibers
from cytojax.objects.fiber_turnover import seeded
from cytojax.parts import parameter

Direction = Literal["random", "parallel", "antiparallel", "outward"] | tuple[float, ...]


def _direction(value: Direction) -> Direction:
    if isinstance(value, str):
        one_of("Nucleator:direction", value, ("random", "parallel", "antiparallel", "outward"))
        return value
    try:
        vector = tuple(map(float, value))
    except (TypeError, ValueError):
        vector = ()
    if not 0 < sum(x * x for x in vector) < jnp.inf:
        raise InputError(f"Nucleator:direction must be a word, such as 'random', or a vector, not {value!r}.")
    return vector


class Nucleator(AbstractStandardHand):
    """A `Hand` that, while free, starts a new fiber and is then bound to it.

    Walls, and loads and energies on one group, also act on the new fibers. Pins, clamps and links stay with
    the fibers that were there at the start.

    Args:
        nucleates: the name of the fibers, which may start as `Fibers.empty()`.
        nucleation_rate: in 1/s.
        length: of a new fiber, in µm.
        direction: from its minus to its plus end: `"random"`, a vector, `"outward"` from the body that
            carries it, or `"parallel"` or `"antiparallel"` to the fiber of a couple's other hand.
        end: the end of the new fiber that it holds.
        minus_state: of the new minus end: 1 for growing, 0 for static, -1 for shrinking.
        plus_state: the same, of the plus end.
        track_end: the end that it follows as that grows, as a formin does. By default it stays on its site.

    Examples:
        >>> formin = cj.Nucleator("actin", nucleation_rate=1, end="plus_end", track_end="plus_end")
        >>> print(formin.length)
        0.1
    """

    nucleates: str = eqx.field(static=True)
    _: KW_ONLY
    nucleation_rate: Number = parameter("1/s", "non_negative_or_infinite", rate=True)
    length: Number = parameter("µm", "positive", default=0.1)
    direction: Direction = eqx.field(static=True, default="random", converter=_direction)
    end: End = eqx.field(static=True, default="minus_end")
    minus_state: int = eqx.field(static=True, default=1)
    plus_state: int = eqx.field(static=True, default=1)
    track_end: End | None = eqx.field(static=True, default=None)

    def validate_as(self, name: str) -> None:
        super().validate_as(name)
        one_of(f"{name}:end", self.end, ENDS)
        one_of(f"{name}:track_end", self.track_end, (*ENDS, None))

    def distance_moved(self, site: FiberSite, load: HandLoad, dice: Dice) -> ArrayLike:
        return 0.0 if self.track_end is None else site.way_to(self.track_end)


def given_directions(
    hand: Nucleator, number: int, molecules: AbstractMolecules, around: Surroundings
) -> Float[Array, "count dim"]:
    """Of each molecule's next fiber, or zero where that is to be random."""
    anchors = molecules.reach_origins(around)
    if isinstance(hand.direction, tuple):
        if len(hand.direction) != anchors.shape[1]:
            raise InputError(f"The nucleator's direction must have {anchors.shape[1]} coordinates.")
        return jnp.broadcast_to(jnp.array(hand.direction), anchors.shape)
    if hand.direction == "random":
        return jnp.zeros_like(anchors)
    if hand.direction == "outward":
        if not isinstance(molecules, Singles) or molecules.carrier is None:
            raise InputError("A nucleator's direction can be 'outward' only in Singles.carried.")
        sites = molecules.carrier_sites(around, jnp.arange(molecules.count))
        arms = anchors - around.object(sites.target).middles()[sites.member]
        return jnp.where(norm_and_unit(arms)[0] > 1e-9, arms, 0.0)
    if len(molecules.hands) != 2:
        raise InputError(f"A nucleator's direction can be {hand.direction!r} only in Couples.")
    other = molecules.grip_of(1 - number)
    sign = 1 if hand.direction == "parallel" else -1
    return jnp.where(other.bound[:, None], sign * site_of(Tracks(around), other).tangent, 0.0)


def nucleate(
    molecules: AbstractMolecules, number: int, around: Surroundings, stream: Stream, ledger: Ledger
) -> tuple[AbstractMolecules, Fibers]:
    """New fibers from one of the molecules' hands, in the first vacant slots."""
    hand = molecules.hand_models(around)[number]
    assert isinstance(hand, Nucleator)
    fibers = around.find(hand.nucleates, Fibers, "fibers")
    dice = ledger.dice(stream, jnp.arange(molecules.count), molecules.may_bind(number))
    most = min(molecules.count, fibers.count)
    parents, births = compact(dice.happens(hand.nucleation_rate), most)
    # Links refer to the first fibers by number, so those slots are never used again.
    slots, vacancies = compact(~fibers.alive & (jnp.arange(fibers.count) >= fibers.founders), most)
    ledger.need(f"{hand.nucleates}:fibers", fibers.count - vacancies + births)
    rows = jnp.minimum(parents, molecules.count - 1)
    given = given_directions(hand, number, molecules, around)
    random = jnp.stack([dice.normal() for _ in range(fibers.dim)], axis=1)
    direction = norm_and_unit(jnp.where(given.any(1, keepdims=True), given, random)[rows])[1]
    abscissa = jnp.full(most, hand.length * (hand.end == "plus_end"))
    fibers, segments = seeded(
        fibers,
        jnp.where(parents < molecules.count, slots, fibers.count),
        molecules.reach_origins(around)[rows] - abscissa[:, None] * direction,
        direction,
        jnp.asarray(hand.length),
        (hand.minus_state, hand.plus_state),
    )
    ledger.need(f"{hand.nucleates}:points", segments + 1)
    grip = Grip(Tracks(around).code(hand.nucleates, slots), abscissa)
    return molecules.with_grip(number, parents, grip), fibers
