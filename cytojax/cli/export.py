"""`cytojax export`: stored frames as a CSV of fibers, or as a Simularium file."""

import io
from pathlib import Path
from typing import Annotated

import typer

from cytojax.checks import suggestion
from cytojax.cli.common import Overwrite, Results, expanded, tell
from cytojax.errors import InputError
from cytojax.files import output_path, writing
from cytojax.runs.store.export import write_csv, write_simularium
from cytojax.runs.store.results import Trajectory, trajectories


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
    path = output_path(out, results := expanded(results), (".csv", ".simularium"), overwrite=overwrite)
    is_csv = path.suffix.lower() == ".csv"
    if fibers is not None and not is_csv:
        raise InputError("--fibers is for CSV files. Leave it out: the Simularium viewer can hide any part.")
    members = trajectories(results, member if is_csv else member or 0)
    with writing(path) as binary:
        file = io.TextIOWrapper(binary, encoding="utf-8", newline="", write_through=True)
        if is_csv:
            written = f"{write_csv(file, members, _fiber_names(members, fibers, results), every)} curve(s)"
        else:
            written = f"{write_simularium(file, members[0], every)} frame(s)"
        file.detach()
    note_what_is_missing(members, chosen=member is not None)
    tell("Done", f"{written} are in {path}.")


def _fiber_names(members: list[Trajectory], wanted: str | None, results: Path) -> list[str]:
    names = sorted(name for name, kind in members[0].kinds.items() if kind == "fiber")
    if not names:
        raise InputError(
            f"{results} has no fibers to put in a CSV. For other parts, see cytojax.open_results."
        )
    if wanted is not None and wanted not in names:
        raise InputError(f"--fibers {wanted}: {results} has no such fibers. {suggestion(wanted, names)}")
    if wanted is None and len(names) > 1:
        tell("Note", f"The file mixes {', '.join(names)}. For a fit, choose one with --fibers.")
    if len(members) > 1 and members[0].is_sweep:
        tell("Note", "The file mixes the values of a sweep. For a fit, choose one with --member.")
    return names if wanted is None else [wanted]


def note_what_is_missing(members: list[Trajectory], *, chosen: bool) -> None:
    if not chosen and len(members) < members[0].members:
        tell("Note", f"This is member 0 of {members[0].members}. Choose another with --member.")
    if unfinished := sum(not member.done for member in members):
        who = f"{unfinished} member(s)" if members[0].members > 1 else "The run"
        tell("Note", f"{who} did not reach the scene's end. These are the frames saved so far.")
