"""A table's columns, from a file or from memory, turned into rows of points."""

import re
import unicodedata
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Bool, Float, Int

from cytojax.errors import InputError
from cytojax.traces.columns import AXES, Column
from cytojax.traces.layout import Layout
from cytojax.traces.notes import Notes, quoted
from cytojax.traces.rows import Rows, numbered
from cytojax.traces.units import Unit, fold

# Each row's index among the distinct texts of a column, and those texts.
Labels = tuple[Int[np.ndarray, " rows"], tuple[str, ...]]
_FRAME_LABEL = re.compile(r"(?:frame|slice|timepoint) ?(\d{1,9})")


@dataclass(frozen=True)
class Table:
    """The columns that were read, by their positions, and the line of each row."""

    numbers: dict[int, Float[np.ndarray, " rows"]]
    texts: dict[int, Labels]
    line: Int[np.ndarray, " rows"]
    line_word: str = "line"


def rows_of(table: Table, layout: Layout, notes: Notes) -> Rows:
    """The points of a table."""
    numbers = {}
    for role, column in layout.roles.items():
        if role == "filament":
            continue
        # A column that is there but empty says no more than one that is absent.
        if role not in ("x", "y") and np.isnan(table.numbers[column.position]).all():
            notes.add(f"The column {quoted(column.heading)} is empty and was not used.")
        else:
            numbers[role] = table.numbers[column.position]
    if "filament" in layout.roles:
        filament, names = _filaments(table, layout.roles["filament"])
    else:
        filament, names = np.zeros(len(table.line), dtype=np.int32), numbered(1)
        if not layout.pairs:
            notes.add("There is no filament column, so all rows were read as one filament.")
    time_unit = layout.roles["time"].unit if "time" in numbers else None
    axes = [axis for axis in AXES if axis in numbers]
    rows = Rows(
        points=np.stack([numbers[axis] for axis in axes], axis=1) if axes else np.empty((0, 2)),
        length_units=tuple(layout.roles[axis].unit for axis in axes),
        filament=filament,
        names=names,
        line=table.line,
        line_word=table.line_word,
        frame=numbers.get("frame"),
        time=numbers.get("time"),
        time_unit=time_unit if isinstance(time_unit, float) else None,
        order=numbers.get("point"),
    )
    return _side_by_side(rows, table, layout, notes) if layout.pairs else rows


def _filaments(table: Table, column: Column) -> Labels:
    index, texts = table.texts[column.position]
    known: dict[str, int] = {}
    spelled = (" ".join(unicodedata.normalize("NFC", text).split()) for text in texts)
    index = np.array([known.setdefault(text, len(known)) for text in spelled], dtype=np.int32)[index]

    def place(name: str) -> str:
        return f"{table.line_word} {table.line[np.argmax(index == known[name])]}"

    if "" in known:
        raise InputError(f"{place('')}: the filament cell is empty. Label every row, or remove this one.")
    spellings: dict[str, str] = {}
    for name in known:
        first = spellings.setdefault(re.sub(r"^(\d+)[.,]0+$", r"\1", fold(name)), name)
        if first != name:
            raise InputError(
                f"{place(name)}: the labels {quoted(name)} and {quoted(first)} may mean one filament. "
                "Spell them the same, or clearly differently."
            )
    return index, tuple(known)


def _side_by_side(shared: Rows, table: Table, layout: Layout, notes: Notes) -> Rows:
    """The points of each pair of columns in turn, with the `shared` labels of their rows."""
    units = _common_units(layout)
    grid = np.array([[table.numbers[c.position] for c in axes.values()] for axes in layout.pairs.values()])
    present = ~np.isnan(grid[:, :2]).all(axis=1)
    labels = tuple(layout.pairs)
    along_rows = _one_row_per_curve(shared, layout)
    if along_rows:
        notes.add("Each row was read as one curve, with its points in the pairs of columns.")
        row, pair = np.nonzero(_up_to_last(present.T, np.zeros(len(labels))))
        places = np.array([int(label) if label.isdecimal() else -1 for label in (n[:9] for n in labels)])
        order = (places if len(set(places)) == len(places) else np.arange(len(labels)))[pair].astype(float)
    else:
        moment = next((m for m in (shared.frame, shared.time) if m is not None), shared.filament)
        pair, row = np.nonzero(_up_to_last(present, moment))
        empty = [label for label, cells in zip(labels, present, strict=True) if not cells.any()]
        notes.leave_out(len(empty), "filament", "with no points", quoted(empty[0]) if empty else "")
        order = row.astype(float) if shared.order is None else shared.order[row]
    rows = replace(
        shared,
        points=grid[pair, : 2 if np.isnan(grid[:, 2:]).all() else 3, row],
        length_units=units,
        filament=shared.filament[row],
        line=table.line[row],
        frame=None if shared.frame is None else shared.frame[row],
        time=None if shared.time is None else shared.time[row],
        order=order,
        format="row per curve" if along_rows else "column pairs",
    )
    if along_rows:
        return rows
    if "filament" in layout.roles:
        raise InputError(
            f"both the column {quoted(layout.roles['filament'].heading)} and the pairs of columns could tell "
            "the filaments apart. Rename or remove that column, or all pairs but one."
        )
    frames = [int(match[1]) for label in labels if (match := _FRAME_LABEL.fullmatch(fold(label)))]
    if len(frames) == len(labels) and shared.frame is None and shared.time is None:
        return replace(rows, frame=np.array(frames, dtype=float)[pair])
    return replace(rows, filament=pair, names=labels)


def _up_to_last(
    present: Bool[np.ndarray, "sets places"], curve: np.ndarray
) -> Bool[np.ndarray, "sets places"]:
    """Curves differ in length, so only the empty cells before a curve's last point count as missing."""
    begins = np.concatenate([[True], curve[1:] != curve[:-1]])
    places = np.arange(len(curve))
    last = np.maximum.reduceat(np.where(present, places, -1), places[begins], axis=1)
    return places <= last[:, np.cumsum(begins) - 1]


def _common_units(layout: Layout) -> tuple[Unit, ...]:
    first = layout.coordinates
    units = tuple(column.unit for column in first.values())
    for axes in layout.pairs.values():
        if tuple(column.unit for column in axes.values()) != units:
            raise InputError(
                f"the columns from {quoted(axes['x'].heading)} differ in their units or axes from those from "
                f"{quoted(first['x'].heading)}. Make them alike, or put them in separate files."
            )
    return units


def _one_row_per_curve(shared: Rows, layout: Layout) -> bool:
    """Whether no two rows share a filament and a frame, so that a column cannot run along a curve."""
    moment = shared.frame if shared.frame is not None else shared.time
    if shared.order is not None or len(layout.pairs) < 3:
        return False
    if moment is None:
        # A column of distinct labels that is only called "id" may well number the points.
        column = layout.roles.get("filament")
        return column is not None and column.rank < 3 and len(shared.names) == len(shared.filament)
    return len(np.unique(np.stack([shared.filament, moment]), axis=1).T) == len(moment)
