"""What the kernels are compiled for. All of it is a constant in their machine code."""

import json
import os
from typing import NamedTuple

VARIABLE = "_CYTOJAX_KERNEL_TARGET"


class Target(NamedTuple):
    dim: int
    lanes: int  # the fibers that one vector instruction advances
    checked: bool  # whether every index is checked

    @property
    def sizes(self) -> dict[str, int]:
        """The axes of a table's columns whose lengths are known at compile time."""
        spins = 1 if self.dim == 2 else 3
        return {"dim": self.dim, "spins": spins, "modes": self.dim + spins, "lanes": self.lanes}


def being_compiled() -> Target:
    """In the compiling process, what it was asked for."""
    return Target(*json.loads(os.environ.get(VARIABLE, "[2, 4, false]")))
