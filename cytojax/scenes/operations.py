"""What a scene asks of whoever runs it: edits of the system, runs and reports, in order."""

import dataclasses
from collections.abc import Callable
from pathlib import Path

import numpy as np

from cytojax.simulation.system import System


@dataclasses.dataclass(frozen=True)
class Edit:
    """All the commands that define, add, change or delete something between two runs or reports.

    `apply(system, rng)` gives the edited system. A scene's first edit takes None. The result depends on
    nothing but the two arguments, so a run can resume from a stored system.
    """

    apply: Callable[[System | None, np.random.Generator], System]
    line: int


@dataclasses.dataclass(frozen=True)
class Run:
    """Advance by `steps`, recording `frames` on the way. Without `solve`, only the kinetics advance."""

    steps: int
    frames: int
    solve: bool
    line: int


@dataclasses.dataclass(frozen=True)
class Report:
    """Write `text(system)` to a relative `file`, or if that is None to standard output."""

    file: Path | None
    append: bool
    text: Callable[[System], str]
    line: int


Operation = Edit | Run | Report
