"""Running all members of a scene into one store."""

import contextlib
import os
import queue
import time
import warnings
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from cytojax.checks import whole_number
from cytojax.errors import CytojaxError, CytojaxWarning, InputError, SimulationError
from cytojax.runs.driver import Job, run_member
from cytojax.runs.monitor import Monitor, Overview, as_lines
from cytojax.runs.prepare import Plan, prepare
from cytojax.runs.progress import Progress, closing_advice
from cytojax.runs.settings import Request, as_text, sweep_as_text
from cytojax.runs.store import store
from cytojax.runs.store.results import open_results
from cytojax.runs.workers import Outcomes, explain, on_cluster, on_cores, usable_cores

if TYPE_CHECKING:
    import xarray
    from distributed import Client

_LOOK_SECONDS, _WORK_PER_LOOK = 0.25, 50
_FAILURES_SHOWN = 5


def run_scene(
    scene: str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    set: Mapping[str, Any] | None = None,
    sweep: Mapping[str, Iterable[Any]] | None = None,
    ensemble: int | None = None,
    seed: int | None = None,
    dim: int | None = None,
    noise: Literal["plain", "balanced"] | None = None,
    strict: bool = False,
    resume: bool = False,
    overwrite: bool = False,
    report_folder: str | os.PathLike[str] = ".",
    jobs: int | None = None,
    client: "Client | None" = None,
    progress: Callable[[str], None] | None = None,
    throw: bool = True,
) -> "xarray.Dataset":
    """Run a `.cym` file as `cytojax run` does, and open its results. It needs no `enable_float64()`.

    Args:
        out: the store to make. By default it is named after the scene, in `report_folder`.
        set: values that replace the scene's, by address, such as `{"kinesin:unloaded_speed": 0.6}`.
        sweep: a list of values for each address. Every combination is run.
        ensemble: how many members to run for each combination, each with a seed of its own.
        seed: by default the scene's `random_seed`, or else a new one. The store keeps it.
        dim, noise: by default the scene's dimension or else 2, and `"plain"`.
        strict: whether the scene's warnings are errors.
        resume: go on with the run in `out`, if there is one.
        overwrite: replace the run in `out`, and its reports.
        report_folder: where the scene's reports go.
        jobs: how many members run at once on this machine. By default one for each core.
        client: a Dask client, on whose workers the members run instead.
        progress: a function, such as `print`, that gets a line now and then.
        throw: whether failed members raise `SimulationError` once all have ended, or only warn.
    """
    if client is not None and not hasattr(client, "submit"):
        raise InputError(f"client must be a dask.distributed.Client, but is {client!r}.")
    check_jobs(jobs, on_a_cluster=client is not None)
    changes = {address: as_text(value) for address, value in (set or {}).items()}
    request = Request(_path(scene), changes, sweep_as_text(sweep or {}), seed, ensemble, dim, noise, strict)
    where = None if out is None else _path(out), _path(report_folder)
    plan = prepare(request, *where, resume=resume, overwrite=overwrite)
    members = execute(plan, jobs, client, as_lines(progress or (lambda line: None)))
    for advice in closing_advice(members):
        warnings.warn(advice, CytojaxWarning, stacklevel=2)
    if failures := describe_failures(plan, members):
        if throw:
            raise SimulationError(failures)
        warnings.warn(failures, CytojaxWarning, stacklevel=2)
    return open_results(plan.path)


def _path(path: str | os.PathLike[str]) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"run_scene() takes the paths of files and folders, not a {type(path).__name__}.")
    return Path(os.path.expanduser(path))


def check_jobs(jobs: int | None, *, on_a_cluster: bool) -> None:
    if jobs is not None and whole_number("jobs", jobs, 1) and on_a_cluster:
        raise InputError(
            "--jobs is for this machine's cores. On a cluster, start as many workers as you want."
        )


def execute(
    plan: Plan, jobs: int | None, client: "Client | None", show: Callable[[Overview], None]
) -> list[Progress]:
    """Run the members that are not done. Gives how each of all the members ended."""
    try:
        with store.claimed(plan.path) as session:
            monitor = Monitor(plan, show)
            places = os.path.realpath(plan.path), os.path.realpath(plan.folder)
            todo = [Job(*places, session, member) for member in sorted(monitor.awaited)]
            cores = min(jobs or usable_cores(), len(todo))
            monitor.publish()
            if client is None and cores <= 1:
                _run_here(todo, monitor)
            else:
                with on_cores(todo, cores) if client is None else on_cluster(todo, client) as outcomes:
                    _await(outcomes, monitor)
            monitor.publish()
    except OSError as error:
        raise CytojaxError(explain(error)) from None
    return [monitor.members[member] for member in range(plan.settings.members)]


def _run_here(todo: list[Job], monitor: Monitor) -> None:
    # Publishing takes longer the more members there are, so among many it is done only now and then.
    publish = monitor.publish if len(todo) == 1 else _now_and_then(monitor.publish)
    show = _now_and_then(monitor.show)

    def watch(member: int, progress: Progress, event: str) -> None:
        monitor.members[member] = progress
        if event == "compiling":
            monitor.show(compiling=True)
        else:
            (publish if event == "saved" else show)()

    for job in todo:
        try:
            run_member(job, partial(watch, job.member))
        except Exception as error:  # As in a worker: the other members go on.
            monitor.end(job.member, explain(error))
        else:
            monitor.end(job.member)


def _await(outcomes: Outcomes, monitor: Monitor) -> None:
    @_now_and_then
    def look() -> None:
        monitor.read()
        monitor.publish()
        monitor.show()

    while monitor.awaited:
        with contextlib.suppress(queue.Empty):
            member, outcome = outcomes.get(timeout=_LOOK_SECONDS)
            monitor.end(member, outcome["failure"])
            for message in outcome["warnings"]:
                warnings.warn(message, CytojaxWarning, stacklevel=1)
        look()


def _now_and_then(action: Callable[[], None]) -> Callable[[], None]:
    """Skips calls, so that the action takes only a small share of a core from the members."""
    due = 0.0

    def when_due() -> None:
        nonlocal due
        if time.monotonic() >= due:
            began = time.thread_time()
            action()
            due = time.monotonic() + max(_LOOK_SECONDS, _WORK_PER_LOOK * (time.thread_time() - began))

    return when_due


def describe_failures(plan: Plan, members: list[Progress]) -> str:
    failed = {number: member.failure for number, member in enumerate(members) if member.failure}
    if len(members) == 1 or not failed:
        return failed.get(0, "")
    lines = [f"{len(failed)} of {len(members)} members failed. All that ran is in {plan.path}."]
    for number, failure in list(failed.items())[:_FAILURES_SHOWN]:
        values = "".join(f", {address}={value}" for address, value in plan.settings.swept(number).items())
        lines.append(f"Member {number} (seed {plan.settings.seed_of(number)}{values}): {failure}")
    if len(failed) > _FAILURES_SHOWN:
        lines.append("The store's attribute `failures` lists them all.")
    return "\n".join(lines)
