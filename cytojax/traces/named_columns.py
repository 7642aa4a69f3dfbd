"""The names that the user gives to the columns of a table, as in --columns frame,x,y."""

from collections.abc import Sequence

from cytojax.errors import InputError
from cytojax.traces.columns import AXES, names_coordinates, understand, understand_member
from cytojax.traces.notes import quoted
from cytojax.traces.units import fold

COLUMNS = "--columns (columns in Python)"
_SKIP = ("", "_", "-", "skip", "ignore")
_AND_SO_ON = ("...", "…")
# Headings of this rank and after, such as "id", may mean many things, so the user may say which.
_VAGUE_RANK = 3


def parse_columns(columns: str | Sequence[str], name: str = "columns") -> tuple[str, ...]:
    """The names, with "" for a column to skip. Errors mention `name`."""
    if isinstance(columns, str):
        columns = columns.split(",")
    if not isinstance(columns, list | tuple) or not all(isinstance(column, str) for column in columns):
        raise InputError(f"{name}: expected text such as 'frame,x,y', or a list of names.")
    names = tuple("" if fold(column) in _SKIP else column.strip() for column in columns)
    for column in names[:-1] if names and names[-1] in _AND_SO_ON else names:
        if column and not (understand(0, column) or understand_member(0, column)):
            raise InputError(
                f"{name}: {quoted(column)} is not known. Use filament, frame, time, point, x, y and z, "
                "perhaps with a unit as in x_nm; and _ for a column to skip."
            )
    if not names_coordinates(names):
        raise InputError(f"{name}: a curve needs both x and y. Name every column, as in frame,x,y.")
    return names


def headings_for(names: tuple[str, ...], width: int, place: str) -> list[str]:
    """A heading for each of `width` columns. A closing "..." repeats the coordinates before it."""
    headings = list(names)
    if names[-1] in _AND_SO_ON:
        headings.pop()
        roles = [column.role if (column := understand(0, name)) else "" for name in headings]
        group = headings[max((i for i, role in enumerate(roles) if role == "x"), default=0) :]
        headings += group * ((width - len(headings)) // len(group))
    if len(headings) != width:
        raise InputError(
            f"{place}: the table has {width} column(s), but {COLUMNS} names {len(headings)}. "
            "Name every column, with _ for one to skip."
        )
    return headings


def renamed(headings: Sequence[str], names: tuple[str, ...], place: str) -> list[str]:
    """A table's own headings replaced by the user's, which must not contradict them."""
    chosen = headings_for(names, len(headings), place)
    for i, (heading, name) in enumerate(zip(headings, chosen, strict=True)):
        own, given = understand(i, heading), understand(i, name)
        if not own or not given or (own.role not in AXES and own.rank >= _VAGUE_RANK):
            continue
        if own.role != given.role or (own.unit and given.unit and own.unit != given.unit):
            raise InputError(
                f"{place}: column {i + 1} is headed {quoted(heading)}, but {COLUMNS} calls it "
                f"{quoted(name)}. Correct one, or leave out the names."
            )
        chosen[i] = heading if own.unit else name
    return chosen
