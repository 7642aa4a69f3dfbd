"""Models of how a fiber's end grows and shrinks."""

import abc
from dataclasses import KW_ONLY

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int, Scalar

from cytojax.checks import Number, Values, concrete
from cytojax.errors import InputError
from cytojax.forces.protocol import checked_place
from cytojax.kinetics.dice import Dice
from cytojax.kinetics.hands import ENDS
from cytojax.objects.places import Place
from cytojax.parts import AbstractRule, parameter

_MEAN_LENGTHS = 8


class FiberEnd(eqx.Module):
    """One end of each of many fibers.

    Attributes:
        state: positive while growing, negative while shrinking, zero if static. A model may count with it.
        load: the force on the tip, outwards along the fiber, in pN. Pushing on a wall makes it negative.
        length: of the fiber.
        position: of the tip.
        held: whether a hand is bound within 10 nm of the tip.
        polymer: the summed length of all fibers of this name.
    """

    state: Int[Array, " n"]
    load: Float[Array, " n"]
    length: Float[Array, " n"]
    position: Float[Array, "n dim"]
    held: Bool[Array, " n"]
    polymer: Scalar


Change = tuple[Values, Values]


class AbstractGrowth(AbstractRule):
    """A growth model of your own: subclass this and write `step`. Its float fields become parameters.

    Args:
        at: `plus_end(name)` or `minus_end(name)`.
        min_length: in µm. A fiber that shrinks below it is removed, or stops there if `persistent`.
        max_length: in µm. Growth stops there.
    """

    at: Place
    _: KW_ONLY
    min_length: Number = parameter("µm", "positive", default=0.025)
    max_length: Number = parameter("µm", "positive_or_infinite", default=jnp.inf)
    persistent: bool = eqx.field(static=True, default=False)

    @abc.abstractmethod
    def step(self, end: FiberEnd, dice: Dice) -> Change:
        """The length that each end adds in this step, in µm and negative if it shrinks, and its new state."""

    def validate_as(self, name: str) -> None:
        super().validate_as(name)
        if checked_place(name, self.at).kind not in ENDS:
            raise InputError(f"{name} acts at a plus_end or a minus_end, not at {self.at.kind}().")
        if concrete(jnp.asarray(self.min_length) > self.max_length):
            raise InputError(f"{name}:min_length must not be more than max_length.")

    def likely_growth(self) -> float:
        """A generous guess at the most that this end adds, in µm."""
        return np.inf


class AbstractLoadedGrowth(AbstractGrowth):
    _: KW_ONLY
    growing_speed: Number = parameter("µm/s")
    growing_force: Number = parameter("pN", "positive_or_infinite", default=jnp.inf)
    growing_off_speed: Number = parameter("µm/s", "non_positive", default=0.0)
    shrinking_speed: Number = parameter("µm/s", "non_positive", default=0.0)
    total_polymer: Number = parameter("µm", "positive_or_infinite", default=jnp.inf)

    def speed_under_load(self, end: FiberEnd) -> Float[Array, " n"]:
        share = jnp.exp(jnp.minimum(end.load, 0.0) / self.growing_force)
        share *= jnp.maximum(1 - end.polymer / self.total_polymer, 0.0)
        return self.growing_speed * jnp.where(self.growing_speed > 0, share, 1.0) + self.growing_off_speed

    def _change(self, end: FiberEnd, dice: Dice) -> Float[Array, " n"]:
        return dice.time_step * jnp.where(
            end.state > 0, self.speed_under_load(end), (end.state < 0) * self.shrinking_speed
        )


class Growth(AbstractLoadedGrowth):
    """Steady growth at the end `at`, or shrinkage if the speed is negative. `AbstractGrowth` has the limits.

    Args:
        growing_speed: in µm/s. A load f against the tip multiplies it by exp(−f / `growing_force`).
        growing_off_speed: zero or negative, in µm/s: a loss that goes on under any load.
        shrinking_speed: zero or negative, in µm/s, for ends in the shrinking state.
        total_polymer: in µm. Growth slows in proportion as the fibers of this name use it up.
    """

    def step(self, end: FiberEnd, dice: Dice) -> Change:
        return self._change(end, dice), end.state

    def likely_growth(self) -> float:
        speed = concrete(self.growing_speed)
        return 0.0 if speed is not None and speed <= 0 else np.inf


class DynamicInstability(AbstractLoadedGrowth):
    """`Growth` that switches at random between growing and shrinking. Rates are in 1/s.

    Args:
        catastrophe_rate: from growing to shrinking, at full speed.
        stalled_catastrophe_rate: the same at zero speed, by default unchanged. Between the two, the mean
            time to a catastrophe is linear in the speed (Janson, de Dood and Dogterom 2003).
        rescue_rate: from shrinking to growing.
        rebirth_rate: the same, for a `persistent` fiber that has shrunk to `min_length`.
    """

    _: KW_ONLY
    growing_speed: Number = parameter("µm/s", "non_negative")
    shrinking_speed: Number = parameter("µm/s", "non_positive")
    catastrophe_rate: Number = parameter("1/s", "non_negative", rate=True)
    stalled_catastrophe_rate: Number | None = parameter("1/s", "non_negative", default=None, rate=True)
    rescue_rate: Number = parameter("1/s", "non_negative_or_infinite", default=0.0, rate=True)
    rebirth_rate: Number = parameter("1/s", "non_negative_or_infinite", default=0.0, rate=True)

    def validate_as(self, name: str) -> None:
        super().validate_as(name)
        if not self.persistent and concrete(jnp.asarray(self.rebirth_rate) > 0):
            raise InputError(
                f"{name}:rebirth_rate needs persistent=True, or fibers are removed before it acts."
            )

    def _catastrophe_rate(self, end: FiberEnd) -> Values:
        free, stalled = self.catastrophe_rate, self.stalled_catastrophe_rate
        if stalled is None:
            return free
        full = self.growing_speed + self.growing_off_speed
        share = jnp.clip(self.speed_under_load(end) / jnp.where(full > 0, full, 1.0), 0.0, 1.0)
        divisor = share * stalled + (1 - share) * free
        return jnp.where(
            divisor > 0, free * stalled / jnp.where(divisor > 0, divisor, 1.0), (1 - share) * stalled
        )

    def step(self, end: FiberEnd, dice: Dice) -> Change:
        change = self._change(end, dice)
        reborn = jnp.where(end.length + change <= self.min_length, self.rebirth_rate, 0.0)
        rate = jnp.where(
            end.state > 0,
            self._catastrophe_rate(end),
            jnp.where(end.state < 0, self.rescue_rate + reborn, 0.0),
        )
        return change, jnp.where(dice.happens(rate), -jnp.sign(end.state), end.state)

    def likely_growth(self) -> float:
        known = concrete(
            jnp.stack([self.growing_speed, self.shrinking_speed, self.catastrophe_rate, self.rescue_rate])
        )
        if known is None or known[1] == 0 or known[0] == 0:
            return np.inf
        decay = known[2] / known[0] + known[3] / known[1]
        return _MEAN_LENGTHS / decay if decay > 0 else np.inf


# Which of the last two units are not hydrolysed: both, the last, or the one before. With none it shrinks.
BOTH, LAST, INNER, SHRINKING = 1, 3, 2, -1
HALVINGS = 14  # of a step, so that up to a few thousand units may be added in one


class CappedGrowth(AbstractLoadedGrowth):
    """Units of `unit_length` are added at random, and the last two are each hydrolysed at `hydrolysis_rate`.

    The end shrinks once both are. A `persistent` fiber at its `min_length` grows again at `rebirth_rate`.
    """

    _: KW_ONLY
    growing_speed: Number = parameter("µm/s", "non_negative")
    unit_length: Number = parameter("µm", "positive", default=0.008)
    hydrolysis_rate: Number = parameter("1/s", "non_negative", rate=True)
    rebirth_rate: Number = parameter("1/s", "non_negative_or_infinite", default=0.0, rate=True)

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
