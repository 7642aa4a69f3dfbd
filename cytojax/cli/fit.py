"""`cytojax fit`: files of traces in, rigidity out."""

import json
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from cytojax.cli import scene_fit
from cytojax.cli import trace_options as options
from cytojax.cli.common import DimOption, NoiseOption, save_figure, tell
from cytojax.cli.tables import print_fit
from cytojax.errors import CytojaxWarning
from cytojax.traces.read import require_calibration
from cytojax.traces.units import parse_temperature, parse_time


class Method(StrEnum):
    likelihood = "likelihood"
    simulation = "simulation"


def fit(
    paths: options.Paths,
    pixel_size: options.PixelSize = None,
    frame_interval: options.FrameInterval = None,
    length_unit: options.LengthUnit = None,
    time_unit: options.TimeUnit = None,
    columns: options.Columns = None,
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
        int, typer.Option(min=0, max=2**32 - 1, metavar="N", help="For --method simulation, and --scene.")
    ] = 0,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON in place of the tables.")] = False,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Save the traces and mode spectrum (.png, .pdf, .svg)."),
    ] = None,
    overwrite: options.Overwrite = False,
    scene: scene_fit.SceneOption = None,
    free: scene_fit.FreeOption = None,
    fibers: scene_fit.FibersOption = None,
    unoriented: scene_fit.UnorientedOption = False,
    members: scene_fit.MembersOption = None,
    checkpoint: scene_fit.CheckpointOption = None,
    dim: DimOption = None,
    noise: NoiseOption = None,
) -> None:
    """Fit bending rigidity and persistence length to traced filaments, or any parameters of a scene.

    \b
    Examples:
      cytojax fit traces.csv --temperature 25C --plot fit.png
      cytojax fit snakes.txt --pixel-size 107nm --frame-interval 0.1s --json
      cytojax fit spirals.csv --scene spiral.cym --free microtubule:rigidity --free kinesin:unloaded_speed
    """
    model = scene_fit.SceneOptions(scene, free, fibers, unoriented, members, checkpoint, dim, noise)
    other_method = None if method is Method.likelihood else method
    model.check(temperature=temperature, initial_rigidity=initial_rigidity, method=other_method)
    seconds = None if exposure is None else parse_time(exposure, "--exposure", allow_zero=True)
    kelvin = None if temperature is None else parse_temperature(temperature, "--temperature")
    plot = options.checked_plot_path(plot, paths, overwrite)
    reading = options.read_with_options(paths, pixel_size, frame_interval, length_unit, time_unit, columns)
    require_calibration(reading)
    traces = reading.traces
    for note in traces.notes:
        tell("Note", note)
    if scene is not None:
        with _each_warning_once(traces.notes):
            scene_fit.fit_scene(
                traces, model, exposure=seconds, seed=seed, as_json=as_json, plot=plot, overwrite=overwrite
            )
        return

    from cytojax.inference.rigidity.fit import fit_rigidity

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
            json.dump(result.to_dict() | {"warnings": cautions}, sys.stdout, indent=2, allow_nan=False)
            print()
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
