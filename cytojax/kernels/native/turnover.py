"""New lengths and new fibers: the twins of `assemble`, `nucleate` and `objects/fiber_turnover.py`."""

import numpy as np

from cytojax.kernels.bridge.columns import rows_in
from cytojax.kernels.bridge.compiler import compiled, inlined, kernel
from cytojax.kernels.bridge.layout import Column
from cytojax.kernels.native.algebra import (
    DIM,
    ORIGIN,
    X_AXIS,
    Vector,
    axis_vector,
    clipped_index,
    dot,
    maximum,
    minimum,
    norm_and_unit,
)
from cytojax.kernels.native.draws import happens, normal, substream, uniform
from cytojax.kernels.native.tracks import anchor_of, fiber_of, frame_at
from cytojax.kernels.tables.events import Changes, FiberState, Grips, Heading, Needs, Nucleation, Segmentation
from cytojax.kernels.tables.parts import Molecules, Objects
from cytojax.kinetics.tracks import FREE

_MOST_SEGMENTS = 2**40


@inlined
def _best_segments(length: float, segmentation: float) -> int:
    fewer = max(1, clipped_index(length / segmentation, _MOST_SEGMENTS))
    return fewer + (abs(segmentation - length / (fewer + 1)) < abs(segmentation - length / fewer))


@inlined
def _share(room: float, wanted: float) -> float:
    return max(room, 0.0) / wanted if wanted > room and wanted > 0.0 else 1.0


@inlined
def _within_limits(changes: Changes, fiber: int, length: float) -> tuple[float, float, bool]:
    """What is added at the minus end and at the plus end, and whether the fiber is removed."""
    minus, plus = changes.added[2 * fiber], changes.added[2 * fiber + 1]
    above, below = max(length - changes.shortest[fiber], 0.0), max(changes.longest[fiber] - length, 0.0)
    gain, loss = max(minus, 0.0) + max(plus, 0.0), max(-minus, 0.0) + max(-plus, 0.0)
    growing, shrinking = _share(below + loss, gain), _share(above + gain, loss)
    removed = loss - gain > above and not changes.persists[fiber]
    return (
        minus * (growing if minus > 0.0 else shrinking),
        plus * (growing if plus > 0.0 else shrinking),
        removed,
    )


@inlined
def _interpolated(points: Column, first: int, segments: int, position: float) -> Vector:
    """On a Catmull-Rom curve, and straight on past the tips."""
    number = clipped_index(position, segments - 1)
    earlier, at, later = first + max(number - 1, 0), first + number, first + min(number + 1, segments - 1)
    before, own, after = (
        points[earlier + 1] - points[earlier],
        points[at + 1] - points[at],
        points[later + 1] - points[later],
    )
    inside = minimum(maximum(position - number, 0.0), 1.0)
    bulge = 0.5 * inside * (1.0 - inside) * ((1.0 - inside) * (before - own) + inside * (own - after))
    return points[at] + (position - number) * own + bulge


@compiled
def _resample(old: FiberState, new: FiberState, fiber: int, capacity: int, at_minus: float) -> None:
    """Evenly, and with every length restored as `Fibers.reshape` does."""
    first, segments, per_old_spacing = (
        fiber * capacity,
        new.segments[fiber],
        old.segments[fiber] / old.length[fiber],
    )
    spacing, chain, shift, previous = new.length[fiber] / segments, ORIGIN, ORIGIN, ORIGIN
    for i in range(segments + 1):
        point = _interpolated(
            old.points, first, old.segments[fiber], (i * spacing - at_minus) * per_old_spacing
        )
        if i:
            chain += spacing * norm_and_unit(point - previous, X_AXIS)[1]
        new.points[first + i], shift, previous = chain, shift + (point - chain), point
    shift = shift / (segments + 1)
    for i in range(capacity):
        new.points[first + i] = (new.points[first + i] if i < segments else chain) + shift
    for i in range(capacity - 1):
        new.tensions[first - fiber + i] = old.tensions[first - fiber + i] if i < segments else 0.0


@kernel(writes=2)
def regrow(
    old: FiberState, changes: Changes, segmentation: Segmentation, new: FiberState, needs: Needs
) -> None:
    count, most = rows_in(old.alive), 1
    capacity = rows_in(old.points) // count
    for fiber in range(count):
        at_minus, at_plus, removed = _within_limits(changes, fiber, old.length[fiber])
        new.alive[fiber], new.identity[fiber] = old.alive[fiber] and not removed, old.identity[fiber]
        new.end_state[2 * fiber], new.end_state[2 * fiber + 1] = (
            changes.end_state[2 * fiber],
            changes.end_state[2 * fiber + 1],
        )
        if new.alive[fiber]:
            new.length[fiber], new.origin[fiber] = (
                old.length[fiber] + at_minus + at_plus,
                old.origin[fiber] - at_minus,
            )
            wanted = _best_segments(new.length[fiber], segmentation.wanted[fiber])
            new.segments[fiber], most = min(wanted, capacity - 1), max(most, wanted)
            _resample(old, new, fiber, capacity, at_minus)
        else:
            new.length[fiber], new.origin[fiber], new.segments[fiber] = (
                old.length[fiber],
                old.origin[fiber],
                1,
            )
            for i in range(capacity):
                new.points[fiber * capacity + i] = 0.0
            for i in range(capacity - 1):
                new.tensions[fiber * (capacity - 1) + i] = 0.0
    needs.points[0], needs.fibers[0] = most + 1, 0


@compiled
def _direction(objects: Objects, molecules: Molecules, rule: Nucleation, row: int) -> Vector:
    direction = rule.given[row] if rule.heading == Heading.GIVEN else ORIGIN
    partner = (1 - rule.hand) * molecules.number + row
    if rule.heading in (Heading.PARALLEL, Heading.ANTIPARALLEL) and molecules.fiber[partner] != FREE:
        tangent = frame_at(objects, fiber_of(objects, molecules.fiber[partner]), molecules.abscissa[partner])[
            1
        ]
        direction = tangent if rule.heading == Heading.PARALLEL else -tangent
    if dot(direction, direction) == 0.0:
        for axis in range(DIM):
            direction += normal(substream(rule.stream, 2 + axis), row) * axis_vector(axis)
    return norm_and_unit(direction, X_AXIS)[1]


@compiled
def _seed(rule: Nucleation, fibers: FiberState, slot: int, minus_end: Vector, direction: Vector) -> int:
    """Gives the points that the new fiber needs."""
    capacity, wanted = (
        rows_in(fibers.points) // rows_in(fibers.alive),
        _best_segments(rule.length, rule.segmentation.wanted[slot]),
    )
    fibers.segments[slot] = segments = min(wanted, capacity - 1)
    fibers.length[slot], fibers.origin[slot], fibers.alive[slot] = rule.length, 0.0, True
    fibers.end_state[2 * slot], fibers.end_state[2 * slot + 1] = rule.states[0], rule.states[1]
    for i in range(capacity):
        fibers.points[slot * capacity + i] = minus_end + rule.length * min(i / segments, 1.0) * direction
    for i in range(capacity - 1):
        fibers.tensions[slot * (capacity - 1) + i] = 0.0
    return wanted + 1


@kernel(writes=3)
def nucleate(
    objects: Objects, molecules: Molecules, rule: Nucleation, fibers: FiberState, grips: Grips, needs: Needs
) -> None:
    """Into the first vacant slots. Links refer to the founders by number, so their slots stay empty."""
    count, slot, identity, hands = (
        rows_in(fibers.alive),
        rule.founders,
        np.int64(0),
        rule.hand * molecules.number,
    )
    needs.points[0], needs.fibers[0], stream = 2, 0, substream(rule.stream, 1)
    for fiber in range(count):
        identity = max(identity, fibers.identity[fiber])
        needs.fibers[0] += fibers.alive[fiber] or fiber < rule.founders
    for row in range(molecules.number):
        if molecules.fiber[hands + row] != FREE or (rule.trans_activated and molecules.fiber[row] == FREE):
            continue
        grips.sound[0] &= rule.rate >= 0.0
        if happens(rule.time_step * rule.rate, uniform(stream, row)):
            needs.fibers[0] += 1
            while slot < count and fibers.alive[slot]:
                slot += 1
            if slot < count:
                direction, abscissa = (
                    _direction(objects, molecules, rule, row),
                    rule.length * rule.at_plus_end,
                )
                points = _seed(
                    rule, fibers, slot, anchor_of(objects, molecules, row) - abscissa * direction, direction
                )
                needs.points[0], fibers.identity[slot], identity = (
                    max(needs.points[0], points),
                    identity + 1,
                    identity + 1,
                )
                grips.fiber[hands + row], grips.abscissa[hands + row] = (
                    slot * objects.groups + rule.group,
                    abscissa,
                )
