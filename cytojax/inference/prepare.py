"""Make traces ready for any fit: usable curves only, each filament's in one direction."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float
from scipy.ndimage import median_filter

from cytojax.errors import InputError
from cytojax.traces.traces import Traces

Curve = Float[np.ndarray, "points dim"]

MIN_POINTS = 4
_OUTLINE_POINTS = 16
_LENGTH_TOLERANCE = 0.3
_SURE_LOG_ODDS = 7.0
_MEDIAN_OF_CHI2 = 0.455


@dataclass(frozen=True)
class Filament:
    """The usable curves of one filament in order of time, all running from the same end.

    Attributes:
        curves: The traced points in µm, with repeated points removed.
        times: The time of each curve in s; zero for snapshots.
        lengths: The length of each curve's outline in µm, which noise hardly adds to.
        unsure: True where the filament turned so far since the curve before that head and tail
            may have been swapped between the two.
    """

    name: str
    curves: tuple[Curve, ...]
    times: Float[np.ndarray, " frames"]
    lengths: Float[np.ndarray, " frames"]
    unsure: Bool[np.ndarray, " frames"]

    @property
    def length(self) -> float:
        """The median length in µm."""
        return float(np.median(self.lengths))


@dataclass(frozen=True)
class Prepared:
    """The filaments to fit, and what was left out.

    Attributes:
        frame_interval: The shortest interval of any movie in s, or None if there is no movie.
        left_out: The number of curves left out, by reason.
    """

    filaments: tuple[Filament, ...]
    frame_interval: float | None
    left_out: dict[str, int]


def prepare(traces: Traces) -> Prepared:
    """Clean the curves, leave out those that cannot be used, and undo head-tail flips."""
    # A planar recording saved with a constant z has one direction of bending, not two.
    axes = _varying_axes(traces)
    left_out: Counter[str] = Counter()
    filaments, intervals = [], []
    for members in np.split(np.arange(len(traces)), np.flatnonzero(np.diff(traces.filament)) + 1):
        curves = {i: _without_repeats(traces.curve(i)[:, axes]) for i in members}
        faults = {i: _fault(curve) for i, curve in curves.items()}
        left_out.update(fault for fault in faults.values() if fault)
        kept = np.array([i for i in members if not faults[i]])
        if not len(kept):
            continue
        lengths = np.array([_outline_length(curves[i]) for i in kept])
        usual = _usual_length(lengths)
        left_out["with a length far from that in the frames around them"] += int((~usual).sum())
        kept, lengths = kept[usual], lengths[usual]
        if not len(kept):
            continue
        times = np.zeros(1) if traces.time is None else traces.time[kept]
        if len(kept) > 1:
            intervals.append(float(np.median(np.diff(times) / np.diff(traces.frame[kept]))))
        oriented, unsure = _undo_flips([curves[i] for i in kept], times)
        filaments.append(Filament(traces.names[traces.filament[kept[0]]], oriented, times, lengths, unsure))
    if not filaments:
        reasons = ", ".join(f"{count} {reason}" for reason, count in (+left_out).items())
        raise InputError(f"No curve can be fitted: {reasons}. Trace open filaments, with more points.")
    return Prepared(tuple(filaments), min(intervals, default=None), dict(+left_out))


def arc_length(curve: Curve) -> Float[np.ndarray, " points"]:
    """The distance of each point from the first, along the chords."""
    return np.concatenate([[0.0], np.cumsum(np.linalg.norm(curve[1:] - curve[:-1], axis=1))])


def outline(curve: Curve, count: int = _OUTLINE_POINTS) -> Curve:
    """The curve at `count` evenly spaced points. This smooths, so it suits placing, not measuring."""
    arc = arc_length(curve)
    at = np.arange(count) * (arc[-1] / (count - 1))
    return np.array([np.interp(at, arc, coordinate) for coordinate in curve.T]).T


def _outline_length(curve: Curve) -> float:
    """The length along a subset of the points, as few as follow the curve's bends."""
    while len(curve) >= 2 * _OUTLINE_POINTS:
        fewer = np.concatenate([curve[:-1:2], curve[-1:]])
        if _bending(fewer) > max(_bending(curve), 0.01):
            break
        curve = fewer
    return float(arc_length(curve)[-1])


def _bending(curve: Curve) -> float:
    chords = curve[1:] - curve[:-1]
    chords /= np.maximum(np.linalg.norm(chords, axis=1, keepdims=True), 1e-300)
    return float(1 - (chords[1:] * chords[:-1]).sum(axis=1).mean())


def _varying_axes(traces: Traces) -> list[int]:
    if traces.points.shape[1] == 3:
        starts = traces.offsets[:-1]
        spread = np.maximum.reduceat(traces.points, starts) - np.minimum.reduceat(traces.points, starts)
        for flat in (2, 1, 0):
            if not spread[:, flat].any():
                return [axis for axis in range(3) if axis != flat]
    return list(range(traces.points.shape[1]))


def _without_repeats(curve: Curve) -> Curve:
    return curve[np.concatenate([[True], (curve[1:] != curve[:-1]).any(axis=1)])]


def _fault(curve: Curve) -> str | None:
    if len(curve) < MIN_POINTS:
        return f"with fewer than {MIN_POINTS} points"
    if (curve[0] == curve[-1]).all():
        return "closed on themselves"
    return None


def _usual_length(lengths: Float[np.ndarray, " frames"]) -> Bool[np.ndarray, " frames"]:
    """A running median follows growth, and marks traces that lost the filament or ran onto another."""
    if len(lengths) < 3:
        return np.ones(len(lengths), dtype=bool)
    around = median_filter(lengths, size=min(9, (len(lengths) - 1) | 1), mode="mirror")
    return np.abs(np.log(lengths / around)) < _LENGTH_TOLERANCE


def _undo_flips(
    curves: list[Curve], times: Float[np.ndarray, " frames"]
) -> tuple[tuple[Curve, ...], Bool[np.ndarray, " frames"]]:
    """Give each curve the direction that needs the smaller turn from the one before.

    Only the turn decides. Choosing by shape would pick the sign of the bending modes that agrees
    with the frame before, and so make the filament look stiffer than it is.
    """
    if len(curves) == 1:
        return tuple(curves), np.zeros(1, dtype=bool)
    shapes = np.array([outline(curve) for curve in curves])
    shapes -= shapes.mean(axis=1, keepdims=True)
    shapes /= np.linalg.norm(shapes, axis=(1, 2), keepdims=True)
    kept, swapped = (
        np.arccos(np.clip((shapes[:-1] * after).sum(axis=(1, 2)), -1, 1)) ** 2
        for after in (shapes[1:], shapes[1:, ::-1])
    )
    gaps = np.diff(times)
    turning_rate = np.median(np.minimum(kept, swapped) / gaps) / _MEDIAN_OF_CHI2
    unsure = np.abs(kept - swapped) < 2 * _SURE_LOG_ODDS * turning_rate * gaps
    flipped = np.concatenate([[False], np.cumsum(swapped < kept) % 2 == 1])
    oriented = tuple(curve[::-1] if flip else curve for curve, flip in zip(curves, flipped, strict=True))
    return oriented, np.concatenate([[False], unsure])
