"""The file that Cytosim writes for `report fiber:point`: a block of rows for each time, in µm and s."""

import re
from dataclasses import replace

import numpy as np

from cytojax.errors import InputError
from cytojax.traces.curves import Rows, by_number
from cytojax.traces.notes import quoted
from cytojax.traces.sources import Source
from cytojax.traces.tables.cells import NumberColumns, is_number, loose_cells
from cytojax.traces.tables.delimited import COMMENT, find_header
from cytojax.traces.units import LENGTHS, TIMES


def read(source: Source) -> Rows | None:
    if not _recognised(source):
        return None
    times = NumberColumns(["time"])
    numbers, starts, ended, headings, width = None, [], [], [], 0
    for number, line in enumerate(source.lines(), start=1):
        cells = loose_cells(line)
        if (words := _comment(cells)) is not None:
            if stamp := _time(words):
                times.add(number, [stamp])
                starts.append(len(numbers or ()))
                ended.append(False)
            elif words == ["end"] and ended:
                ended[-1] = True
            elif "posx" in words:
                headings = words
        elif cells and not COMMENT.match(cells[0]) and (starts or all(map(is_number, cells))):
            if numbers is None:
                width, dim = len(cells), _dimension(headings, len(cells), number)
                numbers = NumberColumns(["identity", *"xyz"[:dim]])
            if len(cells) != width or not starts or ended[-1]:
                raise InputError(
                    f"line {number}: {quoted(line.strip())} does not belong here. Each time is a line '% "
                    "time', then equally long rows of identity, x, y, [z], curvature, then '% end'. Correct "
                    "or remove it."
                )
            numbers.add(number, cells[: 1 + dim])
    if numbers is None:
        raise InputError("no rows of points follow the line '% time'.")

    sizes = np.diff([*starts, len(numbers)])
    stamps, at = times.finish()
    _check_times(stamps, at)
    identity, *axes, lines = numbers.finish()
    for row in np.flatnonzero(np.isnan(identity))[:1]:
        raise InputError(
            f"line {lines[row]}: the fiber's identity is missing. Fill it in, or remove the row."
        )
    kept = slice(None)
    if any(ended) and not ended[-1]:
        source.notes.leave_out(1, "frame", "with no '% end', so perhaps cut short", f"on line {at[-1]}")
        kept = slice(starts[-1])
    columns = dict(zip("xyz", axes, strict=False), line=lines, time=np.repeat(stamps, sizes))
    columns["closed"] = np.zeros(len(lines), dtype=bool)
    columns = {name: values[kept] for name, values in columns.items()}
    rows = Rows.from_columns("Cytosim report", columns, by_number(identity[kept]), LENGTHS["um"])
    return replace(rows, time_unit=TIMES["s"])


def _recognised(source: Source) -> bool:
    if not any(_time(_comment(loose_cells(line))) for line in source.head if "%" in line):
        return False
    # A table may have such a comment too, but has a header of its own.
    header = find_header(source.head)
    return header is None or "posx" in (heading.lower() for heading in header.headings)


def _comment(cells: list[str]) -> list[str] | None:
    """The words of a line that starts with %."""
    return " ".join(cells).lower()[1:].split() if cells and cells[0].startswith("%") else None


def _time(words: list[str] | None) -> str | None:
    text = re.sub(r"^time,", "time ", " ".join(words or ())).split()
    return text[1] if len(text) == 2 and text[0] == "time" and is_number(text[1]) else None


def _dimension(headings: list[str], width: int, line: int) -> int:
    """The last column is the curvature, unless a line of headings says otherwise."""
    dim = sum(axis in headings for axis in ("posx", "posy", "posz")) or max(2, width - 2)
    if dim not in (2, 3) or not 1 <= width - dim <= 2 or headings[1:2] not in ([], ["posx"]):
        raise InputError(
            f"line {line}: these {width} columns are not identity, x, y, [z], curvature. Of Cytosim's "
            "reports, only fiber:point holds the curves."
        )
    return dim


def _check_times(stamps: np.ndarray, lines: np.ndarray) -> None:
    order = np.argsort(stamps, kind="stable")
    for i in np.flatnonzero(np.diff(stamps[order]) == 0)[:1]:
        raise InputError(
            f"line {lines[order[i + 1]]}: time {stamps[order[i]]:g} is already given on line "
            f"{lines[order[i]]}. Cytosim appends to an old report: remove the earlier run's part."
        )
