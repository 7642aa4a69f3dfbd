"""FIESTA's MATLAB files: for each filament, a row of results and a table of points in each frame."""

from typing import Any

import numpy as np

from cytojax.errors import InputError
from cytojax.traces.curves import Rows, numbered
from cytojax.traces.sources import Source
from cytojax.traces.units import LENGTHS, TIMES

NAME = "FIESTA"
VARIABLE, FIELDS = "Filament", ("Results", "Data", "Name")
# Versions with z have at least this many columns of results, of which the fifth is z, and of points.
_WIDTHS_WITH_Z = (9, 7)


def read_records(filaments: list[dict[str, Any]], source: Source) -> Rows:
    curves, results, owners = [], [], []
    for index, filament in enumerate(filaments):
        for result, data in _frames(filament, f"{VARIABLE}({index + 1})"):
            curves.append(_points(data, result))
            results.append(result[:2])
            owners.append(index)
    sizes = [len(curve) for curve in curves]
    if not any(sizes):
        raise InputError(
            f"{VARIABLE} holds no points. Save the tracks of filaments, not of molecules, from FIESTA."
        )
    source.notes.leave_out(len(filaments) - len(set(owners)), "filament", "with no points")
    source.notes.leave_out(sizes.count(0), "curve", "with no points")
    points = np.concatenate(curves)
    frame, time = np.repeat(results, sizes, axis=0).T
    # A stack that was loaded without time stamps gives every frame the same.
    timed = np.isfinite(time).any() and not (np.ptp(frame) > 0 and (time == time[0]).all())
    names = tuple(name.strip() if isinstance(name := f.get("Name"), str) else "" for f in filaments)
    return Rows(
        points=points[:, :2] if np.isnan(points[:, 2]).all() else points,
        length_units=(LENGTHS["nm"],) * 3,
        filament=np.repeat(owners, sizes),
        names=names if all(names) and len(set(names)) == len(names) else numbered(len(names)),
        frame=frame,
        time=time if timed else None,
        time_unit=TIMES["s"] if timed else None,
        order=np.concatenate([np.arange(size, dtype=float) for size in sizes]),
        format=NAME,
    )


def _frames(filament: dict[str, Any], place: str) -> list[tuple[np.ndarray, np.ndarray]]:
    results, data = filament["Results"], filament.get("Data", [])
    tables = data if isinstance(data, list) else [data] if np.size(data) else []
    if not isinstance(results, np.ndarray) or (results.size and results.shape[1] < 2):
        raise InputError(f"{place}.Results does not start with frames and times. Save it again from FIESTA.")
    if len(tables) != (len(results) if results.size else 0):
        raise InputError(
            f"{place} has {len(results)} row(s) of Results but {len(tables)} table(s) of Data. "
            "Save it again from FIESTA."
        )
    for j, table in enumerate(tables):
        if not isinstance(table, np.ndarray) or (table.size and table.shape[1] < 2):
            raise InputError(f"{place}.Data{{{j + 1}}} is not a table of x and y. Save it again from FIESTA.")
    return list(zip(results, tables, strict=False))


def _points(data: np.ndarray, result: np.ndarray) -> np.ndarray:
    """x, y and z, which is NaN in 2D. In older versions, the third column is the distance along the curve."""
    points = np.full((len(data) if data.size else 0, 3), np.nan)
    if data.size:
        points[:, :2] = data[:, :2]
        if len(result) >= _WIDTHS_WITH_Z[0] and data.shape[1] >= _WIDTHS_WITH_Z[1]:
            z = data[:, 2]
            chords = np.linalg.norm(np.diff(points[:, :2], axis=0), axis=1)
            if np.isfinite(result[4]) and not np.allclose(np.diff(z), chords, rtol=0.05):
                points[:, 2] = z
    return points
