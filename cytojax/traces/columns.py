"""What the headings of a table mean: each column's role and unit."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from cytojax.errors import InputError
from cytojax.traces.cells import quoted
from cytojax.traces.rows import Unit
from cytojax.traces.units import LENGTHS, TIMES, fold

AXES = ("x", "y", "z")


class Column(NamedTuple):
    """A recognised column. Of two with one role, that of lower rank is used."""

    position: int
    heading: str
    role: str
    unit: Unit
    rank: int


def _numbered(words: str) -> list[str]:
    endings = ("", "id", "no", "nr", "num", "number", "index", "idx", "name", "label", "#")
    return [word + ending for word in words.split() for ending in endings]


def _axis_names(axis: str) -> list[str]:
    words = ("", "pos", "position", "coord", "coordinate")
    return [name for word in words for name in (axis + word, word + axis)]


_RANKED_NAMES = {
    "filament": [
        _numbered("filament fil fiber fibre chain polymer microtubule mt"),
        _numbered("track"),
        _numbered("trace curve contour snake roi"),
        ["id"],
        ["name", "label"],
    ],
    "frame": [_numbered("frame frames"), _numbered("slice timepoint")],
    "time": [["time", "t", "timestamp", "elapsed", "elapsedtime"]],
    "point": [_numbered("point pt vertex node"), ["order", "pos"]],
    **{axis: [_axis_names(axis)] for axis in AXES},
}
_ROLES = {
    name: (role, rank)
    for role, ranked in _RANKED_NAMES.items()
    for rank, names in enumerate(ranked)
    for name in names
}
_LENGTH_UNITS: dict[str, Unit] = {**LENGTHS, **dict.fromkeys(("px", "pix", "pixel", "pixels"), "pixel")}
# Split only at these, so that a damaged "µ", as in "x_?m", cannot turn micrometres into metres.
_BREAKS = re.compile(r"[\s_()\[\]{}/.,:'\"-]+")


def understand(position: int, heading: str) -> Column | None:
    """The column that a heading names, if any."""
    words = [word for word in _BREAKS.split(fold(heading)) if word and word != "in"]
    if known := _ROLES.get("".join(words)):
        return Column(position, heading, known[0], None, known[1] + 2 * (known[0] in (*AXES, "time")))
    role, _ = _ROLES.get("".join(words[:-1]), ("", 0))
    if role in AXES and (unit := _LENGTH_UNITS.get(words[-1])):
        return Column(position, heading, role, unit, int(unit == "pixel"))
    if role == "time" and words[-1] in TIMES:
        return Column(position, heading, role, TIMES[words[-1]], 0)
    if role == "time" and words[-1] in ("frame", "frames"):
        return Column(position, heading, "frame", None, 2)
    return None


def names_coordinates(headings: Sequence[str]) -> bool:
    """Whether a row looks like a header: it has cells for x and y, perhaps in units that are not known."""
    roles = {_loose_role(heading) for heading in headings}
    return {"x", "y"} <= roles


def _loose_role(heading: str) -> str:
    column = understand(0, heading) or understand(0, re.split(r"[_(\[]", heading)[0])
    return column.role if column else ""


def choose_columns(headings: Sequence[str], line: int) -> dict[str, Column]:
    """The column to use for each role."""
    found = [column for i, heading in enumerate(headings) if (column := understand(i, heading))]
    chosen: dict[str, Column] = {}
    for column in sorted(found, key=lambda column: column.rank):
        best = chosen.setdefault(column.role, column)
        if best is not column and best.rank == column.rank:
            raise InputError(
                f"line {line}: both {quoted(best.heading)} and {quoted(column.heading)} could be the "
                f"{column.role} column. Rename or remove one."
            )
    for heading in headings:
        role = _loose_role(heading)
        needed = role in ("x", "y") or (role == "time" and "frame" not in chosen)
        if needed and role not in chosen:
            examples = (
                "time_s, time_ms or time_min" if role == "time" else f"{role}_um, {role}_nm or {role}_px"
            )
            raise InputError(f"line {line}: the unit in {quoted(heading)} is not known. Use {examples}.")
    return chosen
