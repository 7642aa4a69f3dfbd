"""TSOAX's files: SOAX's curves for each frame, closed by its number, and then the tracks."""

from dataclasses import dataclass, field, replace

import numpy as np

from cytojax.errors import InputError
from cytojax.traces.curves import Rows, numbered
from cytojax.traces.formats import soax
from cytojax.traces.notes import Notes, quoted
from cytojax.traces.sources import Source
from cytojax.traces.tables.cells import loose_cells

NAME = "TSOAX"
DESCRIPTION = "a TSOAX file"
_LONGEST_NUMBER = 15


def recognises(source: Source) -> bool:
    words = {cells[0].lower() for line in source.head if (cells := loose_cells(line))}
    return "$frame" in words or ("dimension" in words and "s" not in words and soax.recognises(source))


@dataclass
class _Sequence:
    """The lines that TSOAX adds: the number of points up to the end of each frame, and each track's line."""

    ends: dict[int, int] = field(default_factory=dict)
    tracks: dict[int, list[str]] | None = None

    def takes(self, line: int, cells: list[str], points: int) -> bool:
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


def read(source: Source) -> Rows:
    sequence = _Sequence()
    rows = soax.read_snakes(source, sequence.takes)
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


def _tracked(rows: Rows, frames: list[int], tracks: dict[int, list[str]], notes: Notes) -> Rows:
    assert rows.frame is not None
    starts = np.flatnonzero(
        (np.diff(rows.filament, prepend=-1) != 0) | (np.diff(rows.frame, prepend=-1) != 0)
    )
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
    return replace(
        rows, filament=filament, names=tuple(names), tracked=True, untracked=frozenset(names[len(tracks) :])
    )


def _whole(text: str, line: int) -> int:
    digits = text.removesuffix(".0")
    if not (digits.isdecimal() and len(digits) <= _LONGEST_NUMBER):
        raise InputError(f"line {line}: {quoted(text)} is not the number of a frame or a snake. Correct it.")
    return int(digits)
