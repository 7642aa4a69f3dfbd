"""The page round a picture of a frame: axes true to scale, a title, a scale bar and a legend."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Text

_DPI = 125
# In inches.
_WIDTH, _EDGE, _HEAD, _FOOT, _LEGEND_ROW = 6.4, 0.25, 0.5, 0.5, 0.22
_LEGEND_COLUMNS = 3


class Page:
    """`field` is what must be in view, in µm. The legend has each name, its colour, and if it is a line."""

    def __init__(
        self,
        field: Float[np.ndarray, "2 2"],
        projection: Float[np.ndarray, "dim 2"],
        legend: Sequence[tuple[str, str, bool]],
    ) -> None:
        middle, span = field.mean(0), np.ptp(field, axis=0)
        scale = (_WIDTH - 2 * _EDGE) / (span.max() or 1.0)  # inches for each µm
        tall, below = max(scale * span[1] + _EDGE, 2), math.ceil(len(legend) / _LEGEND_COLUMNS) * _LEGEND_ROW
        # Video codecs need an even number of pixels.
        height = (2 * round((_HEAD + tall + _FOOT + below) * _DPI / 2) + 1e-6) / _DPI
        self.figure = Figure((_WIDTH, height), dpi=_DPI)
        FigureCanvasAgg(self.figure)
        self.ax = self.figure.add_axes((0, (_FOOT + below) / height, 1, tall / height))
        low, high = middle + np.outer([-0.5, 0.5], [_WIDTH, tall]) / scale
        self.ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), autoscale_on=False)
        self.ax.set_axis_off()
        self.title = self._text(_EDGE, height - 0.35, "", fontsize=12)
        self._add_scale_bar(scale, below + 0.15)
        if len(projection) == 3:
            self._add_directions(projection, np.array([_WIDTH - 0.6, height - 0.55]))
        if legend:
            self._add_legend(legend)

    def _text(self, x: float, y: float, text: str, **style: Any) -> Text:
        return self.figure.text(x, y, text, transform=self.figure.dpi_scale_trans, **style)

    def _line(self, *points: Any, **style: Any) -> None:
        x, y = np.transpose(points)
        self.figure.add_artist(Line2D(x, y, transform=self.figure.dpi_scale_trans, **style))

    def _add_scale_bar(self, scale: float, y: float) -> None:
        longest = _WIDTH / 4 / scale
        power = 10.0 ** math.floor(math.log10(longest))
        length = power * max((digit for digit in (2, 5) if digit * power <= longest), default=1)
        left, right = _WIDTH - _EDGE - scale * length, _WIDTH - _EDGE
        self._line((left, y), (right, y), color="black", linewidth=3, solid_capstyle="butt")
        label = f"{length:g} µm" if length >= 1 else f"{1000 * length:g} nm"
        self._text((left + right) / 2, y + 0.08, label, ha="center")

    def _add_directions(self, projection: Float[np.ndarray, "3 2"], origin: Float[np.ndarray, " 2"]) -> None:
        for axis, direction in zip("xyz", projection, strict=True):
            if (seen := np.linalg.norm(direction)) > 0.1:
                self._line(origin, origin + 0.3 * direction, color="0.4", linewidth=1)
                x, y = origin + (0.3 + 0.1 / seen) * direction
                self._text(x, y, axis, color="0.4", ha="center", va="center")

    def _add_legend(self, entries: Sequence[tuple[str, str, bool]]) -> None:
        handles = [
            Line2D([], [], color=colour, linestyle="-" if is_line else "", marker="" if is_line else "o")
            for _, colour, is_line in entries
        ]
        names = [name for name, _, _ in entries]
        legend = self.figure.legend(
            handles, names, loc="lower left", ncols=_LEGEND_COLUMNS, frameon=False, fontsize=9
        )
        for text in legend.get_texts():
            text.set_parse_math(False)
