"""The rows under a header in a text file, read one at a time so that only their numbers are kept."""

import csv
from array import array
from collections.abc import Collection, Iterator
from itertools import islice
from operator import itemgetter

import numpy as np

from cytojax.errors import InputError
from cytojax.traces.cells import NumberColumns, is_number
from cytojax.traces.header import COMMENT, Header, split
from cytojax.traces.layout import Layout, choose_layout
from cytojax.traces.notes import quoted
from cytojax.traces.rows import Rows
from cytojax.traces.source import Source
from cytojax.traces.spreadsheet_text import unguarded
from cytojax.traces.table import Table, rows_of
from cytojax.traces.units import fold


def read_points(source: Source, header: Header) -> Rows:
    """The points of a table in any layout."""
    layout = choose_layout(header.headings, header.above, _place(header), source.notes)
    return rows_of(read_table(source, header, layout), layout, source.notes)


def read_table(source: Source, header: Header, layout: Layout, also_texts: Collection[int] = ()) -> Table:
    """The layout's columns, and as text those at the positions `also_texts`."""
    numeric = [column for column in layout.columns if column.role != "filament"]
    textual = [*also_texts, *(column.position for column in layout.columns if column.role == "filament")]
    numbers = NumberColumns(
        [quoted(column.heading) if layout.pairs else column.role for column in numeric],
        [i for i, column in enumerate(numeric) if column.role in ("x", "y")],
    )
    pick = itemgetter(*(column.position for column in numeric))
    texts: list[tuple[int, dict[str, int], array[int]]] = [(i, {}, array("i")) for i in textual]
    for line, row in _Body(source, header, layout, textual).records():
        numbers.add(line, pick(row))
        for position, known, index in texts:
            index.append(known.setdefault(row[position], len(known)))
    if not len(numbers):
        raise InputError(f"no rows of points follow the header on line {header.line}.")
    columns, lines = numbers.finish()
    numbers.check_thousands(header.separator, source.notes)
    return Table(
        numbers={column.position: values for column, values in zip(numeric, columns, strict=True)},
        texts={position: (np.array(index), tuple(map(unguarded, known))) for position, known, index in texts},
        line=lines,
    )


def _place(header: Header) -> str:
    return f"line {header.line}" if header.line else "--columns"


class _Body:
    """The lines under a header."""

    def __init__(self, source: Source, header: Header, layout: Layout, textual: Collection[int]) -> None:
        self.source, self.header = source, header
        self.x, self.y = layout.coordinates["x"], layout.coordinates["y"]
        self.width = len(header.headings)
        while header.line and not header.headings[self.width - 1]:
            self.width -= 1
        self.needed = max([*textual, *(column.position for column in layout.columns)]) + 1
        self.ragged = bool(layout.pairs) and header.separator != " "
        if header.separator == " " or not header.line:
            # With no separator or no heading to show which cell is missing, none may be.
            self.needed = self.width
        self.spanned: list[str] = []

    def records(self) -> Iterator[tuple[int, list[str]]]:
        """The line number and the cells of each row of points."""
        reader = csv.reader(self._lines(), delimiter=self.header.separator, skipinitialspace=True)
        line, width, x, spanned = self.header.last + 1, self.width, self.x.position, self.spanned
        try:
            for row in reader:
                # Nearly every row is whole and has a number for x, and needs no closer look.
                usual = len(spanned) == 1 and len(row) == width and row[x][-1:].isdigit()
                if (usual and row[x][0] in "-.0123456789") or self._is_record(row, line):
                    yield line, row
                line += len(spanned)
                spanned.clear()
        except csv.Error as error:
            raise InputError(
                f"line {line}: a cell is too long, or its quotation mark is not closed. "
                "Correct or remove the row."
            ) from error

    def _lines(self) -> Iterator[str]:
        """The lines with comments blanked, so that the others keep their numbers."""
        # No table is all comments: then its rows begin with labels such as "#1".
        rows = filter(self._holds_point, islice(self.source.lines(), self.header.last, None))
        labelled = all(map(COMMENT.match, rows))
        disabled, first, spaces = 0, 0, self.header.separator == " "
        body = islice(self.source.lines(), self.header.last, None)
        for number, line in enumerate(body, start=self.header.last + 1):
            if not line[:1].isalnum() and COMMENT.match(line) and not self.spanned:
                point = self._holds_point(line)
                if not (point and labelled):
                    disabled, first, line = disabled + point, first or number * point, ""
            elif spaces:
                line = line.split(" #")[0]
            line = " ".join(line.split()) if spaces else line
            self.spanned.append(line)
            yield line
        self.source.notes.leave_out(disabled, "row", "of points marked as comments", f"on line {first}")

    def _holds_point(self, line: str) -> bool:
        separator = self.header.separator
        row = split(line.lstrip("#%/ ") if separator == " " else line, separator)
        positions = self.x.position, self.y.position
        return max(positions) < len(row) and all(is_number(row[i].lstrip("#%/")) for i in positions)

    def _is_record(self, row: list[str], line: int) -> bool:
        """Whether an unusual row holds a point. A short one is filled up, if it may be short."""
        header, width = self.header, self.width
        # A quoted cell may hold a line break, but a stray quotation mark swallows whole rows.
        if sum(text.count(header.separator) >= width - 1 for text in self.spanned) > 1:
            raise InputError(f"line {line}: a quotation mark is not closed. Close or remove it.")
        if not "".join(row).strip():
            return False
        x = row[self.x.position] if len(row) > self.x.position else ""
        if x and not is_number(x) and header.line and self._repeats_header(row, line):
            return False
        if self.ragged:
            row += [""] * (width - len(row))
        # A last column may lack a heading, unless its cells could come of splitting at decimal commas.
        unnamed = len(row) == len(header.headings) == width + 1 and (
            header.separator != "," or "." in "".join(row)
        )
        if len(row) < self.needed or ("".join(row[width:]).strip() and not unnamed):
            fix = "Complete the row, remove it, or start it with # to make it a comment."
            if len(row) > width:
                fix = "Give every column a heading; with decimal commas, separate columns by semicolons."
            owner = f"the header on line {header.line}" if header.line else "the table"
            raise InputError(
                f"line {line}: {quoted(self.spanned[0])} has {len(row)} cell(s), but {owner} has {width}. "
                f"{fix}"
            )
        return True

    def _repeats_header(self, row: list[str], line: int) -> bool:
        header = self.header
        lines = self.source.head[header.line - 1 : header.last]
        own = [header.headings, *(split(text, header.separator) for text in lines)]
        if _words(row) in map(_words, own):
            return True
        if fold(self.x.heading) in _words(row):
            raise InputError(
                f"line {line}: this header differs from that on line {header.line}. Give the tables the same "
                "columns and units, or put them in separate files."
            )
        return False


def _words(cells: list[str]) -> list[str]:
    return [fold(cell) for cell in cells if cell.strip()]
