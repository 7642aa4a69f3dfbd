"""From a file of any known format to calibrated traces."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from cytojax.errors import InputError
from cytojax.traces import easyworm, jfilament, tidy
from cytojax.traces.calibration import curve_times, length_scales, require_calibration
from cytojax.traces.curves import group_curves
from cytojax.traces.rows import Rows
from cytojax.traces.source import Source
from cytojax.traces.traces import Traces
from cytojax.traces.units import parse_length, parse_time

# A format is a module with DESCRIPTION, recognises(source) and read(source) -> Rows. The first match reads.
_FORMATS = (easyworm, tidy, jfilament)


def read_traces(
    path: str | os.PathLike[str],
    *,
    pixel_size: float | str | None = None,
    frame_interval: float | str | None = None,
) -> Traces:
    """Read a tidy CSV table, a JFilament file or an Easyworm `.mat` file, recognised by its content.

    Args:
        path: The file.
        pixel_size: In µm, or text such as "107nm". Needed for coordinates in pixels.
        frame_interval: In s, or text such as "0.1s". Needed for movies without times.

    Returns:
        The curves in µm and s. Their `notes` say what was left out or noticed.

    Raises:
        InputError: The file cannot be read, or a calibration is missing or conflicts with it.
    """
    pixel_size = None if pixel_size is None else parse_length(pixel_size, "pixel_size")
    frame_interval = None if frame_interval is None else parse_time(frame_interval, "frame_interval")
    if not isinstance(path, str | os.PathLike):
        raise InputError(
            f"`path` must name a file, not be a {type(path).__name__}. For arrays, use from_curves."
        )
    try:
        source = Source(Path(os.path.expanduser(path)).read_bytes())
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Give the path of one file.") from error
    try:
        return _assemble(_read_rows(source), pixel_size, frame_interval, source.notes)
    except InputError as error:
        # What was noticed on the way often explains the failure.
        raise InputError("\n  ".join([f"{path}: {error}", *source.notes])) from None


def _read_rows(source: Source) -> Rows:
    if not source.data.strip():
        raise InputError("the file is empty.")
    for reader in _FORMATS:
        if reader.recognises(source):
            return reader.read(source)
    known = "".join(f"\n  - {reader.DESCRIPTION}" for reader in _FORMATS)
    raise InputError(f"the format is not recognised. Save the traces as one of these:{known}")


def _assemble(rows: Rows, pixel_size: float | None, frame_interval: float | None, notes: list[str]) -> Traces:
    curves = group_curves(rows, notes)
    firsts = np.array([curve[0] for curve in curves])
    movie = len(np.unique(rows.filament[firsts])) < len(curves)
    solid = rows.points.shape[1] == 3 and any(np.ptp(rows.points[curve, 2]) > 0 for curve in curves)
    units = rows.length_units[: 3 if solid else 2]

    require_calibration(rows, units, movie, pixel_size, frame_interval)
    frames, times = curve_times(rows, firsts, movie, frame_interval, notes)
    points = rows.points[:, : len(units)] * length_scales(units, pixel_size, notes)
    traces = Traces.from_curves(
        [points[curve] for curve in curves],
        filament=[rows.names[i] for i in rows.filament[firsts]],
        frame=frames,
        time=times,
    )
    size = np.median([np.linalg.norm(np.ptp(traces.curve(i), axis=0)) for i in range(len(traces))])
    if not 0.005 < size < 5000:
        notes.append(f"A typical curve is {size:.3g} µm across. Check the unit of length and the pixel size.")
    return replace(traces, notes=tuple(notes))
