"""Dynamic instability that follows from a cap of two units (Brun, Rupp, Ward and Nedelec 2009)."""

from dataclasses import KW_ONLY
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from cytojax.kinetics.dice import Dice
from cytojax.kinetics.growth import AbstractLoadedGrowth, Change, FiberEnd
from cytojax.objects.part import Number, Range, parameter

# Which of the last two units are not hydrolysed: both, the last, or the one before. With none it shrinks.
BOTH, LAST, INNER, SHRINKING = 1, 3, 2, -1
HALVINGS = 14  # of a step, so that up to a few thousand units may be added in one


class CappedGrowth(AbstractLoadedGrowth):
    """Units of `unit_length` are added at random, and the last two are each hydrolysed at `hydrolysis_rate`.

    The end shrinks once both are. A `persistent` fiber at its `min_length` grows again at `rebirth_rate`.
    """

    _: KW_ONLY
    unit_length: Number = parameter("unit_length", 0.008)
    hydrolysis_rate: Number = parameter("hydrolysis_rate")
    rebirth_rate: Number = parameter("rebirth_rate", 0.0)

    parameter_ranges: ClassVar[dict[str, Range]] = AbstractLoadedGrowth.parameter_ranges | {
        "growing_speed": Range.NON_NEGATIVE,
        "unit_length": Range.POSITIVE,
        "hydrolysis_rate": Range.NON_NEGATIVE,
        "rebirth_rate": Range.NON_NEGATIVE_OR_INFINITE,
    }

    def _chances(self, adding: Array, time_step: Array) -> Array:
        """From each state of the cap to each other, or to none, over a step: the exponential of the rates.

        As in Cytosim, a unit that comes later in the same step still saves an end that has lost its cap.
        """
        g, h = jnp.broadcast_arrays(adding, self.hydrolysis_rate)
        zero = jnp.zeros_like(g)
        rates = jnp.array(
            [[-2 * h, h, h, zero], [g, -g - h, zero, h], [zero, g, -g - h, h], [zero, g, zero, -g]]
        )
        small = time_step / 2**HALVINGS * rates
        chances = np.eye(4)[..., None] + small + _product(small, small) / 2
        return lax.fori_loop(0, HALVINGS, lambda _, matrix: _product(matrix, matrix), chances)

    def step(self, end: FiberEnd, dice: Dice) -> Change:
        growing, shrinking = end.state > 0, end.state < 0
        adding = (self.speed_under_load(end) - self.growing_off_speed) / self.unit_length
        losing = (
            jnp.where(growing, -self.growing_off_speed, shrinking * -self.shrinking_speed) / self.unit_length
        )
        change = self.unit_length * (dice.count(growing * adding) - dice.count(losing))
        table = self._chances(adding, dice.time_step)
        row = jnp.take_along_axis(
            table, ((end.state == LAST) + 2 * (end.state == INNER))[None, None], axis=0
        )[0]
        state = jnp.full_like(end.state, BOTH)
        left = jnp.ones(len(state))
        decided = ~growing
        for column, outcome in ((3, SHRINKING), (2, INNER), (1, LAST)):
            hit = dice.chance(
                jnp.where(decided, 0.0, jnp.clip(row[column] / jnp.maximum(left, 1e-300), 0.0, 1.0))
            )
            state, decided, left = jnp.where(hit, outcome, state), decided | hit, left - row[column]
        reborn = dice.happens(
            jnp.where(shrinking & (end.length + change <= self.min_length), self.rebirth_rate, 0.0)
        )
        return change, jnp.where(growing | reborn, state, end.state)


def _product(first: Array, second: Array) -> Array:
    return (first[:, :, None] * second[None]).sum(1)
