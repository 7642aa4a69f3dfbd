"""Columns of text turned into numbers, with one decimal mark for the whole file."""

import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from jaxtyping import Float

from cytojax.errors import InputError
from cytojax.traces.units import fold

_MISSING = {"", "-", "--", "na", "n/a", "#n/a", "nan", "null", "none"}
_GROUPED = re.compile(r"[-+−]?[1-9]\d{0,2}(,\d{3})+")
# Far beyond any coordinate, frame or time stamp, and small enough that nothing overflows later.
_LARGEST = 1e18


def is_number(cell: str) -> bool:
    """Whether the cell is a number with either decimal mark."""
    return re.fullmatch(r"[-+−]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?", cell.strip()) is not None


def quoted(text: str) -> str:
    """A user's text, made short and printable for a message."""
    return repr(text if len(text) <= 40 else text[:39] + "…")


def parse_columns(
    columns: Mapping[str, Sequence[str]], lines: Sequence[int], *, decimal_comma: bool = False
) -> dict[str, Float[np.ndarray, " rows"]]:
    """Each column as numbers, with NaN for empty cells. With `decimal_comma`, "1,234" is not ambiguous."""
    _check_decimal_mark(columns, lines, decimal_comma)
    return {name: _parse(name, cells, lines) for name, cells in columns.items()}


def _check_decimal_mark(
    columns: Mapping[str, Sequence[str]], lines: Sequence[int], decimal_comma: bool
) -> None:
    def having(mark: str) -> Iterator[tuple[int, str]]:
        for cells in columns.values():
            for line, cell in zip(lines, cells, strict=True):
                if mark in cell and is_number(cell):
                    yield line, cell.strip()

    comma = next(having(","), None)
    if comma is None:
        return
    fix = "Save the numbers with one decimal mark and no thousands separator."
    if point := next(having("."), None):
        raise InputError(
            f"line {comma[0]}: {quoted(comma[1])} has a comma, but {quoted(point[1])} on line {point[0]} "
            f"has a point. {fix}"
        )
    if not decimal_comma and all(_GROUPED.fullmatch(cell) for _, cell in having(",")):
        raise InputError(
            f"line {comma[0]}: the comma in {quoted(comma[1])} could mark decimals or thousands. "
            "Save the numbers with a decimal point and no thousands separator."
        )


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
