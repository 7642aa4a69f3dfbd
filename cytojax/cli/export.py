"""`cytojax export`: stored frames as a CSV of fibers, or as a Simularium file."""

from pathlib import Path
from typing import Annotated

import typer

from cytojax.cli.common import Overwrite, Results, tell, warnings_as
from cytojax.runs.store.export import export_results


def export(
    results: Results,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A .csv or .simularium file. Default: RUN.csv.")
    ] = None,
    member: Annotated[
        int | None, typer.Option(min=0, metavar="N", help="Default: all in a CSV, 0 for Simularium.")
    ] = None,
    fibers: Annotated[
        str | None, typer.Option(metavar="NAME", help="Only the fibers of this name, in a CSV.")
    ] = None,
    every: Annotated[int, typer.Option(min=1, metavar="N", help="Keep one frame in N.")] = 1,
    overwrite: Overwrite = False,
) -> None:
    """Write a run's fibers as tidy CSV, which `cytojax fit` reads, or the run for the Simularium viewer.

    \b
    Examples:
      cytojax export run.zarr --out fibers.csv
      cytojax export run.zarr --out run.simularium --member 3
    """
    with warnings_as("Note"):
        path = export_results(results, out, member=member, fibers=fibers, every=every, overwrite=overwrite)
    tell("Done", f"The frames are in {path}.")
