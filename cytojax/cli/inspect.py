"""`cytojax inspect`: what was understood of a file of traces."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from cytojax.cli import trace_options as options
from cytojax.cli.common import save_figure
from cytojax.cli.tables import print_inspection
from cytojax.traces.geometry import smooth_lengths, staircase_share
from cytojax.traces.read import Reading
from cytojax.traces.traces import Traces

_FORMAT_VERSION = 1


def inspect(
    paths: options.Paths,
    pixel_size: options.PixelSize = None,
    frame_interval: options.FrameInterval = None,
    length_unit: options.LengthUnit = None,
    time_unit: options.TimeUnit = None,
    columns: options.Columns = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON in place of the text.")] = False,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Save the curves and their lengths (.png, .pdf, .svg)."),
    ] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Say what was understood of traced filaments, and what was left out. Calibration is optional.

    \b
    Examples:
      cytojax inspect snakes.txt --pixel-size 107nm --plot traces.png
      cytojax inspect table.csv --columns frame,x,y --json
    """
    plot = options.checked_plot_path(plot, paths, overwrite)
    reading = options.read_with_options(paths, pixel_size, frame_interval, length_unit, time_unit, columns)
    summary = summarise(reading)
    if as_json:
        print(json.dumps(summary, indent=2, allow_nan=False))
    else:
        print_inspection(summary)
    if plot is not None:
        from cytojax.plot.traces import draw_traces

        figure = draw_traces(reading.traces, summary["length_unit"], timed=reading.timed)
        save_figure(figure, plot, overwrite=overwrite)


def summarise(reading: Reading) -> dict[str, Any]:
    """The reading as JSON values."""
    from cytojax.inference.rigidity.prepare import screen

    traces = reading.traces
    points_only = len(traces.points) == len(traces)
    unit = reading.length_unit
    # Steps from one whole number to the next can only be pixels.
    if (
        unit == "unknown"
        and (traces.points % 1 == 0).all()
        and staircase_share(traces.points, traces.offsets) > 0.5
    ):
        unit = "pixels"
    not_fitted = {} if points_only else screen(traces).left_out
    return {
        "format_version": _FORMAT_VERSION,
        "format": ", ".join(reading.formats),
        "files": list(reading.files),
        "dim": traces.points.shape[1],
        "filaments": len(traces.names) - reading.untracked,
        "frames": reading.frames,
        "curves": len(traces),
        "untracked_curves": reading.untracked,
        "points": len(traces.points),
        "median_length": None
        if points_only
        else float(np.median(smooth_lengths(traces.points, traces.offsets))),
        "length_unit": unit,
        "interval": _interval(traces) if reading.timed else None,
        "time_unit": "s" if reading.timed else None,
        "dropped_frames": int((np.diff(traces.frame)[np.diff(traces.filament) == 0] - 1).sum(dtype=float)),
        "source_units": {
            "length": ", ".join(reading.stated_lengths),
            "time": ", ".join(reading.stated_times) or None,
        },
        "excluded": [asdict(exclusion) for exclusion in reading.notes.exclusions],
        "not_fitted": [{"count": count, "kind": "curve", "reason": why} for why, count in not_fitted.items()],
        "needs": list(reading.needs),
        "warnings": list(traces.notes),
    }


def _interval(traces: Traces) -> float:
    """The median time from a frame to the next."""
    assert traces.time is not None
    same = np.diff(traces.filament) == 0
    return float(f"{np.median(np.diff(traces.time)[same] / np.diff(traces.frame)[same]):.9g}")
