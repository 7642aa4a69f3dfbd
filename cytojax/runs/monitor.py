"""Following the members of a run: publishing their frames, and telling how far it is."""

import dataclasses
import time
from collections import deque
from collections.abc import Callable

from cytojax.runs.prepare import Plan
from cytojax.runs.progress import Progress, State
from cytojax.runs.store.arrays import Variable
from cytojax.runs.store.store import Publisher, member_folder

_LINE_SECONDS = 10
_SPEED_SECONDS = 60


@dataclasses.dataclass(frozen=True)
class Overview:
    steps: int
    total_steps: int
    finished: int
    members: int
    seconds_left: float | None
    compiling: bool

    def __str__(self) -> str:
        words = [f"step {self.steps} of {self.total_steps}"]
        if self.members > 1:
            words.append(f"{self.finished} of {self.members} members finished")
        if self.compiling:
            words.append("compiling, which is kept for the next time")
        elif not self.steps:
            words.append("starting")
        elif self.seconds_left is not None and self.steps < self.total_steps:
            words.append(f"{duration(self.seconds_left)} left")
        return ", ".join(words)


def duration(seconds: float) -> str:
    minutes = round(seconds / 60)
    if seconds < 120:
        return f"{max(seconds, 1):.0f} s"
    return f"{minutes} min" if minutes < 120 else f"{minutes // 60} h {minutes % 60} min"


def as_lines(tell: Callable[[str], None]) -> Callable[[Overview], None]:
    """Tell of the first steps, of each compilation, and then at a pace that suits a log file."""
    began, due, stepping = time.monotonic(), 0.0, False

    def show(overview: Overview) -> None:
        nonlocal due, stepping
        now = time.monotonic()
        if overview.compiling or now >= due or (overview.steps and not stepping):
            due, stepping = now + max(_LINE_SECONDS, min((now - began) / 10, 600)), overview.steps > 0
            tell(str(overview))

    return show


class Monitor:
    def __init__(self, plan: Plan, show: Callable[[Overview], None]) -> None:
        self._plan, self._show, self._publisher = plan, show, Publisher(plan.path, plan.settings)
        self._history: deque[tuple[float, int]] = deque()
        self.awaited = set(range(plan.settings.members))
        self._variables: dict[tuple[str, ...], dict[str, Variable]] = {}
        self.members: dict[int, Progress] = {}
        self.read()
        self.awaited -= {number for number, found in self.members.items() if found.state is State.DONE}
        self._first_steps = sum(member.steps for member in self.members.values())

    def _load(self, number: int) -> Progress:
        found = Progress.load(member_folder(self._plan.path, number))
        # Thousands of members have the same variables, and share one copy.
        found.variables = self._variables.setdefault(tuple(found.variables), found.variables)
        return found

    def read(self) -> None:
        """Take in what the members that are under way have saved."""
        started = {
            int(entry.name) for entry in (self._plan.path / "progress").iterdir() if entry.name.isdecimal()
        }
        self.members |= {number: self._load(number) for number in started & self.awaited}

    def end(self, number: int, failure: str = "") -> None:
        """A member's job has ended, with a `failure` if it broke off."""
        self.awaited.discard(number)
        self.members[number] = self._load(number)
        if failure:
            self.members[number].state, self.members[number].failure = State.FAILED, failure

    def publish(self) -> None:
        self._publisher.publish(self.members)

    def show(self, *, compiling: bool = False) -> None:
        now, steps = time.monotonic(), sum(member.steps for member in self.members.values())
        left = sum(self._plan.steps[number] for number in self.awaited)
        left -= sum(member.steps for number, member in self.members.items() if number in self.awaited)
        # The speed is that of the last minute, and leaves out the start and each compilation.
        if compiling:
            self._history.clear()
        elif steps > self._first_steps:
            self._history.append((now, steps))
        while len(self._history) > 2 and self._history[1][0] < now - _SPEED_SECONDS:
            self._history.popleft()
        then, before = self._history[0] if self._history else (now, steps)
        seconds = left * (now - then) / (steps - before) if steps > before and now > then + 1 else None
        count = self._plan.settings.members
        self._show(Overview(steps, steps + left, count - len(self.awaited), count, seconds, compiling))
