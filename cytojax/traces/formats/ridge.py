"""The results table of ImageJ's Ridge Detection: contours in each frame, not linked across frames."""

from dataclasses import replace

import numpy as np

from cytojax.traces.curves import Rows
from cytojax.traces.sources import Source
from cytojax.traces.tables.delimited import find_header, read_table, with_row_of_units
from cytojax.traces.tables.headings import choose_columns, heading_key, names_coordinates
from cytojax.traces.tables.layouts import Layout, rows_of
from cytojax.traces.units import fold


def _is_header(headings: list[str]) -> bool:
    return set(map(heading_key, headings)) >= {"frame", "contourid", "pos"} and names_coordinates(headings)


def read(source: Source) -> Rows | None:
    if not (header := find_header(source.head, _is_header)):
        return None
    header = with_row_of_units(source.head, header)
    layout = Layout(choose_columns(header.headings, header.place))
    classes = [i for i, heading in enumerate(header.headings) if heading_key(heading) == "class"][:1]
    table = read_table(source, header, layout, also_texts=classes)
    rows = rows_of(table, layout, "Ridge Detection", source.notes)
    for index, kinds in (table.texts[position] for position in classes):
        rows = replace(rows, closed=np.array([fold(kind) == "closed" for kind in kinds])[index])
    # A column of filaments or tracks outranks the contours' numbers, if somebody has added one.
    return replace(rows, tracked=heading_key(layout.roles["filament"].heading) != "contourid")
