"""Filaments that differ: fit a log-normal population to their likelihoods.

One value fitted to them all would be a harmonic mean, which leans to the softest filaments and
to those with the most frames.
"""

from dataclasses import replace

import numpy as np
from jaxtyping import Bool, Float
from scipy.interpolate import CubicSpline
from scipy.optimize import minimize
from scipy.special import logsumexp

from cytojax.inference.likelihood import P
from cytojax.inference.scoring import Point, Problem

_LEAST_VARIATION = 0.01
_BATCH = 500


def fit_population(
    problem: Problem, best: Point, errors: Float[np.ndarray, " groups"], members: Bool[np.ndarray, " groups"]
) -> tuple[float, float, float]:
    """The mean log persistence length, its standard error, and the deviation between filaments.

    `best` is each group's best point, and `errors` the rough standard errors of its first parameter.
    Only `members` belong to the population.
    """
    own = best[:, P.LOG_PERSISTENCE]
    middle = np.median(own[members])
    # Each likelihood is needed near its peak; a vague one, where it meets the population.
    width = np.clip(errors, 1e-3, 0.6)
    peak = np.where(errors > 0.6, middle, np.clip(own, middle - 5, middle + 5))
    coarse, fine = np.linspace(-7, 7, 9), np.linspace(-7, 7, 281)
    profiles = [_profile_at(problem, best, peak + width * z) for z in coarse]
    nodes, spline = np.transpose(profiles)[members], CubicSpline(coarse, np.eye(len(coarse)))(fine).T
    peak, width, errors = peak[members], width[members], errors[members]

    def log_marginal(mean: float, deviation: float, batch: slice) -> float:
        places = peak[batch, None] + width[batch, None] * fine
        # The grid's step is added to the deviation, so that a narrow population cannot slip through it.
        variance = deviation**2 + (width[batch, None] * (fine[1] - fine[0])) ** 2
        terms = nodes[batch] @ spline - 0.5 * ((places - mean) ** 2 / variance + np.log(variance))
        return logsumexp(terms, axis=1).sum()

    def cost(x: np.ndarray) -> float:
        # The last term restricts the likelihood, as dividing by n - 1 does for a sample variance.
        precision = (1 / (x[1] ** 2 + errors**2)).sum()
        batches = (slice(first, first + _BATCH) for first in range(0, len(peak), _BATCH))
        return -sum(log_marginal(x[0], x[1], batch) for batch in batches) + 0.5 * np.log(precision)

    start = middle, max(np.std(peak), 0.1)
    mean, deviation = minimize(
        cost, start, method="Nelder-Mead", bounds=[(None, None), (_LEAST_VARIATION, 10)]
    ).x
    return float(mean), float((1 / (deviation**2 + errors**2)).sum() ** -0.5), float(deviation)


def _profile_at(problem: Problem, best: Point, logs: Float[np.ndarray, " groups"]) -> np.ndarray:
    low, high = problem.low.copy(), problem.high.copy()
    low[:, P.LOG_PERSISTENCE] = high[:, P.LOG_PERSISTENCE] = logs
    held = replace(problem, low=low, high=high)
    return held.in_parts(lambda part, point: part.maximise(point, tolerance=0.02, most=15)[1], best)
