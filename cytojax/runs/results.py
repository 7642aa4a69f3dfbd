"""Opening a store, and reading one member's frames in turn."""

import dataclasses
import functools
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from cytojax.errors import InputError
from cytojax.files import damaged
from cytojax.runs.arrays import FRAMES_PER_CHUNK
from cytojax.runs.progress import State
from cytojax.runs.store import read_attributes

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


def trajectories(path: Path, member: int | None) -> list[Trajectory]:
    """One member of a store, or with None all. At least one of them has a frame."""
    results = open_results(path)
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
