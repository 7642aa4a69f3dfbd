"""Bands of wavenumber, and the variance in each that was measured and that the model expects."""

import numpy as np
from jaxtyping import Int

from cytojax.inference.likelihood import Parameters, ThermalModel, solve_recurrence
from cytojax.inference.result import ModeSpectrum
from cytojax.inference.series import ModeSeries

_BAND_RATIO = 1.2
_FEWEST_VALUES = 20


def bands(series: ModeSeries) -> Int[np.ndarray, " series"]:
    """Each series' band, numbered from the longest waves. Bands widen until they hold enough values."""
    values = series.size - series.movie
    enough = min(_FEWEST_VALUES, values.sum() / 4)
    narrow = (np.log(series.wavenumber / series.wavenumber.min()) / np.log(_BAND_RATIO)).astype(int)
    labels, band, held = [], 0, 0
    for count in np.bincount(narrow, values):
        labels.append(band)
        band, held = (band + 1, 0) if held + count >= enough else (band, held + count)
    return np.minimum(labels, band - 1).astype(np.int16)[narrow]


def mode_spectrum(model: ThermalModel, parameters: Parameters) -> ModeSpectrum:
    """The variance of the modes about each movie's mean, and what the model expects of just that."""
    band = bands(model.series)
    sums = np.zeros((6, band.max() + 1))
    for place, block, own in model.blocks(parameters):
        sums += [np.bincount(band[place], terms, sums.shape[1]) for terms in _terms(block, own)]
    count, logs, measured, variance, expected, noise = sums
    wavenumber = np.exp(logs / count)
    columns = np.array([measured, np.sqrt(variance), expected, noise]) / (count * wavenumber**4)
    return ModeSpectrum(tuple(wavenumber.tolist()), *map(tuple, columns.tolist()))


def _terms(model: ThermalModel, parameters: Parameters) -> tuple[np.ndarray, ...]:
    """What each series adds to its band."""
    s, m = model.series, model.moments(parameters)
    measured = s.total((s.amplitude - s.spread(s.movie * s.total(s.amplitude) / s.size)) ** 2)
    with_earlier = solve_recurrence(-m.decay[1:], m.lagged[:, None])[:, 0]
    expected = s.total(m.variance) - s.movie * s.total(m.variance + 2 * with_earlier) / s.size
    noise = s.total(m.noise) * (1 - s.movie / s.size)

    # Correlated frames count for less. `later` sums the squared covariances with all earlier values.
    later = solve_recurrence(-(m.decay[1:] ** 2), m.lagged[:, None] ** 2)[:, 0]
    values = s.size - s.movie
    independent = np.clip(s.total(m.variance) ** 2 / s.total(m.variance**2 + 2 * later), 1, values)
    return values, values * np.log(s.wavenumber), measured, 2 * expected**2 / independent, expected, noise
