"""Opening a store, reading a member's frames in turn, and what there is to see in each."""

import dataclasses
import functools
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float

from cytojax.errors import InputError
from cytojax.files import damaged
from cytojax.runs.progress import State
from cytojax.runs.store.arrays import FRAMES_PER_CHUNK
from cytojax.runs.store.store import read_attributes

if TYPE_CHECKING:
    import xarray


def open_results(path: str | os.PathLike[str]) -> "xarray.Dataset":
    """The frames that a run has saved, finished or not. Arrays are read from the disk only when used."""
    folder = Path(os.path.expanduser(path))
    read_attributes(folder)
    import xarray

    try:
        return xarray.open_dataset(folder, engine="zarr", consolidated=True, cache=False)
    except (KeyError, RuntimeError, TypeError, ValueError):
        raise damaged(folder) from None


@dataclasses.dataclass(frozen=True)
class Snapshot:
    """One frame of one member: each part's kind and its arrays by key, padding included."""

    number: int
    time: float
    parts: dict[str, tuple[str, dict[str, np.ndarray]]]


class Trajectory:
    """One member of a store."""

    def __init__(
        self, path: Path, results: "xarray.Dataset", member: int, times: np.ndarray, done: bool
    ) -> None:
        self._path, self._results, self.member, self.done = path, results, member, done
        self.members, self.dim = results.sizes["member"], results.sizes["axis"]
        self.name, self.is_sweep = results.attrs["scene_name"], bool(results.attrs["sweep"])
        self.times = times[: np.isfinite(times).sum()]

    @functools.cached_property
    def kinds(self) -> dict[str, str]:
        return {a.attrs["part"]: a.attrs["kind"] for a in self._results.values() if "part" in a.attrs}

    def snapshots(self, frames: Sequence[int], keys: Sequence[str]) -> Iterator[Snapshot]:
        """These `frames`, in rising order, with the arrays of these keys or kinds. Memory holds one chunk."""
        wanted = {
            str(name): a.attrs
            for name, a in self._results.items()
            if {a.attrs.get("key"), a.attrs.get("kind")} & {*keys}
        }
        start, block = -1, {}
        for frame in frames:
            if (first := frame - frame % FRAMES_PER_CHUNK) != start:
                start, rows = first, (self.member, slice(first, first + FRAMES_PER_CHUNK))
                block = {name: _read(self._path, self._results, name, rows) for name in wanted}
            parts: dict[str, tuple[str, dict[str, np.ndarray]]] = {}
            for name, attributes in sorted(wanted.items()):
                _, arrays = parts.setdefault(attributes["part"], (attributes["kind"], {}))
                arrays[attributes["key"]] = block[name][frame - start]
            yield Snapshot(frame, float(self.times[frame]), parts)


def _read(path: Path, results: "xarray.Dataset", name: str, rows: Any) -> np.ndarray:
    try:
        return results[name].variable[rows].to_numpy()
    except (RuntimeError, ValueError):
        raise damaged(path / name) from None


def trajectories(store: "str | os.PathLike[str] | xarray.Dataset", member: int | None) -> list[Trajectory]:
    """One member of a store, or with None all. At least one of them has a frame."""
    results = open_results(store) if isinstance(store, str | os.PathLike) else store
    path = Path(store if isinstance(store, str | os.PathLike) else results.encoding.get("source", "The run"))
    count = results.sizes["member"]
    if member is not None and member >= count:
        raise InputError(f"--member {member}: {path} has members 0 to {count - 1}.")
    status, found = _read(path, results, "status", slice(None)), []
    for number in range(count) if member is None else [member]:
        times = _read(path, results, "time", number) if "time" in results else np.zeros(0)
        found.append(Trajectory(path, results, number, times, status[number] == State.DONE))
    if not any(len(trajectory.times) for trajectory in found):
        whose = f"Member {member} of " if count > 1 and member is not None else ""
        raise InputError(f"{whose}{path} has no frames yet. Go on with `cytojax run --resume`.")
    return found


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
