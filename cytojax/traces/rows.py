"""What every reader returns: one row per point, still in the file's own units."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float, Int

from cytojax.traces.notes import quoted
from cytojax.traces.units import TimeUnit, Unit


@dataclass(frozen=True, eq=False)
class Rows:
    """Points in the order of the file. A field is None where the file does not have it.

    Attributes:
        points: Coordinates, NaN where one is missing.
        length_units: The unit of each axis.
        filament: Each point's index in `names`.
        names: The labels of the filaments.
        line: The line of the file, for messages, in which it is called `line_word`.
        order: The place of each point along its curve.
        closed: Whether the file marks the point's curve as a loop.
        tracked: False if labels only tell the curves of one frame apart, and do not follow filaments.
        untracked: The labels of curves that the tracker put in none of its tracks.
        format: A name for the layout that was found, where the reader knows several.
    """

    points: Float[np.ndarray, "rows dim"]
    length_units: tuple[Unit, ...]
    filament: Int[np.ndarray, " rows"]
    names: tuple[str, ...]
    line: Int[np.ndarray, " rows"] | None = None
    line_word: str = "line"
    frame: Float[np.ndarray, " rows"] | None = None
    time: Float[np.ndarray, " rows"] | None = None
    time_unit: TimeUnit = None
    order: Float[np.ndarray, " rows"] | None = None
    closed: Bool[np.ndarray, " rows"] | None = None
    tracked: bool = True
    untracked: frozenset[str] = frozenset()
    format: str | None = None

    def place(self, row: int) -> str:
        """Where a row is in the file."""
        return self.describe(row) if self.line is None else f"{self.line_word} {self.line[row]}"

    def describe(self, row: int) -> str:
        """The curve that a row belongs to."""
        frame = "" if self.frame is None else f" in frame {self.frame[row]:.0f}"
        place = "" if self.line is None else f" at {self.place(row)}"
        return f"filament {quoted(self.names[self.filament[row]])}{frame}{place}"


def numbered(count: int) -> tuple[str, ...]:
    """Names for filaments that have none."""
    return tuple(str(i + 1) for i in range(count))
