"""Chance events in one step, drawn so that a gradient can account for them."""

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.special import ndtri
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float, Int, Scalar

from cytojax.numerics import streams

CERTAIN = 50.0
"""A mean number of events at which one is sure to come, in float64."""

LARGEST_EXPONENT = 40.0
GAUSSIAN_MEAN = 500.0


@jax.custom_jvp
def gradient_only(value: Scalar) -> Scalar:
    """Zero, with the derivative of `value`. A run that is not differentiated never computes the value."""
    return jnp.zeros_like(value)


@gradient_only.defjvp
def _pass_tangent(primals: tuple[Scalar], tangents: tuple[Scalar]) -> tuple[Scalar, Scalar]:
    return jnp.zeros_like(primals[0]), tangents[0]


def bounded_exp(exponent: Array) -> Array:
    """The factor on a rate, cut off where it is already instant, so that it and its gradient stay finite."""
    return jnp.exp(jnp.minimum(exponent, LARGEST_EXPONENT))


def _log_where(wanted: Array, value: Array) -> Array:
    return jnp.log(jnp.where(wanted, value, 1.0))


class Dice:
    """The random draws of one step, which your own hand or growth model is given.

    Every call gives a fresh array, with one entry for each hand or fiber end. Draw all randomness from here,
    so that runs can be repeated and gradients can account for the events. A rate that is negative or not a
    number stops the run with an error. `AbstractHand` has an example.

    Attributes:
        time_step: in s.
    """

    def __init__(
        self, stream: streams.Stream, labels: Int[Array, " n"], live: Bool[Array, " n"], time_step: Scalar
    ) -> None:
        self.time_step = time_step
        self._stream, self._labels, self._live, self._draws = stream, labels, live, 0
        self.log_probability, self.sound = jnp.zeros(()), jnp.array(True)

    def _next(self) -> streams.Stream:
        self._draws += 1
        return streams.substream(self._stream, self._draws)

    def require(self, condition: Array) -> None:
        self.sound &= (condition | ~self._live).all()

    def _checked(self, value: ArrayLike) -> Float[Array, " n"]:
        self.require(jnp.asarray(value) >= 0)
        return jnp.where(self._live, value, 0.0)

    def uniform(self) -> Float[Array, " n"]:
        """Between 0 and 1. Gradients miss events that are decided with this: use `chance` for those."""
        return streams.uniform(self._next(), self._labels)

    def normal(self) -> Float[Array, " n"]:
        """With mean 0 and variance 1."""
        return streams.normal(self._next(), self._labels)

    def chance(self, probability: ArrayLike) -> Bool[Array, " n"]:
        """True with this probability."""
        probability = self._checked(probability)
        hit = self.uniform() < probability
        self.log_probability += jnp.log(jnp.where(hit, probability, 1 - probability)).sum()
        return hit

    def happens(self, rate: ArrayLike) -> Bool[Array, " n"]:
        """Whether an event of this rate, in 1/s, comes in this step: 1 − exp(−τ·rate)."""
        mean = jnp.minimum(self.time_step * jnp.minimum(self._checked(rate), 1e100), CERTAIN)
        probability = -jnp.expm1(-mean)
        hit = self.uniform() < probability
        self.log_probability += jnp.where(hit, _log_where(hit, probability), -mean).sum()
        return hit

    def count(self, rate: ArrayLike) -> Int[Array, " n"]:
        """How many events of this rate, in 1/s, come in this step: a Poisson number."""
        mean = self.time_step * self._checked(rate)
        number = _poisson_quantile(lax.stop_gradient(mean), self.uniform())
        self.log_probability += (number * _log_where(number > 0, mean) - mean).sum()
        return number


def _poisson_quantile(mean: Float[Array, " n"], level: Float[Array, " n"]) -> Int[Array, " n"]:
    small = jnp.where(mean < GAUSSIAN_MEAN, mean, 0.0)

    def add_term(state: tuple[Array, ...]) -> tuple[Array, ...]:
        k, term, left, number = state
        term *= small / k
        return k + 1, term, left - term, number + (left > 0)

    def unfinished(state: tuple[Array, ...]) -> Bool[Array, ""]:
        return ((state[2] > 0) & (state[1] > 0)).any()

    none = jnp.exp(-small)
    start: tuple[Array, ...] = (jnp.array(1), none, level - none, jnp.zeros(mean.shape, int))
    exact = lax.while_loop(unfinished, add_term, start)[3]
    return jnp.where(mean < GAUSSIAN_MEAN, exact, jnp.round(mean + jnp.sqrt(mean) * ndtri(level)).astype(int))
