"""Cytosim's tables of singles, couples, bodies and organizers."""

import dataclasses
import functools
from collections.abc import Iterable, Iterator
from typing import Any

import jax
import numpy as np

from cytojax.kinetics.couples import Couples
from cytojax.kinetics.singles import Singles
from cytojax.kinetics.tethers import tether_stretch
from cytojax.scenes.build.plans import class_of
from cytojax.scenes.build.world import NONE, Body, Molecules
from cytojax.scenes.classes.classes import Class
from cytojax.scenes.reports.fibers import organizer_numbers
from cytojax.scenes.reports.layout import Layout, Subject, Table, axes

Rows = tuple[str, Iterable[str]]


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
        span = subject.wrapped(
            places[-1] - places[0]
            if hands == 2
            else np.where(tied[:, None], found.position - places[0], np.nan)
        )
        stretch, stiffness = _spring(subject, kind, span, list(tangents))
        on_fibers = np.where(np.isnan(places[0]), places[-1], places[0] + np.nan_to_num(span) / 2)
        position = np.where(tied[:, None] | np.isnan(on_fibers), found.position, on_fibers)
        identities = firsts.get(kind.name, 1) + np.arange(len(found))
        yield _Links(
            number,
            kind,
            identities,
            found,
            position,
            stiffness * stretch,
            np.linalg.norm(stretch, axis=1),
            (tangents[0] * tangents[-1]).sum(1),
        )


def _singles(subject: Subject, layout: Layout) -> Rows:
    rows = (
        layout.named_row(
            s.kind.name, len(s.molecules), (s.molecules.body != NONE).sum(), (~s.bound).sum(), s.bound.sum()
        )
        for s in _links(subject, "single")
    )
    return "single total based free bound", rows


def _single_positions(subject: Subject, layout: Layout) -> Rows:
    rows = (
        layout.row(s.number, identity, position, fiber, abscissa if fiber else 0)
        for s in _links(subject, "single")
        for identity, position, fiber, abscissa in zip(
            s.identities, s.position, s.molecules.fiber[:, 0], s.abscissa[:, 0], strict=True
        )
    )
    return f"class identity {axes('pos', subject)} fiber abscissa", rows


def _single_states(only_bound: bool, subject: Subject, layout: Layout) -> Rows:
    asters = organizer_numbers(subject)
    rows = (
        layout.row(s.number, identity, position, force + 0.0, fiber, abscissa, asters.get(fiber, 0))
        for s in _links(subject, "single")
        for identity, position, force, fiber, abscissa in zip(
            s.identities, s.position, s.force, s.molecules.fiber[:, 0], s.abscissa[:, 0], strict=True
        )
        if fiber or not only_bound
    )
    return f"class identity {axes('pos', subject)} {axes('force', subject)} fiber abscissa aster", rows


def _forces(kind: str, subject: Subject, layout: Layout) -> Rows:
    def row(links: _Links, linking: Any) -> str:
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
