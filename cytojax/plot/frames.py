"""Pictures of stored frames. 3D has no perspective, so that the scale bar holds at any depth."""

import dataclasses
import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float
from matplotlib.axes import Axes
from matplotlib.collections import PatchCollection
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from cytojax.plot.page import Page
from cytojax.plot.state import _sections
from cytojax.runs.store.frames import SHAPES
from cytojax.runs.store.results import KEYS, Points, Scenery, Space, Trajectory, bounds, scenery_of
from cytojax.shapes.closed import BoxShape
from cytojax.shapes.periodic import PeriodicShape

_FEW_FIBERS = 100


def pictures(member: Trajectory, frames: Sequence[int], angles: tuple[float, float]) -> Iterator[Figure]:
    """One figure, redrawn for each frame with the same field of view. `angles` are the turn and the tilt."""
    kinds = {name: kind for name, kind in member.kinds.items() if kind not in ("space", "place")}
    names = sorted(kinds, key=lambda name: (kinds[name] != "fiber", name))
    painter = _Painter(_projection(member.dim, *angles), {name: f"C{i}" for i, name in enumerate(names)})
    sceneries = (scenery_of(snapshot, member.dim) for snapshot in member.snapshots(frames, KEYS))
    legend = [(name, painter.colours[name], kinds[name] == "fiber") for name in names]
    page = Page(bounds(sceneries, painter.projection, painter.outline), painter.projection, legend)
    times = member.times[list(frames)]
    digits = next((n for n in range(9) if np.allclose(times.round(n), times, rtol=1e-7, atol=0)), 9)
    whose = f"member {member.member}, " if member.members > 1 else ""
    for snapshot in member.snapshots(frames, KEYS):
        painter.paint(page.ax, scenery_of(snapshot, member.dim))
        page.title.set_text(f"{whose}t = {snapshot.time:.{digits}f} s")
        yield page.figure


def _projection(dim: int, turn: float, tilt: float) -> Float[np.ndarray, "dim 2"]:
    if dim == 2:
        return np.eye(2)
    turn, tilt = np.radians([turn, tilt])
    right = [np.cos(turn), np.sin(turn), 0]
    return np.array([right, [-np.sin(turn) * np.sin(tilt), np.cos(turn) * np.sin(tilt), np.cos(tilt)]]).T


@dataclasses.dataclass
class _Painter:
    projection: Float[np.ndarray, "dim 2"]
    colours: dict[str, str]
    _outlines: dict[bytes, list[Points]] = dataclasses.field(default_factory=dict)

    def outline(self, space: Space) -> list[Points]:
        form = b"".join(array.tobytes() for array in space.values())
        if form not in self._outlines:
            self._outlines[form] = _outline(space)
        return self._outlines[form]

    def paint(self, ax: Axes, scenery: Scenery) -> None:
        def seen(points: Points) -> Float[np.ndarray, "n 2"]:
            return (points + scenery.shift(points)) @ self.projection

        def dots(points: Points, name: str, size: float, **style: Any) -> None:
            ax.plot(*seen(points).T, "o", color=self.colours[name], markersize=size, mew=0, **style)

        for artist in (*ax.lines, *ax.collections):
            artist.remove()
        for space in scenery.spaces.values():
            self._lines(ax, self.outline(space), color="0.65", linewidth=0.7)
        for name, free in scenery.free.items():
            dots(free, name, 1.5, alpha=0.25)
        few = sum(map(len, scenery.fibers.values())) <= _FEW_FIBERS
        for name, fibers in scenery.fibers.items():
            style = {"color": self.colours[name], "linewidth": 1.5 if few else 0.6, "solid_capstyle": "round"}
            self._lines(ax, _folded(scenery, list(fibers.values())), gid=name, **style)
            if fibers and few:
                dots(np.array([line[-1] for line in fibers.values()]), name, 4)
        for name, (_, centres, radii) in scenery.balls.items():
            discs = [Circle((x, y), radius) for (x, y), radius in zip(seen(centres), radii, strict=True)]
            colour = self.colours[name]
            ax.add_collection(PatchCollection(discs, facecolor=(colour, 0.3), edgecolor=colour, zorder=3))
            dots(centres, name, 2.5, zorder=3)
        for name, (_, hands) in scenery.hands.items():
            dots(hands, name, 3.5 if few else 1.8, zorder=4)

    def _lines(self, ax: Axes, lines: list[Points], **style: Any) -> None:
        if lines:
            gap = np.full((1, len(self.projection)), np.nan)
            joined = np.concatenate([piece for line in lines for piece in (line, gap)])
            ax.plot(*(joined @ self.projection).T, **style)


def _folded(scenery: Scenery, lines: list[Points]) -> list[Points]:
    """In periodic space, each segment goes where its middle lies in the cell."""
    if not lines or not scenery.period.any():
        return lines
    segments = np.concatenate([np.stack([line[:-1], line[1:]], axis=1) for line in lines])
    return list(segments + scenery.shift(segments.mean(1, keepdims=True)))


def _outline(space: Space) -> list[Points]:
    """Cuts through a curved space. Any other, and one that this version does not know, is drawn as a box."""
    kind = dict(enumerate(SHAPES.values())).get(int(space["shape"]), BoxShape)
    if issubclass(kind, BoxShape | PeriodicShape):
        corners = np.array(list(itertools.product(*zip(space["low"], space["high"], strict=True))))
        return [np.stack([a, b]) for a, b in itertools.combinations(corners, 2) if (a != b).sum() == 1]
    sizes = {field.name: space[field.name] for field in dataclasses.fields(kind)}
    if "corners" in sizes:
        sizes["corners"] = sizes["corners"][np.isfinite(sizes["corners"][:, 0])]
    with jax.enable_x64(True):
        return _sections(kind(**jax.tree.map(jnp.asarray, sizes)), len(space["low"]))
