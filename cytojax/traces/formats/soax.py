"""SOAX's snake files: settings, a block of rows for each curve of one image, then junctions."""

import re
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from cytojax.errors import InputError
from cytojax.traces.curves import Rows
from cytojax.traces.notes import quoted
from cytojax.traces.sources import Source
from cytojax.traces.tables.cells import SPREADSHEET_ERROR, NumberColumns, is_number, loose_cells
from cytojax.traces.tables.delimited import find_header
from cytojax.traces.units import fold

NAME = "SOAX"
DESCRIPTION = "a SOAX snake file"
_FIELDS = ("snake", "point", "x", "y", "z")
_OPEN, _CLOSED = ["#1"], ["#0"]
_COMMENT_OR_JUNCTION = re.compile(rf"(?!{SPREADSHEET_ERROR})#(?!\d)|%|//|\[")


def recognises(source: Source) -> bool:
    head = [cells for line in source.head if (cells := loose_cells(line))]
    head = [cells for cells in head if not _COMMENT_OR_JUNCTION.match(cells[0])]
    if not any(a in (_OPEN, _CLOSED) and _is_point(b) for a, b in pairwise(head)):
        return False
    # Any other header makes it a table with comments such as "#1".
    header = find_header(source.head)
    return header is None or [fold(heading) for heading in header.headings[:2]] == ["s", "p"]


def read(source: Source) -> Rows:
    return read_snakes(source, lambda line, cells, rows: False)


def read_snakes(source: Source, takes: Callable[[int, list[str], int], bool]) -> Rows:
    """The curves, labelled by their own numbers.

    Args:
        takes: Is offered each line's number and cells, with the count of points so far, and says
            whether it took that line as its own.
    """
    numbers = NumberColumns(_FIELDS)
    starts: list[int] = []
    closed: list[bool] = []
    width = 0
    for number, line in enumerate(source.lines(), start=1):
        cells = loose_cells(line)
        if not cells or _COMMENT_OR_JUNCTION.match(cells[0]) or takes(number, cells, len(numbers)):
            continue
        if cells in (_OPEN, _CLOSED):
            starts.append(len(numbers))
            closed.append(cells == _CLOSED)
        elif closed and len(cells) == (width := width or len(cells)) >= len(_FIELDS):
            numbers.add(number, cells[: len(_FIELDS)])
        elif closed or _is_point(cells):
            raise InputError(
                f"line {number}: {quoted(line)} does not belong here. Each curve is a line with #1 or #0, "
                "then equally long rows that start with snake, point, x, y, z. Correct or remove it."
            )

    sizes = np.diff([*starts, len(numbers)])
    source.notes.leave_out((sizes == 0).sum(), "curve", "with no points")
    (snake, point, *axes), lines = numbers.finish()
    for row in np.flatnonzero(snake != np.repeat(snake[np.array(starts, int)[sizes > 0]], sizes[sizes > 0]))[
        :1
    ]:
        raise InputError(
            f"line {lines[row]}: the snake's number is missing, or changes within a curve. Correct it, or "
            "start the new curve with a line #1."
        )
    labels, index = np.unique_inverse(snake)
    return Rows(
        points=np.stack(axes, axis=1),
        length_units=("pixel",) * 3,
        filament=index,
        names=tuple(f"{label:.15g}" for label in labels),
        line=lines,
        order=point,
        closed=np.repeat(np.array(closed, dtype=bool), sizes),
        tracked=False,
    )


def _is_point(cells: list[str]) -> bool:
    return len(cells) >= len(_FIELDS) and all(map(is_number, cells[: len(_FIELDS)]))
