"""How far a member has come, and what its run shows about the time step and the segmentation."""

import dataclasses
import enum
import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import jax.numpy as jnp
from jaxtyping import Scalar

from cytojax.files import damaged, read_json, write_json
from cytojax.numerics.arrays import norm_and_unit
from cytojax.objects.fiber import Fibers
from cytojax.parts import declaration_of
from cytojax.runs.store.arrays import Variable
from cytojax.simulation.system import System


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


_SHARP_BEND = 0.5  # rad. A chord is then 1% shorter than its arc.
_MANY_ITERATIONS = 10

_ADVICE = {
    "bend": (
        0.02,
        f"{{value:.0%}} of the joints of {{name}} bend by more than {math.degrees(_SHARP_BEND):.0f} degrees. "
        "Halve its segmentation, and see if the result holds.",
    ),
    "noise": (
        0.5,
        "At this time step, plain noise takes {value:.0%} of the variance from the shortest thermal bends of "
        "{name}, as in Cytosim. If they matter, use --noise balanced.",
    ),
    "rate": (
        0.2,
        "{name} times the time step is {value:.2g}, and an event happens at most once a step. Reduce "
        "time_step, and see if the result holds.",
    ),
}


def measures(system: System) -> dict[str, Scalar]:
    """Numbers to compare with the limits above, by "topic name"."""
    found = {}
    for name, part in system.parts.items():
        if isinstance(part, Fibers):
            found[f"bend {name}"] = _sharp_share(part)
            if system.noise == "plain":
                found[f"noise {name}"] = _lost_variance(system, part)
    for address, value in system.parameters().items():
        _, key, part = system.owners_of(address)[0]
        if declaration_of(part, key).rate:
            # An infinite rate means "at once", which no time step would improve.
            found[f"rate {address}"] = system.time_step * jnp.max(value, where=jnp.isfinite(value), initial=0)
    return found


def _sharp_share(fibers: Fibers) -> Scalar:
    tangents = norm_and_unit(jnp.diff(fibers.points, axis=1))[1]
    joints = fibers.mask[:, 2:] & fibers.alive[:, None]
    sharp = (tangents[:, 1:] * tangents[:, :-1]).sum(-1) < math.cos(_SHARP_BEND)
    return (sharp & joints).sum() / jnp.maximum(joints.sum(), 1)


def _lost_variance(system: System, fibers: Fibers) -> Scalar:
    """Of the zigzag mode, on fibers longer than a tenth of their persistence length."""
    rate = 16 * fibers.rigidity / fibers.spacing**3 * (fibers.segments + 1) / fibers.drag(system.viscosity)
    floppy = fibers.alive & (fibers.segments > 1) & (10 * fibers.length * system.kT > fibers.rigidity)
    return jnp.max(1 - 1 / (1 + system.time_step * rate / 2), where=floppy, initial=0)


def advice_from(found: dict[str, Scalar]) -> dict[str, str]:
    advice = {}
    for subject, value in found.items():
        topic, _, name = subject.partition(" ")
        limit, text = _ADVICE[topic]
        if float(value) > limit:
            advice[subject] = text.format(name=name, value=float(value))
    return advice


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
