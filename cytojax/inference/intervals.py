"""Intervals of a thermal fit: from the profile likelihood, widened where the data ask for it."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtrc, stdtrit

from cytojax.inference.likelihood import P
from cytojax.inference.result import Estimate
from cytojax.inference.scoring import Problem
from cytojax.inference.thermal import ThermalFit

_SIGMAS = 1.959964
# How far one filament's noise (as a share of its variance) and log mobility may stray from the pool's.
_OWN_NOISE = 0.5
_OWN_MOBILITY = 0.3


@dataclass(frozen=True)
class Scatter:
    """How far filaments disagree about one parameter.

    Attributes:
        error: The parameter's standard error if they all share it.
        ratio: The variance between filaments over that expected; near 1 if they share it.
        freedom: The degrees of freedom of `ratio`, less than 1 if one filament dominates.
    """

    error: float
    ratio: float
    freedom: float

    @property
    def p_value(self) -> float:
        """The chance of so large a `ratio` among identical filaments."""
        return float(chdtrc(self.freedom, self.ratio * self.freedom)) if self.freedom else 1.0

    @property
    def excess(self) -> float:
        """The standard deviation between filaments beyond their own errors."""
        return float(self.error * np.sqrt(max(self.ratio - 1, 0) * (self.freedom + 1)))

    @property
    def sigmas(self) -> float:
        """The half width of a 95% interval, in units of `error`.

        Filaments that clearly differ are a small sample of a population, hence Student's t.
        """
        quantile = stdtrit(max(self.freedom, 1), 0.975) if self.p_value < 0.01 else _SIGMAS
        return float(quantile * np.sqrt(max(self.ratio, 1)))


def scatter(fit: ThermalFit) -> dict[P, Scatter]:
    """Compare each filament's pull on each free parameter with what its own information explains."""
    problem, best = fit.problem, fit.best[None]
    score, information = problem.series_derivatives(best)
    total = information.sum(axis=0) + np.diag(problem.precision[0])
    inside = (best > problem.low) & (best < problem.high)
    found = {}
    for name in (P.LOG_PERSISTENCE, P.NOISE_VARIANCE, P.LOG_MOBILITY):
        influence = problem.covariance(total[None], inside | (np.arange(len(P)) == name))[0, name]
        pull = np.bincount(fit.series.filament, score @ influence)
        expected = np.bincount(fit.series.filament, information @ influence @ influence)
        error, ratio, freedom = float(np.sqrt(influence[name])), 1.0, 0.0
        if expected.sum() > 0 and (share := expected / expected.sum()) @ share < 0.9:
            ratio = ((pull - share * pull.sum()) ** 2).sum() / (expected.sum() * (1 - share @ share))
            freedom = 1 / (share @ share) - 1
        found[name] = Scatter(error, float(ratio), float(freedom))
    return found


def pooled_persistence(fit: ThermalFit, spread: Scatter) -> Estimate:
    """The persistence length of all filaments together."""
    misfit = fit.residuals.misfit(tolerance=0.02)[0]
    return _persistence(fit.problem, fit.best[None], max(spread.sigmas, _SIGMAS * np.sqrt(max(misfit, 1))))[0]


def pooled_noise(fit: ThermalFit, spread: Scatter) -> Estimate:
    """The tracking noise, from an interval that is symmetric in its variance."""
    variances = fit.best[P.NOISE_VARIANCE] + np.array([0, -1, 1]) * spread.sigmas * spread.error
    return Estimate(*np.sqrt(np.maximum(variances, 0)).tolist())


def own_persistences(fit: ThermalFit) -> dict[int, Estimate]:
    """Each filament's persistence length, with its other parameters held near those of the pool."""
    filaments, group = np.unique(fit.series.filament, return_inverse=True)
    pooled = fit.problem
    low, high, precision, start = (
        np.tile(row, (len(filaments), 1)) for row in (pooled.low, pooled.high, pooled.precision, fit.best)
    )
    low[:, P.EXPOSURE :] = high[:, P.EXPOSURE :] = fit.best[P.EXPOSURE :]
    noise_variance = fit.best[P.NOISE_VARIANCE] + pooled.unit[P.NOISE_VARIANCE]
    precision[:, P.NOISE_VARIANCE] = 1 / (_OWN_NOISE * noise_variance) ** 2
    precision[:, P.LOG_MOBILITY] = 1 / _OWN_MOBILITY**2
    problem = replace(pooled, group=group, low=low, high=high, centre=start, precision=precision)
    estimates = _persistence(problem, problem.maximise(start)[0], _SIGMAS)
    return dict(zip(filaments.tolist(), estimates, strict=True))


def _persistence(problem: Problem, best: np.ndarray, sigmas: float) -> list[Estimate]:
    i = P.LOG_PERSISTENCE
    low, high = problem.profile(best, i, sigmas)
    low = np.where(low <= problem.low[:, i], -np.inf, low)
    high = np.where(high >= problem.high[:, i], np.inf, high)
    return [Estimate(*row) for row in np.exp(np.stack([best[:, i], low, high], axis=1)).tolist()]
