"""The snake files of SOAX and TSOAX: settings, then a block of rows for each curve, then junctions.

SOAX saves one image. TSOAX closes each frame's curves with the frame's number, and ends with the tracks.
"""

import re
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from cytojax.errors import InputError
from cytojax.traces.curves import Rows, by_number, numbered
from cytojax.traces.notes import Notes, quoted
from cytojax.traces.sources import Source
from cytojax.traces.tables.cells import SPREADSHEET_ERROR, NumberColumns, is_number, loose_cells
from cytojax.traces.tables.delimited import find_header
from cytojax.traces.units import fold

_FIELDS = ("snake", "point", "x", "y", "z")
_OPEN, _CLOSED = ["#1"], ["#0"]
_COMMENT_OR_JUNCTION = re.compile(rf"(?!{SPREADSHEET_ERROR})#(?!\d)|%|//|\[")
_LONGEST_NUMBER = 15


@dataclass
class _Sequence:
    """The lines that TSOAX adds: the number of points up to the end of each frame, and each track's line."""

    ends: dict[int, int] = field(default_factory=dict)
    tracks: dict[int, list[str]] | None = None

    def takes(self, line: int, cells: list[str], points: int) -> bool:
        """Whether this is one of those lines. `points` is the number of points before it."""
        if self.tracks is not None:
            self.tracks[line] = [str(_whole(cell, line)) if cell != "0" else cell for cell in cells]
        elif cells[0][0].isdigit():
            return False
        elif cells[0].lower().startswith("$frame"):
            frame = _whole("".join(cells)[len("$frame") :].lstrip(","), line)
            if frame in self.ends:
                raise InputError(
                    f"line {line}: frame {frame} is given twice. Keep each movie in its own file."
                )
            self.ends[frame] = points
        elif [cell.lower() for cell in cells] == ["tracks"]:
            self.tracks = {}
        else:
            return False
        return True


def read(source: Source) -> Rows | None:
    return _snakes(source, None) if _has_snakes(source) else None


def read_tsoax(source: Source) -> Rows | None:
    words = {cells[0].lower() for line in source.head if (cells := loose_cells(line))}
    if not ("$frame" in words or ("dimension" in words and "s" not in words and _has_snakes(source))):
        return None
    sequence = _Sequence()
    rows = _snakes(source, sequence)
    ends = [0, *sequence.ends.values()]
    if ends[-1] < len(rows.points):
        raise InputError(
            f"{rows.place(ends[-1])}: no line such as '$frame 0' follows the curves from here on, so the "
            "file is cut short. Copy it again, or remove these curves."
        )
    rows = replace(rows, frame=np.repeat(np.array(list(sequence.ends), dtype=float), np.diff(ends)))
    if not sequence.tracks or not len(rows.points):
        return rows
    return _tracked(rows, sorted(sequence.ends), sequence.tracks, source.notes)


def _has_snakes(source: Source) -> bool:
    head = [cells for line in source.head if (cells := loose_cells(line))]
    head = [cells for cells in head if not _COMMENT_OR_JUNCTION.match(cells[0])]
    if not any(a in (_OPEN, _CLOSED) and _is_point(b) for a, b in pairwise(head)):
        return False
    # Any other header makes it a table with comments such as "#1".
    header = find_header(source.head)
    return header is None or [fold(heading) for heading in header.headings[:2]] == ["s", "p"]


def _snakes(source: Source, sequence: _Sequence | None) -> Rows:
    """The curves, labelled by their own numbers. The `sequence` gathers the lines that TSOAX adds."""
    numbers = NumberColumns(_FIELDS)
    starts: list[int] = []
    closed: list[bool] = []
    width = 0
    for number, line in enumerate(source.lines(), start=1):
        cells = loose_cells(line)
        if not cells or _COMMENT_OR_JUNCTION.match(cells[0]):
            continue
        if sequence and sequence.takes(number, cells, len(numbers)):
            continue
        if cells in (_OPEN, _CLOSED):
            starts.append(len(numbers))
            closed.append(cells == _CLOSED)
        elif closed and len(cells) == (width := width or len(cells)) >= len(_FIELDS):
            numbers.add(number, cells[: len(_FIELDS)])
        elif closed or _is_point(cells):
            raise InputError(
                f"line {number}: {quoted(line)} does not belong here. Each curve is a line with #1 or #0, "
                "then equally long rows that start with snake, point, x, y, z. Correct or remove it."
            )

    sizes = np.diff([*starts, len(numbers)])
    source.notes.leave_out((sizes == 0).sum(), "curve", "with no points")
    columns = dict(zip((*_FIELDS, "line"), numbers.finish(), strict=True))
    snake, lines = columns["snake"], columns["line"]
    first = np.repeat(snake[np.array(starts, int)[sizes > 0]], sizes[sizes > 0])
    for row in np.flatnonzero(snake != first)[:1]:
        raise InputError(
            f"line {lines[row]}: the snake's number is missing, or changes within a curve. Correct it, or "
            "start the new curve with a line #1."
        )
    columns["closed"] = np.repeat(np.array(closed, dtype=bool), sizes)
    rows = Rows.from_columns("TSOAX" if sequence else "SOAX", columns, by_number(snake), "pixel")
    return replace(rows, tracked=False)


def _is_point(cells: list[str]) -> bool:
    return len(cells) >= len(_FIELDS) and all(map(is_number, cells[: len(_FIELDS)]))


def _tracked(rows: Rows, frames: list[int], tracks: dict[int, list[str]], notes: Notes) -> Rows:
    assert rows.frame is not None
    changes = (np.diff(rows.filament, prepend=-1) != 0) | (np.diff(rows.frame, prepend=-1) != 0)
    starts = np.flatnonzero(changes)
    curves = [(rows.names[rows.filament[row]], int(rows.frame[row])) for row in starts]
    # Where no number is used in two frames, it alone names a curve, even if frames have been cut out.
    frame_of = dict(curves) if len(dict(curves)) == len(set(curves)) else None
    owner: dict[tuple[str, int | None], int] = {}
    for track, (line, snakes) in enumerate(tracks.items()):
        if len(snakes) < len(frames):
            raise InputError(
                f"line {line}: this track has {len(snakes)} entries for {len(frames)} frames, so the file is "
                "cut short or edited. Copy it again, or remove the tracks."
            )
        for column, snake in enumerate(snakes):
            frame = frames[0] + column if frame_of is None else frame_of.get(snake)
            if snake != "0" and owner.setdefault((snake, frame), track) != track:
                raise InputError(
                    f"line {line}: snake {snake} is already in another track. Remove it from one."
                )
    if absent := len(owner.keys() - set(curves)):
        notes.add(f"The tracks list {absent} curve(s) that are not in the file.")
    names = list(numbered(len(tracks)))
    for curve in curves:
        if curve not in owner:
            owner[curve] = len(names)
            names.append(f"snake {curve[0]} in frame {curve[1]}")
    filament = np.repeat([owner[curve] for curve in curves], np.diff([*starts, len(rows.points)]))
    untracked = frozenset(names[len(tracks) :])
    return replace(rows, filament=filament, names=tuple(names), tracked=True, untracked=untracked)


def _whole(text: str, line: int) -> int:
    digits = text.removesuffix(".0")
    if not (digits.isdecimal() and len(digits) <= _LONGEST_NUMBER):
        raise InputError(f"line {line}: {quoted(text)} is not the number of a frame or a snake. Correct it.")
    return int(digits)
