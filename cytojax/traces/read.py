"""From files of any known format, or from tables and arrays, to calibrated traces."""

import warnings
from collections.abc import Sequence
from typing import Any

from cytojax.errors import CytojaxWarning
from cytojax.traces.calibration import Calibration
from cytojax.traces.named_columns import parse_columns
from cytojax.traces.reading import read, require_calibration
from cytojax.traces.traces import Traces
from cytojax.traces.units import parse_length, parse_length_unit, parse_time, parse_time_unit


def read_traces(
    path: Any,
    *,
    pixel_size: float | str | None = None,
    frame_interval: float | str | None = None,
    length_unit: str | None = None,
    time_unit: str | None = None,
    columns: str | Sequence[str] | None = None,
) -> Traces:
    """Read traced filaments, in a format that is recognised by its content.

    Args:
        path: A file, a folder, or a list of them. Or the data themselves: a DataFrame, an xarray
            dataset, a table as an array with `columns`, a list of `[points, dim]` arrays, or an
            array `[frames, filaments, points, dim]`.
        pixel_size: In µm, or text such as "107nm". Needed for coordinates in pixels.
        frame_interval: In s, or text such as "0.1s". Needed for movies without times.
        length_unit: Such as "nm", for coordinates whose unit the file does not give.
        time_unit: Such as "ms", for times whose unit the file does not give.
        columns: The name of each column of a table without a header, such as "frame,x,y".

    Returns:
        The curves in µm and s. Their `notes` say what was left out or noticed. Notes that bear on
        a fit, such as of curves that could not be linked, are also given as a `CytojaxWarning`.

    Raises:
        InputError: The data cannot be read, or a calibration is missing or conflicts with them.
    """
    given = Calibration(
        pixel_size=None if pixel_size is None else parse_length(pixel_size, "pixel_size"),
        frame_interval=None if frame_interval is None else parse_time(frame_interval, "frame_interval"),
        length_unit=None if length_unit is None else parse_length_unit(length_unit),
        time_unit=None if time_unit is None else parse_time_unit(time_unit),
    )
    reading = read(path, given, None if columns is None else parse_columns(columns))
    require_calibration(reading)
    for warning in reading.notes.warnings:
        warnings.warn(warning, CytojaxWarning, stacklevel=2)
    return reading.traces
