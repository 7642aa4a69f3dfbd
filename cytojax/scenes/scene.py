"""A scene that has been read and checked."""

import dataclasses
from collections.abc import Callable, Iterator, Mapping

import numpy as np

from cytojax.objects.part import whole_number
from cytojax.scenes.operations import Edit, Operation, Run
from cytojax.simulation.system import System


@dataclasses.dataclass(frozen=True)
class Scene:
    """A Cytosim scene. Get one from `load_scene`.

    Attributes:
        text: its source.
        name: by which messages call it.
        files: the text of each other file that it reads.
        dim, noise: those of its systems.
        seed: its `random_seed`, or None.
        total_steps: of all its `run` commands.
    """

    text: str = dataclasses.field(repr=False)
    name: str
    files: Mapping[str, str] = dataclasses.field(repr=False)
    dim: int
    noise: str
    seed: int | None
    total_steps: int
    _operations: Callable[[], Iterator[Operation]] = dataclasses.field(repr=False)

    def operations(self) -> Iterator[Operation]:
        """Its edits, runs and reports, in order and with repeats unrolled. The first is an edit."""
        return self._operations()

    def system(self, seed: int = 0) -> System:
        """The system as it is at the first `run`. The seed decides where random objects are put."""
        seed, system = whole_number("seed", seed, 0), None
        for number, operation in enumerate(self.operations()):
            if isinstance(operation, Run):
                break
            if isinstance(operation, Edit):
                system = operation.apply(system, np.random.default_rng([seed, number]))
        assert system is not None
        return system
