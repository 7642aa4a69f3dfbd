"""The method of simulated moments, for any differentiable model and any positive summaries.

Data and simulations are both sets of independent replicates. The loss is the chi-squared of the logarithms
of their pooled summaries. The model keeps its random numbers, so the loss is smooth.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Bool, Float

from cytojax.errors import FitError

Parameters = Float[Array, " parameters"]

# A covariance estimated from few replicates has spuriously quiet directions, which would get all the weight.
_SHRINKAGE = 0.1
# No simulation is exact. This relative error keeps very precise summaries from ruling the fit.
_MODEL_ERROR = 0.02
_LARGEST_UPDATE = 2.0
_SETTLED = 0.2  # standard errors
_MOST_EVALUATIONS = 25


class Sums(NamedTuple):
    """Each summary is the sum of `totals` over the sum of `counts`."""

    totals: Float[Any, "replicates summaries"]
    counts: Float[Any, "replicates summaries"]

    def mean(self) -> Float[Any, " summaries"]:
        return self.totals.sum(0) / self.counts.sum(0)

    def influence(self) -> Float[np.ndarray, "replicates summaries"]:
        """What each replicate adds to the error of the mean's logarithm."""
        return np.asarray((self.totals - self.mean() * self.counts) / self.totals.sum(0))


Model = Callable[[Parameters], tuple[Sums, Bool[Array, ""]]]
"""From parameters, each of order one, to simulated summaries and whether every run succeeded."""


@dataclass(frozen=True)
class Match:
    """The model beside the data, at one set of parameters."""

    parameters: np.ndarray
    data: Sums
    simulated: Sums
    jacobian: Float[np.ndarray, "summaries parameters"]
    ranges: Float[np.ndarray, " parameters"]

    @property
    def residual(self) -> Float[np.ndarray, " summaries"]:
        return np.log(self.simulated.mean() / self.data.mean())

    def noise_of(self, replicates: float) -> Float[np.ndarray, "summaries summaries"]:
        """The covariance of the log summaries of so many replicates, as the model has it."""
        influence = self.simulated.influence()
        return influence.T @ influence * len(influence) / replicates

    @property
    def weights(self) -> Float[np.ndarray, "summaries summaries"]:
        noise = self.noise_of(len(self.data.totals)) + self.noise_of(len(self.simulated.totals))
        return np.linalg.inv(noise + np.diag(_SHRINKAGE * np.diag(noise) + _MODEL_ERROR**2))

    @property
    def curvature(self) -> Float[np.ndarray, "parameters parameters"]:
        # A parameter that the data say nothing about is still known to lie within its bounds.
        return self.jacobian.T @ self.weights @ self.jacobian + np.diag(12 / self.ranges**2)

    def chi_squared(self, other: "Match | None" = None) -> float:
        residual = (other or self).residual
        return float(residual @ self.weights @ residual)

    def covariance(self, groups: np.ndarray) -> Float[np.ndarray, "parameters parameters"]:
        """Of the parameters, simulation noise included. `groups` labels replicates that may be correlated.

        It is widened where the model misfits, or where the groups differ by more than the model expects.
        """
        covariance = np.linalg.inv(self.curvature)
        gain = covariance @ self.jacobian.T @ self.weights
        freedom = max(1, len(self.residual) - len(self.parameters))
        widening = np.full(len(covariance), max(1.0, self.chi_squared() / freedom))
        labels = np.unique(groups)
        if len(labels) > 2:
            shifts = gain @ np.stack([self.data.influence()[groups == label].sum(0) for label in labels], 1)
            simulation = np.diag(gain @ self.noise_of(len(self.simulated.totals)) @ gain.T)
            between = (shifts**2).sum(1) * len(labels) / (len(labels) - 1)
            widening = np.maximum(widening, (between + simulation) / np.diag(covariance))
        return covariance * np.sqrt(np.outer(widening, widening))


def _scale_by_curvature() -> optax.GradientTransformationExtraArgs:
    """The natural gradient, over the parameters that are not pressed against a bound."""

    def update(gradient: Any, state: Any, params: Any = None, **extra: Any) -> tuple[Any, Any]:
        free = extra["free"]
        curvature = jnp.where(np.outer(free, free), extra["curvature"], np.eye(len(free)))
        return jnp.linalg.solve(curvature, free * gradient), state

    return optax.GradientTransformationExtraArgs(lambda _: optax.EmptyState(), update)


def match_summaries(
    model: Model,
    data: Sums,
    start: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    report: Callable[[int, Match], None],
) -> tuple[Match, bool]:
    """The best match within the bounds, and whether the descent settled."""

    def log_summaries(parameters: Parameters) -> tuple[Array, tuple[Sums, Array]]:
        sums, succeeded = model(parameters)
        return jnp.log(sums.mean()), (sums, succeeded)

    # With few parameters forward mode is as cheap as one gradient, and gives the curvature too.
    with_jacobian = jax.jit(jax.jacfwd(log_summaries, has_aux=True))

    def evaluate(parameters: Any) -> Match | None:
        jacobian, (sums, succeeded) = jax.device_get(with_jacobian(np.asarray(parameters)))
        if not (succeeded and np.isfinite(jacobian).all()):
            return None
        return Match(np.asarray(parameters), jax.device_get(data), sums, jacobian, high - low)

    best = evaluate(np.clip(start, low, high))
    if best is None:
        raise FitError("The simulation failed at the starting values. Start from other ones.")
    optimiser = optax.chain(
        _scale_by_curvature(), optax.clip_by_global_norm(_LARGEST_UPDATE), optax.scale(-1.0)
    )
    state, share = optimiser.init(best.parameters), 1.0
    for evaluations in range(1, _MOST_EVALUATIONS):
        report(evaluations, best)
        here, gradient = best.parameters, best.jacobian.T @ best.weights @ best.residual
        free = ~((here <= low) & (gradient > 0) | (here >= high) & (gradient < 0))
        updates, state = optimiser.update(gradient, state, here, curvature=best.curvature, free=free)
        if share * updates @ gradient > -(_SETTLED**2):
            return best, True
        trial = evaluate(
            optax.projections.projection_box(optax.apply_updates(here, share * updates), low, high)
        )
        if trial is not None and best.chi_squared(trial) < best.chi_squared():
            best, share = trial, min(1.0, 2 * share)
        else:
            share /= 4
    return best, False
