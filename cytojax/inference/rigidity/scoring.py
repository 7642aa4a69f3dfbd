"""Maximise the likelihood by Fisher scoring within bounds, and profile it for intervals.

Series belong to groups, each with its own parameters, and all groups advance together: one group
for the pooled fit, one per filament for the table. NumPy does it all, so nothing is compiled.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from jaxtyping import Bool, Float, Int

from cytojax.inference.rigidity.likelihood import P, ThermalModel

Point = Float[np.ndarray, "groups parameters"]
PerGroup = Float[np.ndarray, " groups"]

_DIFFERENCE_STEP = 1e-5
_LONGEST_STEP = 2.0
# With this many values, and an error under this share of a large change, the likelihood is a parabola.
MANY_VALUES = 200_000
_SMALL_ERROR = 0.05


@dataclass(frozen=True)
class Problem:
    """A likelihood with Gaussian priors and bounds. Equal bounds hold a parameter fixed.

    Attributes:
        group: The group of each series, in ascending order.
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
        total = -0.5 * (self.precision * (point - self.centre) ** 2).sum(axis=1)
        for place, model, parameters in self.model.blocks(point, self.group):
            group = self.group[place]
            total[group[0] : group[-1] + 1] += np.bincount(group - group[0], model.log_density(parameters))
        return total

    def data_derivatives(
        self, point: Point, label: Int[np.ndarray, " series"]
    ) -> tuple[np.ndarray, np.ndarray]:
        """The score and Fisher information, without the priors, summed over each `label`, which ascends."""
        score, information = np.zeros((label[-1] + 1, len(P))), np.zeros((label[-1] + 1, len(P), len(P)))
        free = np.flatnonzero((self.high > self.low).any(axis=0))
        steps = self.model.blocks(_DIFFERENCE_STEP * self._units(point), self.group)
        for (place, model, at), (*_, step) in zip(self.model.blocks(point, self.group), steps, strict=True):
            begins = np.diff(label[place], prepend=-1) != 0
            rows, starts = label[place][begins], model.series.start[begins]
            error, variance = model.innovations(at)
            deviation = np.sqrt(variance)
            residual = error / deviation
            slopes = {}
            for i in free:
                other_error, other_variance = model.innovations(at + step * (np.arange(len(P)) == i))
                size = step[i] if step.ndim == 1 else model.series.spread(step[:, i])
                scale, shift = (
                    np.log(other_variance / variance) / size,
                    (other_error - error) / (size * deviation),
                )
                slopes[i] = scale, shift
                score[rows, i] += np.add.reduceat(0.5 * scale * (residual**2 - 1) - residual * shift, starts)
                for j, (other_scale, other_shift) in slopes.items():
                    information[rows, i, j] += np.add.reduceat(
                        0.5 * scale * other_scale + shift * other_shift, starts
                    )
                    information[rows, j, i] = information[rows, i, j]
        return score, information

    def derivatives(self, point: Point) -> tuple[Point, Float[np.ndarray, "groups parameters parameters"]]:
        """Each group's score and Fisher information, with the priors."""
        score, information = self.data_derivatives(point, self.group)
        return (
            score - self.precision * (point - self.centre),
            information + self.precision[:, :, None] * np.eye(len(P)),
        )

    def in_parts(self, work: Callable[["Problem", Point], np.ndarray], point: Point) -> np.ndarray:
        """The rows that `work` gives for each group, from a few groups at a time, so none waits for all."""
        rows = []
        for begin, end in pairwise(self.model.series.block_edges(self.group)):
            groups = slice(self.group[begin], self.group[end - 1] + 1)
            model = replace(self.model, series=self.model.series.part(begin, end))
            limits = {name: getattr(self, name)[groups] for name in ("low", "high", "centre", "precision")}
            part = replace(self, model=model, group=self.group[begin:end] - groups.start, **limits)
            rows.append(work(part, point[groups]))
        return np.concatenate(rows)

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
        inside = (best > self.low) & (best < self.high) | (np.arange(len(P)) == index)
        covariance = self.covariance(self.derivatives(best)[1], inside)[:, index]
        error = np.sqrt(covariance[:, index])
        ends = best[:, index] - sigmas * error, best[:, index] + sigmas * error
        narrow = error < _SMALL_ERROR * self._units(best)[:, index]
        within = (ends[0] > self.low[:, index]) & (ends[1] < self.high[:, index])
        if len(self.model.series.gap) > MANY_VALUES * len(best) and (narrow & within).all():
            return ends
        peak = self.value(best)
        guess = np.minimum(sigmas * error, self._units(best)[:, index])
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
