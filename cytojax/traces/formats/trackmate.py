"""TrackMate's table of spots: tracks of single points, such as the tips of filaments."""

import numpy as np
from jaxtyping import Float, Int

from cytojax.errors import InputError
from cytojax.traces.curves import Rows
from cytojax.traces.notes import Notes, quoted
from cytojax.traces.sources import Source
from cytojax.traces.tables.cells import MISSING, is_number
from cytojax.traces.tables.delimited import find_header, read_table, rows_below
from cytojax.traces.tables.headings import AXES, Column, heading_key
from cytojax.traces.tables.layouts import Layout
from cytojax.traces.units import LENGTH_UNITS, TIME_UNITS, TimeUnit, Unit, fold

NAME = "TrackMate"
DESCRIPTION = "TrackMate's table of spots"
_ROLES = {"trackid": "filament", "frame": "frame", "positiont": "time"} | {f"position{a}": a for a in AXES}


def _is_header(headings: list[str]) -> bool:
    keys = set(map(heading_key, headings))
    return keys >= {"trackid", "positionx", "positiony"} and (
        "quality" in keys or keys >= {"id", "positiont"}
    )


def recognises(source: Source) -> bool:
    return find_header(source.head, _is_header) is not None


def read(source: Source) -> Rows:
    header = find_header(source.head, _is_header)
    assert header is not None
    roles = {
        role: Column(i, heading, role, None, 0)
        for i, heading in enumerate(header.headings)
        if (role := _ROLES.get(heading_key(heading)))
    }
    if "frame" not in roles and "time" not in roles:
        raise InputError(f"line {header.line}: there is no FRAME column. Export the spots again, whole.")
    # Long names, short names and units may follow the keys. Only the units leave the track's cell empty.
    units = dict.fromkeys(roles, "")
    for number, cells in rows_below(source.head, header):
        header = header._replace(last=number)
        cells += [""] * len(header.headings)
        if heading_key(cells[roles["x"].position]) not in ("x", "positionx"):
            units = {role: cells[column.position] for role, column in roles.items()}
    table = read_table(source, header, Layout(roles))

    index, labels = table.texts[roles["filament"].position]
    known: dict[str, int] = {}
    tracks = [
        -1 if fold(label) in MISSING else known.setdefault(_track_name(label), len(known)) for label in labels
    ]
    numbers = {role: table.numbers[column.position] for role, column in roles.items() if role != "filament"}
    space, time = parse_units(units["x"], units.get("time", ""))
    return tracked_spots(
        numbers, np.array(tracks)[index], tuple(known), (space, time), source.notes, table.line
    )


def _track_name(label: str) -> str:
    """A table with spots in no track may have been saved again with 7.0 for 7."""
    label = label.strip()
    return label[:-2] if is_number(label) and label[-2:] in (".0", ",0") else label


def parse_units(space: str, time: str) -> tuple[Unit, TimeUnit]:
    """The units of ImageJ's calibration, which are free text."""
    space, time = (fold(text).strip("()[] -") for text in (space, time))
    for text, known in ((space, LENGTH_UNITS), (time, TIME_UNITS)):
        if text and text not in known:
            raise InputError(
                f"the unit {quoted(text)} is not known. Correct it to micron, nm, pixel, sec, min or frame."
            )
    return LENGTH_UNITS.get(space), TIME_UNITS.get(time)


def tracked_spots(
    numbers: dict[str, Float[np.ndarray, " spots"]],
    track: Int[np.ndarray, " spots"],
    names: tuple[str, ...],
    units: tuple[Unit, TimeUnit],
    notes: Notes,
    line: Int[np.ndarray, " spots"] | None = None,
) -> Rows:
    """The spots of the tracks that follow one point. `track` is -1 for a spot in none."""
    notes.leave_out((track < 0).sum(), "spot", "in no track")
    pairs, counts = np.unique([track, numbers.get("frame", numbers.get("time"))], axis=1, return_counts=True)
    branched = np.unique(pairs[0, (counts > 1) & (pairs[0] >= 0)]).astype(int)
    first = f"track {quoted(names[branched[0]])}" if len(branched) else ""
    notes.leave_out(len(branched), "track", "with two spots in one frame, as after a split", first)
    kept = (track >= 0) & ~np.isin(track, branched)
    numbers = {role: values[kept] for role, values in numbers.items()}
    axes = [axis for axis in AXES if axis in numbers]
    return Rows(
        points=np.stack([numbers[axis] for axis in axes], axis=1),
        length_units=(units[0],) * len(axes),
        filament=track[kept],
        names=names,
        line=None if line is None else line[kept],
        frame=numbers.get("frame"),
        time=numbers.get("time"),
        time_unit=units[1],
    )
