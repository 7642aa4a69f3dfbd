"""`cytojax fit`: a file of traces in, rigidity out."""

import json
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from cytojax.cli.figure import check_figure_path, save_figure
from cytojax.cli.tables import print_fit
from cytojax.cli.terminal import tell
from cytojax.errors import CytojaxWarning
from cytojax.traces.units import parse_length, parse_temperature, parse_time


class Method(StrEnum):
    likelihood = "likelihood"
    simulation = "simulation"


def fit(
    path: Annotated[
        Path, typer.Argument(metavar="TRACES", help="A tidy CSV, JFilament or Easyworm .mat file.")
    ],
    pixel_size: Annotated[
        str | None, typer.Option(metavar="LENGTH", help="Such as 107nm. Needed for coordinates in pixels.")
    ] = None,
    frame_interval: Annotated[
        str | None, typer.Option(metavar="TIME", help="Such as 0.1s. Needed for movies without times.")
    ] = None,
    exposure: Annotated[
        str | None, typer.Option(metavar="TIME", help="Of each frame, such as 20ms. Fitted if not given.")
    ] = None,
    temperature: Annotated[
        str | None,
        typer.Option(metavar="TEMP", help="Such as 25C or 298K. Without it, only the persistence length."),
    ] = None,
    method: Annotated[
        Method, typer.Option(help="likelihood takes seconds; simulation takes minutes.")
    ] = Method.likelihood,
    initial_rigidity: Annotated[
        float | None, typer.Option(metavar="NUMBER", help="Where the fit starts, in pN um^2.")
    ] = None,
    seed: Annotated[
        int, typer.Option(min=0, max=2**32 - 1, metavar="N", help="For --method simulation.")
    ] = 0,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON in place of the tables.")] = False,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Save the traces and mode spectrum (.png, .pdf, .svg)."),
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Let --plot replace a file.")] = False,
) -> None:
    """Fit bending rigidity and persistence length to traced filaments.

    \b
    Examples:
      cytojax fit traces.csv --temperature 25C --plot fit.png
      cytojax fit snakes.txt --pixel-size 107nm --frame-interval 0.1s --json
    """
    microns = None if pixel_size is None else parse_length(pixel_size, "--pixel-size")
    interval = None if frame_interval is None else parse_time(frame_interval, "--frame-interval")
    seconds = None if exposure is None else parse_time(exposure, "--exposure", allow_zero=True)
    kelvin = None if temperature is None else parse_temperature(temperature, "--temperature")
    path = Path(os.path.expanduser(path))
    if plot is not None:
        plot = Path(os.path.expanduser(plot))
        check_figure_path(plot, path, overwrite=overwrite)

    # Each import waits until it is needed, so that mistakes are reported at once.
    from cytojax.traces.read import read_traces

    traces = read_traces(path, pixel_size=microns, frame_interval=interval)
    for note in traces.notes:
        tell("Note", note)

    from cytojax.inference.rigidity import fit_rigidity

    with _each_warning_once(traces.notes):
        result = fit_rigidity(
            traces,
            temperature=kelvin,
            exposure=seconds,
            method=method.value,
            initial_rigidity=initial_rigidity,
            seed=seed,
            progress=partial(tell, "Progress") if method is Method.simulation else None,
        )
        if as_json:
            cautions = list(dict.fromkeys([*traces.notes, *result.warnings]))
            print(json.dumps(result.to_dict() | {"warnings": cautions}, indent=2, allow_nan=False))
        else:
            print_fit(result)
        if plot is not None:
            from cytojax.plot.fit import plot_fit

            save_figure(plot_fit(traces, result), plot, overwrite=overwrite)


@contextmanager
def _each_warning_once(already_told: tuple[str, ...]) -> Iterator[None]:
    """Hold warnings back until the result is out, so that they are the last thing on the screen."""
    with warnings.catch_warnings(record=True, action="always", category=CytojaxWarning) as caught:
        try:
            yield
        finally:
            for message in dict.fromkeys(str(warning.message) for warning in caught):
                if message not in already_told:
                    tell("Warning", message)
