"""One filament's traces, in the same form whether they were measured or simulated."""

import dataclasses
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, Scalar

from cytojax.numerics.arrays import norm_and_unit

POINTS = 33
Pooled = tuple[Array, Array]
"""Totals and weights. A summary is the sum of the totals over the sum of the weights, of all filaments."""


def evenly_spaced(curve: Float[Array, "traced dim"]) -> Float[Array, "points dim"]:
    """`POINTS` points along a curve, whose last point may be repeated."""
    arc = jnp.cumsum(jnp.pad(norm_and_unit(jnp.diff(curve, axis=0))[0][:, 0] + 1e-12, (1, 0)))
    places = jnp.linspace(0, arc[-1], POINTS)
    after = jnp.clip(jnp.searchsorted(arc, places, method="compare_all"), 1, len(arc) - 1)
    share = ((places - arc[after - 1]) / (arc[after] - arc[after - 1]))[:, None]
    return (1 - share) * curve[after - 1] + share * curve[after]


class Movie(eqx.Module):
    """What a summary is given. Write summaries with `jax.numpy`, and average over frames with `mean`.

    Attributes:
        points: 33 evenly spaced points in each frame, in µm, from the minus end.
        times: of the frames, in s.
        weight: of each frame. It is zero where the filament was not seen.
        interval: the usual time between frames.
    """

    points: Float[Array, "frames points dim"]
    times: Float[Array, " frames"]
    weight: Float[Array, " frames"]
    interval: Scalar
    _identity: Int[Array, " frames"]

    @classmethod
    def _of(cls, traced: Float[Array, "frames traced dim"], *rest: Array) -> Self:
        return cls(jax.vmap(evenly_spaced)(traced), *rest)

    def mean(self, values: Float[Array, "frames ..."]) -> Pooled:
        """For a summary to return: the mean of the values over all frames of all filaments."""
        values = jnp.reshape(values, (len(self.weight), -1))
        totals = self.weight @ jnp.where(self.weight[:, None] > 0, values, 0.0)
        return totals, jnp.full(totals.shape, self.weight.sum())

    def later(self, frames: int) -> Self:
        """The movie so many intervals on. Its `mean` counts only the frames that both movies have."""
        wanted = self.times + frames * self.interval
        index = jnp.searchsorted((self.times[1:] + self.times[:-1]) / 2, wanted)
        paired = jnp.abs(self.times[index] - wanted) < self.interval / 2
        paired &= self._identity[index] == self._identity
        return dataclasses.replace(
            self,
            points=self.points[index],
            times=self.times[index],
            weight=paired * jnp.minimum(self.weight, self.weight[index]),
            _identity=self._identity[index],
        )

    def _reversed(self) -> Self:
        return dataclasses.replace(self, points=self.points[:, ::-1])
