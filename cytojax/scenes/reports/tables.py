"""Cytosim's tables: of fibers, of singles and couples, and of bodies, organizers and spaces."""

import dataclasses
import functools
import itertools
from collections.abc import Iterator

import jax
import numpy as np

from cytojax.forces.protocol import Surroundings
from cytojax.forces.springs import total_forces
from cytojax.kinetics.couples import Couples
from cytojax.kinetics.singles import Singles
from cytojax.kinetics.tethers import tether_stretch
from cytojax.objects.fiber import Fibers
from cytojax.scenes.build.extract import fiber_identities
from cytojax.scenes.build.plans import class_of
from cytojax.scenes.build.world import NONE, Body, Fiber, Molecules
from cytojax.scenes.classes.classes import Class
from cytojax.scenes.classes.keywords import SHRINKING
from cytojax.scenes.reports.layout import Layout, Rows, Subject, Table, axes
from cytojax.simulation.system import System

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
    organizers = _organizer_numbers(subject)

    def row(number: int, identity: int, fiber: Fiber) -> str:
        (middle,), (direction,) = fiber.frame_at(np.array([fiber.origin + fiber.length / 2]))
        first, last = np.pad(_tangents(fiber)[[0, -1]], [(0, 0), (0, 3 - len(middle))])
        turn = np.cross(first, last)
        sine = turn[2] if len(middle) == 2 else np.linalg.norm(turn)
        span = np.linalg.norm(fiber.points[-1] - fiber.points[0])
        shape = fiber.length, middle, direction, span, first @ last, sine
        return layout.row(number, identity, *shape, organizers.get(identity, 0))

    titles = f"class identity length {axes('pos', subject)} {axes('dir', subject)} endToEnd cos sin organizer"
    return titles, (row(*entry) for entry in subject.fibers())


def _organizer_numbers(subject: Subject) -> dict[int, int]:
    """For each fiber that an aster or a nucleus holds, the number of that."""
    ties = [tie for tie in subject.world.ties if tie.body]
    numbers = {body: number for number, body in enumerate(sorted({tie.body for tie in ties}), 1)}
    return {tie.fiber: numbers[tie.body] for tie in ties}


def _ends(sides: tuple[int, ...], subject: Subject, layout: Layout) -> Rows:
    def cells(fiber: Fiber) -> Iterator[object]:
        for side in sides:
            yield from (_state(fiber, side), fiber.points[-side], _tangents(fiber)[-side])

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
    def row(name: str, fibers: list[Fiber]) -> str:
        lengths = np.array([fiber.length for fiber in fibers])
        mean, extremes = (
            lengths.sum() / max(len(fibers), 1),
            (lengths.min(initial=np.inf), lengths.max(initial=0)),
        )
        figures = (f"{x:.3f}" for x in (mean, _variance(lengths), *extremes))
        return layout.named_row(name, len(fibers), *figures, f"{lengths.sum():.1f}", "0.0")

    rows = (row(name, fibers) for name, fibers in subject.fibers_by_class())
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


def _fiber_forces(subject: Subject, layout: Layout) -> Rows:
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
        bends = [f.length * (_curvatures(f) ** 2).sum() / max(len(f.points) - 2, 1) for f in fibers]
        energies = rigidity / 2 * np.array(bends)
        figures = energies.sum(), energies.mean(), _variance(energies)
        return layout.named_row(name, len(fibers), *figures, rigidity)

    rows = (row(name, fibers) for name, fibers in subject.fibers_by_class() if fibers)
    return "bending_energy count sum avg var rigidity", rows


def _dynamic(subject: Subject, layout: Layout) -> Rows:
    def row(name: str, side: int) -> str:
        states = [_state(fiber, side) for _, _, fiber in subject.fibers()]
        return layout.named_row(name, len(states), *map(states.count, range(_RED + 1)))

    return "class total static green yellow orange red", [row("plus", 1), row("minus", 0)]


@dataclasses.dataclass(frozen=True)
class _Links:
    """The molecules of one class. `force` is on the first hand."""

    number: int
    kind: Class
    identities: np.ndarray
    molecules: Molecules
    position: np.ndarray
    force: np.ndarray
    stretch: np.ndarray
    cosine: np.ndarray

    @property
    def bound(self) -> np.ndarray:
        return self.molecules.fiber != NONE

    @property
    def abscissa(self) -> np.ndarray:
        return np.where(self.bound, self.molecules.abscissa, np.nan)


@jax.jit
def _stretch(part: Singles | Couples, span: jax.Array, *tangents: jax.Array) -> jax.Array:
    assert part.rest_length is not None
    return tether_stretch(part.spring, part.rest_length, span, tangents)


def _spring(
    subject: Subject, kind: Class, span: np.ndarray, tangents: list[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """The stretch of each link, zero where there is none, and its stiffness."""
    parts = [part for name, part in subject.system.parts.items() if class_of(name) == kind.name]
    part = next((part for part in parts if getattr(part, "stiffness", None) is not None), None)
    if part is None:
        return np.zeros_like(span), np.zeros(())
    linked = np.isfinite(span).all(1, keepdims=True)
    vectors = (np.where(linked, vector, 1.0) for vector in (-span, *tangents))
    return -(linked * np.asarray(_stretch(part, *vectors))), np.asarray(part.stiffness)  # type: ignore[attr-defined]


def _links(subject: Subject, kind_name: str) -> Iterator[_Links]:
    """Identities follow the order in which the classes were first made."""
    world, hands = subject.world, 1 + (kind_name == "couple")
    made = [name for name in subject.scope.created if subject.scope.classes[name].kind == kind_name]
    firsts = dict(
        zip(made, np.cumsum([1, *(len(world.molecules(name, hands)) for name in made)]), strict=False)
    )
    classes = subject.classes(kind_name).items()
    for number, kind in sorted(classes, key=lambda entry: firsts.get(entry[1].name, np.inf)):
        found = world.molecules(kind.name, hands)
        places, tangents = zip(
            *(world.hand_frames(found.fiber[:, i], found.abscissa[:, i]) for i in range(hands)), strict=True
        )
        tied = (found.body != NONE) | (kind["activity"] == "fixed")
        other = places[1] if hands == 2 else np.where(tied[:, None], found.position, np.nan)
        span = subject.wrapped(other - places[0])
        stretch, stiffness = _spring(subject, kind, span, list(tangents))
        on_fibers = np.where(np.isnan(places[0]), places[-1], places[0] + np.nan_to_num(span) / 2)
        position = np.where(tied[:, None] | np.isnan(on_fibers), found.position, on_fibers)
        identities = firsts.get(kind.name, 1) + np.arange(len(found))
        force, cosine = stiffness * stretch, (tangents[0] * tangents[-1]).sum(1)
        yield _Links(
            number, kind, identities, found, position, force, np.linalg.norm(stretch, axis=1), cosine
        )


def _singles(subject: Subject, layout: Layout) -> Rows:
    rows = (
        layout.named_row(
            s.kind.name, len(s.molecules), (s.molecules.body != NONE).sum(), (~s.bound).sum(), s.bound.sum()
        )
        for s in _links(subject, "single")
    )
    return "single total based free bound", rows


def _each_single(subject: Subject) -> Iterator[tuple[int, int, np.ndarray, np.ndarray, int, float]]:
    """The class, identity, position, force, fiber and abscissa of each."""
    for s in _links(subject, "single"):
        columns = s.identities, s.position, s.force, s.molecules.fiber[:, 0], s.abscissa[:, 0]
        yield from zip(itertools.repeat(s.number), *columns, strict=False)


def _single_positions(subject: Subject, layout: Layout) -> Rows:
    rows = (layout.row(*start, fiber, at if fiber else 0) for *start, _, fiber, at in _each_single(subject))
    return f"class identity {axes('pos', subject)} fiber abscissa", rows


def _single_states(only_bound: bool, subject: Subject, layout: Layout) -> Rows:
    asters = _organizer_numbers(subject)
    rows = (
        layout.row(*start, force + 0.0, fiber, abscissa, asters.get(fiber, 0))
        for *start, force, fiber, abscissa in _each_single(subject)
        if fiber or not only_bound
    )
    return f"class identity {axes('pos', subject)} {axes('force', subject)} fiber abscissa aster", rows


def _forces(kind: str, subject: Subject, layout: Layout) -> Rows:
    def row(links: _Links, linking: np.ndarray | np.bool_) -> str:
        forces, count = np.linalg.norm(links.force[linking], axis=1), [linking.sum()] * (kind == "couple")
        return layout.named_row(
            links.kind.name, *count, forces.mean(), forces.max(), links.stretch[linking].max()
        )

    rows = (row(links, linking) for links in _links(subject, kind) if (linking := links.bound.all(1)).any())
    return f"{kind} {'count' * (kind == 'couple')} avg_force max_force max_len", rows


def _couples(subject: Subject, layout: Layout) -> Rows:
    rows = (
        layout.named_row(c.kind.name, *[len(c.molecules)] * 2, *np.bincount(c.bound @ [1, 2], minlength=4))
        for c in _links(subject, "couple")
    )
    return "couple total active FF AF FA AA", rows


def _grips(couples: _Links) -> Iterator[tuple[object, ...]]:
    (first, second), (on_first, on_second) = couples.molecules.fiber.T, couples.abscissa.T
    return zip(first, on_first, second, on_second, strict=True)


def _couple_states(subject: Subject, layout: Layout) -> Rows:
    rows = (
        layout.row(c.number, identity, 1, position, *grips)
        for c in _links(subject, "couple")
        for identity, position, grips in zip(c.identities, c.position, _grips(c), strict=True)
    )
    return f"class identity active {axes('pos', subject)} fiber1 abscissa1 fiber2 abscissa2", rows


def _couple_links(subject: Subject, layout: Layout) -> Rows:
    rows = (
        layout.row(c.number, identity, *grips, np.linalg.norm(force), cosine)
        for c in _links(subject, "couple")
        for identity, grips, force, cosine in zip(c.identities, _grips(c), c.force, c.cosine, strict=True)
        if grips[0] and grips[2]
    )
    return "class identity fiber1 abscissa1 fiber2 abscissa2 force cos_angle", rows


def _marks(kind: str, body: Body) -> list[np.ndarray]:
    if kind == "sphere":
        return [body.centre, body.centre + body.radii[0] * body.orientation[:, 0]]
    return [body.centre, *body.points[:2]] if kind == "solid" else [body.centre]


def _bodies(kind: str, titles: str, subject: Subject, layout: Layout) -> Rows:
    numbers = {found.name: number for number, found in subject.classes(kind).items()}
    of_kind = [
        body for body in subject.world.bodies.values() if subject.scope.classes[body.name].kind == kind
    ]
    rows = (
        layout.row(numbers[body.name], identity, *_marks(kind, body))
        for identity, body in enumerate(of_kind, 1)
        if body.name in numbers
    )
    return " ".join(["class identity", *(axes(title, subject) for title in titles.split())]), rows


def _organizers(kinds: str, subject: Subject, layout: Layout) -> Rows:
    """Asters and nuclei, where their solid or sphere is. `organizer` adds the number of their fibers."""
    numbers = {
        found.name: number for kind in kinds.split() for number, found in subject.classes(kind).items()
    }
    held: dict[tuple[int, str], set[int]] = {}
    for tie in (tie for tie in subject.world.ties if tie.body):
        held.setdefault((tie.body, tie.organizer), set()).add(tie.fiber)
    rows = (
        layout.row(
            numbers[name], identity, subject.world.bodies[body].centre, *[len(fibers)] * (kinds != "aster")
        )
        for identity, ((body, name), fibers) in enumerate(sorted(held.items()), 1)
        if name in numbers
    )
    return f"class identity {axes('pos', subject)}", rows


def _spaces(subject: Subject, layout: Layout) -> Rows:
    spaces = enumerate(map(subject.scope.classes.__getitem__, subject.scope.spaces), 1)
    return "class identity", (layout.row(space.name, identity, space["shape"]) for identity, space in spaces)


TABLES: dict[str, Table] = {
    "fiber:": _positions,
    "fiber:point": _points,
    "fiber:end": functools.partial(_ends, (1, 0)),
    "fiber:plus_end": functools.partial(_ends, (1,)),
    "fiber:minus_end": functools.partial(_ends, (0,)),
    "fiber:length": _lengths,
    "fiber:tension": _tension,
    "fiber:force": _fiber_forces,
    "fiber:energy": _energies,
    "fiber:dynamic": _dynamic,
    "single:": _singles,
    "single:position": _single_positions,
    "single:state": functools.partial(_single_states, False),
    "single:link": functools.partial(_single_states, True),
    "single:force": functools.partial(_forces, "single"),
    "couple:": _couples,
    "couple:state": _couple_states,
    "couple:link": _couple_links,
    "couple:force": functools.partial(_forces, "couple"),
    "bead:": functools.partial(_bodies, "bead", "pos"),
    "solid:": functools.partial(_bodies, "solid", "cen point1 point2"),
    "sphere:": functools.partial(_bodies, "sphere", "center point2"),
    "aster:": functools.partial(_organizers, "aster"),
    "organizer:": functools.partial(_organizers, "aster nucleus"),
    "space:": _spaces,
    "simul:time": lambda subject, layout: ("time", [layout.row(subject.world.time)]),
}
