"""Bound hands step and free molecules diffuse: the first half of the molecules' `react`."""

import math

from cytojax.kernels.bridge.columns import flattened, rows_in
from cytojax.kernels.bridge.compiler import compiled, inlined, kernel
from cytojax.kernels.bridge.layout import Column
from cytojax.kernels.native.algebra import DIM, LAST_AXIS, ORIGIN, Vector, axis_vector, dot, maximum, minimum
from cytojax.kernels.native.draws import Stream, centred, make_normal, substream, uniform
from cytojax.kernels.native.hands import step_bound
from cytojax.kernels.native.shapes import offset_from, surely_inside
from cytojax.kernels.native.tethers import stretch_of
from cytojax.kernels.native.tracks import anchor_of, fiber_of, frame_at, on_fiber, wrap
from cytojax.kernels.tables.events import Active, Grips, Holders, Motion, Points, Rules
from cytojax.kernels.tables.parts import Molecules, Objects, Shape, ShapeKind, Tether
from cytojax.kinetics.molecules import BOUNCES, MIXING_TRIES
from cytojax.kinetics.tracks import FREE
from cytojax.numerics.streams import label_of

_FAR = 1e9  # µm
_RUN = 32  # of hands, which are passed over together if all are free
_DIFFUSE, _STEP, _STEPS = label_of("diffuse"), label_of("step"), (label_of("step 0"), label_of("step 1"))


@compiled
def _bounding_box(shape: Shape) -> tuple[Vector, Vector]:
    if shape.kind in (ShapeKind.PERIODIC, ShapeKind.STRIP, ShapeKind.TUBE):
        return shape.middle * LAST_AXIS - 0.5 * shape.size[0], shape.middle * LAST_AXIS + 0.5 * shape.size[0]
    low, high = ORIGIN + math.inf, ORIGIN - math.inf
    for number in range(2 * DIM):
        far = (_FAR if number < DIM else -_FAR) * axis_vector(number % DIM)
        offset = offset_from(shape, far, 0.0)
        low, high = (
            minimum(low, far - offset.distance * offset.normal),
            maximum(high, far - offset.distance * offset.normal),
        )
    return low, high


@compiled
def _redraw(rules: Rules, molecules: Molecules, stream: Stream, moved: Column) -> None:
    """The last try that falls inside the shape counts, so they are made backwards."""
    shape, (low, high) = rules.shape, _bounding_box(rules.shape)
    for row in range(molecules.number):
        moved[row] = molecules.position[row]
        for attempt in range(0 if shape.kind == ShapeKind.PERIODIC else MIXING_TRIES - 1, -1, -1):
            shares = ORIGIN
            for axis in range(DIM):
                shares += uniform(substream(stream, attempt), row * DIM + axis) * axis_vector(axis)
            tried = low + (high - low) * shares
            if (
                shape.kind == ShapeKind.PERIODIC
                or surely_inside(shape, tried, 0.0)
                or offset_from(shape, tried, 0.0).distance <= 0.0
            ):
                moved[row] = tried
                break


@compiled
def _diffuse(objects: Objects, molecules: Molecules, rules: Rules, moved: Column) -> None:
    stream, shape, levels = substream(rules.stream, _DIFFUSE), rules.shape, flattened(moved)
    if rules.motion == Motion.REDRAWN:
        _redraw(rules, molecules, stream, moved)
        return
    for label in range(molecules.number * DIM):
        levels[label] = centred(stream, label)
    make_normal(levels, molecules.number * DIM)
    reach, walled = (
        math.sqrt(maximum(2.0 * rules.diffusion * rules.time_step, 0.0)),
        shape.kind > ShapeKind.PERIODIC.value,
    )
    for row in range(molecules.number):
        point = molecules.position[row] + reach * moved[row]
        if walled and rules.motion == Motion.ON_SURFACE:
            offset = offset_from(shape, point, 0.0)
            point -= offset.distance * offset.normal
        elif walled and not surely_inside(shape, point, 0.0):
            for bounce in range(BOUNCES + 1):
                offset = offset_from(shape, point, 0.0)
                if offset.distance <= 0.0:
                    break
                point -= (2.0 if bounce < BOUNCES else 1.0) * offset.distance * offset.normal
        moved[row] = wrap(objects, point)


@inlined
def _copy(molecules: Molecules, grips: Grips) -> None:
    grips.sound[0] = True
    for hand in range(rows_in(grips.fiber)):
        grips.fiber[hand] = molecules.fiber[hand]
    for hand in range(rows_in(grips.fiber)):
        grips.abscissa[hand] = molecules.abscissa[hand]


@inlined
def _regrip(grips: Grips, hand: int, outcome: tuple[bool, float, bool]) -> None:
    stays, abscissa, sound = outcome
    grips.sound[0] &= sound
    grips.abscissa[hand] = abscissa if stays else 0.0
    if not stays:
        grips.fiber[hand] = FREE


@kernel(writes=2)
def walk_singles(objects: Objects, molecules: Molecules, rules: Rules, grips: Grips, points: Points) -> None:
    """`points` become the anchors and whether each may bind, unless the singles are grafted."""
    _copy(molecules, grips)
    if rules.motion != Motion.NONE:
        _diffuse(objects, molecules, rules, points.position)
    if rules.motion != Motion.NONE or molecules.copies:
        for row in range(molecules.number):
            points.wanted[row] = molecules.fiber[row] == FREE
            if molecules.copies:
                points.position[row] = anchor_of(objects, molecules, row)
    stream = substream(rules.stream, _STEP)
    for place in range(rows_in(molecules.active)):
        row = molecules.active[place]
        if row >= molecules.number:
            break
        fiber, abscissa, force = fiber_of(objects, molecules.fiber[row]), molecules.abscissa[row], ORIGIN
        position, tangent = frame_at(objects, fiber, abscissa)
        if molecules.tether != Tether.NONE:
            span = wrap(objects, position - anchor_of(objects, molecules, row))
            force = -molecules.stiffness * stretch_of(molecules, span, tangent, tangent)
        _regrip(
            grips,
            row,
            step_bound(
                rules.first,
                objects,
                fiber,
                abscissa,
                force,
                tangent,
                molecules.stiffness,
                rules.time_step,
                stream,
                row,
            ),
        )
        if rules.motion != Motion.NONE and objects.alive[fiber]:
            points.position[row] = wrap(objects, position)


@inlined
def _slid(objects: Objects, ring: int, abscissa: float, other: Vector) -> float:
    """The abscissa at which a sliding ring is closest to the other hand."""
    (position, tangent), to_minus = (
        frame_at(objects, ring, abscissa),
        on_fiber(objects, ring, abscissa) - objects.origin[ring],
    )
    ahead = dot(wrap(objects, other - position), tangent)
    return abscissa + minimum(maximum(ahead, -to_minus), objects.length[ring] - to_minus)


@kernel(writes=2)
def walk_couples(objects: Objects, molecules: Molecules, rules: Rules, grips: Grips, points: Points) -> None:
    """`points` become the positions, and whether each couple may bind."""
    _copy(molecules, grips)
    _diffuse(objects, molecules, rules, points.position)
    count, streams = (
        molecules.number,
        (substream(rules.stream, _STEPS[0]), substream(rules.stream, _STEPS[1])),
    )
    for row in range(count):
        codes = molecules.fiber[row], molecules.fiber[count + row]
        bound = codes[0] != FREE, codes[1] != FREE
        points.wanted[row] = not (bound[0] and bound[1])
        if not (bound[0] or bound[1]):
            continue
        fibers = fiber_of(objects, codes[0]), fiber_of(objects, codes[1])
        abscissas = molecules.abscissa[row], molecules.abscissa[count + row]
        second = frame_at(objects, fibers[1], abscissas[1])
        if molecules.tether == Tether.SLIDING and bound[0] and bound[1]:
            abscissas = _slid(objects, fibers[0], abscissas[0], second[0]), abscissas[1]
        first = frame_at(objects, fibers[0], abscissas[0])
        holding = bound[0] and objects.alive[fibers[0]], bound[1] and objects.alive[fibers[1]]
        stiffness, force = 0.0, ORIGIN
        if holding[0] and holding[1]:
            stiffness = molecules.stiffness
            force = -stiffness * stretch_of(
                molecules, wrap(objects, first[0] - second[0]), first[1], second[1]
            )
        if bound[0]:
            _regrip(
                grips,
                row,
                step_bound(
                    rules.first,
                    objects,
                    fibers[0],
                    abscissas[0],
                    force,
                    first[1],
                    stiffness,
                    rules.time_step,
                    streams[0],
                    row,
                ),
            )
        if bound[1]:
            _regrip(
                grips,
                count + row,
                step_bound(
                    rules.second,
                    objects,
                    fibers[1],
                    abscissas[1],
                    -force,
                    second[1],
                    stiffness,
                    rules.time_step,
                    streams[1],
                    row,
                ),
            )
        # Of two hands that held, the one that stays decides where the couple is.
        if holding[0] and (grips.fiber[row] != FREE or not holding[1]):
            points.position[row] = wrap(objects, first[0])
        elif holding[1]:
            points.position[row] = wrap(objects, second[0])
        # A couple changes its state once in a step at most.
        points.wanted[row] &= grips.fiber[row] == codes[0] and grips.fiber[count + row] == codes[1]


@kernel(writes=1)
def list_active(molecules: Holders, active: Active) -> None:
    count, capacity, needed = rows_in(molecules.fiber) // molecules.hands, rows_in(active.rows), 0
    second = (molecules.hands - 1) * count
    for start in range(0, count, _RUN):
        end, codes = min(start + _RUN, count), FREE
        for row in range(start, end):
            codes &= molecules.fiber[row]
        for row in range(start, start if codes == FREE else end):
            if molecules.fiber[row] != FREE and molecules.fiber[second + row] != FREE:
                if needed < capacity:
                    active.rows[needed] = row
                needed += 1
    for place in range(needed, capacity):
        active.rows[place] = count
    active.needed[0] = needed
