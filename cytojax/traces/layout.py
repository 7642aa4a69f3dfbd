"""How a table is laid out: one row per point, or a pair of columns for each filament."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from cytojax.errors import InputError
from cytojax.traces.columns import AXES, Column, choose_columns, heading_key, understand_member
from cytojax.traces.notes import Notes, listed, quoted

Axes = dict[str, Column]


@dataclass(frozen=True)
class Layout:
    """The columns to read.

    Attributes:
        roles: The column of each role. Has no coordinates if there are `pairs`.
        pairs: The coordinates of each label, if several sets stand side by side.
    """

    roles: dict[str, Column]
    pairs: dict[str, Axes] = field(default_factory=dict)

    @property
    def columns(self) -> list[Column]:
        return [*self.roles.values(), *(column for axes in self.pairs.values() for column in axes.values())]

    @property
    def coordinates(self) -> Axes:
        """The first set of coordinates."""
        return next(iter(self.pairs.values()), self.roles)


def choose_layout(headings: Sequence[str], above: Sequence[str], place: str, notes: Notes) -> Layout:
    """The layout under these headings. The row `above` them may name each pair of columns."""
    pairs = _pairs(headings, above, place)
    paired = {column.position for axes in pairs.values() for column in axes.values()}
    roles = choose_columns(["" if i in paired else heading for i, heading in enumerate(headings)], place)
    layout = Layout(roles, pairs)
    if not {"x", "y"} <= set(layout.coordinates):
        raise InputError(f"{place}: no columns are named x and y. Found {listed(headings)}.")
    used = {column.position for column in layout.columns}
    if unused := [heading for i, heading in enumerate(headings) if heading and i not in used]:
        notes.add(f"Columns not used: {listed(unused)}.")
    return layout


def _pairs(headings: Sequence[str], above: Sequence[str], place: str) -> dict[str, Axes]:
    members = [member for i, heading in enumerate(headings) if (member := understand_member(i, heading))]
    plain = [column for label, column in members if not label]
    spellings = {heading_key(column.heading) for column in plain}
    numbered = [label for label, _ in members if label.isdigit()]
    if plain and len(spellings) == len(plain) and not _renumbered(headings, members):
        # One set of plain coordinates is the table's own, and the likes of x_err are not filaments.
        return {}
    groups: list[tuple[str, Axes]] = []
    latest: dict[str, Axes] = {}
    for label, column in members:
        if label not in latest or column.role in latest[label]:
            latest[label] = {}
            groups.append((label, latest[label]))
        latest[label][column.role] = column
    if not plain and not numbered and len(groups) == 1:
        # A lone x_foo and y_foo are more likely to be in a unit that is not known.
        choose_columns(headings, place)
    for _, axes in groups:
        if not {"x", "y"} <= set(axes):
            heading = next(iter(axes.values())).heading
            raise InputError(
                f"{place}: {quoted(heading)} has no partner. Give each filament a column for x and one for y."
            )
    labels = [label or _name_above(above, axes) for label, axes in groups]
    if "" in labels or len(set(labels)) < len(labels):
        labels = [str(i + 1) for i in range(len(groups))]
    return {
        label: {axis: axes[axis] for axis in AXES if axis in axes}
        for label, (_, axes) in zip(labels, groups, strict=True)
    }


def _renumbered(headings: Sequence[str], members: list[tuple[str, Column]]) -> bool:
    """Whether these are repeats of x and y that pandas or R told apart, as x, y, x.1, y.1."""
    plain = {column.heading for label, column in members if not label}
    return len(plain) > 1 and all(f"{heading}.1" in headings for heading in plain)


def _name_above(above: Sequence[str], axes: Axes) -> str:
    cells = [above[column.position] for column in axes.values() if column.position < len(above)]
    return next((" ".join(cell.split()) for cell in cells if cell.strip()), "")
