"""Binding: every segment within range of a free hand runs a clock, and the first to ring in the step wins.

For equal rates that is the paper's trial of each candidate in random order, with the chance 1 − exp(−τk).
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PyTree, Scalar

from cytojax.forces.protocol import Surroundings
from cytojax.kinetics.hands import AbstractHand, FiberSite
from cytojax.kinetics.tracks import Grip, Segments, Tracks, fiber_site, per_entry
from cytojax.numerics import streams
from cytojax.numerics.arrays import short_sum
from cytojax.numerics.grid import Grid, best_span

Filter = Callable[[int, Int[Array, " n"], Int[Array, " n"], FiberSite], Array]
"""From a hand's number in its molecule, the molecules, the fibers and the sites: a factor on the rate."""

NO_WINNER = np.iinfo(np.int64).max
Carry = TypeVar("Carry")


class Search(NamedTuple):
    """Molecules at `position`, each with these `hands`, among the fibers."""

    around: Surroundings
    hands: Sequence[AbstractHand]
    position: Float[Array, "molecules dim"]

    @property
    def tracks(self) -> Tracks:
        return Tracks(self.around)

    @property
    def targets(self) -> set[str]:
        return {name for hand in self.hands for name in self._targets_of(hand)}

    def _targets_of(self, hand: AbstractHand) -> Sequence[str]:
        return list(self.tracks.groups) if hand.bindable_fibers is None else hand.bindable_fibers

    @property
    def reach(self) -> Scalar:
        return jnp.max(jnp.stack([jnp.asarray(hand.binding_range) for hand in self.hands]))

    def binning(self) -> tuple[Scalar, Float[Array, " dim"], int]:
        """For a `Grid`: the widest box, the period, and the span."""
        groups = [self.tracks.groups[name] for name in sorted(self.targets)]
        longest = jnp.max(jnp.stack([part.longest_segment() for part in groups]))
        count, dim = self.position.shape
        span = best_span(count, sum(part.tensions.size for part in groups), dim)
        return longest + 2 * self.reach, self.around.period(dim), span

    def grid(self, wanted: Bool[Array, " molecules"] | bool = True) -> Grid:
        """It stays valid while the molecules stay, however the fibers move and grow."""
        return Grid(self.position, wanted, *self.binning())

    def closest(
        self, segments: Segments, molecules: Int[Array, " n"]
    ) -> tuple[FiberSite, Float[Array, " n"]]:
        """For pairs of a segment and a molecule: the site, and its squared distance, or else infinity.

        A segment captures what projects on it, so the regions of a straight fiber's segments do not overlap.
        Beyond a tip, the distance is from the tip.
        """
        lattice = self.tracks.lattice(segments.fiber)
        spacing = lattice.length / lattice.segments
        tangent, middle = segments.vector / spacing[:, None], segments.start + segments.vector / 2
        offset = self.around.wrap(self.position[molecules] - middle)
        along = short_sum(offset * tangent, 1)
        within = jnp.clip(along, -spacing / 2, spacing / 2)[:, None] * tangent
        captures = (along >= -spacing / 2) | (segments.number == 0)
        captures &= (along < spacing / 2) | (segments.number == lattice.segments - 1)
        abscissa = lattice.origin + (segments.number + 0.5) * spacing + along
        squared = jnp.where(captures & segments.exists, short_sum((offset - within) ** 2, 1), jnp.inf)
        return fiber_site(lattice, abscissa, middle + within, tangent), squared

    def rates(self, segments: Segments, molecules: Int[Array, " n"], allowed: Filter) -> list[Array]:
        """For each hand, the rate of each pair."""
        site, squared = self.closest(segments, molecules)
        rates = []
        for number, hand in enumerate(self.hands):
            binds = jnp.array([name in self._targets_of(hand) for name in self.tracks.groups])
            near = (squared <= hand.binding_range**2) & binds[self.tracks.split(segments.fiber)[1]]
            rate = per_entry(hand, "the binding rate", hand.attach(site), len(molecules))
            rates.append(jnp.where(near, rate * allowed(number, molecules, segments.fiber, site), 0.0))
        return rates

    def fold(
        self, grid: Grid, visit: Callable[[Carry, Segments, Array, Array], Carry], carry: Carry
    ) -> Carry:
        """Visit blocks of pairs: their segments, the segments' rows, and their molecules."""
        segments = self.tracks.segments(self.targets)
        ends = segments.start, segments.start + segments.vector

        def visit_block(carry: Carry, rows: Array, molecules: Array, real: Array) -> Carry:
            block = Segments(*(column[rows] for column in segments))
            return visit(carry, block._replace(exists=real), rows, molecules)

        low, high = jnp.minimum(*ends) - self.reach, jnp.maximum(*ends) + self.reach
        return grid.fold(low, high, segments.exists, visit_block, carry)


class Race(NamedTuple):
    winners: Int[Array, " molecules"]
    """The time of the first clock, then its segment's row and its hand, packed so that the least one wins."""
    score: Scalar
    """Has the derivative of the outcome's log-probability in the hands' parameters and the time step."""
    sound: Bool[Array, ""]

    @property
    def binds(self) -> Bool[Array, " molecules"]:
        return self.winners != NO_WINNER

    def landing(self, search: Search, molecules: Int[Array, " n"]) -> tuple[Int[Array, " n"], Grip]:
        """Which hand of these molecules binds, and where. It means nothing for those that do not bind."""
        rows, hand = jnp.divmod(jnp.where(self.binds, self.winners & 0xFFFFFFFF, 0)[molecules], 2)
        segments = Segments(*(column[rows] for column in search.tracks.segments(search.targets)))
        site = search.closest(segments, molecules)[0]
        on_fiber = site.abscissa - jnp.minimum(site.to_minus_end, 0) + jnp.minimum(site.to_plus_end, 0)
        return hand, Grip(segments.fiber, on_fiber)


def race(
    search: Search,
    grid: Grid,
    allowed: Filter,
    stream: streams.Stream,
    time_step: Scalar,
    known: Array | None = None,
) -> Race:
    """`allowed` must close over values with no gradient, since the loop over pairs has no reverse mode.

    With `known` winners, only the score is left to find.
    """
    if known is not None:
        return Race(known, _score(search, grid, allowed, time_step, known), jnp.array(True))
    fixed, fixed_step = lax.stop_gradient((search, time_step))

    def run_clocks(carry: tuple[Array, Array], segments: Segments, rows: Array, molecules: Array) -> PyTree:
        winners, sound = carry
        pair_streams = streams.substream(stream, segments.fiber.astype(int) << 32 | segments.number)
        for hand, rate in enumerate(fixed.rates(segments, molecules, allowed)):
            waiting = -jnp.log1p(-streams.uniform(pair_streams, 2 * molecules + hand).astype(jnp.float32))
            share = waiting / (fixed_step * rate).astype(jnp.float32)
            entry = lax.bitcast_convert_type(share, jnp.int32).astype(int) << 32 | (2 * rows + hand)
            winners = winners.at[molecules].min(jnp.where((rate > 0) & (share < 1), entry, NO_WINNER))
            sound &= (rate >= 0).all()
        return winners, sound

    winners, sound = fixed.fold(
        grid, run_clocks, (jnp.full(len(search.position), NO_WINNER), jnp.array(True))
    )
    return Race(winners, _score(search, grid, allowed, time_step, winners), sound)


def _score(search: Search, grid: Grid, allowed: Filter, time_step: Scalar, winners: Array) -> Scalar:
    """Every clock has been silent until its molecule's first one rang, and that one rang just then."""
    live = (search.hands, time_step)
    fixed, values = lax.stop_gradient((search, live))

    def log_density(values: PyTree, segments: Segments, rows: Array, molecules: Array) -> Scalar:
        winner, total = winners[molecules], jnp.zeros(())
        share = jnp.where(
            winner == NO_WINNER, 1.0, lax.bitcast_convert_type((winner >> 32).astype(jnp.int32), jnp.float32)
        )
        for hand, rate in enumerate(fixed._replace(hands=values[0]).rates(segments, molecules, allowed)):
            mean = values[1] * rate
            won = (winner & 0xFFFFFFFF == 2 * rows + hand) & (rate > 0)
            total += (jnp.log(jnp.where(won, mean, 1.0)) - share * mean).sum()
        return total

    def add_gradient(total: PyTree, *block: PyTree) -> PyTree:
        return jax.tree.map(jnp.add, total, eqx.filter_grad(log_density)(values, *block))

    zeros = jax.tree.map(jnp.zeros_like, eqx.filter(values, eqx.is_inexact_array))
    slopes, moving = (
        jax.tree.leaves(fixed.fold(grid, add_gradient, zeros)),
        eqx.filter(live, eqx.is_inexact_array),
    )
    terms = [(slope * value).sum() for slope, value in zip(slopes, jax.tree.leaves(moving), strict=True)]
    return sum(terms, jnp.zeros(()))
