"""Lengths in µm and times in s, from what the file says and what the user adds."""

import numpy as np
from jaxtyping import Float, Int

from cytojax.errors import InputError
from cytojax.traces.rows import Rows, Unit
from cytojax.traces.traces import frames_from_times

_PIXEL_SIZE = "--pixel-size (pixel_size in Python)"
_FRAME_INTERVAL = "--frame-interval (frame_interval in Python)"
# Cameras miss their nominal rate by a little, and people type 33ms for 1/30 s.
_AGREEMENT = 0.02

Times = Float[np.ndarray, " curves"]
Indices = Int[np.ndarray, " curves"]


def require_calibration(
    rows: Rows, units: tuple[Unit, ...], movie: bool, pixel_size: float | None, frame_interval: float | None
) -> None:
    """Ask in one message for all that is missing. `units` are those of the axes in use."""
    physical = [isinstance(unit, float) for unit in units]
    if any(physical) and None in units:
        axis = "xyz"[units.index(None)]
        raise InputError(
            f"the {axis} column has no unit, though another coordinate has. Name it {axis}_um, {axis}_nm "
            f"or {axis}_px."
        )
    if all(physical) and pixel_size is not None:
        raise InputError(
            f"the coordinates are already in physical units, so {_PIXEL_SIZE} does not apply. Leave it out; "
            "or, if they are really pixels, use a table with columns x_px and y_px."
        )
    missing = []
    if not all(physical) and pixel_size is None:
        missing.append(
            f"The coordinates have no unit. If they are pixels, give {_PIXEL_SIZE}, such as 107nm; "
            "if not, put the unit in the header, as in x_um or x (nm)."
            if None in units
            else f"The coordinates are in pixels. Give {_PIXEL_SIZE}, such as 107nm."
        )
    if movie and rows.time_unit is None and frame_interval is None:
        missing.append(
            f"The frames have no times. Give {_FRAME_INTERVAL}, such as 0.1s."
            if rows.time is None
            else f"The time column has no unit. Name it time_s or time_ms, or give {_FRAME_INTERVAL}."
        )
    if missing:
        raise InputError("\n  ".join(["it needs calibration.", *missing]))


def length_scales(units: tuple[Unit, ...], pixel_size: float | None, notes: list[str]) -> np.ndarray:
    """The size in µm of each axis' unit."""
    if len(units) == 3 and not isinstance(units[2], float):
        notes.append(
            "z was scaled by the pixel size, like x and y. If the planes have another spacing, "
            "give z in a column named z_um."
        )
    return np.array([unit if isinstance(unit, float) else pixel_size for unit in units], dtype=float)


def curve_times(
    rows: Rows, firsts: Indices, movie: bool, frame_interval: float | None, notes: list[str]
) -> tuple[Indices | None, Times | None]:
    """The frame and the time in s of each curve, given its first row. Curves are already sorted."""
    frames = None if rows.frame is None else rows.frame[firsts].astype(np.int64)
    if not movie:
        if frame_interval is not None:
            notes.append(f"{_FRAME_INTERVAL} was not used: no filament appears in more than one frame.")
        return frames, None
    if rows.time is None:
        assert frames is not None and frame_interval is not None
        return frames, (frames - frames.min()) * frame_interval

    filament, stamps = rows.filament[firsts], rows.time[firsts]
    if frames is None:
        frames = frames_from_times(filament, stamps)
    movies = [
        m for m in np.split(np.arange(len(firsts)), np.flatnonzero(np.diff(filament)) + 1) if len(m) > 1
    ]
    times = _unrounded(frames, stamps, movies, notes)
    for i in np.flatnonzero((np.diff(filament) == 0) & (np.diff(times) <= 0))[:1]:
        raise InputError(
            f"{rows.place(firsts[i + 1])}: time does not advance from frame {frames[i]} ({stamps[i]:g}) to "
            f"frame {frames[i + 1]} ({stamps[i + 1]:g}). Correct the times, or remove their column and give "
            f"{_FRAME_INTERVAL}."
        )
    if frame_interval is None:
        assert rows.time_unit is not None
        return frames, times * rows.time_unit
    intervals = np.array([np.median(np.diff(times[m]) / np.diff(frames[m])) for m in movies])
    return frames, times * _agreeing_unit(rows.time_unit, intervals, frame_interval, notes)


def _agreeing_unit(
    unit: float | None, intervals: np.ndarray, frame_interval: float, notes: list[str]
) -> float:
    """The unit of the time column, once it is known to fit the frame interval that the user gave."""
    stated = {"its own unit": unit} if unit else {"s": 1.0, "ms": 1e-3, "min": 60.0, "frames": frame_interval}
    for name, size in stated.items():
        if np.allclose(intervals * size, frame_interval, rtol=_AGREEMENT, atol=0):
            notes.append(f"Times are from the time column, which agrees with the frame interval in {name}.")
            return size
    worst = intervals[np.abs(intervals * (unit or 1) - frame_interval).argmax()]
    found, fix = (f"{worst * unit:g} s", "correct") if unit else (f"{worst:g}", "put a unit on")
    raise InputError(
        f"the time column advances by {found} per frame, but {_FRAME_INTERVAL} is {frame_interval:g} s. "
        f"Remove the time column; or {fix} it and leave out the frame interval."
    )


def _unrounded(frames: Indices, stamps: Times, movies: list[np.ndarray], notes: list[str]) -> Times:
    """Even times where the stamps differ from them only by rounding, as 0.03, 0.07, 0.10 do at 30 Hz."""
    digits = next((d for d in range(7) if (np.round(stamps, d) == stamps).all()), None)
    if digits is None:
        return stamps
    resolution = 10.0**-digits

    def even(members: np.ndarray) -> Times | None:
        x, y = frames[members] - frames[members].mean(), stamps[members] - stamps[members[0]]
        line = y.mean() + x * (x @ y) / (x @ x)
        # Rounding scatters the stamps over one last digit; the fitted line's own error adds a little.
        scatter = np.ptp(y - line)
        if scatter < 1e-3 * resolution:
            return stamps[members]
        return stamps[members[0]] + line if scatter < 1.1 * resolution and len(set(x)) >= 5 else None

    times = stamps.copy()
    together = np.concatenate(movies)
    for members in movies if even(together) is None else [together]:
        if (line := even(members)) is not None:
            times[members] = line
    if changed := np.count_nonzero(times != stamps):
        notes.append(
            f"The times of {changed} curve(s) look rounded to {resolution:g} and were evenly spaced."
        )
    return times
