"""`cytojax run`: a scene in, a store of results and the scene's reports out."""

import contextlib
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from cytojax.cli.common import BACKENDS, DimOption, NoiseOption, console, expanded, tell
from cytojax.errors import CytojaxWarning, InputError, SimulationError
from cytojax.runs.compile_cache import dedicate_process
from cytojax.runs.monitor import Overview, as_lines, duration
from cytojax.runs.prepare import Plan, prepare
from cytojax.runs.progress import Progress, backends_of, closing_advice
from cytojax.runs.run import check_jobs, describe_failures, execute
from cytojax.runs.settings import Request, sweep_as_text
from cytojax.runs.workers import connect


def run(
    scene: Annotated[Path, typer.Argument(metavar="SCENE.cym", help="A Cytosim scene.")],
    changes: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="NAME:KEY=VALUE", help="Replace a value of the scene. Repeatable."),
    ] = None,
    sweep: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME:KEY=A,B,C", help="Run each value. Several sweeps give every combination."),
    ] = None,
    ensemble: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Run N members of each, with different seeds.")
    ] = None,
    seed: Annotated[
        int | None, typer.Option(min=0, metavar="N", help="Default: the scene's random_seed, or a new one.")
    ] = None,
    dim: DimOption = None,
    noise: NoiseOption = None,
    strict: Annotated[bool, typer.Option("--strict", help="Make the scene's warnings errors.")] = False,
    out: Annotated[
        Path | None,
        typer.Option(metavar="RUN.zarr", help="The store. Default: SCENE.zarr, numbered if taken."),
    ] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Go on with an interrupted run.")] = False,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the store and reports.")] = False,
    jobs: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="Members to run at once. Default: one for each core."),
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run the members on this Dask cluster.")
    ] = None,
) -> None:
    """Run a Cytosim scene, or an ensemble or sweep of it. Reports go to the current folder.

    \b
    Examples:
      cytojax run spiral.cym --set kinesin:unloaded_speed=0.6 --out fast.zarr
      cytojax run spiral.cym --sweep microtubule:rigidity=10,20,40 --ensemble 8
    """
    began = time.monotonic()
    swept = {address: _listed(text) for address, text in _assignments("--sweep", sweep).items()}
    values = _assignments("--set", changes), sweep_as_text(swept)
    scheme: Any = noise and noise.value
    request = Request(expanded(scene), *values, seed, ensemble, dim, scheme, strict)
    check_jobs(jobs, on_a_cluster=scheduler is not None)
    with (
        _warnings_as_lines(),
        contextlib.nullcontext() if scheduler is None else connect(scheduler) as client,
    ):
        dedicate_process()
        plan = prepare(request, out and expanded(out), Path(), resume=resume, overwrite=overwrite)
        if resume and not plan.resumed:
            tell("Note", f"There is no {plan.path} to resume, so this run starts at the beginning.")
        tell("Resuming" if plan.resumed else "Running", _introduction(plan))
        try:
            with _display() as show:
                members = execute(plan, jobs, client, show)
        except KeyboardInterrupt:
            tell("Interrupted", f"What was saved is in {plan.path}. Add --resume to go on.")
            raise typer.Exit(130) from None
    _summarise(plan, members, time.monotonic() - began)
    if failures := describe_failures(plan, members):
        raise SimulationError(failures)


def _assignments(option: str, texts: list[str] | None) -> dict[str, str]:
    found: dict[str, str] = {}
    for text in texts or []:
        address, _, value = (piece.strip() for piece in text.partition("="))
        if not address or not value:
            raise InputError(f"{option} {text}: write NAME:KEY=VALUE, such as kinesin:unloaded_speed=0.6.")
        if address in found:
            raise InputError(f"{option} names {address} twice. Keep one.")
        found[address] = value
    return found


def _listed(text: str) -> list[str]:
    """Split at commas, or at semicolons if there are any, for values that hold commas themselves."""
    return text.split(";" if ";" in text else ",")


@contextlib.contextmanager
def _warnings_as_lines() -> Iterator[None]:
    """Show each different warning once, when it happens."""
    told = set()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in told:
            told.add(str(message))
            tell("Warning", str(message))

    with warnings.catch_warnings(action="always", category=CytojaxWarning):
        warnings.showwarning = show
        yield


@contextlib.contextmanager
def _display() -> Iterator[Callable[[Overview], None]]:
    screen = console(stderr=True)
    if not screen.is_terminal or screen.is_dumb_terminal:
        yield as_lines(partial(tell, "Progress"))
        return
    from rich import progress

    columns = progress.BarColumn(24), progress.TaskProgressColumn(), progress.TextColumn("{task.description}")
    # Reports on a redirected standard output must stay there, and not be drawn above the bar.
    options = {"transient": True, "refresh_per_second": 4, "redirect_stdout": sys.stdout.isatty()}
    with progress.Progress(*columns, console=screen, **options) as bar:  # type: ignore[arg-type]
        task = bar.add_task("starting", total=None)
        yield lambda now: bar.update(task, completed=now.steps, total=now.total_steps, description=str(now))


def _introduction(plan: Plan) -> str:
    settings = plan.settings
    members = f", {settings.members} members" if settings.members > 1 else ""
    return (
        f"{settings.scene_name} in {settings.dim}D with {settings.noise} noise, "
        f"seed {settings.seed}{members}, into {plan.path}"
    )


def _summarise(plan: Plan, members: list[Progress], seconds: float) -> None:
    steps, frames, iterations = (
        sum(getattr(member, name) for member in members) for name in ("steps", "frames", "iterations")
    )
    kind = "Stopped" if any(member.failure for member in members) else "Done"
    tell(kind, f"{steps} step(s) and {frames} frame(s) are in {plan.path}, after {duration(seconds)}.")
    if steps:
        most = max(member.most_iterations for member in members)
        path = " and ".join(map(BACKENDS.__getitem__, backends_of(members)))
        tell(
            "Solver",
            f"{iterations / steps:.1f} Newton iterations a step on average, and {most} at most, in {path}.",
        )
    for advice in closing_advice(members):
        tell("Advice", advice)
