"""Couples: diffusing molecules with two hands, which link fibers."""

from dataclasses import KW_ONLY
from typing import Literal, Self

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int, Scalar

from cytojax.checks import Values, one_of, real
from cytojax.forces.links import elastic_springs, spring_stretch
from cytojax.forces.protocol import Surroundings
from cytojax.forces.springs import Springs
from cytojax.kinetics.binding import Filter, Search
from cytojax.kinetics.hands import FiberSite
from cytojax.kinetics.molecules import (
    AbstractMolecules,
    Attachment,
    Ledger,
    Medium,
    free_motion,
    hand_names,
    molecule_positions,
)
from cytojax.kinetics.tracks import FREE, Tracks, site_of, step_bound
from cytojax.numerics.arrays import short_sum
from cytojax.numerics.grid import Grid
from cytojax.numerics.streams import Stream, substream
from cytojax.objects.places import Place
from cytojax.parts import parameter

# The cosines of the angle between the two fibers at which a couple can bridge them.
COSINES = {
    None: (-2.0, 2.0),
    "parallel": (0.5, 2.0),
    "antiparallel": (-2.0, -0.5),
    "not_parallel": (-2.0, 0.5),
    "not_antiparallel": (-0.5, 2.0),
    "orthogonal": (-0.866025, 0.866025),
}
FREE_BINDING = 0.5
_FEW = 16_384


class Couples(AbstractMolecules):
    """Molecules with two hands joined by a spring. They diffuse while free, and link fibers when both bind.

    While both hands are free they share one reach, and each binds at half its rate, as in Cytosim.

    Args:
        first, second: the names of the two hands, which may be the same.
        position: where each starts, one row for each.
        stiffness, rest_length: of the spring, in pN/µm and µm.
        diffusion: in µm²/s. With `inf`, the free ones are spread uniformly in every step.
        shape, side: they stay `"inside"` the named shape, or on its `"surface"`.
        specificity: `"parallel"` or `"antiparallel"` bridges only fibers within 60° of that.
        min_loop: the two hands bind one fiber only if farther apart than this, in µm.
        trans_activated: the second hand binds, or nucleates, only while the first is bound.
    """

    _: KW_ONLY
    position: Float[Array, "count dim"] = parameter("µm")
    fiber: Int[Array, "2 count"]
    abscissa: Float[Array, "2 count"]
    active: Int[Array, " capacity"]
    starts: tuple[tuple[Attachment, ...], ...]
    stiffness: Scalar = parameter("pN/µm", "non_negative")
    rest_length: Scalar = parameter("µm", "non_negative")
    min_loop: Scalar = parameter("µm", "non_negative_or_infinite")
    diffusion: Scalar | None = parameter("µm²/s", "non_negative", default=None)
    medium: Medium
    hands: tuple[str, ...] = eqx.field(static=True)
    specificity: str | None = eqx.field(static=True)
    trans_activated: bool = eqx.field(static=True)

    def __init__(
        self,
        first: str,
        second: str,
        position: Values,
        *,
        stiffness: Values,
        diffusion: Values,
        rest_length: Values = 0.0,
        shape: str | None = None,
        side: Literal["inside", "surface"] = "inside",
        specificity: str | None = None,
        min_loop: Values = 1.0,
        trans_activated: bool = False,
    ) -> None:
        one_of("Couples:specificity", specificity, tuple(COSINES))
        self.hands, self.position = (
            hand_names("Couples", [first, second]),
            molecule_positions("Couples", position),
        )
        self.stiffness, self.min_loop = (
            real("Couples:stiffness", stiffness),
            real("Couples:min_loop", min_loop),
        )
        self.rest_length = real("Couples:rest_length", rest_length)
        self.diffusion, self.medium = free_motion("Couples", diffusion, shape, side)
        self.specificity, self.trans_activated, self.starts = specificity, bool(trans_activated), ((), ())
        count = len(self.position)
        self.fiber, self.abscissa = jnp.full((2, count), FREE, jnp.int32), jnp.zeros((2, count))
        self.active = jnp.full(1, count, jnp.int32)

    def bound_to(self, first: Place | None = None, second: Place | None = None, which: Values = None) -> Self:
        """The same couples, with all of them, or those numbered in `which`, starting on places on fibers."""
        couples = self
        for hand, place in enumerate((first, second)):
            if place is not None:
                couples = couples.starting_on(hand, place, which)
        return couples

    def is_active(self) -> Bool[Array, " count"]:
        return (self.fiber[0] != FREE) & (self.fiber[1] != FREE)

    def likely_active(self, around: Surroundings) -> float:
        return max(_FEW, self.count / 2)

    def reach_origins(self, around: Surroundings) -> Float[Array, "count dim"]:
        return self.position

    def may_bind(self, hand: int) -> Bool[Array, " count"]:
        free = super().may_bind(hand)
        return free & self.grip_of(0).bound if hand == 1 and self.trans_activated else free

    def linearise(self, around: Surroundings) -> tuple[Springs, ...]:
        tracks, (_, exists, grips) = Tracks(around), self.active_grips()
        first, second = (tracks.sites(*grip, exists) for grip in grips)
        span = around.wrap(site_of(tracks, grips[0]).position - site_of(tracks, grips[1]).position)
        mix = ((1.0,) * len(first) + (-1.0,) * len(second),)
        return (elastic_springs(first + second, mix, span, self.stiffness, self.rest_length),)

    def spring_stretch(
        self, span: Float[Array, "n dim"], first: Array, second: Array
    ) -> Float[Array, "n dim"]:
        """Of the spring, from the vector between the hands and the tangents of their fibers."""
        return spring_stretch(span, self.rest_length)

    def _filter(self, sites: list[FiberSite], unchanged: Bool[Array, " count"]) -> Filter:
        couples, sites = lax.stop_gradient((self, sites))
        low, high = COSINES[self.specificity]

        def allowed(hand: int, molecules: Array, fiber: Array, site: FiberSite) -> Array:
            other, other_site = couples.fiber[1 - hand, molecules], sites[1 - hand]
            apart = jnp.abs(couples.abscissa[1 - hand, molecules] - site.abscissa) > couples.min_loop
            fits = (other != fiber) | apart
            if couples.specificity is not None:
                cosine = short_sum(other_site.tangent[molecules] * site.tangent, 1)
                fits &= (low <= cosine) & (cosine <= high)
            return (couples.may_bind(hand) & unchanged)[molecules] * jnp.where(
                other == FREE, FREE_BINDING, fits
            )

        return allowed

    def react(
        self, name: str, around: Surroundings, grid: Grid | None, stream: Stream, ledger: Ledger
    ) -> Self:
        tracks, hands, rows = Tracks(around), self.hand_models(around), jnp.arange(self.count)
        grips = [self.grip_of(0), self.grip_of(1)]
        sites = [site_of(tracks, grip) for grip in grips]
        holding = [grip.bound & tracks.lattice(grip.fiber).alive for grip in grips]
        stiffness = (holding[0] & holding[1]) * self.stiffness
        span = around.wrap(sites[0].position - sites[1].position)
        force = -stiffness[:, None] * self.spring_stretch(span, sites[0].tangent, sites[1].tangent)
        position = self.medium.moved(
            around, self.position, self.diffusion, ledger.time_step, substream(stream, "diffuse")
        )
        for number, sign in enumerate((1, -1)):
            dice = ledger.dice(substream(stream, f"step {number}"), rows, grips[number].bound)
            position = jnp.where(holding[number][:, None], around.wrap(sites[number].position), position)
            grips[number] = step_bound(
                hands[number], tracks, grips[number], sites[number], sign * force, stiffness, dice
            )
        fiber, abscissa = map(jnp.stack, zip(*grips, strict=True))
        # Of two hands that held, the one that stays decides where the couple is.
        position = jnp.where(grips[0].bound[:, None], around.wrap(sites[0].position), position)
        couples = self.with_fields(position=position, fiber=fiber, abscissa=abscissa)
        search = Search(around, hands, position)
        if not search.targets:
            return couples
        # A couple changes its state once in a step at most.
        unchanged = (fiber == self.fiber).all(0)
        searching = search.grid(unchanged & ~couples.is_active())
        result = ledger.race(name, search, searching, couples._filter(sites, unchanged), stream)
        hand, landed = result.landing(search, rows)
        binds = result.binds & (hand == jnp.arange(2)[:, None])
        return couples.with_fields(
            fiber=jnp.where(binds, landed.fiber, fiber), abscissa=jnp.where(binds, landed.abscissa, abscissa)
        )
