"""The camera: how a run is recorded and summarised, in the same way as the experiment was."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray, Scalar

from cytojax.checks import Range, Values, check_range, real
from cytojax.errors import InputError
from cytojax.gradients.members import AbstractMeasurement, Member, watch
from cytojax.inference.model.summaries import Curves, Movie, Pooled, Summary, evenly_spaced, summarised
from cytojax.numerics.arrays import standard_normal
from cytojax.objects.fiber import Fibers
from cytojax.simulation.system import System

# The camera's own parameters. The smoothing is the variance in µm² of a blur along the fiber, which only
# short bends feel. It is negative for traces that are rougher than the fiber, such as a polygon's.
NOISE, SMOOTHING, EXPOSURE = OF_CAMERA = "camera:noise", "camera:smoothing", "camera:exposure"
_EXAMPLE_FRAMES = 8


@dataclass(frozen=True)
class Camera:
    """How the traces were recorded, so that simulated fibers can be recorded in the same way.

    Each fiber is blurred over the exposure, traced with as many points as the data have, and given noise.
    A 3D model is projected on the xy plane if the traces are 2D.

    Args:
        noise: the standard deviation of the tracking error in one coordinate, in µm. If None, it is fitted.
        exposure: in s. A frame is the mean over this time before its time stamp.
        oriented: whether every trace starts at the minus end. If False, either end may come first.

    Examples:
        >>> cj.Camera(exposure=0.05, oriented=False)
        Camera(noise=None, exposure=0.05, oriented=False)
    """

    noise: float | None = None
    exposure: float = 0.0
    oriented: bool = True

    def __post_init__(self) -> None:
        for name, value in (("noise", 0 if self.noise is None else self.noise), ("exposure", self.exposure)):
            if real(f"Camera:{name}", value).ndim:
                raise InputError(f"Camera:{name} must be one number.")
            check_range(f"Camera:{name}", value, Range.NON_NEGATIVE)


class Measured(NamedTuple):
    """`amount` is how much was seen, in the units of the data's. `example` is for the figure."""

    totals: Float[Array, " summaries"]
    weights: Float[Array, " summaries"]
    score: Scalar
    amount: Scalar
    example: Array


def example_frames(frames: int) -> np.ndarray:
    return np.linspace(0, frames - 1, _EXAMPLE_FRAMES).round().astype(int)


class Recording(AbstractMeasurement):
    """Any function of the state, at the data's times. One member is one replicate."""

    gaps: Int[Array, " frames"]
    observe: Callable[[System], Values]
    summaries: tuple[Summary, ...]
    single_frame: bool = eqx.field(static=True)
    mechanics: bool = eqx.field(static=True)

    def __call__(self, system: System, member: Member) -> tuple[Measured, System]:
        def look(state: System) -> Array:
            return jnp.asarray(self.observe(state), float)

        record, _, last = watch(system, member.key, self.gaps, look, mechanics=self.mechanics)
        sums = summarised(self.summaries, record[0] if self.single_frame else record)
        return Measured(*sums, last.event_score, jnp.ones(()), jnp.zeros(0)), last


class Clips(eqx.Module):
    """Short pieces of the traces of free filaments. Each member's one fiber re-enacts one, in turn.

    Attributes:
        seen: 1 for each frame that a clip has, and 0 for those that were dropped.
        places: of the traced points, as fractions of the length. The last, 1, is repeated to fill the room.
    """

    length: Float[Array, " clips"]
    seen: Float[Array, "clips frames"]
    places: Float[Array, "clips frames room"]


class Filming(AbstractMeasurement):
    """Traces of every fiber of a group, at all the times that the data have.

    Attributes:
        curves: how many the data have in each frame, which is the frame's weight.
        share: of a frame interval that each frame stands for. It is less than one where movies interleave.
        exposure_steps: how many time steps the `exposure` is cut into, or None for sharp frames.
        spacing: between traced points, or None if every curve has `room` of them.
        clips: if given, they set the fiber's length, frames and points, and it starts from a thermal shape.
    """

    gaps: Int[Array, " frames"]
    times: Float[Array, " frames"]
    curves: Float[Array, " frames"]
    share: Float[Array, " frames"]
    interval: Scalar
    noise: Scalar
    exposure_steps: Int[Array, ""] | None
    exposure: Float[np.ndarray, ""]
    spacing: Scalar | None
    summaries: tuple[Summary, ...]
    fibers: str = eqx.field(static=True)
    room: int = eqx.field(static=True)
    dim: int = eqx.field(static=True)
    oriented: bool = eqx.field(static=True)
    mechanics: bool = eqx.field(static=True)
    clips: Clips | None = None

    def owns(self, address: str) -> bool:
        return address in OF_CAMERA

    def acts_after_the_run(self, address: str) -> bool:
        return address in (NOISE, SMOOTHING)

    def __call__(self, system: System, member: Member) -> tuple[Measured, System]:
        curves, places, own = self.curves, None, member.own
        if self.clips is not None:
            clip = jax.tree.map(lambda leaf: leaf[member.number % len(leaf)], self.clips)
            system, curves, places = self._thermal(system, clip.length, member.key), clip.seen, clip.places

        def look(state: System) -> tuple[Array, ...]:
            group = self._group(state)
            lengths = jnp.broadcast_to(group.length, group.count)
            return *self._outline(state), lengths, group.alive, group.identity

        exposure, steps = own.get(EXPOSURE, jnp.asarray(self.exposure)), self.exposure_steps
        shutter = None if steps is None else (lambda state: self._outline(state)[0], exposure, steps)
        (sharp, segments, length, alive, identity), blurred, last = watch(
            system, member.key, self.gaps, look, mechanics=self.mechanics, shutter=shutter
        )
        weight = alive * (curves / jnp.maximum(alive.sum(1), 1))[:, None]

        def one_fiber(
            points: Curves, segments: Array, length: Array, weight: Array, identity: Array, key: Array
        ) -> tuple[Pooled, Curves]:
            if SMOOTHING in own:
                points = _smoothed(points, segments, own[SMOOTHING] * (segments / length) ** 2)
            where = self._even_places(length) if places is None else places
            traces = _traced(points, segments, where, own.get(NOISE, self.noise), key)
            movie = Movie(jax.vmap(evenly_spaced)(traces), self.times, weight, self.interval, identity)
            example = movie.points[example_frames(len(weight))]
            return summarised(self.summaries, movie, not self.oriented), example

        keys = jax.random.split(jax.random.fold_in(member.key, 1), alive.shape[1])
        (totals, weights), examples = jax.vmap(one_fiber, (1, 1, 1, 1, 1, 0))(
            sharp if blurred is None else blurred, segments, length, weight, identity, keys
        )
        amount, example = (self.share * (curves > 0)) @ alive.sum(1), examples[alive.sum(0).argmax()]
        return Measured(totals.sum(0), weights.sum(0), last.event_score, amount, example), last

    def _group(self, system: System) -> Fibers:
        group = system.parts[self.fibers]
        assert isinstance(group, Fibers)
        return group

    def _outline(self, system: System) -> tuple[Array, Array]:
        """Points and segments. To be blurred, a fiber needs points that keep their meaning as it grows."""
        group = self._group(system)
        if self.exposure_steps is None or not group.changing:
            return group.points[..., : self.dim], group.segments
        fractions = jnp.linspace(0, 1, 4 * self.room)
        points = jax.vmap(_along, (0, 0, None))(group.points[..., : self.dim], group.segments, fractions)
        return points, jnp.full(group.count, len(fractions) - 1)

    def _thermal(self, system: System, length: Scalar, key: PRNGKeyArray) -> System:
        system = system.set({f"{self.fibers}:length": length[None]})
        shaped = self._group(system).equilibrated(jax.random.fold_in(key, 2), system.kT)
        return system.set({f"{self.fibers}:points": shaped.points})

    def _even_places(self, length: Float[Array, " frames"]) -> Float[Array, "frames room"]:
        wanted = jnp.full(length.shape, self.room) if self.spacing is None else length / self.spacing + 1
        last = jnp.clip(jnp.round(wanted).astype(int), 2, self.room)[:, None] - 1
        return jnp.where(jnp.arange(self.room) < last, jnp.arange(self.room) / last, 1.0)


def _along(
    points: Float[Array, "capacity dim"], segments: Int[Array, ""], fractions: Float[Array, " n"]
) -> Float[Array, "n dim"]:
    where = fractions * segments
    index = jnp.clip(where.astype(int), 0, segments - 1)
    return points[index] + (where - index)[:, None] * (points[index + 1] - points[index])


def _smoothed(points: Curves, segments: Int[Array, " frames"], variance: Float[Array, " frames"]) -> Curves:
    """The `variance` is in squared segments."""
    share = variance[:, None] / 2 * (jnp.arange(1, points.shape[1] - 1) < segments[:, None])
    return points.at[:, 1:-1].add(share[..., None] * jnp.diff(points, 2, axis=1))


def _traced(
    points: Curves, segments: Int[Array, " frames"], places: Array, noise: Scalar, key: PRNGKeyArray
) -> Curves:
    """Noisy points at these places along the fiber. The repeats of the last point repeat its noise."""
    exact = jax.vmap(_along)(points, segments, places)
    index = jnp.minimum(jnp.arange(places.shape[1]), (places < 1).sum(1, keepdims=True))
    return exact + noise * jnp.take_along_axis(standard_normal(key, exact.shape), index[..., None], axis=1)
