"""What every reader returns: one row per point, still in the file's own units."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from jaxtyping import Bool, Float, Int

# The size of a unit in µm or s, or "pixel", or None if the file does not say.
Unit = float | Literal["pixel"] | None


@dataclass(frozen=True, eq=False)
class Rows:
    """Points in the order of the file. A field is None where the file does not have it.

    Attributes:
        points: Coordinates, NaN where one is missing.
        length_units: The unit of each axis.
        filament: Each point's index in `names`.
        names: The labels of the filaments.
        line: The line of the file, for messages.
        order: The place of each point along its curve.
        closed: Whether the file marks the point's curve as a loop.
    """

    points: Float[np.ndarray, "rows dim"]
    length_units: tuple[Unit, ...]
    filament: Int[np.ndarray, " rows"]
    names: tuple[str, ...]
    line: Int[np.ndarray, " rows"] | None = None
    frame: Float[np.ndarray, " rows"] | None = None
    time: Float[np.ndarray, " rows"] | None = None
    time_unit: float | None = None
    order: Float[np.ndarray, " rows"] | None = None
    closed: Bool[np.ndarray, " rows"] | None = None

    def place(self, row: int) -> str:
        """Where a row is in the file."""
        return f"chain {self.names[self.filament[row]]}" if self.line is None else f"line {self.line[row]}"
