"""JFilament's snake files: settings, then a block of rows for each filament."""

import re

import numpy as np

from cytojax.errors import InputError
from cytojax.traces.cells import is_number, parse_columns, quoted
from cytojax.traces.rows import Rows
from cytojax.traces.source import Source

DESCRIPTION = "a JFilament snake file"
_FIELDS = ("frame", "point", "x", "y", "z")


def recognises(source: Source) -> bool:
    head = [cells for line in source.lines[:500] if (cells := _split(line))]
    return ["#"] in head and any(_is_point(cells) for cells in head[head.index(["#"]) :])


def read(source: Source) -> Rows:
    rows, lines, blocks = [], [], []
    closed: list[bool] = []
    previous: list[str] = []
    for number, line in enumerate(source.lines, start=1):
        cells = _split(line)
        if cells == ["#"]:
            closed.append(False)
        elif not cells or re.match(r"#(?!\d)", cells[0]) or not (closed or _is_point(cells)):
            continue
        elif previous == ["#"] and cells in (["0"], ["1"]):
            closed[-1] = cells == ["1"]
        elif closed and previous != ["#"] and len(cells) == len(_FIELDS):
            rows.append(cells)
            lines.append(number)
            blocks.append(len(closed) - 1)
        else:
            raise InputError(
                f"line {number}: {quoted(line)} does not belong here. In a JFilament file each filament is a "
                "line with #, a line with 0 or 1, then rows of frame, point, x, y, z. Correct or remove it."
            )
        previous = cells

    if empty := len(closed) - len(set(blocks)):
        source.notes.append(f"Left out {empty} filament(s) with no points.")
    if not rows:
        raise InputError("no rows of points follow the line with #.")
    numbers = parse_columns(dict(zip(_FIELDS, zip(*rows, strict=True), strict=True)), lines)
    return Rows(
        points=np.stack([numbers[axis] for axis in "xyz"], axis=1),
        length_units=("pixel",) * 3,
        filament=np.array(blocks),
        names=tuple(str(i + 1) for i in range(len(closed))),
        line=np.array(lines),
        frame=numbers["frame"],
        order=numbers["point"],
        closed=np.array(closed)[blocks],
    )


def _split(line: str) -> list[str]:
    """Cells between tabs, or between whatever a spreadsheet put in their place."""
    cells = line.replace('"', "").replace(";", " ").strip().rstrip(",").split()
    if len(cells) == 1 or any(cell.endswith(",") for cell in cells):
        return " ".join(cells).replace(",", " ").split()
    return cells


def _is_point(cells: list[str]) -> bool:
    return len(cells) == len(_FIELDS) and all(map(is_number, cells))
