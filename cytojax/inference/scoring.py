"""Maximise the likelihood by Fisher scoring within bounds, and profile it for intervals.

Series belong to groups, each with its own parameters, and all groups advance together: one group
for the pooled fit, one per filament for the table. NumPy does it all, so nothing is compiled.
"""

from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Bool, Float, Int

from cytojax.inference.likelihood import P, ThermalModel

Point = Float[np.ndarray, "groups parameters"]
PerGroup = Float[np.ndarray, " groups"]

_DIFFERENCE_STEP = 1e-5
_LONGEST_STEP = 2.0


@dataclass(frozen=True)
class Problem:
    """A likelihood with Gaussian priors and bounds. Equal bounds hold a parameter fixed.

    Attributes:
        group: The group of each series.
        centre, precision: The priors; zero precision is a flat one.
        unit: The size of a large change in each parameter.
    """

    model: ThermalModel
    group: Int[np.ndarray, " series"]
    low: Point
    high: Point
    centre: Point
    precision: Point
    unit: Float[np.ndarray, " parameters"]

    def value(self, point: Point) -> PerGroup:
        """Each group's log-likelihood plus log-prior."""
        data = np.bincount(self.group, self.model.log_density(point[self.group]), len(point))
        return data - 0.5 * (self.precision * (point - self.centre) ** 2).sum(axis=1)

    def series_derivatives(self, point: Point) -> tuple[np.ndarray, np.ndarray]:
        """Each series' score and Fisher information, without the priors."""
        series = self.model.series
        error, variance = self.model.innovations(point[self.group])
        residual = error / np.sqrt(variance)
        free = np.flatnonzero((self.high > self.low).any(axis=0))
        steps = _DIFFERENCE_STEP * self._units(point)
        slopes = {}
        for i in free:
            moved = point + steps * (np.arange(len(P)) == i)
            other_error, other_variance = self.model.innovations(moved[self.group])
            step = series.spread(steps[self.group, i])
            slopes[i] = (
                np.log(other_variance / variance) / step,
                (other_error - error) / (step * variance**0.5),
            )
        score = np.zeros((len(self.group), len(P)))
        information = np.zeros((len(self.group), len(P), len(P)))
        for i, (scale, shift) in slopes.items():
            score[:, i] = series.total(0.5 * scale * (residual**2 - 1) - residual * shift)
            for j in free[free <= i]:
                products = 0.5 * scale * slopes[j][0] + shift * slopes[j][1]
                information[:, i, j] = information[:, j, i] = series.total(products)
        return score, information

    def derivatives(self, point: Point) -> tuple[Point, Float[np.ndarray, "groups parameters parameters"]]:
        """Each group's score and Fisher information, with the priors."""
        score, information = (
            -self.precision * (point - self.centre),
            self.precision[:, :, None] * np.eye(len(P)),
        )
        for total, part in zip((score, information), self.series_derivatives(point), strict=True):
            np.add.at(total, self.group, part)
        return score, information

    def covariance(self, information: np.ndarray, free: Bool[np.ndarray, "groups parameters"]) -> np.ndarray:
        """The inverse of the information about the `free` parameters, and zero for the rest."""
        # A slight ridge gives a parameter that the data do not touch a large variance, not a singularity.
        padded = information + np.diag(1e-6 / self.unit**2)
        scale = free / np.sqrt(np.diagonal(padded, axis1=1, axis2=2))
        outer = scale[:, :, None] * scale[:, None, :]
        return np.linalg.inv(padded * outer + np.eye(len(P)) * (~free[:, :, None] + 1e-9)) * outer

    def maximise(self, start: Point, tolerance: float = 2e-3, most: int = 60) -> tuple[Point, PerGroup]:
        """The best point of each group and its value, to within about `tolerance`."""
        point = np.clip(start, self.low, self.high)
        value = self.value(point)
        moving = np.ones(len(point), dtype=bool)
        for _ in range(most):
            score, information = self.derivatives(point)
            step = self._step(point, score, information)
            moving &= (step * score).sum(axis=1) > tolerance
            searching = moving.copy()
            for _ in range(8):
                if not searching.any():
                    break
                trial = np.clip(point + step * searching[:, None], self.low, self.high)
                trial_value = self.value(trial)
                better = searching & (trial_value > value)
                moving &= ~(better & (trial_value - value < tolerance / 10))
                point, value = np.where(better[:, None], trial, point), np.where(better, trial_value, value)
                searching &= ~better
                step /= 3
            moving &= ~searching
            if not moving.any():
                break
        return point, value

    def profile(self, best: Point, index: int, sigmas: float) -> tuple[PerGroup, PerGroup]:
        """Where the likelihood, maximised over the rest, is `sigmas`² / 2 below that at `best`.

        An end that the parameter's bound cuts short is returned as that bound.
        """
        peak = self.value(best)
        inside = (best > self.low) & (best < self.high) | (np.arange(len(P)) == index)
        covariance = self.covariance(self.derivatives(best)[1], inside)[:, index]
        guess = np.minimum(sigmas * np.sqrt(covariance[:, index]), self._units(best)[:, index])
        ridge = covariance / covariance[:, index, None]
        low, high = (self._profile_end(best, peak, index, sigmas, side * ridge, guess) for side in (-1, 1))
        return low, high

    def _profile_end(
        self, best: Point, peak: PerGroup, index: int, sigmas: float, ridge: Point, distance: PerGroup
    ) -> PerGroup:
        """Find the root of sqrt(2 x fall) - sigmas, which is nearly linear in the distance from `best`."""
        side = np.sign(ridge[0, index])
        bound = (self.high if side > 0 else self.low)[:, index]
        room = np.abs(bound - best[:, index])
        near, far = np.zeros((2, len(best))), np.full((2, len(best)), np.inf)  # rows: distance, root
        done = np.zeros(len(best), dtype=bool)
        inner = best
        for _ in range(12):
            distance = np.minimum(distance, room)
            low, high = self.low.copy(), self.high.copy()
            low[:, index] = high[:, index] = best[:, index] + side * distance
            held = replace(self, low=low, high=high)
            # Go on from inside the interval: a start on a poor local peak would make it too narrow.
            ahead = inner + ridge * (distance - near[0])[:, None]
            plain, ahead = np.clip(inner, low, high), np.clip(ahead, *held._reach(np.clip(inner, low, high)))
            start = np.where((held.value(ahead) > held.value(plain))[:, None], ahead, plain)
            point, value = held.maximise(start, tolerance=0.02, most=20)
            root = np.sqrt(2 * np.maximum(peak - value, 1e-9))
            inner = np.where((root < sigmas)[:, None], point, inner)
            near = np.where(root < sigmas, [distance, root], near)
            far = np.where(root < sigmas, far, [distance, root])
            with np.errstate(invalid="ignore", divide="ignore"):
                share = np.clip((sigmas - near[1]) / (far[1] - near[1]), 0.1, 0.9)
                between = near[0] + share * (far[0] - near[0])
            scaled = distance * np.clip(sigmas / root, 0.3, 4)
            close = np.abs(root / sigmas - 1) < 0.05
            following = np.where(close | np.isinf(far[0]) | (near[0] == 0), scaled, between)
            distance = np.where(done, distance, following)
            done |= close | (near[0] >= room)
            if done.all():
                break
        return np.where(distance >= room, bound, best[:, index] + side * distance)

    def _units(self, point: Point) -> Point:
        units = np.tile(self.unit, (len(point), 1))
        units[:, P.NOISE_VARIANCE] += point[:, P.NOISE_VARIANCE]
        return units

    def _reach(self, point: Point) -> tuple[Point, Point]:
        """The box that one step may cover."""
        longest = _LONGEST_STEP * self._units(point)
        low = point - longest
        # At zero exposure, blur is to first order a negative noise: a flat spot that would hold the search.
        low[:, P.EXPOSURE] = point[:, P.EXPOSURE] / 4
        return np.maximum(self.low, low), np.minimum(self.high, point + longest)

    def _step(self, point: Point, score: Point, information: np.ndarray) -> Point:
        """The scoring step, with parameters that it would take out of reach stopped at the edge."""
        low, high = self._reach(point)
        free = ((point > low) | (score > 0)) & ((point < high) | (score < 0)) & (high > low)
        step = np.zeros_like(point)
        for _ in range(len(P)):
            # Head for the best point of the quadratic model, and stop at the first bound on the way.
            rest = score - np.einsum("gij,gj->gi", information, step)
            heading = np.einsum("gij,gj->gi", self.covariance(information, free), rest)
            room = np.where(heading > 0, high, low) - point - step
            with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
                reach = np.where(free & (heading != 0), np.abs(room / heading), np.inf)
            share = np.minimum(reach.min(axis=1, keepdims=True), 1)
            step += share * heading
            free &= reach > share
            if (share == 1).all():
                break
        return step
