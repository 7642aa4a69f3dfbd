"""Columns of text turned into numbers, with one decimal mark for the whole file."""

import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from jaxtyping import Float

from cytojax.errors import InputError
from cytojax.traces.units import fold

Columns = Mapping[str, Sequence[str]]
_MISSING = {"", "-", "--", "na", "n/a", "#n/a", "nan", "null", "none"}
_GROUPED = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")
# Far beyond any coordinate, frame or time stamp, and small enough that nothing overflows later.
_LARGEST = 1e18


def is_number(cell: str) -> bool:
    """Whether the cell is a number with either decimal mark."""
    return re.fullmatch(r"[-+−]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?", cell.strip()) is not None


def quoted(text: str) -> str:
    """A user's text, made short and printable for a message."""
    return repr(text if len(text) <= 40 else text[:39] + "…")


def parse_columns(columns: Columns, lines: Sequence[int]) -> dict[str, Float[np.ndarray, " rows"]]:
    """Each column as numbers, with NaN for empty cells. A comma or a point marks decimals, never both."""
    comma, point = (next(_having(mark, columns, lines), None) for mark in ",.")
    if comma and point:
        raise InputError(
            f"line {comma[0]}: {quoted(comma[1])} has a comma, but {quoted(point[1])} on line {point[0]} "
            "has a point. Save the numbers with one decimal mark and no thousands separator."
        )
    return {name: _parse(name, cells, lines) for name, cells in columns.items()}


def check_thousands(columns: Columns, lines: Sequence[int], separator: str, notes: list[str]) -> None:
    """Speak up if every number with a mark looks like 1,234 or 1.234, which may be over a thousand."""
    for mark, name in ((",", "comma"), (".", "point")):
        first = next(_having(mark, columns, lines), None)
        if first is None or not all(_GROUPED.fullmatch(cell) for _, cell in _having(mark, columns, lines)):
            continue
        if mark == "." and separator in ", ":
            continue
        doubt = f"the {name} in {quoted(first[1])} could mark decimals or thousands"
        # A fixed number of decimals would mark every coordinate; thousands mark only the large ones.
        unmarked = any(mark not in cell and is_number(cell) for axis in "xy" for cell in columns[axis])
        if unmarked or (mark == "," and separator != ";"):
            raise InputError(
                f"line {first[0]}: {doubt}. Save the numbers with no thousands separator, and with "
                "more or fewer than three decimals."
            )
        if mark == "." and separator == ";":
            notes.append(f"On line {first[0]} and after, {doubt}. It was read as marking decimals.")


def _having(mark: str, columns: Columns, lines: Sequence[int]) -> Iterator[tuple[int, str]]:
    for cells in columns.values():
        for line, cell in zip(lines, cells, strict=True):
            if mark in cell and is_number(cell):
                yield line, cell.strip()


def _parse(name: str, cells: Sequence[str], lines: Sequence[int]) -> Float[np.ndarray, " rows"]:
    values = np.empty(len(cells))
    for row, cell in enumerate(cells):
        try:
            value = float(cell.replace(",", ".").replace("−", "-"))
        except ValueError:
            value = np.nan
        # Python's float() would also take "1_000" and "inf".
        if (not abs(value) < _LARGEST or "_" in cell) and fold(cell) not in _MISSING:
            raise InputError(
                f"line {lines[row]}: {quoted(cell)} in the {name} column is not a usable number. Write a "
                "plain number, with no unit or thousands separator, or remove the row."
            )
        values[row] = value
    return values
