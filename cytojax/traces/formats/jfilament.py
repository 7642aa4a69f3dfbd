"""JFilament's snake files: settings, then a block of rows for each filament."""

import re
from itertools import pairwise

import numpy as np

from cytojax.errors import InputError
from cytojax.traces.curves import Rows, numbered
from cytojax.traces.notes import quoted
from cytojax.traces.sources import Source
from cytojax.traces.tables.cells import SPREADSHEET_ERROR, NumberColumns, is_number, loose_cells

_FIELDS = ("frame", "point", "x", "y", "z")
_FLAGS = [[digit + ending] for digit in "01" for ending in ("", ".0", ",0")]
_COMMENT = re.compile(rf"(?!{SPREADSHEET_ERROR})#(?!\d)|%|//")


def read(source: Source) -> Rows | None:
    if not _recognised(source):
        return None
    numbers = NumberColumns(_FIELDS)
    starts: list[int] = []
    closed: list[bool] = []
    previous: list[str] = []
    for number, line in enumerate(source.lines(), start=1):
        cells = loose_cells(line)
        if not cells or (cells != ["#"] and _COMMENT.match(cells[0])):
            continue
        if previous == ["#"] and cells in _FLAGS:
            starts.append(len(numbers))
            closed.append(cells[0][0] == "1")
        elif closed and previous != ["#"] and len(cells) == len(_FIELDS):
            numbers.add(number, cells)
        elif cells != ["#"] and (closed or _is_point(cells)):
            raise InputError(
                f"line {number}: {quoted(line)} does not belong here. In a JFilament file each filament is a "
                "line with #, a line with 0 or 1, then rows of frame, point, x, y, z. Correct or remove it."
            )
        previous = cells

    sizes = np.diff([*starts, len(numbers)])
    source.notes.leave_out((sizes == 0).sum(), "filament", "with no points")
    columns = dict(zip((*_FIELDS, "line"), numbers.finish(), strict=True))
    columns["closed"] = np.repeat(np.array(closed, dtype=bool), sizes)
    labels = np.repeat(np.arange(len(sizes)), sizes), numbered(len(sizes))
    return Rows.from_columns("JFilament", columns, labels, "pixel")


def _recognised(source: Source) -> bool:
    head = [cells for line in source.head if (cells := loose_cells(line))]
    head = [cells for cells in head if cells == ["#"] or not _COMMENT.match(cells[0])]
    # A table of five columns may have an empty comment too, but then no 0 or 1 follows.
    starts = [i for i, (a, b) in enumerate(pairwise(head)) if a == ["#"] and b in _FLAGS]
    return bool(starts) and any(map(_is_point, head[starts[0] :]))


def _is_point(cells: list[str]) -> bool:
    return len(cells) == len(_FIELDS) and all(map(is_number, cells))
