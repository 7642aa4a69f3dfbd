"""Tables of no particular program, whose columns are named by a header or by the user."""

from cytojax.errors import InputError
from cytojax.traces.curves import Rows
from cytojax.traces.notes import quoted
from cytojax.traces.sources import Source
from cytojax.traces.tables import delimited
from cytojax.traces.tables.cells import is_number
from cytojax.traces.tables.delimited import COMMENT, SEPARATORS, Header, split, trimmed
from cytojax.traces.tables.headings import AND_SO_ON, COLUMNS, headings_for, renamed
from cytojax.traces.tables.layouts import choose_layout, rows_of

# The formats whose columns the user may name.
FORMATS = ("tidy table", "headerless table", "column pairs", "row per curve")


def read(source: Source) -> Rows | None:
    if not (header := delimited.find_header(source.head)):
        return None
    header = delimited.with_row_of_units(source.head, header)
    if source.columns:
        headings = renamed(trimmed(header.headings), source.columns, header.place)
        # Columns to skip still count towards the width of a row.
        header = header._replace(headings=[name or f"column {i + 1}" for i, name in enumerate(headings)])
    return _points(source, header, "tidy table")


def read_headerless(source: Source) -> Rows | None:
    separator, rows = _rows_of_numbers(source.head)
    if not rows:
        return None
    first, names = min(rows), source.columns or ()
    # Pairs of columns may end on different rows, and the first row need not be the widest.
    pairs = len(names) > len(set(names)) or any(name in AND_SO_ON for name in names[-1:])
    width = max(map(len, rows.values())) if pairs else len(rows[first])
    if not names:
        example = {2: "x,y", 3: "frame,x,y", 4: "filament,frame,x,y"}.get(width, "filament,frame,time,x,y")
        raise InputError(
            f"the format is not recognised from a header: line {first}, {quoted(source.head[first - 1])}, "
            f"starts a table of {width} column(s) with none named x and y. Name them all with {COLUMNS}, "
            f"as in {example}, with _ for a column to skip."
        )
    headings = headings_for(names, width, f"line {first}")
    # A damaged first row must not pass for a title.
    while first > 1 and _half_numbers(source.head[first - 2], separator, width):
        first -= 1
    return _points(source, Header(0, first - 1, separator, headings), "headerless table")


def _points(source: Source, header: Header, format: str) -> Rows:
    layout = choose_layout(header.headings, header.above, header.place, source.notes)
    return rows_of(delimited.read_table(source, header, layout), layout, format, source.notes)


def _rows_of_numbers(head: list[str]) -> tuple[str, dict[int, list[str]]]:
    """The separator that gives the most rows of numbers, and those rows by their lines."""
    lines = {number: line for number, line in enumerate(head, start=1) if not COMMENT.match(line)}
    lines = dict([(number, line) for number, line in lines.items() if any(map(str.isdigit, line))][:100])
    found: dict[str, dict[int, list[str]]] = {}
    for separator in SEPARATORS:
        rows = {number: trimmed(split(line, separator)) for number, line in lines.items()}
        found[separator] = {number: cells for number, cells in rows.items() if _mostly_numbers(cells)}
    best = max(SEPARATORS, key=lambda separator: len(found[separator]))
    return best, found[best] if 2 * len(found[best]) > len(lines) else {}


def _mostly_numbers(cells: list[str]) -> bool:
    numbers = sum(map(is_number, cells))
    # A cell with a separator inside shows that the line was split at the wrong one.
    split_well = not any(mark in cell for cell in cells for mark in "\t;")
    return numbers >= 2 and 2 * numbers > sum(map(bool, cells)) and split_well


def _half_numbers(line: str, separator: str, width: int) -> bool:
    cells = trimmed(split(line, separator))
    fits = abs(len(cells) - width) <= 1
    return fits and not COMMENT.match(line) and 2 * sum(map(is_number, cells)) >= width - 1
