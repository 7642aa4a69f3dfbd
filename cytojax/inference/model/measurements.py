"""Summaries of one member of an ensemble, taken as those of the data were."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray, Scalar

from cytojax.gradients.members import AbstractMeasurement, watch
from cytojax.inference.model.camera import along, traced
from cytojax.inference.model.movie import Movie, Pooled
from cytojax.inference.model.trace_summaries import joined
from cytojax.objects.fiber import Fibers
from cytojax.simulation.system import System

Summary = Callable[[Any], Any]
NOISE = "camera:noise"
EXAMPLE_FRAMES = 8


class Measured(NamedTuple):
    """`amount` is how much was seen, in the units of the data's. `example` is for the figure."""

    totals: Float[Array, " summaries"]
    weights: Float[Array, " summaries"]
    score: Scalar
    amount: Scalar
    example: Array


def pooled(found: Any) -> Pooled:
    """What a summary returned, which is an array or a pair of totals and weights."""
    totals, weights = found if isinstance(found, tuple) else (found, 1.0)
    totals, weights = jnp.broadcast_arrays(jnp.asarray(totals, float), jnp.asarray(weights, float))
    return totals.ravel(), weights.ravel()


def summarised(summaries: tuple[Summary, ...], subject: Any, both_ways: bool = False) -> Pooled:
    def one_way(subject: Any) -> Pooled:
        return joined(*(pooled(summary(subject)) for summary in summaries))

    if not both_ways:
        return one_way(subject)
    ways = jax.tree.map(lambda *pair: jnp.stack(pair), subject, subject._reversed())
    totals, weights = jax.vmap(one_way)(ways)
    return totals.mean(0), weights.mean(0)


def example_frames(frames: int) -> np.ndarray:
    return np.linspace(0, frames - 1, EXAMPLE_FRAMES).round().astype(int)


class Recording(AbstractMeasurement):
    """Any function of the state, at the data's times. One member is one replicate."""

    gaps: Int[Array, " frames"]
    observe: Callable[[System], Any]
    summaries: tuple[Summary, ...]
    single_frame: bool = eqx.field(static=True)
    mechanics: bool = eqx.field(static=True)

    def __call__(self, system: System, key: PRNGKeyArray, own: dict[str, Scalar]) -> tuple[Measured, System]:
        def look(state: System) -> Array:
            return jnp.asarray(self.observe(state), float)

        record, _, last = watch(system, key, self.gaps, look, mechanics=self.mechanics)
        sums = summarised(self.summaries, record[0] if self.single_frame else record)
        return Measured(*sums, last.event_score, jnp.ones(()), jnp.zeros(0)), last


class Filming(AbstractMeasurement):
    """Traces of every fiber of a group, at all the times that the data have.

    Attributes:
        curves: how many the data have in each frame, which is the frame's weight.
        share: of a frame interval that each frame stands for. It is less than one where movies interleave.
        exposure: in steps, or None for sharp frames.
        spacing: between traced points, or None if every curve has `room` of them.
    """

    gaps: Int[Array, " frames"]
    times: Float[Array, " frames"]
    curves: Float[Array, " frames"]
    share: Float[Array, " frames"]
    interval: Scalar
    noise: Scalar
    exposure: Int[Array, ""] | None
    spacing: Scalar | None
    summaries: tuple[Summary, ...]
    fibers: str = eqx.field(static=True)
    room: int = eqx.field(static=True)
    dim: int = eqx.field(static=True)
    oriented: bool = eqx.field(static=True)
    mechanics: bool = eqx.field(static=True)

    def owns(self, address: str) -> bool:
        return address == NOISE

    def _group(self, system: System) -> Fibers:
        group = system.parts[self.fibers]
        assert isinstance(group, Fibers)
        return group

    def _outline(self, system: System) -> tuple[Array, Array]:
        """Points and segments. To be blurred, a fiber needs points that keep their meaning as it grows."""
        group = self._group(system)
        if self.exposure is None or not group.changing:
            return group.points[..., : self.dim], group.segments
        fractions = jnp.linspace(0, 1, 4 * self.room)
        points = jax.vmap(along, (0, 0, None))(group.points[..., : self.dim], group.segments, fractions)
        return points, jnp.full(group.count, len(fractions) - 1)

    def __call__(self, system: System, key: PRNGKeyArray, own: dict[str, Scalar]) -> tuple[Measured, System]:
        def look(state: System) -> tuple[Array, ...]:
            group = self._group(state)
            return (
                *self._outline(state),
                jnp.broadcast_to(group.length, group.count),
                group.alive,
                group.identity,
            )

        (points, segments, length, alive, identity), blurred, last = watch(
            system,
            key,
            self.gaps,
            look,
            mechanics=self.mechanics,
            blurred=None if self.exposure is None else lambda state: self._outline(state)[0],
            exposure=1 if self.exposure is None else self.exposure,
        )
        wanted = jnp.full(length.shape, self.room) if self.spacing is None else length / self.spacing + 1
        counts = jnp.clip(jnp.round(wanted).astype(int), 2, self.room)
        weight = alive * (self.curves / jnp.maximum(alive.sum(1), 1))[:, None]

        def one_fiber(
            points: Array, segments: Array, counts: Array, weight: Array, identity: Array, key: Array
        ) -> Any:
            curves = traced(points, segments, counts, self.room, own.get(NOISE, self.noise), key)
            movie = Movie._of(curves, self.times, weight, self.interval, identity)
            return summarised(self.summaries, movie, not self.oriented), movie.points[
                example_frames(len(weight))
            ]

        keys = jax.random.split(jax.random.fold_in(key, 1), alive.shape[1])
        (totals, weights), examples = jax.vmap(one_fiber, (1, 1, 1, 1, 1, 0))(
            points if blurred is None else blurred, segments, counts, weight, identity, keys
        )
        amount, example = self.share @ alive.sum(1), examples[alive.sum(0).argmax()]
        return Measured(totals.sum(0), weights.sum(0), last.event_score, amount, example), last
