"""Columns of text turned into numbers a batch at a time, with one decimal mark for the whole file."""

import re
from collections.abc import Collection, Iterator, Sequence

import numpy as np
from jaxtyping import Float

from cytojax.errors import InputError
from cytojax.traces import limits
from cytojax.traces.notes import Notes, quoted
from cytojax.traces.units import fold

MISSING = {"", "-", "--", "na", "n/a", "#n/a", "nan", "null", "none"}
_NUMBER = re.compile(r"[-+−]?(\d+([.,]\d*)?|[.,]\d+)([eE][-+]?\d+)?")
SPREADSHEET_ERROR = r"#(?i:N/A|NV|[A-Z]{3,8}(/0)?[!?])"
_GROUPED = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")
_BATCH_CELLS = 20_000


def is_number(cell: str) -> bool:
    """Whether the cell is a number with either decimal mark."""
    return _NUMBER.fullmatch(cell.strip()) is not None


def loose_cells(line: str) -> list[str]:
    """The cells of a tracker's line: between blanks, or whatever a spreadsheet put in their place."""
    if "," not in line and ";" not in line and '"' not in line:
        return line.split()
    if '","' in line or ',"' in line or '",' in line:
        line = re.sub(r'"([^"]*)"|,', lambda match: match[1] if match[0] != "," else " ", line)
        return line.split()
    cells = line.replace('"', "").replace(";", " ").strip().rstrip(",").split()
    if len(cells) == 1 or any(cell.endswith(",") for cell in cells):
        return " ".join(cells).replace(",", " ").split()
    return cells


class NumberColumns:
    """Collects rows of cells, and keeps only their numbers. A comma or a point marks decimals, never both.

    Args:
        names: What to call each column in messages.
        coordinates: The places of the columns of x and y, if thousands separators are to be looked for.
    """

    def __init__(self, names: Sequence[str], coordinates: Collection[int] = ()) -> None:
        self._names, self._coordinates = names, coordinates
        self._rows: list[Sequence[str]] = []
        self._lines: list[int] = []
        self._batch = max(1, _BATCH_CELLS // len(names))
        self._numbers: list[list[np.ndarray]] = [[] for _ in range(len(names) + 1)]
        self._done = 0
        self._first: dict[str, tuple[int, str]] = {}
        self._like_thousands = bool(coordinates)
        self._whole_coordinate = False

    def __len__(self) -> int:
        return self._done + len(self._rows)

    def add(self, line: int, cells: Sequence[str]) -> None:
        self._rows.append(cells)
        self._lines.append(line)
        if len(self._rows) == self._batch:
            self._convert()

    def finish(self) -> list[np.ndarray]:
        """Each column, with NaN for empty cells, and last each row's line."""
        self._convert()
        return [_joined(parts) for parts in self._numbers]

    def check_thousands(self, separator: str, notes: Notes) -> None:
        """Speak up if every number with a mark looks like 1,234 or 1.234, which may be over a thousand."""
        for mark, (line, cell) in self._first.items():
            if not self._like_thousands or (mark == "." and separator in ", "):
                continue
            name = "comma" if mark == "," else "point"
            doubt = f"the {name} in {quoted(cell)} could mark decimals or thousands"
            # A fixed number of decimals would mark every coordinate; thousands mark only the large ones.
            if self._whole_coordinate or (mark == "," and separator != ";"):
                raise InputError(
                    f"line {line}: {doubt}. Save the numbers with no thousands separator, and with "
                    "more or fewer than three decimals."
                )
            if mark == "." and separator == ";":
                notes.add(f"On line {line} and after, {doubt}. It was read as marking decimals.")

    def _convert(self) -> None:
        if not self._rows:
            return
        columns = list(zip(*self._rows, strict=True))
        texts = ["\0".join(cells) for cells in columns]
        for i, (cells, text) in enumerate(zip(columns, texts, strict=True)):
            self._look_at_marks(cells, text, i in self._coordinates)
        if len(self._first) == 2:
            comma, point = self._first[","], self._first["."]
            raise InputError(
                f"line {comma[0]}: {quoted(comma[1])} has a comma, but {quoted(point[1])} on line {point[0]} "
                "has a point. Save the numbers with one decimal mark and no thousands separator."
            )
        for i, (cells, text) in enumerate(zip(columns, texts, strict=True)):
            values = _plain_numbers(text.replace(",", ".").split("\0") if "," in text else cells)
            # Python's float() would also take "1_000".
            if values is None or "_" in text:
                values = np.array([self._number(i, *pair) for pair in zip(self._lines, cells, strict=True)])
            self._numbers[i].append(values)
        self._numbers[-1].append(np.array(self._lines, dtype=np.int32))
        self._done += len(self._rows)
        limits.check_points(self._done * max(1, len(self._coordinates) // 2))
        self._rows, self._lines = [], []

    def _look_at_marks(self, cells: Sequence[str], text: str, coordinate: bool) -> None:
        for mark in ",.":
            if mark in text and mark not in self._first and (first := next(self._having(mark, cells), None)):
                self._first[mark] = first
            if mark in text and self._like_thousands:
                self._like_thousands = all(_GROUPED.fullmatch(cell) for _, cell in self._having(mark, cells))
        if coordinate and self._like_thousands and not self._whole_coordinate:
            self._whole_coordinate = any("," not in c and "." not in c and is_number(c) for c in cells)

    def _having(self, mark: str, cells: Sequence[str]) -> Iterator[tuple[int, str]]:
        pairs = zip(self._lines, cells, strict=True)
        return ((line, cell.strip()) for line, cell in pairs if mark in cell and is_number(cell))

    def _number(self, column: int, line: int, cell: str) -> float:
        try:
            value = float(cell.replace(",", ".").replace("−", "-") or "nan")
        except ValueError:
            value = np.nan
        if (not abs(value) < limits.LARGEST or "_" in cell) and cell and fold(cell) not in MISSING:
            raise InputError(
                f"line {line}: {quoted(cell)} in the {self._names[column]} column is not a usable number. "
                "Write a plain number, with no unit or thousands separator, or remove the row."
            )
        return value


def _plain_numbers(cells: Sequence[str]) -> Float[np.ndarray, " rows"] | None:
    try:
        values = np.fromiter(map(float, cells), float, len(cells))
    except ValueError:
        return None
    return values if (np.abs(values) < limits.LARGEST).all() else None


def _joined(parts: list[np.ndarray]) -> np.ndarray:
    """One array from the parts, which are let go of so that only one column is ever held twice."""
    whole = np.concatenate(parts or [np.empty(0)])
    parts.clear()
    return whole
