"""How far a member has come."""

import dataclasses
import enum
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from cytojax.files import damaged, read_json, write_json
from cytojax.runs.store.arrays import Variable


class State(enum.IntEnum):
    UNFINISHED = 0
    DONE = 1
    FAILED = 2


@dataclasses.dataclass
class Progress:
    """All but `state` and `failure` is the same after the same steps, however the run was interrupted."""

    state: State = State.UNFINISHED
    failure: str = ""
    operation: int = 0
    steps_into_run: int = 0
    steps: int = 0
    iterations: int = 0
    most_iterations: int = 0
    split_steps: int = 0
    backends: list[str] = dataclasses.field(default_factory=list)  # that have taken steps, the latest last
    frames: int = 0
    steps_at_last_frame: int = -1
    variables: dict[str, Variable] = dataclasses.field(default_factory=dict)
    sizes: dict[str, int] = dataclasses.field(default_factory=dict)
    advice: dict[str, str] = dataclasses.field(default_factory=dict)

    def to_json(self) -> dict[str, Any]:
        return dataclasses.asdict(self)

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> "Progress":
        variables = {
            name: Variable(tuple(found["dims"]), found["dtype"], found["attributes"])
            for name, found in fields["variables"].items()
        }
        # These names become folders of the store.
        if any(name.startswith(".") or "/" in name or "\\" in name for name in variables):
            raise ValueError("a variable's name is a path")
        # A file that names no backend was written when pure JAX was the only one.
        fields = {"backends": ["jax"] if fields.get("steps") else []} | fields
        if not set(fields["backends"]) <= {"kernels", "jax"}:
            raise ValueError("an unknown backend")
        return dataclasses.replace(cls(**fields), state=State(fields["state"]), variables=variables)

    def save(self, folder: Path) -> None:
        write_json(folder / "progress.json", self.to_json())

    @classmethod
    def load(cls, folder: Path) -> "Progress":
        path = folder / "progress.json"
        try:
            return cls.from_json(read_json(path))
        except FileNotFoundError:
            return cls()
        except (AttributeError, KeyError, TypeError, ValueError):
            raise damaged(path) from None


def backends_of(members: Iterable[Progress]) -> list[str]:
    return sorted({backend for member in members for backend in member.backends})


_MANY_ITERATIONS = 10


def closing_advice(members: Iterable[Progress]) -> list[str]:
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
