"""Cut traces into short clips of one shape, each of which a simulated fiber can re-enact."""

import math
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float, Int

from cytojax.errors import InputError
from cytojax.inference.rigidity.modes import choose_group_sizes
from cytojax.inference.rigidity.prepare import MIN_POINTS, Curve, Filament, Prepared
from cytojax.objects.fiber_shapes import arc_lengths

_MOST_FRAMES = 32
_MOST_POINTS = 32
_OFF_THE_GRID = 0.25  # of a frame interval


@dataclass(frozen=True)
class Clips:
    """Padded arrays. `traced` is False for the points that a curve lacks, and for all of a dropped frame."""

    curves: Float[np.ndarray, "clips frames points dim"]
    traced: Bool[np.ndarray, "clips frames points"]
    fractions: Float[np.ndarray, "clips frames points"]
    length: Float[np.ndarray, " clips"]
    filament: Int[np.ndarray, " clips"]
    curves_used: Int[np.ndarray, " filaments"]


def _thinned(curve: Curve, stride: float) -> Curve:
    """Some of the traced points. Averaging them would change the noise that the camera has to model."""
    return curve[np.linspace(0, len(curve) - 1, round((len(curve) - 1) / stride) + 1).round().astype(int)]


def _movie_clips(filament: Filament, stride: int, interval: float) -> list[dict[int, Curve]]:
    slots = np.diff(filament.times) / interval
    if np.abs(slots - slots.round()).max() > _OFF_THE_GRID or slots.min() < 0.5:
        raise InputError(
            f"Filament {filament.name!r} has frames that are not whole multiples of {interval:g} s apart, "
            "which the simulation method needs. Use --method likelihood, which takes any times."
        )
    frames = np.concatenate([[0], np.cumsum(slots.round().astype(int))])
    span = math.ceil((frames[-1] + 1) / math.ceil((frames[-1] + 1) / _MOST_FRAMES))
    spacing = max(stride, (max(map(len, filament.curves)) - 1) / (_MOST_POINTS - 1))
    clips: list[dict[int, Curve]] = []
    first = -span
    for frame, curve, unsure in zip(frames, filament.curves, filament.unsure, strict=True):
        if unsure or frame >= first + span:
            clips.append({})
            first = frame
        if len(points := _thinned(curve, spacing)) >= MIN_POINTS:
            clips[-1][frame - first] = points
    return [clip for clip in clips if len(clip) > 1]


def _snapshot_clips(filament: Filament, stride: int) -> list[dict[int, Curve]]:
    points = _thinned(filament.curves[0], stride)
    pieces = np.array_split(points, math.ceil(len(points) / _MOST_POINTS))
    return [{0: piece} for piece in pieces if len(piece) >= MIN_POINTS]


def cut_into_clips(prepared: Prepared) -> Clips:
    """The movies' clips or, if there is no movie, pieces of the snapshots."""
    interval, strides = prepared.frame_interval, choose_group_sizes(prepared.filaments)
    clips, owners, used = [], [], []
    for index, (filament, stride) in enumerate(zip(prepared.filaments, strides, strict=True)):
        if interval is None:
            own = _snapshot_clips(filament, stride)
        else:
            own = _movie_clips(filament, stride, interval) if len(filament.curves) > 1 else []
        clips += own
        owners += [index] * len(own)
        used.append(min(len(filament.curves), sum(map(len, own))))
    if not clips:
        raise InputError(
            "No filament has enough points and frames for the simulation method. Trace more of both."
        )
    frames = 1 + max(max(clip) for clip in clips)
    points, dim = max(curve.shape for clip in clips for curve in clip.values())
    curves = np.zeros((len(clips), frames, points, dim))
    traced, arcs = np.zeros(curves.shape[:3], bool), np.zeros(curves.shape[:3])
    for number, clip in enumerate(clips):
        for frame, curve in clip.items():
            where = number, frame, slice(len(curve))
            curves[where], traced[where], arcs[where] = curve, True, arc_lengths(curve)
    lengths = arcs.max(-1, keepdims=True)
    length = lengths.sum((1, 2)) / traced[..., 0].sum(1)
    fractions = arcs / np.where(lengths > 0, lengths, 1)
    return Clips(curves, traced, fractions, length, np.array(owners), np.array(used))
