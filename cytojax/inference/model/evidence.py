"""What the members near one point say about the parameters: where to go, and how sure that is."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import optax
from jaxtyping import Float
from scipy.linalg import eigh
from scipy.special import chdtrc, chdtri

from cytojax.inference.matching import _scale_by_curvature
from cytojax.inference.model.free import Coordinates, Vector
from cytojax.inference.model.local import Batch, Local, Target, ratio

Matrix = Float[np.ndarray, "parameters parameters"]

_FOLDS = 12
_FALSE_SLOPE = 0.002  # the chance that noise alone passes for a slope
_CLEAR_GAIN = 9.0  # in chi-squared
_CHANCE = 0.1  # intervals are widened by scatter or misfit beyond what is this likely


@dataclass(frozen=True)
class Evidence:
    """One experiment's line, and how it fares on members that it has not seen.

    Weights and slopes come from the very members whose noise they should tame, and so flatter them. Every
    measure of noise is therefore taken on one fold of the members, with the line through the others.

    Attributes:
        slope_noise: what the slopes' errors add to the information.
        pull_noise: the covariance of the gradient of half the loss.
        usual_loss: the mean loss of a model that is right.
    """

    target: Target
    local: Local
    members: int
    slope_noise: Matrix
    pull_noise: Matrix
    usual_loss: float

    @classmethod
    def of(cls, batch: Batch, centre: Vector, target: Target) -> Self:
        logarithmic, count = target.logarithmic(batch), len(batch.x)
        local, folds = Local.of(batch, centre, target, logarithmic), min(_FOLDS, count)
        slopes, pulls, loss = [], [], 0.0
        for fold in range(folds):
            held = np.arange(count) % folds == fold
            rest = Local.of(batch.take(~held), centre, target, logarithmic)
            scatter = rest.line.scatter(batch.take(held))
            slopes.append(rest.line.slopes)
            pulls.append(scatter @ rest.pull.T)
            loss += ((scatter @ rest.weights) * scatter).sum()
        errors, pull = np.array(slopes) - np.mean(slopes, 0), np.concatenate(pulls)
        slope_noise = (errors.swapaxes(1, 2) @ local.weights @ errors).sum(0) * (folds - 1) / folds
        pull_noise = local.share * pull.T @ pull / count + (local.pull * local.floor) @ local.pull.T
        usual_loss = local.share * loss / count + np.diag(local.weights) @ local.floor
        return cls(target, local, count, slope_noise, pull_noise, usual_loss)

    @property
    def freedom(self) -> float:
        """How many summaries vary independently."""
        shares = self.local.weights @ self.local.noise
        return max(1.0, float(ratio(np.trace(shares) ** 2, np.sum(shares * shares.T))))

    def pulls_of_data(self) -> Float[np.ndarray, "replicates parameters"]:
        data, mean = self.target.data, self.target.mean
        scale = data.counts.sum(0) * np.where(self.local.line.logarithmic, mean, 1)
        return ratio(data.totals - mean * data.counts, scale) @ self.local.pull.T


def _beyond_chance(excess: np.ndarray | float, freedom: float) -> np.ndarray:
    return np.asarray(excess * freedom / chdtri(freedom, _CHANCE))


@dataclass(frozen=True)
class Verdict:
    """The evidence of all experiments together, at `centre`."""

    coordinates: Coordinates
    centre: Vector
    parts: Sequence[Evidence]

    @cached_property
    def apparent(self) -> Matrix:
        return np.sum([part.local.pull @ part.local.line.slopes for part in self.parts], 0)

    @cached_property
    def slope_noise(self) -> Matrix:
        return np.sum([part.slope_noise for part in self.parts], 0)

    @property
    def freedom(self) -> float:
        return sum(part.freedom for part in self.parts)

    @property
    def significant(self) -> float:
        """How many times its noise a squared slope must be, to be believed."""
        freedom = min(part.freedom for part in self.parts)
        return float(chdtri(freedom, _FALSE_SLOPE) / freedom)

    @cached_property
    def _directions(self) -> tuple[Vector, Matrix, Matrix]:
        """Squared slopes over their noise, along axes that share neither; those axes, and their duals."""
        ratios, axes = eigh(self.apparent, self.slope_noise + np.diag(1e-9 * np.diag(self.apparent) + 1e-9))
        return ratios, axes, np.linalg.inv(axes).T

    @cached_property
    def _believed(self) -> tuple[Matrix, Matrix]:
        """The information, and the projection of a gradient on the directions that have any.

        Noisy slopes seem to tell apart parameters that only act together, so their noise is taken out.
        """
        ratios, axes, duals = self._directions
        kept = ratios > self.significant
        return (duals * kept * (ratios - 1)) @ duals.T, (duals * kept) @ axes.T

    @property
    def complete(self) -> bool:
        """Whether the slopes are believed in every direction."""
        return bool((self._directions[0] > self.significant).all())

    @property
    def doubtful(self) -> bool:
        """Whether some slope is so near its noise that more members might change the verdict."""
        ratios = self._directions[0]
        return bool(((ratios > self.significant**0.25) & (ratios < 2 * self.significant)).any())

    @property
    def information(self) -> Matrix:
        return self._believed[0]

    @property
    def curvature(self) -> Matrix:
        return self.information + np.diag(self.coordinates.prior_precision)

    def loss(self, step: Vector | None = None) -> float:
        """The chi-squared of the summaries, at the centre or as expected after a step."""
        step = np.zeros(len(self.centre)) if step is None else step
        return float(
            sum((r := part.local.residual_after(step)) @ part.local.weights @ r for part in self.parts)
        )

    def step(self, longest: float) -> Vector:
        """A Levenberg-Marquardt step within the bounds."""
        space, here, (ratios, axes, duals) = self.coordinates, self.centre, self._directions
        pulls = axes.T @ np.sum([part.local.pull @ part.local.residual for part in self.parts], 0)
        # A slope that is not yet believed is still followed if it promises to remove a clear misfit.
        followed = (ratios > self.significant) | ((ratios > 1) & (pulls**2 > _CLEAR_GAIN * ratios))
        gradient = duals @ (followed * pulls) + ~space.vague * space.prior_precision * (
            here - space.prior_mean
        )
        undamped = (duals * followed * ratios) @ duals.T + np.diag(space.prior_precision)
        free = ~((here <= space.low) & (gradient > 0) | (here >= space.high) & (gradient < 0))
        optimiser, damping = optax.chain(_scale_by_curvature(), optax.scale(-1.0)), 0.0
        while True:
            curvature = undamped + damping * np.eye(len(here))
            updates = optimiser.update(gradient, optimiser.init(here), here, curvature=curvature, free=free)[
                0
            ]
            if not np.abs(updates).max() > longest:
                break
            damping = max(1.5 * damping, 0.05)
        return np.asarray(optax.projections.projection_box(here + updates, space.low, space.high)) - here

    def misfit(self, step: Vector) -> tuple[float, float, float]:
        """The loss over that of a right model, its degrees of freedom, and the chance of so large a one."""
        fitted = np.linalg.matrix_rank(self.information, 1e-6)
        used = sum(np.count_nonzero(np.diag(part.local.weights)) for part in self.parts)
        if used <= fitted:
            # With no summary to spare, a model misfits only if it cannot reach the data at all.
            return self.loss(step), 1.0, float(chdtrc(1, self.loss(step)))
        usual = sum(part.usual_loss for part in self.parts)
        excess = self.loss(step) / max(usual - fitted, usual * (used - fitted) / used / 2)
        freedom = max(1.0, self.freedom - fitted)
        return excess, freedom, float(chdtrc(freedom, excess * freedom))

    def covariance(self, step: Vector | None = None) -> Matrix:
        """From the noise of data and simulations. Given the last `step`, it is widened as the data ask."""
        inverse = np.linalg.inv(self.curvature)
        gain = inverse @ self._believed[1]
        noise = gain @ np.sum([part.pull_noise for part in self.parts], 0) @ gain.T
        if step is not None:
            variance = np.diag(noise)
            widest = np.maximum(variance, variance * _beyond_chance(*self.misfit(step)[:2]))
            between = np.zeros(len(gain))
            for part in self.parts:
                if (count := len(shifts := part.pulls_of_data() @ gain.T)) > 2:
                    between += _beyond_chance((shifts**2).sum(0) * count / (count - 1), count - 1)
            widening = np.sqrt(ratio(np.maximum(widest, between), variance))
            noise = noise * np.outer(widening, widening)
        return noise + (inverse * self.coordinates.prior_precision) @ inverse
