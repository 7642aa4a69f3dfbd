"""Rows grouped into curves, leaving out those that are not one open filament."""

import re
from collections import defaultdict

import numpy as np
from jaxtyping import Float, Int

from cytojax.errors import InputError
from cytojax.traces.cells import quoted
from cytojax.traces.rows import Rows

# The rows that make up one curve, in order along it.
Curve = Int[np.ndarray, " n"]
_LARGEST_GAP = 10


def group_curves(rows: Rows, notes: list[str]) -> list[Curve]:
    """The usable curves, sorted by the name of their filament and then by frame."""
    _check_labels(rows)
    keys = [_natural_rank(rows.names)[rows.filament]]
    keys += [column for column in (rows.frame, rows.time) if column is not None][:1]
    order = np.lexsort((keys if rows.order is None else [*keys, rows.order])[::-1])
    starts = np.flatnonzero(np.any([np.diff(key[order]) != 0 for key in keys], axis=0)) + 1

    complete = ~np.isnan(rows.points).any(axis=1)
    if not complete.all():
        first = rows.place(int(complete.argmin()))
        notes.append(f"Left out {(~complete).sum()} point(s) with a missing coordinate, first at {first}.")

    kept, zigzags = [], []
    left_out: dict[str, list[int]] = defaultdict(list)
    for members in np.split(order, starts):
        _check_one_curve(rows, members)
        curve = members[complete[members]]
        if fault := _fault(rows, curve):
            left_out[fault].append(members[0])
            continue
        kept.append(curve)
        if _zigzags(rows.points[curve]):
            zigzags.append(curve[0])
    for fault, firsts in left_out.items():
        notes.append(f"Left out {len(firsts)} curve(s) {fault}; first: {_describe(rows, firsts[0])}.")
    if zigzags:
        notes.append(
            f"{len(zigzags)} curve(s) turn back at over a third of their points; first: "
            f"{_describe(rows, zigzags[0])}. Check that the points are in order along the filament."
        )
    if not kept:
        raise InputError(
            "no usable curves remain. Each filament needs its own label and a row for each point."
        )
    return kept


def _natural_rank(names: tuple[str, ...]) -> Int[np.ndarray, " names"]:
    """Sort "MT2" before "MT10", so that the result does not depend on the order of the rows."""
    keys = [(re.sub(r"\d+", lambda digits: digits[0].zfill(20), name.casefold()), name) for name in names]
    return np.argsort(sorted(range(len(names)), key=keys.__getitem__))


def _describe(rows: Rows, row: int) -> str:
    if rows.line is None:
        return rows.place(row)
    frame = "" if rows.frame is None else f" in frame {rows.frame[row]:.0f}"
    return f"filament {quoted(rows.names[rows.filament[row]])}{frame} at {rows.place(row)}"


def _check_labels(rows: Rows) -> None:
    for name, column in (("frame", rows.frame), ("time", rows.time), ("point", rows.order)):
        if column is not None and np.isnan(column).any():
            place = rows.place(int(np.isnan(column).argmax()))
            raise InputError(f"{place}: the {name} is missing. Fill it in on every row, or remove the row.")
    if rows.frame is not None:
        for row in np.flatnonzero((rows.frame != np.round(rows.frame)) | (np.abs(rows.frame) > 2**53))[:1]:
            raise InputError(
                f"{rows.place(row)}: {rows.frame[row]:g} is not a frame number. "
                "If the column holds times, name it time_s or time_ms."
            )


def _check_one_curve(rows: Rows, members: Curve) -> None:
    """Refuse rows that share a filament and a frame but cannot be put in one order."""
    labels = "Give each filament its own label in a column named filament, and each image its own frame"
    if rows.order is not None:
        for i in np.flatnonzero(np.diff(rows.order[members]) == 0)[:1]:
            raise InputError(
                f"{rows.place(members[i + 1])}: point {rows.order[members[i]]:g} is already given for "
                f"{_describe(rows, members[i])}. {labels}; or remove the repeated row."
            )
    else:
        for i in np.flatnonzero(np.diff(members) != 1)[:1]:
            raise InputError(
                f"{rows.place(members[i + 1])}: the curve of {_describe(rows, members[0])} resumes here, "
                f"after other rows. {labels}; or number the points of each curve in a column named point."
            )
    if rows.time is not None:
        for row in members[rows.time[members] != rows.time[members[0]]][:1]:
            raise InputError(
                f"{rows.place(row)}: the time is {rows.time[row]:g}, but it is {rows.time[members[0]]:g} for "
                f"{_describe(rows, members[0])}. Give all points of a curve the same time."
            )


def _fault(rows: Rows, curve: Curve) -> str | None:
    points = rows.points[curve]
    steps = np.linalg.norm(np.diff(points[:, :2], axis=0), axis=1)
    steps = steps[steps > 0]
    if len(steps) == 0:
        return "with fewer than two distinct points"
    if (rows.closed is not None and rows.closed[curve[0]]) or (points[0] == points[-1]).all():
        return "that are closed loops"
    if steps.max() > _LARGEST_GAP * np.median(steps):
        return (
            f"with a gap of over {_LARGEST_GAP} times their usual spacing "
            "(a stray point, or two filaments under one label)"
        )
    return None


def _zigzags(points: Float[np.ndarray, "n dim"]) -> bool:
    """Shuffled points turn back about four times in five; a traced filament almost never does."""
    steps = np.diff(points, axis=0)
    reversals = np.count_nonzero((steps[1:] * steps[:-1]).sum(axis=1) < 0)
    return bool(reversals > max(1, (len(points) - 2) / 3))
