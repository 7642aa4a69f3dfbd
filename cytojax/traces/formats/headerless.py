"""Tables of numbers whose columns the user names."""

from cytojax.errors import InputError
from cytojax.traces.curves import Rows
from cytojax.traces.notes import quoted
from cytojax.traces.sources import Source
from cytojax.traces.tables.cells import is_number
from cytojax.traces.tables.delimited import COMMENT, SEPARATORS, Header, read_points, split
from cytojax.traces.tables.headings import COLUMNS, headings_for

NAME = "headerless table"
DESCRIPTION = "a table of numbers, with its columns named as in --columns frame,x,y"


def recognises(source: Source) -> bool:
    return bool(_rows_of_numbers(source.head)[1])


def read(source: Source) -> Rows:
    separator, rows = _rows_of_numbers(source.head)
    first = min(rows)
    width = max(len(cells) for cells in rows.values()) if _repeats_pairs(source) else len(rows[first])
    if source.columns is None:
        example = {2: "x,y", 3: "frame,x,y", 4: "filament,frame,x,y"}.get(width, "filament,frame,time,x,y")
        raise InputError(
            f"the format is not recognised from a header: line {first}, {quoted(source.head[first - 1])}, "
            f"starts a table of {width} column(s) with none named x and y. Name them all with {COLUMNS}, "
            f"as in {example}, with _ for a column to skip."
        )
    headings = headings_for(source.columns, width, f"line {first}")
    # A damaged first row must not pass for a title.
    while first > 1 and _half_numbers(source.head[first - 2], separator, width):
        first -= 1
    return read_points(source, Header(0, first - 1, separator, headings))


def _repeats_pairs(source: Source) -> bool:
    """Pairs of columns may end on different rows, and the first row need not be the widest."""
    names = source.columns or ()
    return len(names) > len(set(names)) or names[-1:] in (("...",), ("…",))


def _rows_of_numbers(head: list[str]) -> tuple[str, dict[int, list[str]]]:
    """The separator that gives the most rows of numbers, and those rows by their lines."""
    lines = {number: line for number, line in enumerate(head, start=1) if not COMMENT.match(line)}
    lines = dict([(number, line) for number, line in lines.items() if any(map(str.isdigit, line))][:100])
    found: dict[str, dict[int, list[str]]] = {}
    for separator in SEPARATORS:
        rows = {number: _trimmed(split(line, separator)) for number, line in lines.items()}
        found[separator] = {number: cells for number, cells in rows.items() if _mostly_numbers(cells)}
    best = max(SEPARATORS, key=lambda separator: len(found[separator]))
    return best, found[best] if 2 * len(found[best]) > len(lines) else {}


def _trimmed(cells: list[str]) -> list[str]:
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _mostly_numbers(cells: list[str]) -> bool:
    numbers = sum(map(is_number, cells))
    # A cell with a separator inside shows that the line was split at the wrong one.
    split_well = not any(mark in cell for cell in cells for mark in "\t;")
    return numbers >= 2 and 2 * numbers > sum(map(bool, cells)) and split_well


def _half_numbers(line: str, separator: str, width: int) -> bool:
    cells = _trimmed(split(line, separator))
    return (
        not COMMENT.match(line)
        and abs(len(cells) - width) <= 1
        and 2 * sum(map(is_number, cells)) >= width - 1
    )
