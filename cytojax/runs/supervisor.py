"""Having all members of a run done, here or by workers, while publishing their frames and their progress."""

import contextlib
import dataclasses
import datetime
import functools
import os
import queue
import sys
import time
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from cytojax.display import progress_bar, shown
from cytojax.errors import CytojaxError, CytojaxWarning, InputError, SimulationError
from cytojax.runs.driver import Job, run_member
from cytojax.runs.settings import Settings, count_or_none
from cytojax.runs.store import store
from cytojax.runs.store.arrays import Variable
from cytojax.runs.store.checkpoint import Progress, State, backends_of, save_system
from cytojax.runs.workers import Outcomes, explain, on_cluster, on_cores, usable_cores
from cytojax.simulation.system import System

if TYPE_CHECKING:
    from distributed import Client

_LOOK_SECONDS, _WORK_PER_LOOK = 0.25, 50
_LINE_SECONDS = 10
_FAILURES_SHOWN = 5
_MANY_ITERATIONS = 10

Tell = Callable[[str], None]
Show = Callable[[int, int, str], None]
"""Takes the steps done, the steps left, and a note."""


@dataclasses.dataclass(frozen=True)
class Plan:
    """A store that is ready to run. `steps` are those of each combination of swept values.

    A scene's reports go to `folder`. A System has its `start`, and the digest of any `code` of the user's.
    """

    path: Path
    folder: Path
    settings: Settings
    steps: list[int]
    asked_to_resume: bool
    resumed: bool
    start: System | None = None
    code: str = ""


def check_options(jobs: int | None, client: "Client | None", progress: bool | Tell | None) -> None:
    if client is not None and not hasattr(client, "submit"):
        raise InputError(f"client must be a dask.distributed.Client, but is {client!r}.")
    if count_or_none("jobs", jobs) and client is not None:
        raise InputError("`jobs` is for this machine's cores. On a cluster, start as many workers as needed.")
    if not isinstance(progress, bool | None) and not callable(progress):
        raise InputError(f"`progress` must be True, False or a function such as print, not {progress!r}.")


def execute(
    plan: Plan, jobs: int | None, client: "Client | None", progress: bool | Tell | None, *, throw: bool
) -> Path:
    """Run the members that are not done, and tell how it went. Gives the store."""
    settings, began, (tell, with_bar) = plan.settings, time.monotonic(), _display(progress)
    if plan.asked_to_resume and not plan.resumed:
        tell(f"Note: There is no {plan.path} to resume, so this run starts at the beginning.")
    tell(
        f"{'Resuming' if plan.resumed else 'Running'}: {settings.scene_name} in {settings.dim}D with "
        f"{settings.noise} noise, seed {settings.seed}, {settings.members} member(s), into {plan.path}"
    )
    try:
        with store.claimed(plan.path) as session:
            supervisor = _Supervisor(plan, session)
            total = supervisor.steps_left()
            with progress_bar(shown(plan.path.name), total, "steps", show=with_bar) as bar:
                show = (lambda _, left, note: bar(total - left, note)) if with_bar else _as_lines(tell)
                members = supervisor.run(jobs, client, show)
                if not any(member.failure for member in members):
                    bar(total)
    except OSError as error:
        raise CytojaxError(explain(error)) from None
    except KeyboardInterrupt:
        tell(f"Interrupted: {plan.path} has what was saved. Add --resume (in Python, resume=True) to go on.")
        raise
    _summarise(plan, members, time.monotonic() - began, tell)
    failures = _failures(plan, members)
    for message in _advice(members) + [failures] * bool(failures and not throw):
        warnings.warn(message, CytojaxWarning, stacklevel=3)
    if failures and throw:
        raise SimulationError(failures)
    return plan.path


class _Supervisor:
    def __init__(self, plan: Plan, session: str) -> None:
        self._plan, self._session, self._publisher = plan, session, store.Publisher(plan.path, plan.settings)
        self._awaited = set(range(plan.settings.members))
        self._members: dict[int, Progress] = {}
        self._variables: dict[tuple[str, ...], dict[str, Variable]] = {}
        self._read()
        self._awaited -= {number for number, found in self._members.items() if found.state is State.DONE}

    def steps_left(self) -> int:
        done = sum(member.steps for number, member in self._members.items() if number in self._awaited)
        total = sum(self._plan.steps[number // self._plan.settings.ensemble] for number in self._awaited)
        return total - done

    def run(self, jobs: int | None, client: "Client | None", show: Show) -> list[Progress]:
        """Gives how each of all the members ended."""
        plan = self._plan
        places = os.path.realpath(plan.path), os.path.realpath(plan.folder)
        todo = [Job(*places, self._session, member, plan.code) for member in sorted(self._awaited)]
        cores = 1 if plan.code else min(jobs or usable_cores(), len(todo))
        if plan.start is not None and not plan.code:
            save_system(store.start_file(plan.path), plan.start)
        self._publish()
        if client is None and cores <= 1:
            self._run_here(todo, show)
        else:
            with on_cores(todo, cores) if client is None else on_cluster(todo, client) as outcomes:
                self._await(outcomes, show)
        self._publish()
        return [self._members[member] for member in range(plan.settings.members)]

    def _run_here(self, todo: list[Job], show: Show) -> None:
        # Publishing takes longer the more members there are, so among many it is done only now and then.
        actions: dict[str, Callable[[], None]] = {
            "saved": self._publish if len(todo) == 1 else _now_and_then(self._publish),
            "stepped": _now_and_then(lambda: self._show(show)),
            "compiling": lambda: self._show(show, compiling=True),
        }

        def watch(member: int, progress: Progress, event: str) -> None:
            self._members[member] = progress
            actions[event]()

        for job in todo:
            failure = ""
            try:
                run_member(job, functools.partial(watch, job.member), self._plan.start)
            except Exception as error:  # As in a worker: the other members go on.
                failure = explain(error)
            self._end(job.member, failure)

    def _await(self, outcomes: Outcomes, show: Show) -> None:
        look = _now_and_then(self._read, self._publish, lambda: self._show(show))
        while self._awaited:
            with contextlib.suppress(queue.Empty):
                member, outcome = outcomes.get(timeout=_LOOK_SECONDS)
                self._end(member, outcome["failure"])
                for message in outcome["warnings"]:
                    warnings.warn(message, CytojaxWarning, stacklevel=1)
            look()

    def _load(self, number: int) -> Progress:
        found = Progress.load(store.member_folder(self._plan.path, number))
        # Thousands of members have the same variables, and share one copy.
        found.variables = self._variables.setdefault(tuple(found.variables), found.variables)
        return found

    def _read(self) -> None:
        """Take in what the members that are under way have saved."""
        started = {int(name) for name in os.listdir(self._plan.path / "progress") if name.isdecimal()}
        self._members |= {number: self._load(number) for number in started & self._awaited}

    def _end(self, number: int, failure: str) -> None:
        """A member's job has ended, with a `failure` if it broke off."""
        self._awaited.discard(number)
        self._members[number] = self._load(number)
        if failure:
            self._members[number].state, self._members[number].failure = State.FAILED, failure

    def _publish(self) -> None:
        self._publisher.publish(self._members)

    def _show(self, show: Show, *, compiling: bool = False) -> None:
        steps, count = sum(member.steps for member in self._members.values()), self._plan.settings.members
        notes = [f"{count - len(self._awaited)} of {count} members finished"] * (count > 1)
        notes += ["compiling"] if compiling else ["starting"] * (not steps)
        show(steps, self.steps_left(), ", ".join(notes))


def _display(progress: bool | Tell | None) -> tuple[Tell, bool]:
    """What gets the lines, and whether there is a bar."""
    in_notebook = type(sys.stdout).__module__.startswith("ipykernel.")

    def tell(line: str) -> None:
        if callable(progress):
            progress(shown(line))
        elif progress:
            print(shown(line), file=sys.stdout if in_notebook else sys.stderr)

    return tell, progress in (None, True) and (in_notebook or bool(sys.stderr and sys.stderr.isatty()))


def _as_lines(tell: Tell) -> Show:
    """Tell of each compilation and of the first steps, and then at a pace that suits a log file."""
    began, due = time.monotonic(), 0.0
    seen: list[tuple[float, int]] = []  # The first two counts since the start, or since the last compilation.

    def show(steps: int, left: int, note: str) -> None:
        nonlocal due
        now, words = time.monotonic(), [f"Progress: step {steps} of {steps + left}", note]
        if note.endswith("compiling"):
            seen.clear()
            due = now
        elif len(seen) < 2 and (not seen or steps > seen[0][1]):
            seen.append((now, steps))
            due = now if seen[1:] else due
        elif left and seen[1:] and steps > seen[1][1]:
            words.append(f"{_duration(left * (now - seen[1][0]) / (steps - seen[1][1]))} left")
        if now >= due:
            due = now + max(_LINE_SECONDS, min((now - began) / 10, 600))
            tell(", ".join(filter(None, words)))

    return show


def _now_and_then(*actions: Callable[[], None]) -> Callable[[], None]:
    """Skips calls, so that the actions take only a small share of a core from the members."""
    due = 0.0

    def when_due() -> None:
        nonlocal due
        if time.monotonic() >= due:
            began = time.thread_time()
            for action in actions:
                action()
            due = time.monotonic() + max(_LOOK_SECONDS, _WORK_PER_LOOK * (time.thread_time() - began))

    return when_due


def _duration(seconds: float) -> str:
    return str(datetime.timedelta(seconds=max(round(seconds), 1)))


def _summarise(plan: Plan, members: list[Progress], seconds: float, tell: Tell) -> None:
    steps, frames, iterations = (
        sum(getattr(member, name) for member in members) for name in ("steps", "frames", "iterations")
    )
    kind = "Stopped" if any(member.failure for member in members) else "Done"
    tell(f"{kind}: {steps} step(s) and {frames} frame(s) are in {plan.path}, after {_duration(seconds)}.")
    if steps:
        most = max(member.most_iterations for member in members)
        path = " and ".join("pure JAX" if b == "jax" else "compiled kernels" for b in backends_of(members))
        tell(
            f"Solver: {iterations / steps:.1f} Newton iterations a step on average, and {most} at most, "
            f"in {path}."
        )


def _advice(members: Iterable[Progress]) -> list[str]:
    """Each piece of advice once, from the first member that gave cause for it."""
    advice: dict[str, str] = {}
    for member in members:
        advice |= {subject: text for subject, text in sorted(member.advice.items()) if subject not in advice}
        if member.iterations > _MANY_ITERATIONS * member.steps > 0:
            advice.setdefault(
                "iterations",
                f"The solver needed {member.iterations / member.steps:.0f} iterations a step, so something "
                "moves far in one. A smaller time_step will be more accurate, and may be no slower.",
            )
        if member.split_steps:
            advice.setdefault(
                "split steps",
                f"{member.split_steps} step(s) did not converge, and were redone in smaller ones. If that is "
                "more than a few, reduce time_step.",
            )
    return list(advice.values())


def _failures(plan: Plan, members: list[Progress]) -> str:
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
