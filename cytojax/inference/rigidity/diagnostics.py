"""Whether traces look like thermal bending: their spectrum beside the model's, and tests of the gap."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int
from scipy.special import chdtrc, chdtri, stdtr

from cytojax.inference.rigidity.likelihood import Parameters, ThermalModel, solve_recurrence
from cytojax.inference.rigidity.prepare import MEDIAN_OF_CHI2, Filament
from cytojax.inference.rigidity.result import ModeSpectrum
from cytojax.inference.rigidity.series import ModeSeries
from cytojax.traces.geometry import outlines, packed

_BAND_RATIO = 1.2
_FEWEST_VALUES = 20
_SURE = 1e-4
_SURE_SIGMAS = 4.5
# Forces from outside show most in the longest modes, and noise least.
_LONG_MODES = 4
_LARGE_GROUP = 500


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


@dataclass(frozen=True)
class Misfit:
    """Chi-squared per degree of freedom, and the chance of one so large."""

    ratio: float
    freedom: int
    p_value: float


@dataclass(frozen=True)
class Residuals:
    """What a fitted model leaves unexplained: independent unit normals, if the model is right."""

    model: ThermalModel
    parameters: Parameters
    group: Int[np.ndarray, " series"] | None
    values: Float[np.ndarray, " values"]

    @classmethod
    def of(cls, model: ThermalModel, parameters: Parameters, group: np.ndarray | None = None) -> "Residuals":
        """The standardised innovations. `parameters` and `group` are as for `ThermalModel.blocks`."""
        pairs = (block.innovations(own) for _, block, own in model.blocks(parameters, group))
        return cls(
            model, parameters, group, np.concatenate([error / np.sqrt(variance) for error, variance in pairs])
        )

    def misfit(self, tolerance: float) -> Misfit:
        """How far the spectrum is from the model's.

        `tolerance` is a relative error of each band's variance that does not count as misfit.
        """
        series = self.model.series
        band = bands(series)
        count = np.bincount(band, series.size - series.movie)
        ratio = np.bincount(band, series.total(self.values**2)) / count
        # The cube root of a chi-squared variable is nearly normal (Wilson and Hilferty).
        variance = 2 / (9 * count)
        chi2 = ((np.cbrt(ratio) - 1 + variance) ** 2 / (variance + (tolerance / 3) ** 2)).sum()
        freedom = max(len(count) - 2, 1)
        return Misfit(float(chi2 / freedom), freedom, float(chdtrc(freedom, chi2)))

    def outlying_curves(self) -> Int[np.ndarray, " curves"]:
        """Curves too far from their filament's usual shape to be anything but failures of tracking."""
        blocks = self.model.blocks(self.parameters, self.group)
        far = self._extreme(np.concatenate([_squares_about_usual(block, own) for _, block, own in blocks]))
        # Slow modes show smaller failures, as jumps. The jump back again is no fault of its frame.
        jumps = self._extreme(self.values**2)
        return np.union1d(far, np.setdiff1d(jumps, np.union1d(far, jumps) + 1))

    def _extreme(self, squares: Float[np.ndarray, " values"]) -> Int[np.ndarray, " curves"]:
        s = self.model.series
        # A band or a movie that the model underrates throughout is misfit, not a run of failures.
        for labels, chosen in ((bands(s), s.size > 0), (s.filament, s.size >= 5)):
            if not chosen.any():
                continue
            excess = _medians(squares, s.spread(labels)) / MEDIAN_OF_CHI2
            squares = squares / np.maximum(1, excess * s.spread(chosen))
        found = [s.curve[squares > 6**2]]
        # A kink shows in the long modes, where the many noisy ones would dilute it.
        for chosen in (s.spread(s.order < 2 * _LONG_MODES), s.spread(s.order >= 0)):
            count, total = np.bincount(s.curve[chosen]), np.bincount(s.curve[chosen], squares[chosen])
            found.append(np.flatnonzero((total > chdtri(np.maximum(count, 1), 1e-6)) & (total > 3 * count)))
        return np.unique(np.concatenate(found))

    def signs_of_activity(self) -> list[str]:
        """The ways in which the residuals are not those of thermal bending."""
        checks = {
            "the variances of the modes do not follow the thermal spectrum": self.misfit(0.1).p_value < _SURE,
            "the modes do not relax in time as thermal modes do": self._correlated(),
            "the modes drive each other in a cycle, which cannot happen at equilibrium": self._cyclic(),
            "the bends are not Gaussian": self._heavy_tailed(),
        }
        return [sign for sign, found in checks.items() if found]

    def _correlated(self) -> bool:
        s = self.model.series
        if not s.movie.any():
            return False
        label = np.where(s.informative, s.spread(np.arange(len(s.size))), -1)
        order = s.spread(s.order)
        for lag in (1, 2, 3, 5, 8):
            for mode in range(_LONG_MODES):
                later = lag + np.flatnonzero(
                    (label[lag:] == label[:-lag]) & ((label >= 0) & (order == mode))[lag:]
                )
                if _sure_mean(self.values[later] * self.values[later - lag], 0.3):
                    return True
        return False

    def _cyclic(self) -> bool:
        """Detailed balance forbids a net circulation in the plane of any two modes."""
        s = self.model.series
        if not s.movie.any():
            return False
        centred = s.amplitude - s.spread(s.total(s.amplitude) / s.size)
        chosen = s.spread(s.movie & (s.order < _LONG_MODES) & (s.directions == 1))
        # A curve's row holds its modes, and a value's step is from the row of the value before it.
        table = np.zeros((2, s.curve.max() + 1, _LONG_MODES))
        steps = np.flatnonzero(chosen & s.informative)
        for layer, values in zip(table, (centred[steps - 1], centred[steps]), strict=True):
            layer[s.curve[steps], s.spread(s.order)[steps]] = values
        owner = np.zeros(table.shape[1], dtype=int)
        owner[s.curve] = s.spread(s.filament)
        before, after = table
        for i, j in zip(*np.triu_indices(_LONG_MODES, 1), strict=True):
            areas = before[:, i] * after[:, j] - before[:, j] * after[:, i]
            # Which end is first sets the sense of circulation, so filaments add up as squares.
            count = np.bincount(owner, areas != 0)
            used = count >= 10
            squares = np.bincount(owner, areas)[used] ** 2 / np.bincount(owner, areas**2)[used]
            if (
                used.any()
                and chdtrc(used.sum(), squares.sum()) < _SURE / 10
                and squares.sum() > 0.1 * count.sum()
            ):
                return True
        return False

    def _heavy_tailed(self) -> bool:
        s = self.model.series
        values = self.values[s.informative & s.spread(s.order < _LONG_MODES)]
        if len(values) < 100:
            return False
        excess = np.mean(values**4) / np.mean(values**2) ** 2 - 3
        return bool(abs(excess) > 1 + _SURE_SIGMAS * np.sqrt(24 / len(values)))


def signs_of_driving(filaments: Sequence[Filament]) -> list[str]:
    """Steady turning, which thermal forces cannot keep up and a drifting stage does not cause."""
    turning = 0
    for filament in filaments:
        if len(filament.curves) < 10 or filament.curves[0].shape[1] != 2:
            continue
        shapes = outlines(*packed(filament.curves)) @ np.array([1, 1j])
        shapes -= shapes.mean(axis=1, keepdims=True)
        turns = np.angle((shapes[1:] * shapes[:-1].conj()).sum(axis=1))
        if abs(turns.sum()) > 1:
            t = abs(turns.mean()) * np.sqrt(len(turns)) / max(turns.std(ddof=1), 1e-12)
            turning += 2 * stdtr(len(turns) - 1, -t) < _SURE / (10 * len(filaments))
    return [f"{turning} of {len(filaments)} filaments keep turning one way"] if turning else []


def _squares_about_usual(model: ThermalModel, parameters: Parameters) -> Float[np.ndarray, " values"]:
    s = model.series
    usual = _medians(s.amplitude, s.spread(np.arange(len(s.size)))) * s.spread(s.movie)
    return (s.amplitude - usual) ** 2 / model.moments(parameters).variance


def _sure_mean(products: np.ndarray, size: float) -> bool:
    """Whether the mean of products of unit normals is beyond both `size` and chance."""
    if len(products) < 20:
        return False
    return bool(
        abs(products.mean()) > max(size, _SURE_SIGMAS * np.sqrt(np.mean(products**2) / len(products)))
    )


def _medians(values: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """For each value, the median of those with its label."""
    count = np.bincount(labels)
    middle = np.minimum(np.cumsum(count) - count + (count - 1) // 2, len(values) - 1)
    if len(values) < _LARGE_GROUP * len(count):
        return values[np.lexsort((values, labels))[middle]][labels]
    # Partitioning takes linear time, which sorting does not.
    groups = np.split(values[np.argsort(labels, kind="stable")], np.cumsum(count)[:-1])
    return np.array([np.quantile(group, 0.5, method="lower") if len(group) else 0 for group in groups])[
        labels
    ]
