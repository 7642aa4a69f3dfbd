"""Weighted least squares near one point: where the search should go, and how sure that is.

Near the point, each experiment's summaries are a `Line` in the parameters. Its slopes are the members' own
derivatives, or a regression on members that were run at scattered parameters. A `Mismatch` sets the line
beside the data, a `CrossCheck` measures its noise, and `LeastSquares` joins those of all experiments.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import optax
from jaxtyping import Bool, Float
from scipy.linalg import eigh
from scipy.special import chdtrc, chdtri

from cytojax.inference.model.parameters import Coordinates, Vector
from cytojax.inference.model.summaries import Sums

Matrix = Float[np.ndarray, "parameters parameters"]
PerSummary = Float[np.ndarray, " summaries"]
PerMember = Float[np.ndarray, "members summaries"]

# No simulation is exact. This relative error keeps very precise summaries from ruling the fit.
_MODEL_ERROR = 0.01
_LEAST_SHRINKAGE = 0.02
_NEWTON_STEPS = 30
_FOLDS = 12
_FALSE_SLOPE = 0.002  # the chance that noise alone passes for a slope
_CLEAR_GAIN = 9.0  # in chi-squared
_CHANCE = 0.1  # intervals are widened by scatter or misfit beyond what is this likely


class Batch(NamedTuple):
    """Members of one experiment. `slopes` are those of totals − mean × weights, or empty if not taken."""

    x: Float[np.ndarray, "members parameters"]
    totals: PerMember
    weights: PerMember
    amount: Float[np.ndarray, " members"]
    slopes: Float[np.ndarray, "members summaries derivatives"]

    def take(self, chosen: np.ndarray) -> "Batch":
        return Batch(*(column[chosen] for column in self))

    def joined(self, other: "Batch") -> "Batch":
        return Batch(*map(np.concatenate, zip(self, other, strict=True)))


def ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    """Zero where there is nothing to divide by."""
    return above / np.where(below == 0, np.inf, below)


class Target(NamedTuple):
    """One experiment's data, the `columns` of the parameters that act on it, and how it is compared."""

    data: Sums
    amount: float
    columns: Bool[np.ndarray, " parameters"]

    @property
    def mean(self) -> PerSummary:
        return ratio(self.data.totals.sum(0), self.data.weights.sum(0))

    def logarithmic(self, batch: Batch) -> Bool[np.ndarray, " summaries"]:
        """Positive summaries tend to follow power laws, which logarithms make straight."""
        return (
            (self.mean > 0) & (batch.totals >= 0).all(0) & ((batch.totals > 0).sum(0) > len(batch.x) / 50 + 5)
        )


@dataclass(frozen=True)
class Line:
    """Each summary, or its logarithm, is `level` + `slopes` × (x − `centre`)."""

    centre: Float[np.ndarray, " parameters"]
    level: PerSummary
    slopes: Float[np.ndarray, "summaries parameters"]
    logarithmic: Bool[np.ndarray, " summaries"]
    typical_weight: PerSummary

    @classmethod
    def through(cls, batch: Batch, centre: np.ndarray, columns: np.ndarray, logarithmic: np.ndarray) -> Self:
        totals, weights = batch.totals.sum(0), batch.weights.sum(0)
        level, slopes = ratio(totals, weights), np.zeros((len(totals), len(centre)))
        level = np.where(logarithmic, np.log(np.maximum(level, 1e-300)), level)
        if batch.slopes.size:
            slopes[:, columns] = ratio(batch.slopes.sum(0), np.where(logarithmic, totals, weights)[:, None])
        elif (offsets := (batch.x - centre)[:, columns]).any():
            level, slopes[:, columns] = _regression(batch, offsets, level, logarithmic)
        return cls(centre, level, slopes, logarithmic, weights / len(batch.x))

    def at(self, x: np.ndarray) -> np.ndarray:
        """The summaries themselves."""
        return _unlinked(self.level + (x - self.centre) @ self.slopes.T, self.logarithmic)

    def scatter(self, batch: Batch) -> PerMember:
        """How far each member is from the line."""
        expected = self.at(batch.x)
        excess = batch.totals - expected * batch.weights
        return ratio(excess, self.typical_weight * np.where(self.logarithmic, expected, 1))


def _unlinked(linked: np.ndarray, logarithmic: np.ndarray) -> np.ndarray:
    return np.where(logarithmic, np.exp(np.clip(linked, -600, 600)), linked)


def _regression(
    batch: Batch, offsets: np.ndarray, level: PerSummary, logarithmic: np.ndarray
) -> tuple[PerSummary, np.ndarray]:
    """A line through the logarithm of the mean, which unlike the mean of logarithms is what the data give."""
    design = np.column_stack([np.ones(len(offsets)), offsets])
    products = (design[:, :, None] * design[:, None]).reshape(len(design), -1)
    found, size = np.column_stack([level, np.zeros((len(level), offsets.shape[1]))]), design.shape[1]
    for _ in range(_NEWTON_STEPS):
        expected = batch.weights * _unlinked(design @ found.T, logarithmic)
        curvature = (np.where(logarithmic, expected, batch.weights).T @ products).reshape(-1, size, size)
        curvature += (1e-10 * curvature[:, :1, :1] + 1e-300) * np.eye(size)
        change = np.linalg.solve(curvature, ((batch.totals - expected).T @ design)[..., None])[..., 0]
        reach = logarithmic * np.abs(design @ change.T).max(0)
        found += change / np.maximum(reach, 1)[:, None]
        if reach.max() < 1e-6:
            break
    return found[:, 0], found[:, 1:]


@dataclass(frozen=True)
class Mismatch:
    """A line beside the data.

    Attributes:
        residual: the model at the centre less the data, and zero for a summary that either lacks.
        noise: the covariance of one member.
        share: the variance of the residual over that of one member.
        floor: the variance that is added for the model's own error.
        weights: roughly the inverse covariance of the residual.
    """

    line: Line
    residual: PerSummary
    noise: Float[np.ndarray, "summaries summaries"]
    share: float
    floor: PerSummary
    weights: Float[np.ndarray, "summaries summaries"]

    @classmethod
    def of(cls, batch: Batch, centre: np.ndarray, target: Target, logarithmic: np.ndarray) -> Self:
        line, count = Line.through(batch, centre, target.columns, logarithmic), len(batch.x)
        used = (line.typical_weight > 0) & (target.data.weights.sum(0) > 0)
        scatter, fitted = used * line.scatter(batch), 1 if batch.slopes.size else 1 + target.columns.sum()
        noise = scatter.T @ scatter / max(1, count - fitted)
        share = batch.amount.mean() / target.amount + 1 / count
        residual = used * (
            line.level - np.where(logarithmic, np.log(np.maximum(target.mean, 1e-300)), target.mean)
        )
        floor = _MODEL_ERROR**2 * np.where(logarithmic, 1, np.maximum(target.mean**2, residual**2))
        # A covariance from few members has spuriously quiet directions, which would get all the weight.
        shrinkage = max(_LEAST_SHRINKAGE, used.sum() / (used.sum() + count))
        covariance = share * ((1 - shrinkage) * noise + shrinkage * np.diag(np.diag(noise))) + np.diag(floor)
        scale = ratio(1.0 * used, np.sqrt(np.diag(covariance)))
        scales = np.outer(scale, scale)
        weights = np.linalg.inv(covariance * scales + np.diag(1.0 * (scale == 0))) * scales
        return cls(line, residual, noise, share, floor, weights)

    @property
    def pull(self) -> Float[np.ndarray, "parameters summaries"]:
        """From a residual to the gradient of half the loss."""
        return self.line.slopes.T @ self.weights

    def residual_after(self, step: np.ndarray) -> PerSummary:
        return self.residual + self.line.slopes @ step


@dataclass(frozen=True)
class CrossCheck:
    """One experiment's line, and how it fares on members that it has not seen.

    Weights and slopes come from the very members whose noise they should tame, and so flatter them. Every
    measure of noise is therefore taken on one fold of the members, with the line through the others.

    Attributes:
        slope_noise: what the slopes' errors add to the information.
        member_noise, pull_noise: the covariance of the gradient of half the loss, for one member and in all.
        usual_loss: the mean loss of a model that is right.
    """

    target: Target
    mismatch: Mismatch
    members: int
    slope_noise: Matrix
    member_noise: Matrix
    pull_noise: Matrix
    usual_loss: float

    @classmethod
    def of(cls, batch: Batch, centre: Vector, target: Target) -> Self:
        logarithmic, count = target.logarithmic(batch), len(batch.x)
        mismatch, folds = Mismatch.of(batch, centre, target, logarithmic), min(_FOLDS, count)
        slopes, pulls, loss = [], [], 0.0
        for fold in range(folds):
            held = np.arange(count) % folds == fold
            rest = Mismatch.of(batch.take(~held), centre, target, logarithmic)
            scatter = rest.line.scatter(batch.take(held))
            slopes.append(rest.line.slopes)
            pulls.append(scatter @ rest.pull.T)
            loss += ((scatter @ rest.weights) * scatter).sum()
        errors, pull = np.array(slopes) - np.mean(slopes, 0), np.concatenate(pulls)
        slope_noise = (errors.swapaxes(1, 2) @ mismatch.weights @ errors).sum(0) * (folds - 1) / folds
        member_noise = pull.T @ pull / count
        pull_noise = mismatch.share * member_noise + (mismatch.pull * mismatch.floor) @ mismatch.pull.T
        usual_loss = mismatch.share * loss / count + np.diag(mismatch.weights) @ mismatch.floor
        return cls(target, mismatch, count, slope_noise, member_noise, pull_noise, usual_loss)

    @property
    def freedom(self) -> float:
        """How many summaries vary independently."""
        shares = self.mismatch.weights @ self.mismatch.noise
        return max(1.0, float(ratio(np.trace(shares) ** 2, np.sum(shares * shares.T))))

    def pulls_of_data(self) -> Float[np.ndarray, "replicates parameters"]:
        data, mean = self.target.data, self.target.mean
        scale = data.weights.sum(0) * np.where(self.mismatch.line.logarithmic, mean, 1)
        return ratio(data.totals - mean * data.weights, scale) @ self.mismatch.pull.T


def _natural_gradient(
    curvature: Matrix, free: Bool[np.ndarray, " parameters"]
) -> optax.GradientTransformation:
    """Descends in the parameters that are `free`, and leaves those that are pressed against a bound."""
    among_free = np.where(np.outer(free, free), curvature, np.eye(len(free)))
    precondition = optax.stateless(lambda gradient, _: np.linalg.solve(among_free, free * gradient))
    return optax.chain(precondition, optax.scale(-1.0))


def _beyond_chance(excess: np.ndarray | float, freedom: float) -> np.ndarray:
    return np.asarray(excess * freedom / chdtri(freedom, _CHANCE))


@dataclass(frozen=True)
class LeastSquares:
    """All experiments together, at `centre`."""

    coordinates: Coordinates
    centre: Vector
    parts: Sequence[CrossCheck]

    @cached_property
    def apparent(self) -> Matrix:
        return np.sum([part.mismatch.pull @ part.mismatch.line.slopes for part in self.parts], 0)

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
        """Whether some slope is so near its noise that more members might change the squares."""
        ratios = self._directions[0]
        return bool(((ratios > self.significant**0.25) & (ratios < 2 * self.significant)).any())

    @property
    def information(self) -> Matrix:
        return self._believed[0]

    @property
    def curvature(self) -> Matrix:
        return self.information + np.diag(self.coordinates.prior_precision)

    @property
    def gain(self) -> Matrix:
        """From the gradient of half the loss to how far the parameters are off."""
        return np.linalg.solve(self.curvature, self._believed[1])

    def loss(self, step: Vector | None = None) -> float:
        """The chi-squared of the summaries, at the centre or as expected after a step."""
        step = np.zeros(len(self.centre)) if step is None else step
        return float(
            sum((r := part.mismatch.residual_after(step)) @ part.mismatch.weights @ r for part in self.parts)
        )

    def step(self, longest: float) -> Vector:
        """A Levenberg-Marquardt step within the bounds."""
        space, here, (ratios, axes, duals) = self.coordinates, self.centre, self._directions
        pulls = axes.T @ np.sum([part.mismatch.pull @ part.mismatch.residual for part in self.parts], 0)
        # A slope that is not yet believed is still followed if it promises to remove a clear misfit.
        followed = (ratios > self.significant) | ((ratios > 1) & (pulls**2 > _CLEAR_GAIN * ratios))
        gradient = duals @ (followed * pulls) + ~space.vague * space.prior_precision * (
            here - space.prior_mean
        )
        undamped = (duals * followed * ratios) @ duals.T + np.diag(space.prior_precision)
        free = ~((here <= space.low) & (gradient > 0) | (here >= space.high) & (gradient < 0))
        damping = 0.0
        while True:
            optimiser = _natural_gradient(undamped + damping * np.eye(len(here)), free)
            updates, _ = optimiser.update(gradient, optimiser.init(here), here)
            if not np.abs(updates).max() > longest:
                break
            damping = max(1.5 * damping, 0.05)
        return np.asarray(optax.projections.projection_box(here + updates, space.low, space.high)) - here

    def misfit(self, step: Vector) -> tuple[float, float, float]:
        """The loss over that of a right model, its degrees of freedom, and the chance of so large a one."""
        fitted = np.linalg.matrix_rank(self.information, 1e-6)
        used = sum(np.count_nonzero(np.diag(part.mismatch.weights)) for part in self.parts)
        if used <= fitted:
            # With no summary to spare, a model misfits only if it cannot reach the data at all.
            return self.loss(step), 1.0, float(chdtrc(1, self.loss(step)))
        usual = sum(part.usual_loss for part in self.parts)
        excess = self.loss(step) / max(usual - fitted, usual * (used - fitted) / used / 2)
        freedom = max(1.0, self.freedom - fitted)
        return excess, freedom, float(chdtrc(freedom, excess * freedom))

    def covariance(self, step: Vector | None = None) -> Matrix:
        """From the noise of data and simulations. Given the last `step`, it is widened as the data ask."""
        inverse, gain = np.linalg.inv(self.curvature), self.gain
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
