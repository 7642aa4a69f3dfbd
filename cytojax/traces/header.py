"""Finding the header of a table in a text file, below any titles and comments."""

import csv
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from cytojax.errors import InputError
from cytojax.traces.cells import SPREADSHEET_ERROR, is_number
from cytojax.traces.columns import Column, names_coordinates, understand, understand_member
from cytojax.traces.notes import quoted

SEPARATORS = ("\t", ";", ",", "|", " ")
COMMENT = re.compile(rf'\s*"?(?!{SPREADSHEET_ERROR})(#|%|//)')
_MOST_ROWS_BELOW = 3


class Header(NamedTuple):
    """The headings on `line`, the cells `above` them, and the `last` line before the rows of numbers."""

    line: int
    last: int
    separator: str
    headings: list[str]
    above: Sequence[str] = ()


def split(line: str, separator: str) -> list[str]:
    """The cells of one line, trimmed."""
    if separator == " ":
        line = " ".join(line.split())
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    except csv.Error:
        return []


def find_header(head: list[str], wanted: Callable[[list[str]], bool] = names_coordinates) -> Header | None:
    """The last line with the `wanted` headings before the numbers start, since a title may have them too."""
    found, commented = None, False
    for number, line in enumerate(head, start=1):
        comment = COMMENT.match(line) is not None
        if header := _header_at(number, line, wanted):
            # NumPy writes the header as a comment, but any other header outranks a comment.
            if found is None or commented or not comment:
                found, commented = header, comment
        elif found and sum(map(is_number, split(line, found.separator))) >= 2:
            break
    if found is None:
        return None
    above = split(head[found.line - 2], found.separator) if found.line > 1 else []
    return found._replace(above=above)


def _header_at(number: int, line: str, wanted: Callable[[list[str]], bool]) -> Header | None:
    line = re.sub(r"^ *(#|%|//)+ *", "", line)
    if "x" not in line.lower():
        return None
    for separator in SEPARATORS:
        # With spaces between the columns, "x (nm)" is still one heading.
        headings = split(re.sub(r"(?<! ) +(?=[(\[])", "", line) if separator == " " else line, separator)
        if wanted(headings):
            return Header(number, number, separator, headings)
    return None


def rows_below(head: list[str], header: Header) -> list[tuple[int, list[str]]]:
    """The lines and cells of the few rows of words between the headings and the numbers."""
    rows: list[tuple[int, list[str]]] = []
    for number, line in enumerate(head[header.line :], start=header.line + 1):
        cells = split(line, header.separator)
        if any(map(is_number, cells)) or len(rows) == _MOST_ROWS_BELOW:
            break
        if any(cells) and not COMMENT.match(line):
            rows.append((number, cells))
    return rows


def with_row_of_units(head: list[str], header: Header) -> Header:
    """Join a second header row, such as ",s,µm,µm", to the first."""
    for number, below in rows_below(head, header)[:1]:
        joined, only_units = list(header.headings), True
        for i, (heading, unit) in enumerate(zip(header.headings, below, strict=False)):
            own = _column(heading)
            if not unit.strip("-") or own is None:
                continue
            stated = _column(f"{heading if own.unit is None else own.role} {unit}")
            if stated is None or stated.unit is None:
                only_units = False
            elif own.unit is None:
                joined[i] = stated.heading
            elif own.unit != stated.unit:
                raise InputError(
                    f"line {number}: the unit {quoted(unit)} contradicts the heading {quoted(heading)}. "
                    "Correct one."
                )
        if only_units or joined != header.headings:
            return header._replace(last=number, headings=joined)
    return header


def _column(heading: str) -> Column | None:
    return understand(0, heading) or (understand_member(0, heading) or ("", None))[1]
