"""The `delete` command."""

from collections.abc import Callable, Iterable

import numpy as np
from numpy.random import Generator

from cytojax.scenes.build.world import NONE, Action, World
from cytojax.scenes.classes.classes import Class
from cytojax.scenes.classes.definitions import named
from cytojax.scenes.classes.keywords import STATE
from cytojax.scenes.classes.scope import Scope
from cytojax.scenes.language import values as v
from cytojax.scenes.language.problems import SceneError, Where, unsupported
from cytojax.scenes.language.syntax import Command
from cytojax.scenes.language.values import Options

_SIDE = v.choice({"inside": True, "outside": False})
_DELETABLE = ("fiber", "bead", "solid", "sphere", "single", "couple")


def _in_place(options: Options, scope: Scope) -> Callable[[np.ndarray], np.ndarray]:
    inside = options.get("position", _SIDE, None)
    if inside is None:
        return lambda points: np.ones(len(points), bool)
    if (space := scope.space(options.find("position[1]"))) is None:
        raise SceneError(options.where, "`position` needs a space. Make one with `new` before this.")
    return lambda points: space.contains(points) == inside


class Marks:
    """The marks in each class. A system keeps none, so a mark can only pick whole classes."""

    def __init__(self) -> None:
        self._of_class: dict[str, set[int | None]] = {}

    def note(self, classes: Iterable[str], options: Options) -> None:
        mark = options.get(
            "mark", lambda value: None if value.text.strip() == "random" else v.whole(value), 0
        )
        for name in classes:
            self._of_class.setdefault(name, set()).add(mark)

    def forget(self) -> None:
        for marks in self._of_class.values():
            marks.add(None)

    def picks(self, mark: int, kind: Class, where: Where) -> bool:
        marks = self._of_class.get(kind.name, {0})
        if marks != {mark} and marks & {mark, None}:
            feature = f"Deleting only some of `{kind.name}` by `mark`"
            raise unsupported(where, feature, "Give the marked ones a class of their own.")
        return marks == {mark}


def classes_to_delete(words: list[str], where: Where, scope: Scope) -> list[Class]:
    if words in (["*"], ["all"], ["all", "*"]):
        return [kind for kind in scope.classes.values() if kind.kind in _DELETABLE and kind.values]
    classes = named(words, scope, where)
    if other := next((kind for kind in classes if kind.kind not in (*_DELETABLE, "space")), None):
        raise unsupported(
            where, f"Deleting the {other.kind} `{other.name}`", "Delete fibers, bodies or molecules."
        )
    return classes


def read_delete(
    classes: list[Class], count: int | None, command: Command, marks: Marks, scope: Scope
) -> Action:
    """It takes so many at random from the objects that meet every condition, or with no count all."""
    options = scope.options(command.block, command.where)
    if (mark := options.get("mark", v.whole, None)) is not None:
        classes = [kind for kind in classes if marks.picks(mark, kind, command.where)]
    in_place = _in_place(options, scope)
    states = [options.get(keys, STATE, None) for keys in ("state1 state", "state2 state[1]")]
    options.finish("`delete`")

    def candidates(world: World, kind: Class) -> np.ndarray:
        if kind.kind in ("single", "couple"):
            found = world.molecules(kind.name, 1 + (kind.kind == "couple"))
            keys, positions, actual = np.arange(len(found)), found.position, found.fiber != NONE
        elif kind.kind == "fiber":
            fibers = {key: fiber for key, fiber in world.fibers.items() if fiber.name == kind.name}
            keys, positions = np.array([*fibers], int), np.array([f.points.mean(0) for f in fibers.values()])
            actual = np.array([fiber.states[::-1] for fiber in fibers.values()]).reshape(-1, 2)
        else:
            bodies = {key: body for key, body in world.bodies.items() if body.name == kind.name}
            keys, positions = np.array([*bodies], int), np.array([body.centre for body in bodies.values()])
            actual = np.zeros((len(keys), 0))
        chosen = in_place(positions.reshape(-1, world.dim))
        for column, state in zip(actual.T, states, strict=False):
            chosen &= state is None or column == state
        return keys[chosen]

    def act(world: World, rng: Generator) -> None:
        found = [candidates(world, kind) for kind in classes]
        sizes = [len(keys) for keys in found]
        doomed = rng.permutation(sum(sizes)) < (sum(sizes) if count is None else count)
        masks = np.split(doomed, np.cumsum(sizes))
        pairs = [(kind, keys[mask]) for kind, keys, mask in zip(classes, found, masks, strict=False)]
        # Molecules go first, since removing a body renumbers them.
        for kind, keys in pairs:
            if kind.kind in ("single", "couple"):
                molecules = world.molecules(kind.name, 1 + (kind.kind == "couple"))
                world.keep_molecules(kind.name, molecules[np.delete(np.arange(len(molecules)), keys)])
        world.remove(
            fibers=[key for kind, keys in pairs if kind.kind == "fiber" for key in keys],
            bodies=[key for kind, keys in pairs if kind.kind in ("bead", "solid", "sphere") for key in keys],
        )

    return act
