"""Tables with a header: one row per point, or a pair of columns for each filament."""

from cytojax.traces.curves import Rows
from cytojax.traces.sources import Source
from cytojax.traces.tables.delimited import find_header, read_points, with_row_of_units
from cytojax.traces.tables.headings import renamed

NAME = "tidy table"
DESCRIPTION = "a CSV or xlsx table whose header names x and y, such as filament,frame,time_s,x_um,y_um"


def recognises(source: Source) -> bool:
    return find_header(source.head) is not None


def read(source: Source) -> Rows:
    header = find_header(source.head)
    assert header is not None
    header = with_row_of_units(source.head, header)
    if source.columns:
        width = max(i for i, heading in enumerate(header.headings) if heading) + 1
        headings = renamed(header.headings[:width], source.columns, f"line {header.line}")
        # Columns to skip still count towards the width of a row.
        header = header._replace(headings=[name or f"column {i + 1}" for i, name in enumerate(headings)])
    return read_points(source, header)
