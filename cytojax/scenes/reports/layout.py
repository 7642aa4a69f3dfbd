"""What a report is about, and Cytosim's way of writing it."""

import dataclasses
import re
from collections.abc import Iterable

import numpy as np

from cytojax.forces.protocol import Surroundings
from cytojax.scenes.build.world import Fiber, World
from cytojax.scenes.classes.scope import Scope
from cytojax.simulation.system import System


@dataclasses.dataclass(frozen=True)
class Subject:
    world: World
    system: System
    scope: Scope
    only: str | None
    plane: tuple[np.ndarray, float] | None

    def numbers(self, kind: str) -> dict[str, int]:
        """The classes to report, each with its number among those of its kind."""
        names = (name for name, found in self.scope.classes.items() if found.kind == kind)
        return {name: number for number, name in enumerate(names, 1) if self.only in (None, name)}

    def fibers(self) -> list[tuple[int, int, Fiber]]:
        """Each with the number of its class and its identity."""
        numbers, fibers = self.numbers("fiber"), self.world.fibers.items()
        return [(numbers[fiber.name], identity, fiber) for identity, fiber in fibers if fiber.name in numbers]

    def fibers_by_class(self) -> list[tuple[str, list[Fiber]]]:
        fibers = self.world.fibers.values()
        return [(name, [fiber for fiber in fibers if fiber.name == name]) for name in self.numbers("fiber")]

    def wrapped(self, vectors: np.ndarray) -> np.ndarray:
        period = np.asarray(Surroundings(self.system.parts).period(self.world.dim))
        return vectors - period * np.round(vectors / np.where(period, period, np.inf))


@dataclasses.dataclass(frozen=True)
class Layout:
    """With `verbose` at 0 there are only rows. Above 1 the columns have titles."""

    what: str
    precision: int
    width: int
    verbose: int

    def _cell(self, value: object) -> str:
        width = self.width - 1
        if isinstance(value, np.ndarray):
            return "".join(f" {x:<+{width}.{self.precision}f}" for x in value.tolist())
        if isinstance(value, float):
            return f" {value:{width}.{self.precision}f}"
        return f" {value!s:>{width}}"

    def row(self, *cells: object) -> str:
        """Whole numbers and text, floats, and vectors."""
        return "".join(map(self._cell, cells))

    def named_row(self, name: str, *cells: object) -> str:
        return f"{name:<{2 * self.width}}{self.row(*cells)}"

    def block(self, world: World, titles: str, rows: Iterable[str]) -> str:
        body = "".join(f"\n{row}" for row in rows)
        if not self.verbose:
            return body
        each_axis = " ".join(rf"\1{axis}" for axis in "XYZ"[: world.dim])
        first, *others = re.sub(r"(\w+)\*", each_axis, titles).split()
        heading = (
            f"% report {self.what}\n%{first:>{self.width - 1}}{self.row(*others)}" if self.verbose > 1 else ""
        )
        return f"% time {world.time:.6f}\n{heading}{body}\n% end\n\n"
