"""Springs between objects."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from cytojax.checks import Indices, Values, check_each, real
from cytojax.forces.protocol import AbstractForce, Surroundings, checked_place
from cytojax.forces.springs import Mix, Springs
from cytojax.numerics.arrays import norm_and_unit, safe_sqrt
from cytojax.objects.fiber import Fibers
from cytojax.objects.places import Place, Sites, centre
from cytojax.parts import parameter

_DIFFERENCE: Mix = ((1.0, -1.0),)


def _along(unit: Float[Array, "n dim"]) -> Float[Array, "n dim dim"]:
    return unit[:, :, None] * unit[:, None, :]


def spring_stretch(span: Float[Array, "n dim"], rest_length: Array) -> Float[Array, "n dim"]:
    return span - rest_length[..., None] * norm_and_unit(span)[1]


def elastic_springs(
    ends: tuple[Sites, ...], mix: Mix, span: Float[Array, "n dim"], stiffness: Array, rest_length: Array
) -> Springs:
    (length, unit), rest = norm_and_unit(span), rest_length[..., None]
    # A compressed spring would soften its ends sideways. That stays explicit, as in the paper.
    taut = length > rest
    sideways = safe_sqrt(jnp.where(taut, 1 - rest / jnp.where(taut, length, 1.0), rest == 0))[..., None]
    root = sideways * np.eye(span.shape[1]) + (1 - sideways) * _along(unit)
    return Springs.directed(ends, mix, spring_stretch(span, rest_length), stiffness, root)


class Link(AbstractForce):
    """Springs from each place in `first` to its match in `second`. Frames record the force on `first`.

    Args:
        first: the places at one end.
        second: as many places, or one place that all of them are tied to.
        stiffness: in pN/µm, for all or for each.
        rest_length: in µm, for all or for each.

    Examples:
        >>> cj.Link(cj.plus_end("actin"), cj.centre("bead"), stiffness=100).second
        centre('bead')
    """

    first: Place
    second: Place
    stiffness: Float[Array, " #n"] = parameter("pN/µm", "non_negative")
    rest_length: Float[Array, " #n"] = parameter("µm", "non_negative")

    def __init__(self, first: Place, second: Place, *, stiffness: Values, rest_length: Values = 0.0) -> None:
        self.first, self.second = checked_place("A Link", first), checked_place("A Link", second)
        self.stiffness = real("Link:stiffness", stiffness)
        self.rest_length = real("Link:rest_length", rest_length)

    def linearise(self, around: Surroundings) -> tuple[Springs, ...]:
        ends = around.locate(self.first, self.second)
        check_each("rest_length", self.rest_length, len(ends[0]))
        span = around.wrap(around.position(ends[0]) - around.position(ends[1]))
        return (elastic_springs(ends, _DIFFERENCE, span, self.stiffness, self.rest_length),)


class SlidingLink(AbstractForce):
    """Springs from each place to a ring that slides along a fiber without friction, and stops at its ends.

    The ring is at the closest place on the `fibers` of that name: all of them, or those in `which`. The
    `stiffness` is in pN/µm.

    Examples:
        >>> print(cj.SlidingLink(cj.centre("cargo"), "microtubule", which=0, stiffness=100).stiffness)
        100.0
    """

    at: Place
    track: Place
    stiffness: Float[Array, " #n"] = parameter("pN/µm", "non_negative")

    def __init__(self, at: Place, fibers: str, which: Indices | None = None, *, stiffness: Values) -> None:
        self.at, self.track = checked_place("A SlidingLink", at), centre(fibers, which)
        self.stiffness = real("SlidingLink:stiffness", stiffness)

    def linearise(self, around: Surroundings) -> tuple[Springs, ...]:
        fibers = around.find(self.track.target, Fibers, "fibers")
        held, track = around.locate(self.at, self.track)
        points, last = fibers.points[track.member], fibers.segments[track.member] - 1
        segments = jnp.diff(points, axis=1)
        from_middles = around.wrap(around.position(held)[:, None] - points[:, :-1] - segments / 2)
        reach = (from_middles * segments).sum(-1) / fibers.spacing[track.member, None] ** 2
        gaps = from_middles - jnp.clip(reach, -0.5, 0.5)[..., None] * segments
        closest = jnp.where(fibers.mask[track.member, 1:], (gaps**2).sum(-1), jnp.inf).argmin(1)
        gap, reach, segment = (values[np.arange(len(held)), closest] for values in (gaps, reach, segments))
        ring = fibers.sites_at(track.target, track.member, closest + 0.5 + jnp.clip(reach, -0.5, 0.5))
        stopped = (closest == 0) & (reach < -0.5) | (closest == last) & (reach > 0.5)
        root = jnp.eye(fibers.dim) - ~stopped[:, None, None] * _along(norm_and_unit(segment)[1])
        return (Springs.directed((held, ring), _DIFFERENCE, gap, self.stiffness, root),)
