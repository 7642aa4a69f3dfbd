"""Where `new` puts objects, and which way it turns them."""

import dataclasses
import warnings

import numpy as np
from numpy.random import Generator

from cytojax.errors import CytojaxWarning
from cytojax.scenes.classes.scope import Scope
from cytojax.scenes.language import values as v
from cytojax.scenes.language.formulas import condition
from cytojax.scenes.language.problems import SceneError
from cytojax.scenes.language.syntax import Text
from cytojax.scenes.language.values import Options
from cytojax.scenes.placement import directions, positions
from cytojax.scenes.placement.phrases import read_phrase, vector

_RULES = v.choice(
    {"off none": "off"} | {word: word for word in ("anywhere", "inside", "all_inside", "outside", "surface")}
)
_TRIALS, _MOST_DRAWS = 16384, 2**23


@dataclasses.dataclass(frozen=True)
class Poses:
    """Which of the objects found a place, and each one's position and rotation."""

    placed: np.ndarray
    positions: np.ndarray
    rotations: np.ndarray


class Placement:
    def __init__(self, options: Options, scope: Scope, *, turns: bool) -> None:
        self._where, self._dim = options.where, scope.dim
        self.rule = options.get("placement", _RULES, "inside")
        self._space = scope.space(options.find("placement[1]"))
        self._condition = options.get("placement[2]", condition, None)
        self._trials = options.get("nb_trials", v.whole, None)
        self._required = options.get("required", v.whole, 0)
        if self.rule == "surface" and not (self._space and self._space.has_walls):
            raise SceneError(self._where, "`placement = surface` needs a space with walls.")
        given, space = options.find("position"), scope.space(options.find("position[1]"))
        self._range = [vector(end, scope) for end in options.all("range")]
        if self._range and (given or len(self._range) != 2):
            raise SceneError(self._where, "`range` takes two positions, and replaces `position`.")
        self._position = read_phrase(given or Text("inside", self._where), scope, space, positions.position)
        self._turn, self._turn_after = directions.at_random, None
        if (turn := options.find("direction orientation")) and turns:
            self._turn = read_phrase(turn, scope, space, directions.rotation)
        if after := options.find("orientation[1] direction[1]"):
            self._turn_after = read_phrase(after, scope, space, directions.rotation)
        self._turns = turns

    def _try(self, rng: Generator, wanted: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        if self._range:
            at = self._range[0] + wanted[:, None] / max(count - 1, 1) * (self._range[1] - self._range[0])
        else:
            at = self._position(rng, len(wanted))
        if self.rule == "surface" and self._space:
            at = self._space.project(at)
        rotations = self._turn(rng, at) if self._turns else np.ones((len(at), 1, 1)) * np.eye(self._dim)
        if self._turn_after:
            after = self._turn_after(rng, at)
            at, rotations = (after @ at[..., None])[..., 0], after @ rotations
        return at, rotations

    def _allowed(self, rng: Generator, at: np.ndarray) -> np.ndarray:
        good = np.isfinite(at).all(1)
        if self._space and self.rule in ("inside", "all_inside", "outside"):
            good &= self._space.contains(at) != (self.rule == "outside")
        return good & self._condition(rng, at) if self._condition else good

    def poses(self, rng: Generator, count: int, bodies: list[np.ndarray] | None = None) -> Poses:
        """`bodies` are the points of each object in its own frame, which `all_inside` looks at."""
        dim = self._dim
        poses = Poses(
            np.full(count, self.rule == "off"), np.zeros((count, dim)), np.tile(np.eye(dim), (count, 1, 1))
        )
        trials, draws = 0, 0
        while (wanted := np.flatnonzero(~poses.placed)).size and trials < (most := self._trials or _TRIALS):
            # The last few objects take many trials at once. Many draws in vain end the search.
            if draws > _MOST_DRAWS:
                break
            copies = min(max(1, min(trials, 4096 // len(wanted))), most - trials)
            wanted = np.tile(wanted, copies)
            at, rotations = self._try(rng, wanted, count)
            good = self._allowed(rng, at)
            if self.rule == "all_inside" and bodies and self._space and good.any():
                moved = [at[i] + bodies[wanted[i]] @ rotations[i].T for i in np.flatnonzero(good)]
                starts = np.cumsum([0, *map(len, moved[:-1])])
                good[good] = np.logical_and.reduceat(self._space.contains(np.vstack(moved)), starts)
            poses.placed[wanted[good]] = True
            poses.positions[wanted[good]], poses.rotations[wanted[good]] = at[good], rotations[good]
            trials, draws = trials + copies, 0 if good.any() else draws + len(wanted)
        self._report(int(poses.placed.sum()), count)
        return poses

    def _report(self, placed: int, count: int) -> None:
        cause = f"Only {placed} of {count} objects found a place that is `{self.rule}`"
        fix = "Check `position` against the space, or add `placement = anywhere`."
        if placed < self._required:
            raise SceneError(self._where, f"{cause}, and {self._required} are required. {fix}")
        if placed < count and self._trials is None:
            warnings.warn(
                f"{self._where}: {cause}. The others are left out. {fix}", CytojaxWarning, stacklevel=2
            )
