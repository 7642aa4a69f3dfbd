"""The arguments with which every command reads traces."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

from cytojax.cli.common import check_figure_path
from cytojax.traces.calibration import Calibration
from cytojax.traces.read import Reading, read
from cytojax.traces.sources import files_at
from cytojax.traces.tables.headings import parse_columns
from cytojax.traces.units import parse_length, parse_length_unit, parse_time, parse_time_unit

Paths = Annotated[
    list[Path], typer.Argument(metavar="TRACES...", help="Files of traces in any known format, or a folder.")
]
PixelSize = Annotated[
    str | None, typer.Option(metavar="LENGTH", help="Such as 107nm. Needed for coordinates in pixels.")
]
FrameInterval = Annotated[
    str | None, typer.Option(metavar="TIME", help="Such as 0.1s. Needed for movies without times.")
]
LengthUnit = Annotated[
    str | None, typer.Option(metavar="UNIT", help="Such as um or nm, for coordinates with no stated unit.")
]
TimeUnit = Annotated[
    str | None, typer.Option(metavar="UNIT", help="Such as s or ms, for times with no stated unit.")
]
Columns = Annotated[
    str | None, typer.Option(metavar="NAMES", help="Such as frame,x,y, for a table without a header.")
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Let --plot replace a file.")]


def read_with_options(
    paths: Sequence[Path],
    pixel_size: str | None,
    frame_interval: str | None,
    length_unit: str | None,
    time_unit: str | None,
    columns: str | None,
) -> Reading:
    given = Calibration(
        pixel_size=None if pixel_size is None else parse_length(pixel_size, "--pixel-size"),
        frame_interval=None if frame_interval is None else parse_time(frame_interval, "--frame-interval"),
        length_unit=None if length_unit is None else parse_length_unit(length_unit, "--length-unit"),
        time_unit=None if time_unit is None else parse_time_unit(time_unit, "--time-unit"),
    )
    return read(list(paths), given, None if columns is None else parse_columns(columns, "--columns"))


def checked_plot_path(plot: Path | None, paths: Sequence[Path], overwrite: bool) -> Path | None:
    """Where the figure goes, once it is known to be none of the files of traces."""
    if plot is None:
        return None
    plot = Path(os.path.expanduser(plot))
    # A figure made earlier may lie in a folder of traces, and is no file of traces.
    sources = [
        path for path, in_folder in files_at(paths).items() if not in_folder or path.suffix != plot.suffix
    ]
    same = [path for path in sources if plot.exists() and path.exists() and plot.samefile(path)]
    check_figure_path(plot, (same or paths)[0], overwrite=overwrite)
    return plot
