"""Stored frames as a tidy CSV of fibers, or as a file for the Simularium viewer."""

import codecs
import csv
import json
import os
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Float

from cytojax.checks import suggestion, whole_number
from cytojax.errors import CytojaxWarning, InputError
from cytojax.files import output_path, writing
from cytojax.runs.store.results import Snapshot, Trajectory, source_of, trajectories

if TYPE_CHECKING:
    import xarray

_SPHERE, _FIBER = 1000, 1001
_VIEWER_WIDTH = 50  # The viewer's camera and lights suit scenes about this wide, in its own units.
_THINNEST = 0.1
_ROOMY = 5  # A space this many times wider than all that is in it is left out of the view.


def export_results(
    results: "str | os.PathLike[str] | xarray.Dataset",
    out: str | os.PathLike[str] | None = None,
    *,
    member: int | None = None,
    fibers: str | None = None,
    every: int = 1,
    overwrite: bool = False,
) -> Path:
    """Write a stored run's fibers as a tidy CSV, or the run for the Simularium viewer.

    Args:
        results: a store's path, or what `open_results` gives.
        out: a `.csv` or `.simularium` file. By default a CSV in the working folder, named after the store.
        member: the one member to write. By default a CSV has all, and a Simularium file member 0.
        fibers: the name of the only fibers to put in a CSV.
        every: keep one frame in so many.
        overwrite: replace the file if it exists.

    Returns:
        The file's path.

    Examples:
        >>> rod = cj.Fibers.straight(length=2, rigidity=20)
        >>> results = cj.run_system(cj.System({"rod": rod}, time_step=0.01, viscosity=0.1), "rod.zarr", 10)
        >>> print(cj.export_results(results, "rod.csv").read_text())
        filament,frame,time_s,x_um,y_um
        rod/1,0,0,-1.0,0.0
        ...
    """
    source = source_of(results)
    path = output_path(out, source, (".csv", ".simularium"), overwrite=overwrite)
    is_csv, every = path.suffix.lower() == ".csv", whole_number("every", every, 1)
    if fibers is not None and not is_csv:
        raise InputError("Choosing fibers is for CSV files. The Simularium viewer can hide any part itself.")
    members = trajectories(results, member if is_csv else member or 0)
    names = sorted(name for name, kind in members[0].kinds.items() if kind == "fiber")
    if is_csv and not names:
        raise InputError(
            f"{source} has no fibers to put in a CSV. For other parts, see cytojax.open_results."
        )
    if fibers is not None and fibers not in names:
        raise InputError(f"{source} has no fibers named {fibers!r}. {suggestion(fibers, names)}")
    with writing(path) as binary:
        file = codecs.getwriter("utf-8")(binary, "backslashreplace")
        if is_csv:
            _write_csv(file, members, names := [fibers] if fibers else names, every)
        else:
            _write_simularium(file, members[0], every)
    count, unfinished = members[0].members, sum(not each.done for each in members)
    choose = "Choose one with --{0} (in Python, {0}=).".format
    notes = {
        f"The file mixes {', '.join(names)}. {choose('fibers')}": is_csv and names[1:],
        f"The file mixes the values of a sweep. {choose('member')}": members[1:] and members[0].is_sweep,
        f"This is member 0 of {count}. {choose('member')}": member is None and len(members) < count,
        f"{unfinished} member(s) did not reach the end. These are the frames saved so far.": unfinished,
    }
    for note in filter(notes.get, notes):
        warnings.warn(note, CytojaxWarning, stacklevel=2)
    return path


def _fibers_of(arrays: dict[str, np.ndarray]) -> dict[int, Float[np.ndarray, "points dim"]]:
    """The points of each living fiber, by its identity."""
    counts = np.isfinite(arrays["points"][..., 0]).sum(1)
    rows = zip(arrays["identity"].tolist(), arrays["points"], counts, strict=True)
    return {identity: points[:count] for identity, points, count in rows if count}


def _write_csv(
    file: codecs.StreamWriter, members: list[Trajectory], names: Sequence[str], every: int
) -> None:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(["filament", "frame", "time_s", *(f"{axis}_um" for axis in "xyz"[: members[0].dim])])
    for member in members:
        whose = f"/member{member.member}" if member.members > 1 else ""
        for snapshot in member.snapshots(range(0, len(member.times), every), ("points", "identity")):
            for name in names:
                for identity, points in _fibers_of(snapshot.parts[name][1]).items():
                    start = [_as_text(f"{name}{whose}/{identity}"), snapshot.number, f"{snapshot.time:.12g}"]
                    writer.writerows([*start, *point] for point in np.round(points, 9).tolist())


def _as_text(label: str) -> str:
    """A spreadsheet would run a cell that starts like a formula, and a reader skip one like a comment."""
    return label if label[0].isalpha() else f"fiber {label}"


class _Agent(NamedTuple):
    """What the viewer draws: a fiber along its `points`, or a ball at its one. `number` stays with it."""

    style: int
    name: str
    number: tuple[int, ...]
    points: Float[np.ndarray, "points 3"]
    radius: float


def _in_3d(points: np.ndarray) -> np.ndarray:
    return points if points.shape[-1] == 3 else np.append(points, np.zeros_like(points[..., :1]), axis=-1)


def _spaces(snapshot: Snapshot, key: str) -> Float[np.ndarray, " 3"]:
    """The largest size of this vector among the spaces, along each axis."""
    found = [np.abs(_in_3d(arrays[key])) for kind, arrays in snapshot.parts.values() if kind == "space"]
    return np.nanmax([np.zeros(3), *found], axis=0)


def _agents(snapshot: Snapshot) -> Iterator[_Agent]:
    """Each fiber, ball and bound hand, moved into the periodic cell."""
    period = _spaces(snapshot, "period")

    def shift(points: np.ndarray) -> np.ndarray:
        return -period * np.round(points / np.where(period, period, np.inf))

    for name, (kind, arrays) in snapshot.parts.items():
        if kind == "fiber":
            for identity, points in _fibers_of(arrays).items():
                yield _Agent(_FIBER, name, (identity,), (line := _in_3d(points)) + shift(line.mean(0)), 0.0)
        elif kind != "space":
            centres = _in_3d(arrays["points" if "points" in arrays else "hands"])
            centres, radii = centres + shift(centres), arrays.get("radius", np.zeros(centres.shape[:2]))
            for row, column in np.argwhere(np.isfinite(centres[..., 0])).tolist():
                radius = radii[row, column].item()
                yield _Agent(_SPHERE, name, (row, column), centres[row, column, None], radius)


def _write_simularium(file: codecs.StreamWriter, member: Trajectory, every: int) -> None:
    """Simularium's JSON format, with version 3 of its trajectoryInfo."""
    frames, times = range(0, len(member.times), every), member.times[::every].tolist()
    keys, objects, walls = ("points", "identity", "radius", "hands", "space"), np.zeros(3), np.zeros(3)
    for snapshot in member.snapshots(frames, keys):
        reaches = (np.abs(each.points) + each.radius for each in _agents(snapshot))
        objects = np.vstack([objects, *reaches]).max(0)
        walls = np.max([walls, _spaces(snapshot, "low"), _spaces(snapshot, "high")], axis=0)
    size = 2 * (objects if walls.max() > _ROOMY * objects.max() > 0 else np.maximum(objects, walls))
    unit = float(f"{size.max() / _VIEWER_WIDTH:.1g}") or 1.0
    shown = [name for name, kind in sorted(member.kinds.items()) if kind not in ("space", "place")]
    info = {
        "version": 3,
        "trajectoryTitle": member.name,
        "timeUnits": {"magnitude": 1.0, "name": "s"},
        "timeStepSize": float(f"{np.median(np.diff(times)):.6g}") if len(times) > 1 else 0.0,
        "totalSteps": len(frames),
        "spatialUnits": {"magnitude": unit, "name": "µm"},
        "size": dict(zip("xyz", np.maximum(size / unit, 1).tolist(), strict=True)),
        "cameraDefault": {
            "position": {"x": 0, "y": 0, "z": 1.5 * _VIEWER_WIDTH},
            "lookAtPosition": {"x": 0, "y": 0, "z": 0},
            "upVector": {"x": 0, "y": 1, "z": 0},
            "fovDegrees": 75,
        },
        "typeMapping": {
            str(number): {
                "name": name,
                "geometry": {"displayType": "FIBER" if member.kinds[name] == "fiber" else "SPHERE"},
            }
            for number, name in enumerate(shown)
        },
    }
    file.write(f'{{"trajectoryInfo": {json.dumps(info)}, "spatialData": {{"version": 1, "msgType": 1, ')
    file.write(f'"bundleStart": 0, "bundleSize": {len(frames)}, "bundleData": [')
    identities: dict[tuple[str, tuple[int, ...]], int] = {}
    for number, snapshot in enumerate(member.snapshots(frames, keys)):
        data: list[float] = []
        for style, name, which, points, radius in _agents(snapshot):
            scaled = np.round(points / unit, 5).ravel().tolist()
            place, line = ([0.0] * 3, scaled) if style == _FIBER else (scaled, [])
            identity = identities.setdefault((name, which), len(identities))
            thickness = max(radius / unit, _THINNEST * (1 if style == _FIBER else 2))
            data += [style, identity, shown.index(name), *place, 0, 0, 0, thickness, len(line), *line]
        frame = {"frameNumber": number, "time": float(f"{snapshot.time:.12g}"), "data": data}
        file.write(("," if number else "") + json.dumps(frame, separators=(",", ":"), allow_nan=False))
    file.write(']}, "plotData": {"version": 1, "data": []}}\n')
