"""Draw a system as it is, in 2D or 3D."""

import itertools
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from cytojax.errors import InputError
from cytojax.forces.confinement import Confinement
from cytojax.forces.protocol import Surroundings
from cytojax.kinetics.events import molecules_in
from cytojax.kinetics.molecules import AbstractMolecules
from cytojax.objects.fiber import Fibers
from cytojax.objects.protocol import AbstractObject
from cytojax.shapes.closed import BoxShape
from cytojax.shapes.periodic import PeriodicShape
from cytojax.shapes.protocol import AbstractShape
from cytojax.simulation.system import System, single_system

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Line = Float[np.ndarray, "points dim"]

_GRID = 121
_MOST_FREE = 2000
_WALL = {"color": "0.55", "linewidth": 0.8}


def draw(system: System, ax: "Axes | None" = None) -> "Axes":
    """Draw objects, molecules, links and shapes, on new axes or on `ax`. Save with `.figure.savefig()`."""
    import matplotlib.pyplot as plt

    system = single_system(system, "draw")
    own_figure = ax is None
    if ax is None:
        ax = plt.figure(layout="constrained").add_subplot(projection="3d" if system.dim == 3 else None)
    if (ax.name == "3d") != (system.dim == 3):
        raise InputError(f"A {system.dim}D system needs {system.dim}D axes. Leave `ax` out to get new ones.")
    around = Surroundings(system.parts)
    for shape in system.shapes.values():
        if isinstance(shape, BoxShape | PeriodicShape):
            _draw_box(ax, shape, system.dim)
        else:
            _draw_lines(ax, _sections(shape, system.dim), **_WALL)
    handles = [
        _draw_object(ax, around, name, part, f"C{i}") for i, (name, part) in enumerate(system.objects.items())
    ]
    molecules = molecules_in(around)
    for number, name in enumerate(molecules, len(handles)):
        handles.append(_draw_molecules(ax, around, system.frame(), name, f"C{number}"))
    _draw_forces(ax, system, around)
    entries: dict[str, Any] = {"handles": handles, "labels": [*system.objects, *molecules], "frameon": False}
    legend = ax.figure.legend(loc="outside right upper", **entries) if own_figure else ax.legend(**entries)
    for text in legend.get_texts():
        text.set_parse_math(False)
    ax.set(title=f"t = {float(system.time):.4g} s", **{f"{a}label": f"{a} (µm)" for a in "xyz"[: system.dim]})
    ax.set_aspect("equal", adjustable="datalim")
    return ax


def _draw_lines(ax: "Axes", lines: list[Line], **style: Any) -> Any:
    if not lines:
        return None
    gap = np.full((1, lines[0].shape[1]), np.nan)
    return ax.plot(*np.vstack([part for line in lines for part in (line, gap)]).T, **style)[0]


def _folded(around: Surroundings, lines: list[Line]) -> list[Line]:
    """Lines brought into the periodic cell, and cut where they cross its edge."""
    points = np.vstack(lines)
    shifts = np.asarray(around.wrap(points)) - points
    pieces = []
    for line, shift in zip(
        lines, np.split(shifts, np.cumsum([len(line) for line in lines])[:-1]), strict=True
    ):
        cuts = [0, *(np.flatnonzero(np.abs(np.diff(shift, axis=0)).max(1) > 1e-9) + 1), len(line)]
        pieces += [
            line[max(start - 1, 0) : end + 1] + shift[start] for start, end in itertools.pairwise(cuts)
        ]
    return pieces


def _draw_object(ax: "Axes", around: Surroundings, name: str, part: AbstractObject, colour: str) -> Any:
    points = np.asarray(part.points)
    if isinstance(part, Fibers):
        alive = np.asarray(part.alive)
        points, counts = points[alive], np.asarray(part.segments)[alive]
        lines = [line[: segments + 1] for line, segments in zip(points, counts, strict=True)]
        dots = ax.plot(*np.asarray(around.wrap(points[:, -1])).T, ".", color=colour, markersize=4)
        if not lines:
            return dots[0]
        return _draw_lines(ax, _folded(around, lines), color=colour, linewidth=1.2)
    sites, radii = part.extent(name)
    angle = np.linspace(0, 2 * np.pi, 49)[:, None]
    circles = [np.cos(angle) * a + np.sin(angle) * b for a, b in itertools.combinations(np.eye(part.dim), 2)]
    balls = zip(
        np.asarray(around.wrap(around.position(sites))), np.broadcast_to(radii, len(sites)), strict=True
    )
    ax.plot(*np.asarray(around.wrap(points.reshape(-1, part.dim))).T, ".", color=colour, markersize=3)
    return _draw_lines(ax, [at + r * circle for at, r in balls if r > 0 for circle in circles], color=colour)


def _draw_molecules(ax: "Axes", around: Surroundings, frame: dict[str, Any], name: str, colour: str) -> Any:
    """Bound hands as dots, over a faint sample of the free molecules."""
    bound = np.asarray(frame[f"{name}:fiber"]) >= 0
    free = np.asarray(frame[f"{name}:position"])[~bound.any(1)][:_MOST_FREE]
    style: dict[str, Any] = {"color": colour, "markeredgewidth": 0, "zorder": 1}
    ax.plot(*np.asarray(around.wrap(free)).T, ".", markersize=3, alpha=0.25, **style)
    return ax.plot(*np.asarray(around.wrap(frame[f"{name}:hands"]))[bound].T, ".", markersize=6, **style)[0]


def _draw_forces(ax: "Axes", system: System, around: Surroundings) -> None:
    for force in system.forces.values():
        if isinstance(force, Confinement | AbstractMolecules):
            continue
        ends = force.linearise(around)[0].ends
        present = np.all([end.exists for end in ends], axis=0)
        first, *others = (around.position(end)[present] for end in ends)
        for other in others if present.any() else ():
            spans = np.stack([first, first + around.wrap(other - first)], axis=1)
            _draw_lines(
                ax, _folded(around, list(spans)), color="0.15", linewidth=0.7, marker=".", markersize=2
            )
        if (position := getattr(force, "position", None)) is not None:
            ax.plot(*np.atleast_2d(around.wrap(position)).T, "x", color="0.15", markersize=5)


def _draw_box(ax: "Axes", shape: BoxShape | PeriodicShape, dim: int) -> None:
    walls = shape.walled_axes if isinstance(shape, PeriodicShape) else dim
    corners = np.array(list(itertools.product((-0.5, 0.5), repeat=dim))) * np.asarray(shape.size)
    for a, b in itertools.combinations(corners, 2):
        if (a != b).sum() == 1:
            on_a_wall = (a == b)[dim - walls :].any()
            _draw_lines(ax, [np.stack([a, b])], linestyle="-" if on_a_wall else ":", **_WALL)


def _sections(shape: AbstractShape, dim: int) -> list[Line]:
    """The outline, or in 3D those of a few plane cuts."""
    from contourpy import contour_generator

    extremes = np.asarray(jax.vmap(shape.project)(1e6 * jnp.vstack([np.eye(dim), -np.eye(dim)])))
    low, high = np.clip(extremes.min(0), -1e3, None), np.clip(extremes.max(0), None, 1e3)
    offsets = jax.jit(jax.vmap(lambda point: shape.offset_to_surface(point)[0]))
    cuts = (
        [(0, share) for share in np.linspace(0.001, 0.999, 9)] + [(1, 0.5), (2, 0.5)]
        if dim == 3
        else [(2, 0.0)]
    )
    lines = []
    for normal, share in cuts:
        plane = [axis for axis in range(dim) if axis != normal]
        grid = np.tile(low + share * (high - low), (_GRID, _GRID, 1))
        ticks = low + np.linspace(-0.05, 1.05, _GRID)[:, None] * (high - low)
        grid[..., plane] = np.stack(np.meshgrid(*ticks[:, plane].T), axis=-1)
        values = np.asarray(offsets(grid.reshape(-1, dim))).reshape(_GRID, _GRID)
        for flat in contour_generator(ticks[:, plane[0]], ticks[:, plane[1]], values).lines(0.0):
            lines.append(np.tile(grid[0, 0], (len(flat), 1)))
            lines[-1][:, plane] = flat
    return lines
