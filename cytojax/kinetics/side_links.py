"""Singles and couples whose springs know the direction of the fibers, as Cytosim's do.

Such a spring is linear in two kinds of vector: the span between its ends, and the fibers' unit tangents.
"""

from collections.abc import Sequence
from dataclasses import KW_ONLY
from typing import Any, ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Scalar

from cytojax.checks import Values, real
from cytojax.forces.protocol import Surroundings
from cytojax.forces.springs import Springs
from cytojax.kinetics.couples import Couples
from cytojax.kinetics.molecules import Ledger
from cytojax.kinetics.singles import Singles
from cytojax.kinetics.tracks import Grip, Tracks, site_of
from cytojax.numerics.arrays import norm_and_unit, safe_sqrt, short_sum
from cytojax.numerics.grid import Grid
from cytojax.numerics.streams import Stream
from cytojax.objects.places import Sites
from cytojax.parts import parameter

Vectors = Float[Array, "n dim"]
Term = tuple[Sequence[tuple[float, Sites]], Array]
"""A vector, as a signed sum of sites, and the derivative of the stretch in it."""


def _outer(first: Vectors, second: Vectors) -> Float[Array, "n dim dim"]:
    return first[:, :, None] * second[:, None, :]


def _across(vectors: Vectors, tangent: Vectors) -> Vectors:
    return vectors - short_sum(vectors * tangent, 1)[:, None] * tangent


def _left_of(tangent: Vectors) -> Vectors:
    return tangent[:, ::-1] * np.array([-1, 1])


def _side(towards: Vectors, tangent: Vectors) -> Vectors:
    """The unit vector at right angles to the tangent that points most nearly `towards`."""
    if tangent.shape[1] == 2:
        return jnp.where(short_sum(towards * (left := _left_of(tangent)), 1)[:, None] < 0, -left, left)
    return norm_and_unit(_across(towards, tangent))[1]


def _quarter_turn(tangent: Vectors, side: Vectors) -> Float[Array, "n dim dim"]:
    return _outer(side, tangent) - _outer(tangent, side)


def _tangent_sites(tracks: Tracks, grip: Grip, exists: Bool[Array, " n"]) -> list[tuple[float, Sites]]:
    lattice = tracks.lattice(grip.fiber)
    slope = (lattice.segments / lattice.length)[:, None] * np.array([-1.0, 1.0])
    return [
        (1.0, Sites(on.target, on.member, on.index, short_sum(on.weights, 1)[:, None] * slope, on.exists))
        for on in tracks.sites(*grip, exists)
    ]


def _springs(stretch: Vectors, stiffness: Scalar, terms: Sequence[Term]) -> Springs:
    """Of the energy stiffness · |stretch|² / 2."""
    (count, dim), ends = stretch.shape, [(row, *end) for row, term in enumerate(terms) for end in term[0]]
    mix = tuple(tuple(sign * (row == own) for own, sign, _ in ends) for row in range(len(terms)))
    slopes = jnp.concatenate([jnp.broadcast_to(slope, (count, dim, dim)).mT for _, slope in terms], axis=1)
    force = -stiffness * short_sum(slopes * stretch[:, None], -1)
    square = stiffness * short_sum(slopes[:, :, None] * slopes[:, None], -1)
    root = safe_sqrt(stiffness) * jnp.pad(slopes, [(0, 0), (0, 0), (0, dim * (len(terms) - 1))])
    return Springs(tuple(sites for *_, sites in ends), mix, force, square, root)


def _signed(sign: float, sites: Sequence[Sites]) -> list[tuple[float, Sites]]:
    return [(sign, each) for each in sites]


class SideSingles(Singles):  # type: ignore[misc]
    """Grafted singles whose spring ends `rest_length` to the side of the fiber, and so can turn it."""

    def spring_stretch(self, span: Vectors, tangent: Array) -> Vectors:
        assert self.rest_length is not None
        return span + self.rest_length * _side(-span, tangent)

    def linearise(self, around: Surroundings) -> tuple[Springs, ...]:
        assert self.rest_length is not None and self.stiffness is not None
        tracks, (rows, exists, (grip,)) = Tracks(around), self.active_grips()
        site = site_of(tracks, grip)
        span = around.wrap(site.position - self.reach_origins(around)[rows])
        arm = self.rest_length * _quarter_turn(site.tangent, _side(-span, site.tangent))
        terms = [
            (_signed(1, tracks.sites(*grip, exists)), jnp.eye(span.shape[1])),
            (_tangent_sites(tracks, grip, exists), arm),
        ]
        return (_springs(self.spring_stretch(span, site.tangent), self.stiffness, terms),)


class _TurningCouples(Couples):
    def geometry_keys(self, around: Surroundings) -> tuple[Vectors, Term, list[Vectors], list[Any]]:
        """The span and its term, and each hand's tangent and the sites of that."""
        tracks, (_, exists, grips) = Tracks(around), self.active_grips()
        first, second = (site_of(tracks, grip) for grip in grips)
        ends = _signed(1, tracks.sites(*grips[0], exists)) + _signed(-1, tracks.sites(*grips[1], exists))
        span = around.wrap(first.position - second.position)
        return (
            span,
            (ends, jnp.eye(span.shape[1])),
            [first.tangent, second.tangent],
            [_tangent_sites(tracks, grip, exists) for grip in grips],
        )


class SideCouples(_TurningCouples):
    """The spring starts `rest_length` to the side of the first fiber."""

    _shares: ClassVar[tuple[float, ...]] = (1.0,)

    def _sides(self, span: Vectors, tangents: Sequence[Vectors]) -> list[Vectors]:
        return [
            share * self.rest_length * _side(-span, tangent)
            for share, tangent in zip(self._shares, tangents, strict=False)
        ]

    def spring_stretch(self, span: Vectors, first: Array, second: Array) -> Vectors:
        return sum(self._sides(span, (first, second)), span)

    def linearise(self, around: Surroundings) -> tuple[Springs, ...]:
        span, term, tangents, sites = self.geometry_keys(around)
        arms = [_quarter_turn(*pair) for pair in zip(tangents, self._sides(span, tangents), strict=False)]
        return (
            _springs(
                self.spring_stretch(span, *tangents), self.stiffness, [term, *zip(sites, arms, strict=False)]
            ),
        )


class Crosslinks(SideCouples):
    """The spring joins points that are half the `rest_length` to the side of each fiber."""

    _shares: ClassVar[tuple[float, ...]] = (0.5, 0.5)


class SlidingCouples(_TurningCouples):
    """While both hands hold, the first is a ring that slides freely on its fiber."""

    def spring_stretch(self, span: Vectors, first: Array, second: Array) -> Vectors:
        return _across(span, first)

    def linearise(self, around: Surroundings) -> tuple[Springs, ...]:
        span, (ends, whole), (tangent, _), _ = self.geometry_keys(around)
        return (_springs(_across(span, tangent), self.stiffness, [(ends, whole - _outer(tangent, tangent))]),)

    def react(
        self, name: str, around: Surroundings, grid: Grid | None, stream: Stream, ledger: Ledger
    ) -> Self:
        ring, other = (site_of(Tracks(around), self.grip_of(hand)) for hand in range(2))
        ahead = short_sum(around.wrap(other.position - ring.position) * ring.tangent, 1)
        slid = self.abscissa.at[0].add(
            self.is_active() * jnp.clip(ahead, -ring.to_minus_end, ring.to_plus_end)
        )
        return super(SlidingCouples, self.with_fields(abscissa=slid)).react(
            name, around, grid, stream, ledger
        )


class Forks(_TurningCouples):
    """They turn the second fiber to `angle` from the first, with a torque `angular_stiffness` × sin(error).

    In 2D the angle is to the nearer side if they can `flip`, and otherwise anticlockwise.
    """

    _: KW_ONLY
    angle: Scalar = parameter("rad")
    angular_stiffness: Scalar = parameter("pN µm", "non_negative")
    flip: bool = eqx.field(static=True)

    def __init__(self, *, angle: Values, angular_stiffness: Values, flip: bool, **couples: Any) -> None:
        super().__init__(**couples)
        self.angle, self.flip = real("Forks:angle", angle), flip
        self.angular_stiffness = real("Forks:angular_stiffness", angular_stiffness)

    def linearise(self, around: Surroundings) -> tuple[Springs, ...]:
        _, (_, whole), (first, second), sites = self.geometry_keys(around)
        either_side = self.flip or len(whole) == 3
        quarter = _quarter_turn(first, _side(second, first) if either_side else _left_of(first))
        angle = jnp.abs(self.angle) if either_side else self.angle
        turn = whole + jnp.sin(angle) * quarter + (1 - jnp.cos(angle)) * (quarter @ quarter)
        stretch = second - short_sum(turn * first[:, None], -1)
        torque = _springs(stretch, self.angular_stiffness, [(sites[0], -turn), (sites[1], whole)])
        return *super().linearise(around), torque

    def _record_force(self, around: Surroundings) -> Float[Array, "count dim"]:
        return super(Forks, self.with_fields(angular_stiffness=0 * self.angular_stiffness))._record_force(
            around
        )
