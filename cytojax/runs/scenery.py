"""What there is to see in a stored frame, for pictures and for other viewers."""

import dataclasses
from collections.abc import Callable, Iterable

import numpy as np
from jaxtyping import Float

from cytojax.runs.results import Snapshot

KEYS = ("points", "identity", "radius", "position", "hands", "space")
"""The keys, and the one whole kind, that scenery is made from."""

Points = Float[np.ndarray, "n dim"]
Space = dict[str, np.ndarray]

_ROOMY = 5  # A space this many times wider than all that is in it is left out of the view.


@dataclasses.dataclass
class Scenery:
    """By the name of each part. Balls and hands come with a number that is theirs in every frame."""

    period: Float[np.ndarray, " dim"]
    fibers: dict[str, dict[int, Points]] = dataclasses.field(default_factory=dict)
    balls: dict[str, tuple[list[tuple[int, int]], Points, np.ndarray]] = dataclasses.field(
        default_factory=dict
    )
    hands: dict[str, tuple[list[tuple[int, int]], Points]] = dataclasses.field(default_factory=dict)
    free: dict[str, Points] = dataclasses.field(default_factory=dict)
    spaces: dict[str, Space] = dataclasses.field(default_factory=dict)

    def shift(self, points: Float[np.ndarray, "... dim"]) -> Float[np.ndarray, "... dim"]:
        """What brings each point into the periodic cell. The period is zero along axes that do not repeat."""
        return -self.period * np.round(points / np.where(self.period, self.period, np.inf))


def fibers_of(arrays: dict[str, np.ndarray]) -> dict[int, Points]:
    """The points of each living fiber, by its identity."""
    counts = np.isfinite(arrays["points"][..., 0]).sum(1)
    rows = zip(arrays["identity"].tolist(), arrays["points"], counts, strict=True)
    return {identity: points[:count] for identity, points, count in rows if count}


def _present(points: Float[np.ndarray, "rows columns dim"]) -> tuple[list[tuple[int, int]], np.ndarray]:
    there = np.isfinite(points[..., 0])
    return [(row, column) for row, column in np.argwhere(there).tolist()], there


def scenery_of(snapshot: Snapshot, dim: int) -> Scenery:
    scenery = Scenery(np.zeros(dim))
    for name, (kind, arrays) in snapshot.parts.items():
        if kind == "fiber":
            scenery.fibers[name] = fibers_of(arrays)
        elif kind in ("sphere", "solid"):
            numbers, there = _present(arrays["points"])
            scenery.balls[name] = numbers, arrays["points"][there], arrays["radius"][there]
        elif kind in ("single", "couple"):
            numbers, there = _present(arrays["hands"])
            scenery.hands[name] = numbers, arrays["hands"][there]
            unbound = np.isfinite(arrays["position"][:, 0]) & ~there.any(1)
            scenery.free[name] = arrays["position"][unbound]
        elif kind == "space" and np.isfinite(arrays["low"]).all():
            scenery.spaces[name] = arrays
            scenery.period = np.maximum(scenery.period, arrays["period"])
    return scenery


def _box(space: Space) -> list[Points]:
    return [np.stack([space["low"], space["high"]])]


def bounds(
    sceneries: Iterable[Scenery],
    projection: Float[np.ndarray, "dim axes"],
    outline: Callable[[Space], list[Points]] = _box,
) -> Float[np.ndarray, "2 axes"]:
    """The lowest and highest coordinates, once projected, of the objects of all frames and their spaces."""
    objects = spaces = np.empty((0, projection.shape[1]))
    for scenery in sceneries:
        lines = (line for group in scenery.fibers.values() for line in group.values())
        found = [(line + scenery.shift(line)) @ projection for line in lines]
        for _, centres, radii in scenery.balls.values():
            seen = (centres + scenery.shift(centres)) @ projection
            found += [seen - radii[:, None], seen + radii[:, None]]
        walls = [line @ projection for space in scenery.spaces.values() for line in outline(space)]
        objects, spaces = _corners([objects, *found]), _corners([spaces, *walls])
    both = _corners([objects, spaces])
    if not len(both):
        return np.outer([-1.0, 1.0], np.ones(projection.shape[1]))
    is_roomy = len(objects) and np.ptp(both, axis=0).max() > _ROOMY * np.ptp(objects, axis=0).max() > 0
    return objects if is_roomy else both


def _corners(groups: list[np.ndarray]) -> np.ndarray:
    points = np.vstack(groups)
    return np.stack([points.min(0), points.max(0)]) if len(points) else points
