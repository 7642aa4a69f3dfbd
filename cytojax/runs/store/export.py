"""Stored frames as a tidy CSV of fibers, or as a file for the Simularium viewer."""

import csv
import json
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TextIO

import numpy as np

from cytojax.runs.store.results import KEYS, Scenery, Trajectory, bounds, fibers_of, scenery_of

_SPHERE, _FIBER = 1000, 1001
_VIEWER_WIDTH = 50  # The viewer's camera and lights suit scenes about this wide, in its own units.
_THINNEST = 0.1


def write_csv(file: TextIO, members: Iterable[Trajectory], names: Sequence[str], every: int) -> int:
    """One row for each point of the fibers with these `names`. Gives the number of curves."""
    writer, curves = csv.writer(file, lineterminator="\n"), 0
    for order, member in enumerate(members):
        if not order:
            writer.writerow(["filament", "frame", "time_s", *(f"{axis}_um" for axis in "xyz"[: member.dim])])
        whose = f"/member{member.member}" if member.members > 1 else ""
        for snapshot in member.snapshots(range(0, len(member.times), every), ("points", "identity")):
            for name in names:
                for identity, points in fibers_of(snapshot.parts[name][1]).items():
                    start = [_as_text(f"{name}{whose}/{identity}"), snapshot.number, f"{snapshot.time:.12g}"]
                    writer.writerows([*start, *point] for point in np.round(points, 9).tolist())
                    curves += 1
    return curves


def _as_text(label: str) -> str:
    """A spreadsheet would run a cell that starts like a formula, and a reader skip one like a comment."""
    return label if label[0].isalpha() else f"fiber {label}"


def write_simularium(file: TextIO, member: Trajectory, every: int) -> int:
    """Simularium's JSON format, with version 3 of its trajectoryInfo. Gives the number of frames."""
    frames = range(0, len(member.times), every)
    times = member.times[::every].tolist()

    def sceneries() -> Iterator[Scenery]:
        return (scenery_of(snapshot, member.dim) for snapshot in member.snapshots(frames, KEYS))

    size = np.pad(2 * np.abs(bounds(sceneries(), np.eye(member.dim))).max(0), (0, 3 - member.dim))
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
    identities: dict[Any, int] = {}
    for number, (time, scenery) in enumerate(zip(times, sceneries(), strict=True)):
        data: list[float] = []
        for style, name, which, centre, radius, points in _agents(scenery):
            place, line = (np.round(_in_3d(value) / unit, 5).ravel().tolist() for value in (centre, points))
            identity = identities.setdefault((name, which), len(identities))
            thickness = max(radius / unit, _THINNEST * (1 if style == _FIBER else 2))
            data += [style, identity, shown.index(name), *place, 0, 0, 0, thickness, len(line), *line]
        frame = {"frameNumber": number, "time": float(f"{time:.12g}"), "data": data}
        file.write(("," if number else "") + json.dumps(frame, separators=(",", ":"), allow_nan=False))
    file.write(']}, "plotData": {"version": 1, "data": []}}\n')
    return len(frames)


def _in_3d(points: np.ndarray) -> np.ndarray:
    return points if points.shape[-1] == 3 else np.append(points, np.zeros_like(points[..., :1]), axis=-1)


def _agents(scenery: Scenery) -> Iterator[tuple[int, str, Any, np.ndarray, float, np.ndarray]]:
    """Style, part, number, centre, radius and points of each fiber, ball and bound hand."""
    origin, no_points = np.zeros(3), np.zeros((0, 3))
    for name, fibers in scenery.fibers.items():
        for identity, points in fibers.items():
            yield _FIBER, name, identity, origin, 0.0, points + scenery.shift(points.mean(0))
    hands = {name: (numbers, at, np.zeros(len(at))) for name, (numbers, at) in scenery.hands.items()}
    for name, (numbers, centres, radii) in (scenery.balls | hands).items():
        for which, centre, radius in zip(
            numbers, centres + scenery.shift(centres), radii.tolist(), strict=True
        ):
            yield _SPHERE, name, which, centre, radius, no_points
