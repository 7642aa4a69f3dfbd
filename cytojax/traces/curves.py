"""Rows of points, as every format gives them, and the curves that they are grouped into."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np
from jaxtyping import Bool, Float, Int

from cytojax.errors import InputError
from cytojax.traces import geometry, limits
from cytojax.traces.geometry import Indices, Offsets, Points, Stack
from cytojax.traces.notes import Notes, quoted
from cytojax.traces.units import TimeUnit, Unit

AXES = ("x", "y", "z")
# Each entry's index among the distinct labels, and those labels.
Labels = tuple[Indices, tuple[str, ...]]
Columns = dict[str, np.ndarray]
PerCurve = Bool[np.ndarray, " curves"]
_LARGEST_GAP = 10
_FEWEST_RING_POINTS = 8
_ROUND = 0.75


@dataclass(frozen=True, eq=False)
class _Labelled:
    """Points in a file's own units, with labels for each entry: each row, or each curve.

    Attributes:
        format: The name of the file's format.
        length_units: The unit of each axis.
        filament: Each entry's index in `names`.
        frame, time: None where the file has none.
        line: Each entry's line in the file, for messages, in which it is called `line_word`.
        tracked: False if labels only tell the curves of one frame apart, and do not follow filaments.
        untracked: The labels of curves that the tracker put in none of its tracks.
    """

    format: str
    points: Points
    length_units: tuple[Unit, ...]
    filament: Indices
    names: tuple[str, ...]
    frame: np.ndarray | None = None
    time: Float[np.ndarray, " entries"] | None = None
    time_unit: TimeUnit = None
    line: Int[np.ndarray, " entries"] | None = None
    line_word: str = "line"
    tracked: bool = True
    untracked: frozenset[str] = frozenset()

    @property
    def stamps(self) -> np.ndarray | None:
        """The frames, or failing those the times."""
        return self.time if self.frame is None else self.frame

    def labels(self, which: np.ndarray) -> dict[str, Any]:
        """The labels of these entries, as arguments for `replace`."""
        labels = {"filament": self.filament, "frame": self.frame, "time": self.time, "line": self.line}
        return {name: values[which] for name, values in labels.items() if values is not None}


@dataclass(frozen=True, eq=False)
class Rows(_Labelled):
    """An entry for each point, in the order of the file. A missing coordinate is NaN.

    Attributes:
        order: The place of each point along its curve, if the file gives it.
        closed: Whether the point's curve is a loop, if the format marks loops.
    """

    order: Float[np.ndarray, " rows"] | None = None
    closed: Bool[np.ndarray, " rows"] | None = None

    @classmethod
    def from_columns(cls, format: str, columns: Columns, labels: Labels, unit: Unit = None) -> Self:
        """From whichever of the columns x, y, z, frame, time, point, line and closed there are."""
        axes = [columns[axis] for axis in AXES if axis in columns]
        points = np.stack(axes, axis=1) if axes else np.empty((0, 2))
        rest: dict[str, Any] = {name: columns.get(name) for name in ("frame", "time", "line", "closed")}
        return cls(format, points, (unit,) * len(axes), *labels, order=columns.get("point"), **rest)

    def place(self, row: int) -> str:
        """Where a row is in the file."""
        return self.describe(row) if self.line is None else f"{self.line_word} {self.line[row]}"

    def describe(self, row: int) -> str:
        """The curve that a row belongs to."""
        frame = "" if self.frame is None else f" in frame {self.frame[row]:.0f}"
        place = "" if self.line is None else f" at {self.place(row)}"
        return f"filament {quoted(self.names[self.filament[row]])}{frame}{place}"


@dataclass(frozen=True, eq=False, kw_only=True)
class Curves(_Labelled):
    """An entry for each curve, laid out as in `Traces`, but in any units."""

    offsets: Offsets

    def __len__(self) -> int:
        return len(self.filament)

    @property
    def movie(self) -> bool:
        """Whether some filament has more than one curve."""
        return len(self.names) < len(self)

    @property
    def physical(self) -> bool:
        """Whether the size of every axis's unit is known."""
        return all(isinstance(unit, float) for unit in self.length_units)

    @property
    def moments(self) -> Int[np.ndarray, " curves"]:
        """Each curve's place among the distinct `stamps`."""
        return np.zeros(len(self), dtype=int) if self.stamps is None else np.unique_inverse(self.stamps)[1]

    @property
    def frames(self) -> Int[np.ndarray, " curves"]:
        """Each curve's frame, or failing that its moment."""
        return self.moments if self.frame is None else self.frame

    def place(self, curve: int) -> str:
        if self.line is None:
            return f"filament {quoted(self.names[self.filament[curve]])}"
        return f"{self.line_word} {self.line[curve]}"

    def take(self, which: Indices) -> Self:
        """These curves, whose filaments must each stand together, and the names that they use."""
        points, offsets = geometry.taken(self.points, self.offsets, which)
        begins = np.diff(self.filament[which], prepend=-1) != 0
        names = tuple(self.names[i] for i in self.filament[which][begins])
        labels = self.labels(which) | {"filament": np.cumsum(begins) - 1}
        return replace(self, points=points, offsets=offsets, names=names, **labels)

    def relabelled(self, filament: Int[np.ndarray, " curves"], names: Sequence[str]) -> Self:
        """The curves under other labels, sorted again."""
        return replace(self, filament=filament, names=tuple(names)).take(np.lexsort((self.moments, filament)))


def numbered(count: int) -> tuple[str, ...]:
    """Names for filaments that have none."""
    return tuple(str(i + 1) for i in range(count))


def indexed(labels: Iterable[str]) -> Labels:
    """Labels from texts, in order of appearance."""
    known: dict[str, int] = {}
    return np.array([known.setdefault(label, len(known)) for label in labels]), tuple(known)


def by_number(numbers: np.ndarray) -> Labels:
    """Labels from the numbers that a program gives its curves."""
    distinct, index = np.unique_inverse(numbers)
    return index, tuple(f"{number:.15g}" for number in distinct)


def natural_key(name: str) -> tuple[str, str]:
    """Sorts "MT2" before "MT10"."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name.casefold()), name


def group_curves(rows: Rows, notes: Notes) -> Curves:
    """The usable curves, sorted by the name of their filament and then by frame."""
    if not len(rows.points):
        return Curves(rows.format, rows.points, (), rows.filament, (), offsets=np.zeros(1, dtype=int))
    limits.check_points(len(rows.points))
    _check_numbers(rows)
    order, offsets = _sorted(rows)
    firsts = order[offsets[:-1]]
    points, complete = rows.points[order], ~np.isnan(rows.points).any(axis=1)
    missing = f"at {rows.place(int(complete.argmin()))}"
    notes.leave_out((~complete).sum(), "point", "with a missing coordinate", missing)
    followed = len(firsts) == len(order) > len(np.unique(rows.filament[firsts])) and rows.tracked
    points, offsets = geometry.keeping(points, offsets, complete[order])

    if followed:
        notes.add("Each label has one point in each frame, so these are tracks of points, not curves.")
        kept = np.flatnonzero(np.diff(offsets))
    else:
        kept = _sound_curves(rows, points, offsets, firsts, notes)
    found = {field.name: getattr(rows, field.name) for field in fields(_Labelled)} | rows.labels(firsts)
    found |= {"points": points, "length_units": rows.length_units[: points.shape[1]]}
    if rows.frame is not None:
        found["frame"] = found["frame"].astype(np.int64)
    return _flattened(Curves(**found, offsets=offsets).take(kept), followed)


def _check_numbers(rows: Rows) -> None:
    for name, column in (("frame", rows.frame), ("time", rows.time), ("point", rows.order)):
        if column is not None and np.isnan(column).any():
            place = rows.place(int(np.isnan(column).argmax()))
            raise InputError(f"{place}: the {name} is missing. Fill it in on every row, or remove the row.")
    for name, column in (("a coordinate", rows.points), ("the time", rows.time), ("the point", rows.order)):
        if column is not None and (huge := np.abs(column) >= limits.LARGEST).any():
            place = rows.place(int(huge.reshape(len(huge), -1).any(axis=1).argmax()))
            raise InputError(f"{place}: {name} is infinite or far too large. Correct or remove it.")
    if rows.frame is not None:
        for row in np.flatnonzero((rows.frame != np.round(rows.frame)) | (np.abs(rows.frame) > 2**53))[:1]:
            raise InputError(
                f"{rows.place(row)}: {rows.frame[row]:g} is not a frame number. "
                "If the column holds times, name it time_s or time_ms."
            )


def _sorted(rows: Rows) -> tuple[Indices, Offsets]:
    """The rows in an order that does not depend on the file's, and where each curve starts in it."""
    natural = [natural_key(name) for name in rows.names]
    rank = np.argsort(sorted(range(len(natural)), key=natural.__getitem__)).astype(np.int32)
    keys = [rank[rows.filament], *([] if rows.stamps is None else [rows.stamps])]
    order = np.lexsort((keys if rows.order is None else [*keys, rows.order])[::-1])
    same = np.all([np.diff(key[order]) == 0 for key in keys], axis=0)
    offsets = np.concatenate([[0], np.flatnonzero(~same) + 1, [len(order)]])
    _check_each_curve(rows, order, same, offsets)
    return order, offsets


def _check_each_curve(rows: Rows, order: Indices, same: np.ndarray, offsets: Offsets) -> None:
    """Refuse rows that share a filament and a frame but cannot be put in one order."""

    def first_of(i: int) -> int:
        return order[offsets[np.searchsorted(offsets, i, side="right") - 1]]

    labels = "Give each filament its own label in a column named filament, and each image its own frame"
    if rows.order is not None:
        twice = np.flatnonzero(same & (np.diff(rows.order[order]) == 0))
        # A row that is merely repeated does no harm.
        first, second = order[twice], order[twice + 1]
        for i in twice[(second != first + 1) | (rows.points[first] != rows.points[second]).any(axis=1)][:1]:
            raise InputError(
                f"{rows.place(order[i + 1])}: point {rows.order[order[i]]:g} is already given for "
                f"{rows.describe(order[i])}. {labels}; or remove the repeated row."
            )
    else:
        for i in np.flatnonzero(same & (np.diff(order) != 1))[:1]:
            raise InputError(
                f"{rows.place(order[i + 1])}: the curve of {rows.describe(first_of(i))} resumes here, "
                f"after other rows. {labels}; or number the points of each curve in a column named point."
            )
    if rows.time is not None:
        for i in np.flatnonzero(same & (np.diff(rows.time[order]) != 0))[:1]:
            row, start = order[i + 1], first_of(i)
            raise InputError(
                f"{rows.place(row)}: the time is {rows.time[row]:g}, but it is {rows.time[start]:g} for "
                f"{rows.describe(start)}. Give all points of a curve the same time."
            )


def _sound_curves(rows: Rows, points: Points, offsets: Offsets, firsts: Indices, notes: Notes) -> Indices:
    """The curves that are one open filament. Each of the others is left out under one reason."""
    points, offsets = geometry.without_repeats(points, offsets)
    single = np.diff(offsets) < 2
    closed, broken, zigzag = np.zeros((3, len(single)), dtype=bool)
    for batch, stack in geometry.stacks(points, offsets, fewest=3):
        closed[batch] = (stack[:, 0] == stack[:, -1]).all(axis=1)
        # Where the file marks which curves are closed, it is believed about those that only nearly are.
        if rows.closed is None:
            closed[batch] |= _rings(stack)
        # z may be in another unit than x and y.
        broken[batch] = _have_gaps(stack[..., :2])
        zigzag[batch] = _zigzags(stack)
    if rows.closed is not None:
        closed |= rows.closed[firsts]
    faults = {
        "with fewer than two distinct points": single,
        "that are closed loops": closed & ~single,
        f"with a gap of over {_LARGEST_GAP} times their usual spacing "
        "(a stray point, or two filaments under one label)": broken & ~closed,
    }
    for reason, faulty in faults.items():
        notes.leave_out(faulty.sum(), "curve", reason, rows.describe(firsts[faulty.argmax()]))
    if (zigzag := zigzag & ~closed & ~broken).any():
        notes.add(
            f"{zigzag.sum()} curve(s) turn back at over a third of their points; first: "
            f"{rows.describe(firsts[zigzag.argmax()])}. Check that the points are in order along the "
            "filament."
        )
    return np.flatnonzero(~(single | closed | broken))


def _rings(stack: Stack) -> PerCurve:
    """Loops saved without their first point again: one more step, straight on, would close them."""
    if stack.shape[1] < _FEWEST_RING_POINTS:
        return np.zeros(len(stack), dtype=bool)
    closing = stack[:, 0] - stack[:, -1]
    steps = geometry.step_lengths(stack)
    near = np.linalg.norm(closing, axis=1) < 1.5 * np.median(steps, axis=1)
    # The ends of a long floppy chain may meet by chance, but it is a tangle and not a ring.
    radius = np.linalg.norm(stack - stack.mean(axis=1, keepdims=True), axis=2).mean(axis=1)
    near &= 2 * np.pi * radius > _ROUND * steps.sum(axis=1)
    leaving, arriving = stack[:, 2] - stack[:, 0], stack[:, -1] - stack[:, -3]
    pairs = (leaving, arriving), (leaving, closing), (arriving, closing)
    return near & np.all([(a * b).sum(axis=1) >= 0 for a, b in pairs], axis=0) & ~_zigzags(stack)


def _have_gaps(stack: Stack) -> PerCurve:
    steps = np.sort(geometry.step_lengths(stack), axis=1)
    # A stray point makes two long steps. Without them, the mean serves where points come in close pairs.
    usual = np.median(steps, axis=1)
    if steps.shape[1] > 2:
        usual = np.maximum(usual, steps[:, :-2].mean(axis=1))
    return (steps[:, -1] > _LARGEST_GAP * usual) & (usual > 0)


def _zigzags(stack: Stack) -> PerCurve:
    """Shuffled points turn back about four times in five; a traced filament almost never does."""
    steps = np.diff(stack, axis=1)
    reversals = ((steps[:, 1:] * steps[:, :-1]).sum(axis=2) < 0).sum(axis=1)
    return reversals > max(1, (stack.shape[1] - 2) / 3)


def _flattened(curves: Curves, followed: bool) -> Curves:
    """Without z, if that is constant along every curve, or along every track of points."""
    if curves.points.shape[1] == 2:
        return curves
    changes = np.diff(curves.points[:, 2]) != 0
    changes[np.flatnonzero(np.diff(curves.filament)) if followed else curves.offsets[1:-1] - 1] = False
    if changes.any():
        return curves
    return replace(curves, points=curves.points[:, :2].copy(), length_units=curves.length_units[:2])
