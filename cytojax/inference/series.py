"""Arrange the modes of all curves as time series, laid end to end in flat arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from itertools import pairwise

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.ndimage import median_filter

from cytojax.inference.coarsen import Coarse, coarsen, pieces
from cytojax.inference.deflection import Deflection, locate_starts, unroll, without_mean_shape
from cytojax.inference.modes import CurveModes, decompose
from cytojax.inference.prepare import Filament

# A movie is cut into runs when its filament's length has changed by this much, as rates go as length⁴.
_RUN_LENGTH_CHANGE = 0.2
_PER_VALUE = ("amplitude", "noise_gain", "gap", "curve")


@dataclass(frozen=True)
class ModeSeries:
    """One series for each mode of each filament. A snapshot's series hold one value each.

    Attributes:
        amplitude, noise_gain: As in `CurveModes`.
        gap: The time since the series' value before, in s; infinite for its first.
        curve: The curve that a value came from, counting through all filaments' curves.
        size: The number of values in each series.
        order: 0 for a filament's longest mode, 1 for the next, and so on.
        spacing, count: The distance between the averaged points, and the traced points in each.
        movie: Whether the series has an unknown constant, the filament's permanent bend.
        directions: The directions of bending: 1 in 2D and 2 in 3D.
    """

    amplitude: Float[np.ndarray, " values"]
    noise_gain: Float[np.ndarray, " values"]
    gap: Float[np.ndarray, " values"]
    curve: Int[np.ndarray, " values"]
    size: Int[np.ndarray, " series"]
    filament: Int[np.ndarray, " series"]
    order: Int[np.ndarray, " series"]
    wavenumber: Float[np.ndarray, " series"]
    spacing: Float[np.ndarray, " series"]
    count: Float[np.ndarray, " series"]
    directions: Int[np.ndarray, " series"]
    movie: Bool[np.ndarray, " series"]

    @cached_property
    def start(self) -> Int[np.ndarray, " series"]:
        """The index of each series' first value."""
        return np.cumsum(self.size) - self.size

    @cached_property
    def informative(self) -> Bool[np.ndarray, " values"]:
        """False for the first value of each movie's series, which is spent on its constant."""
        return ~(np.isinf(self.gap) & self.spread(self.movie))

    def spread(self, per_series: np.ndarray) -> np.ndarray:
        """Repeat one entry per series for each of its values."""
        return np.repeat(per_series, self.size, axis=0)

    def total(self, per_value: np.ndarray) -> np.ndarray:
        """Sum over each series."""
        return np.add.reduceat(per_value, self.start)

    def select(self, keep: Bool[np.ndarray, " series"]) -> "ModeSeries":
        """Only these series."""
        values = self.spread(keep)
        return ModeSeries(
            **{f.name: getattr(self, f.name)[values if f.name in _PER_VALUE else keep] for f in fields(self)}
        )


@dataclass(frozen=True)
class _Run:
    """Curves of one filament that share their modes."""

    filament: int
    movie: bool
    curves: Int[np.ndarray, " frames"]
    times: Float[np.ndarray, " frames"]
    unsure: Bool[np.ndarray, " frames"]
    deflections: list[Deflection]


def build_series(
    filaments: Sequence[Filament], group_sizes: Sequence[int], usable: Bool[np.ndarray, " curves"]
) -> ModeSeries | None:
    """The series of the `usable` curves, or None if no curve is long enough to have a mode."""
    runs: list[_Run] = []
    first = 0
    for index, (filament, size) in enumerate(zip(filaments, group_sizes, strict=True)):
        coarse = {i: coarsen(c, size) for i, c in enumerate(filament.curves) if usable[first + i]}
        runs += _runs(index, filament, first, {i: c for i, c in coarse.items() if c is not None})
        first += len(filament.curves)
    modes = iter(decompose([d for run in runs for d in run.deflections]))
    parts = [_series_of(run, [next(modes) for _ in run.deflections]) for run in runs]
    if not parts:
        return None
    series = ModeSeries(**{name: np.concatenate([part[name] for part in parts]) for name in parts[0]})
    series = series.select(series.size > series.movie)
    return series if len(series.size) else None


def _runs(index: int, filament: Filament, first: int, coarse: dict[int, Coarse]) -> list[_Run]:
    frames = np.array(list(coarse), dtype=int)
    if not len(frames):
        return []
    if len(filament.curves) == 1:
        labels = index, False, first + frames, filament.times, filament.unsure
        return [_Run(*labels, unroll([piece])) for piece in pieces(coarse[0])]

    # Doubt about the direction, at a curve that is now left out, passes to the next that is kept.
    unsure = np.diff(np.cumsum(filament.unsure)[frames], prepend=0) > 0
    trend = np.log(median_filter(filament.lengths[frames], size=9, mode="mirror"))
    edges = [0]
    for i, value in enumerate(trend):
        if abs(value - trend[edges[-1]]) > _RUN_LENGTH_CHANGE:
            edges.append(i)
    runs = []
    for begin, end in pairwise([*edges, len(frames)]):
        if end - begin > 1:
            members = frames[begin:end]
            curves, times = [coarse[i] for i in members], filament.times[members]
            deflections = without_mean_shape(unroll(curves), locate_starts(curves, times))
            runs.append(_Run(index, True, first + members, times, unsure[begin:end], deflections))
    return runs


def _series_of(run: _Run, modes: list[CurveModes]) -> dict[str, np.ndarray]:
    available = np.array([len(m.wavenumber) for m in modes])
    directions = modes[0].amplitude.shape[1]
    frame = np.tile(np.repeat(np.arange(len(modes)), available), directions)
    order = np.tile(np.concatenate([np.arange(count) for count in available]), directions)
    direction = np.repeat(np.arange(directions), available.sum())
    # Swapping head and tail changes the sign of every other mode in 2D, and mixes them all in 3D.
    # Those series start afresh, with a new constant, wherever a swap may have gone unnoticed.
    epoch = np.cumsum(run.unsure)[frame] * ((order % 2 == 0) | (directions > 1))

    sort = np.lexsort((frame, order, direction))
    begins = np.diff(np.stack([direction, order, epoch])[:, sort], prepend=-1).any(axis=0)
    start = np.flatnonzero(begins)
    size = np.diff(start, append=len(sort))
    wavenumber = np.tile(np.concatenate([m.wavenumber for m in modes]), directions)[sort]
    constants = {
        "filament": run.filament,
        "spacing": np.mean([d.arc[-1] / (len(d.arc) - 1) for d in run.deflections]),
        "count": np.concatenate([d.counts for d in run.deflections]).mean(),
        "directions": directions,
        "movie": run.movie,
    }
    return {
        "amplitude": np.concatenate([m.amplitude for m in modes]).T.ravel()[sort],
        "noise_gain": np.tile(np.concatenate([m.noise_gain for m in modes]), directions)[sort],
        "gap": np.where(begins, np.inf, np.diff(run.times[frame[sort]], prepend=0)),
        "curve": run.curves[frame[sort]],
        "size": size,
        "order": order[sort][start],
        "wavenumber": np.add.reduceat(wavenumber, start) / size,
        **{name: np.full(len(start), value) for name, value in constants.items()},
    }
