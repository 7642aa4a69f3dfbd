"""Cytosim's tables of fibers."""

import functools
from collections.abc import Iterable, Iterator

import jax
import numpy as np

from cytojax.forces.protocol import Surroundings
from cytojax.forces.springs import total_forces
from cytojax.objects.fiber import Fibers
from cytojax.scenes.build.extract import fiber_identities
from cytojax.scenes.build.world import Fiber
from cytojax.scenes.classes.keywords import SHRINKING
from cytojax.scenes.reports.layout import Layout, Subject, Table, axes
from cytojax.simulation.system import System

Rows = tuple[str, Iterable[str]]

_RED = 4  # Cytosim's number for a shrinking end


def _state(fiber: Fiber, side: int) -> int:
    return _RED if fiber.states[side] == SHRINKING else fiber.states[side]


def _tangents(fiber: Fiber) -> np.ndarray:
    vectors = np.diff(fiber.points, axis=0)
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def _tensions(fiber: Fiber) -> np.ndarray:
    return np.zeros(len(fiber.points) - 1) if fiber.tensions is None else fiber.tensions


def _curvatures(fiber: Fiber) -> np.ndarray:
    """Of the circle through each point and its neighbours, and zero at the ends."""
    kinks = np.linalg.norm(np.diff(_tangents(fiber), axis=0), axis=1)
    return np.concatenate([[0.0], kinks * (len(fiber.points) - 1) / fiber.length, [0.0]])


def _points(subject: Subject, layout: Layout) -> Rows:
    width, digits = layout.width - 1, layout.precision
    # The most used and the longest table, so a row is formatted in one go.
    row = f" %{width}d" + f" %-+{width}.{digits}f" * subject.world.dim + f" %{width}.{digits}f"

    def rows() -> Iterator[str]:
        for _, identity, fiber in subject.fibers():
            for values in np.column_stack([fiber.points, _curvatures(fiber)]).tolist():
                yield row % (identity, *values)

    return f"identity {axes('pos', subject)} curvature", rows()


def _positions(subject: Subject, layout: Layout) -> Rows:
    organizers = organizer_numbers(subject)

    def row(number: int, identity: int, fiber: Fiber) -> str:
        (middle,), (direction,) = fiber.frame_at(np.array([fiber.origin + fiber.length / 2]))
        first, last = np.pad(_tangents(fiber)[[0, -1]], [(0, 0), (0, 3 - len(middle))])
        turn = np.cross(first, last)
        sine = turn[2] if len(middle) == 2 else np.linalg.norm(turn)
        span = np.linalg.norm(fiber.points[-1] - fiber.points[0])
        return layout.row(
            number,
            identity,
            fiber.length,
            middle,
            direction,
            span,
            first @ last,
            sine,
            organizers.get(identity, 0),
        )

    titles = f"class identity length {axes('pos', subject)} {axes('dir', subject)} endToEnd cos sin organizer"
    return titles, (row(*entry) for entry in subject.fibers())


def organizer_numbers(subject: Subject) -> dict[int, int]:
    """For each fiber that an aster or a nucleus holds, the number of that."""
    ties = [tie for tie in subject.world.ties if tie.body]
    numbers = {body: number for number, body in enumerate(sorted({tie.body for tie in ties}), 1)}
    return {tie.fiber: numbers[tie.body] for tie in ties}


def _ends(sides: tuple[int, ...], subject: Subject, layout: Layout) -> Rows:
    def cells(fiber: Fiber) -> list[object]:
        return [
            cell
            for side in sides
            for cell in (_state(fiber, side), fiber.points[-side], _tangents(fiber)[-side])
        ]

    titles = " ".join(
        f"state{end} {axes('pos' + end, subject)} {axes('dir' + end, subject)}"
        for end in ("MP"[side] for side in sides)
    )
    return f"class identity length {titles}", (
        layout.row(n, i, f.length, *cells(f)) for n, i, f in subject.fibers()
    )


def _variance(values: np.ndarray) -> float:
    return float(values.var(ddof=1)) if len(values) > 1 else 0.0


def _lengths(subject: Subject, layout: Layout) -> Rows:
    def row(name: str, lengths: np.ndarray) -> str:
        figures = (
            lengths.sum() / max(len(lengths), 1),
            _variance(lengths),
            lengths.min(initial=np.inf),
            lengths.max(initial=0),
        )
        return layout.named_row(
            name, len(lengths), *(f"{x:.3f}" for x in figures), f"{lengths.sum():.1f}", "0.0"
        )

    rows = (
        row(kind.name, np.array([f.length for f in fibers])) for kind, fibers in subject.fibers_by_class()
    )
    return "class count avg_len var_len min_len max_len total off", rows


def _tension(subject: Subject, layout: Layout) -> Rows:
    found = [np.zeros(0)]
    for _, _, fiber in subject.fibers():
        above = fiber.points @ subject.plane[0] + subject.plane[1] > 0 if subject.plane else None
        found.append(_tensions(fiber) if above is None else _tensions(fiber)[above[1:] != above[:-1]])
    tensions = np.concatenate(found)
    extremes = (tensions.min(), tensions.max()) if len(tensions) else (0.0, 0.0)
    return "count sum_force min_force max_force", [layout.row(len(tensions), tensions.sum(), *extremes)]


@jax.jit
def _forces_on_points(system: System) -> dict[str, jax.Array]:
    around = Surroundings(system.parts)
    still = {name: 0 * part.points for name, part in system.objects.items()}
    return still | total_forces(
        [group for force in system.forces.values() for group in force.linearise(around)], still
    )


def _forces(subject: Subject, layout: Layout) -> Rows:
    forces, groups = jax.device_get(_forces_on_points(subject.system)), subject.system.of_kind(Fibers)
    on_fiber = {
        identity: force
        for name, identities in fiber_identities(groups).items()
        for identity, force in zip(identities.tolist(), forces[name], strict=True)
    }
    rows = (
        layout.row(identity, *cells)
        for _, identity, fiber in subject.fibers()
        for cells in zip(fiber.points, on_fiber[identity], np.append(_tensions(fiber), 0.0), strict=False)
    )
    return f"identity {axes('pos', subject)} {axes('force', subject)} tension", rows


def _energies(subject: Subject, layout: Layout) -> Rows:
    def row(name: str, fibers: list[Fiber]) -> str:
        rigidity = float(np.mean(getattr(subject.system.parts[name], "rigidity", 0.0)))
        # The joints stand for the whole length, so the half segments at the ends count too.
        energies = np.array(
            [
                rigidity / 2 * f.length * (_curvatures(f) ** 2).sum() / max(len(f.points) - 2, 1)
                for f in fibers
            ]
        )
        return layout.named_row(
            name, len(fibers), energies.sum(), energies.mean(), _variance(energies), rigidity
        )

    return "bending_energy count sum avg var rigidity", (
        row(kind.name, fibers) for kind, fibers in subject.fibers_by_class() if fibers
    )


def _dynamic(subject: Subject, layout: Layout) -> Rows:
    def row(name: str, side: int) -> str:
        states = [_state(fiber, side) for _, _, fiber in subject.fibers()]
        return layout.named_row(name, len(states), *map(states.count, range(_RED + 1)))

    return "class total static green yellow orange red", [row("plus", 1), row("minus", 0)]


TABLES: dict[str, Table] = {
    "fiber:": _positions,
    "fiber:point": _points,
    "fiber:end": functools.partial(_ends, (1, 0)),
    "fiber:plus_end": functools.partial(_ends, (1,)),
    "fiber:minus_end": functools.partial(_ends, (0,)),
    "fiber:length": _lengths,
    "fiber:tension": _tension,
    "fiber:force": _forces,
    "fiber:energy": _energies,
    "fiber:dynamic": _dynamic,
}
