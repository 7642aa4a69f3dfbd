"""One experiment's summaries as a linear function of the parameters, near one point.

The slopes are either the members' own derivatives, or a regression on members that were run at scattered
parameters. Each member thus serves three times: for the mean, for the slopes and for the noise.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Bool, Float

from cytojax.inference.matching import Sums

PerSummary = Float[np.ndarray, " summaries"]
PerMember = Float[np.ndarray, "members summaries"]

# No simulation is exact. This relative error keeps very precise summaries from ruling the fit.
_MODEL_ERROR = 0.01
_LEAST_SHRINKAGE = 0.02
_NEWTON_STEPS = 30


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
        return ratio(self.data.totals.sum(0), self.data.counts.sum(0))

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
class Local:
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
        used = (line.typical_weight > 0) & (target.data.counts.sum(0) > 0)
        scatter, fitted = used * line.scatter(batch), 1 if batch.slopes.size else 1 + target.columns.sum()
        noise = scatter.T @ scatter / max(1, count - fitted)
        share = batch.amount.mean() / target.amount + 1 / count
        residual = used * (
            line.level - np.where(logarithmic, np.log(np.maximum(target.mean, 1e-300)), target.mean)
        )
        floor = _MODEL_ERROR**2 * np.where(logarithmic, 1, np.maximum(target.mean**2, residual**2))
        # A covariance from few members has spuriously quiet directions, which would get all the weight.
        shrinkage = max(_LEAST_SHRINKAGE, used.sum() / (used.sum() + 4 * count))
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
