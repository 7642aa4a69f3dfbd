"""Tidy tables: a header, then one row per point."""

import csv
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cytojax.errors import InputError
from cytojax.traces.cells import check_thousands, is_number, parse_columns, quoted
from cytojax.traces.columns import AXES, Column, choose_columns, names_coordinates, understand
from cytojax.traces.rows import Rows
from cytojax.traces.source import Source
from cytojax.traces.units import fold

DESCRIPTION = "a CSV table whose header names x and y, such as filament,frame,time_s,x_um,y_um"
_SEPARATORS = ("\t", ";", ",", "|", " ")
_COMMENT = re.compile(r'\s*"?(#|%|//)')
_MOST_TITLE_LINES = 500


class _Header(NamedTuple):
    line: int
    separator: str
    headings: list[str]


def recognises(source: Source) -> bool:
    return _find_header(source.lines) is not None


def read(source: Source) -> Rows:
    header = _find_header(source.lines)
    assert header is not None
    header = _with_row_of_units(source.lines, header)
    columns = choose_columns(header.headings, header.line)
    used = {column.position for column in columns.values()}
    if unused := [quoted(h) for i, h in enumerate(header.headings) if h and i not in used]:
        more = f" and {len(unused) - 12} more" if len(unused) > 12 else ""
        source.notes.append(f"Columns not used: {', '.join(unused[:12])}{more}.")

    lines: list[int] = []
    cells: dict[str, list[str]] = {role: [] for role in columns}
    for line, row in _records(source, header, columns):
        lines.append(line)
        for role, column in columns.items():
            cells[role].append(row[column.position])
    if not lines:
        raise InputError(f"no rows of points follow the header on line {header.line}.")

    filament, names = _labels(source, cells.pop("filament", None), lines)
    numbers = parse_columns(cells, lines)
    check_thousands(cells, lines, header.separator, source.notes)
    # A column that is there but empty says no more than one that is absent.
    for role in [role for role in numbers if role not in ("x", "y") and np.isnan(numbers[role]).all()]:
        source.notes.append(f"The column {quoted(columns[role].heading)} is empty and was not used.")
        del numbers[role]
    axes = [axis for axis in AXES if axis in numbers]
    time_unit = columns["time"].unit if "time" in numbers else None
    return Rows(
        points=np.stack([numbers[axis] for axis in axes], axis=1),
        length_units=tuple(columns[axis].unit for axis in axes),
        filament=filament,
        names=names,
        line=np.array(lines),
        frame=numbers.get("frame"),
        time=numbers.get("time"),
        time_unit=time_unit if isinstance(time_unit, float) else None,
        order=numbers.get("point"),
    )


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = " ".join(line.split())
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    except csv.Error:
        return []


def _header_at(number: int, line: str) -> _Header | None:
    line = re.sub(r"^ *(#|%|//)+ *", "", line[:100_000])
    if "x" not in line.lower():
        return None
    for separator in _SEPARATORS:
        # With spaces between the columns, "x (nm)" is still one heading.
        headings = _split(re.sub(r" +(?=[(\[])", "", line) if separator == " " else line, separator)
        if names_coordinates(headings):
            return _Header(number, separator, headings)
    return None


def _find_header(lines: list[str]) -> _Header | None:
    """The last line that names x and y before the numbers start, since a title may name them too."""
    found, commented = None, False
    for number, line in enumerate(lines[:_MOST_TITLE_LINES], start=1):
        comment = _COMMENT.match(line) is not None
        if header := _header_at(number, line):
            # NumPy writes the header as a comment, but any other header outranks a comment.
            if found is None or commented or not comment:
                found, commented = header, comment
        elif found and sum(map(is_number, _split(line, found.separator))) >= 2:
            break
    return found


def _with_row_of_units(lines: list[str], header: _Header) -> _Header:
    """Join a second header row, such as ",s,µm,µm", to the first."""
    below = _split(lines[header.line], header.separator) if header.line < len(lines) else []
    joined = list(header.headings)
    for i, (heading, unit) in enumerate(zip(header.headings, below, strict=False)):
        column = understand(i, f"{heading} {unit}")
        if unit and column and column.unit:
            joined[i] = column.heading
    if joined == header.headings or any(map(is_number, below)):
        return header
    return _Header(header.line + 1, header.separator, joined)


def _body(source: Source, header: _Header, columns: dict[str, Column]) -> list[str]:
    """The lines under the header, with comments blanked so that the others keep their numbers."""
    body = source.lines[header.line :]
    comments = [i for i, line in enumerate(body) if _COMMENT.match(line)]

    def holds_point(line: str) -> bool:
        row = _split(line.lstrip("#%/ ") if header.separator == " " else line, header.separator)
        positions = [columns[axis].position for axis in "xy"]
        return max(positions) < len(row) and all(is_number(row[i].lstrip("#%/")) for i in positions)

    disabled = [i for i in comments if holds_point(body[i])]
    if disabled and sum(map(holds_point, body)) == len(disabled):
        # No table is all comments: these rows begin with labels such as "#1".
        comments, disabled = sorted(set(comments) - set(disabled)), []
    if disabled:
        source.notes.append(
            f"Left out {len(disabled)} row(s) of points marked as comments, "
            f"first on line {header.line + 1 + disabled[0]}."
        )
    for i in comments:
        body[i] = ""
    return [" ".join(line.split(" #")[0].split()) for line in body] if header.separator == " " else body


def _records(source: Source, header: _Header, columns: dict[str, Column]) -> Iterator[tuple[int, list[str]]]:
    """The line number and the cells of each row of points."""
    body = _body(source, header, columns)
    width = max(i for i, heading in enumerate(header.headings) if heading) + 1
    needed = width if header.separator == " " else max(column.position for column in columns.values()) + 1
    x = columns["x"]
    reader = csv.reader(body, delimiter=header.separator, skipinitialspace=True)
    done = 0
    try:
        for row in reader:
            line, spanned, done = header.line + done + 1, body[done : reader.line_num], reader.line_num
            # A quoted cell may hold a line break, but a stray quotation mark swallows whole rows.
            if len(spanned) > 1 and sum(text.count(header.separator) >= width - 1 for text in spanned) > 1:
                raise InputError(f"line {line}: a quotation mark is not closed. Close or remove it.")
            if not "".join(row).strip():
                continue
            if len(row) > x.position and fold(row[x.position]) == fold(x.heading):
                _check_repeated_header(row, header, line)
                continue
            if len(row) < needed or "".join(row[width:]).strip():
                fix = "Complete the row, remove it, or start it with # to make it a comment."
                if len(row) > width:
                    fix = "Give every column a heading; with decimal commas, separate columns by semicolons."
                raise InputError(
                    f"line {line}: {quoted(body[line - header.line - 1])} has {len(row)} cell(s), "
                    f"but the header on line {header.line} has {width}. {fix}"
                )
            yield line, row
    except csv.Error as error:
        raise InputError(
            f"line {header.line + done + 1}: a cell is too long, or its quotation mark is not closed. "
            "Correct or remove the row."
        ) from error


def _check_repeated_header(row: list[str], header: _Header, line: int) -> None:
    if [fold(cell) for cell in row if cell.strip()] != [fold(cell) for cell in header.headings if cell]:
        raise InputError(
            f"line {line}: this header differs from that on line {header.line}. Give the tables the same "
            "columns and units, or put them in separate files."
        )


def _labels(source: Source, cells: list[str] | None, lines: list[int]) -> tuple[np.ndarray, tuple[str, ...]]:
    if cells is None:
        source.notes.append("There is no filament column, so all rows were read as one filament.")
        return np.zeros(len(lines), dtype=np.int64), ("1",)
    known: dict[str, int] = {}
    index = np.array([known.setdefault(" ".join(cell.split()), len(known)) for cell in cells])
    if "" in known:
        line = lines[int(np.argmax(index == known[""]))]
        raise InputError(f"line {line}: the filament cell is empty. Label every row, or remove this one.")
    spellings: dict[str, str] = {}
    for name in known:
        first = spellings.setdefault(re.sub(r"^(\d+)[.,]0+$", r"\1", fold(name)), name)
        if first != name:
            raise InputError(
                f"line {lines[int(np.argmax(index == known[name]))]}: the labels {quoted(name)} and "
                f"{quoted(first)} may mean one filament. Spell them the same, or clearly differently."
            )
    return index, tuple(known)
