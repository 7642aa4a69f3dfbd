"""Spheres and solids into a tile, with their noise, and out of it again with their shapes restored."""

import math

from cytojax.kernels.bridge.columns import flattened
from cytojax.kernels.bridge.compiler import compiled, inlined
from cytojax.kernels.bridge.layout import Column
from cytojax.kernels.native.algebra import (
    DIM,
    LANES,
    NO_SPIN,
    NULL,
    ORIGIN,
    SPIN_IDENTITY,
    SPINS,
    X_AXIS,
    Matrix,
    Spin,
    Vector,
    cholesky,
    diagonal_of,
    dot,
    head,
    inverse,
    joined,
    largest,
    lever,
    listed,
    maximum,
    moment_of,
    moment_slope,
    norm_and_unit,
    outer,
    peak,
    sqrt,
    tail,
    total,
    transpose,
    where,
)
from cytojax.kernels.native.bodies import body_rows, turning_by
from cytojax.kernels.native.draws import centred, make_normal, substream
from cytojax.kernels.native.tracks import count_fibers
from cytojax.kernels.tables.mechanics import Involvement, Outcome, Preparation, Step, Unknowns, Work
from cytojax.objects.solid import MEMORY

_MOST_TURNS = 200


@inlined
def first_points(step: Step, body: int) -> tuple[int, int]:
    """Its first point among all, and among those of bodies."""
    first_point, fibers = step.objects.first_point, count_fibers(step.objects)
    return first_point[fibers + body], first_point[fibers + body] - first_point[fibers]


if DIM == 3:

    @inlined
    def _vector_at(numbers: Column, k: int) -> Vector:
        return listed(numbers[k], numbers[k + 1], numbers[k + 2])

    _spin_at = _vector_at
else:

    @inlined
    def _vector_at(numbers: Column, k: int) -> Vector:
        return listed(numbers[k], numbers[k + 1])

    @inlined
    def _spin_at(numbers: Column, k: int) -> Spin:
        return NO_SPIN + numbers[k]


@compiled
def _copy_bodies(step: Step, work: Work, tile: int, drags: Column) -> None:
    """An empty lane gets the first one's shape, and no force."""
    (rows, count), bodies, given, forces = body_rows(work, tile), work.bodies, step.bodies, work.forces
    for i in range(count + 1):
        rows.drive[i] = rows.stiffness[i] = rows.unknown[i] = 0.0
    for lane in range(LANES):
        listed_body = bodies.body[tile * LANES + lane]
        body = listed_body if listed_body >= 0 else bodies.body[tile * LANES]
        first, own = first_points(step, body)
        bodies.size[tile, lane], drags[count, lane] = given.size[body], given.turning_drag[body]
        bodies.sliding[tile, lane] = (
            step.conditions.time_step * given.surface_mobility[body] if count > 1 else 0.0
        )
        for i in range(count):
            rows.arm[i, lane], drags[i, lane] = step.objects.points[first + i], given.drag[own + i]
        if listed_body >= 0 and forces.involvement[count_fibers(step.objects) + body] != Involvement.FREE:
            for i in range(count):
                rows.drive[i, lane] = joined(forces.force[first + i] + forces.noise[first + i], NO_SPIN)
                rows.stiffness[i, lane] = forces.diagonal[first + i]


@compiled
def _add_noise(step: Step, work: Work, tile: int, draws: Column) -> None:
    (rows, count), bodies, levels = body_rows(work, tile), work.bodies, flattened(draws)
    slider, thermal = bodies.first_slider[tile], math.sqrt(2 * step.conditions.kT)
    stream = substream(step.conditions.stream, step.bodies.stream_label[bodies.body[tile * LANES]])
    each = DIM + SPINS * (1 + count - slider)
    for lane in range(LANES):
        body = bodies.body[tile * LANES + lane]
        for k in range(each):
            levels[k * LANES + lane] = (
                centred(stream, step.bodies.member[body] * each + k) if body >= 0 else 0.0
            )
    make_normal(levels, each * LANES)
    shift, spin = sqrt(bodies.shifting[tile]) * _vector_at(draws, 0), _spin_at(draws, DIM)
    rows.drive[count] = thermal * joined(shift, cholesky(bodies.spinning[tile]) @ spin)
    for i in range(slider, count):
        slide = thermal * sqrt(bodies.sliding[tile]) * _spin_at(draws, DIM + SPINS * (1 + i - slider))
        rows.drive[i] = joined(head(rows.drive[i]), slide)


@compiled
def load_bodies(step: Step, work: Work, tile: int, preparation: Preparation) -> tuple[float, float, float]:
    """Gives the size of their coordinates, their amplification, and the least of their τμ."""
    (rows, count), bodies, drags = body_rows(work, tile), work.bodies, preparation.numbers
    _copy_bodies(step, work, tile, drags)
    size, sliding, drag, centre, stiffness = bodies.size[tile], bodies.sliding[tile], 0.0, ORIGIN, NULL
    for i in range(count):
        drag, centre, stiffness = (
            drag + drags[i],
            centre + drags[i] * rows.arm[i],
            stiffness + rows.stiffness[i],
        )
    bodies.shifting[tile] = shifting = step.conditions.time_step / drag
    centre, turning, per_size = centre / drag, drags[count] * SPIN_IDENTITY, 1.0 / size
    for i in range(count):
        arm = rows.arm[i] - centre
        turning += drags[i] * (lever(arm) @ transpose(lever(arm)))
        rows.arm[i], rows.drive[i], rows.stiffness[i] = (
            arm * per_size,
            shifting * rows.drive[i],
            shifting * rows.stiffness[i],
        )
    bodies.spinning[tile] = spinning = step.conditions.time_step * size * size * inverse(turning)
    _add_noise(step, work, tile, preparation.numbers)
    friction = maximum(peak(1.0 / diagonal_of(spinning)), 1.0 / shifting)
    friction = maximum(friction, where(sliding > 0.0, 1.0 / sliding, 0.0))
    amplification = 1.0 + largest((shifting + peak(spinning) + sliding) * peak(stiffness))
    return largest(peak(centre) + size), amplification, 1.0 / largest(friction)


@inlined
def _orthonormal(axes: Matrix) -> Matrix:
    return 1.5 * axes - 0.5 * (axes @ (transpose(axes) @ axes))


@compiled
def _nearest_rotation(matrix: Matrix, rotation: Matrix) -> Matrix:
    """By Newton's method from `rotation`, which after a step is the answer already but for rounding."""
    for _ in range(_MOST_TURNS):
        aligned = matrix @ transpose(rotation)
        slope, curvature, scale = moment_of(aligned), moment_slope(aligned), sqrt(dot(matrix, matrix))
        at_a_maximum = math.isfinite(total(cholesky(curvature)))
        spin = inverse(curvature) @ slope if at_a_maximum else slope / scale + 1e-3
        rotation = _orthonormal(rotation + turning_by(spin) @ rotation)
        if not peak(spin) > 1e-7:
            break
    return rotation


@compiled
def _store_body(step: Step, work: Work, tile: int, lane: int, outcome: Outcome) -> None:
    """As the `reshape` of `Spheres` and of `Solids` does."""
    (rows, count), body, given, points = (
        body_rows(work, tile),
        work.bodies.body[tile * LANES + lane],
        step.bodies,
        outcome.points,
    )
    (first, own), size, middle, covariance = first_points(step, body), given.size[body], ORIGIN, NULL
    axes = (
        given.orientation[body] + turning_by(tail(rows.unknown[count, lane]) / size) @ given.orientation[body]
    )
    for i in range(count):
        points[first + i] = step.objects.points[first + i] + rows.move[i, lane]
        middle += points[first + i]
    if given.is_sphere[body] or count == 1:
        axes = _orthonormal(axes)
        for i in range(1, count):
            points[first + i] = (
                points[first] + size * norm_and_unit(points[first + i] - points[first], X_AXIS)[1]
            )
    else:
        middle = middle / count
        for i in range(count):
            covariance += outer(points[first + i] - middle, given.shape[own + i])
        axes = _nearest_rotation(covariance + MEMORY * size * size * axes, axes)
        for i in range(count):
            points[first + i] = middle + axes @ given.shape[own + i]
    outcome.orientation[body] = axes


@compiled
def store_bodies(step: Step, work: Work, tile: int, outcome: Outcome) -> None:
    for lane in range(LANES):
        if work.bodies.body[tile * LANES + lane] >= 0:
            _store_body(step, work, tile, lane, outcome)
    if step.gives_unknowns:
        copy_from_bodies(step, work, tile, body_rows(work, tile)[0].unknown, outcome.unknowns)


@compiled
def copy_from_bodies(step: Step, work: Work, tile: int, column: Column, unknowns: Unknowns) -> None:
    count = work.bodies.points[tile]
    for lane in range(LANES):
        body = work.bodies.body[tile * LANES + lane]
        if body >= 0:
            unknowns.bodies[body] = column[count, lane]
            for i in range(count):
                unknowns.body_points[first_points(step, body)[1] + i] = column[i, lane]


@compiled
def copy_to_bodies(step: Step, work: Work, tile: int, unknowns: Unknowns, column: Column) -> None:
    count = work.bodies.points[tile]
    for i in range(count + 1):
        column[i] = 0.0
    for lane in range(LANES):
        body = work.bodies.body[tile * LANES + lane]
        if body >= 0:
            column[count, lane] = unknowns.bodies[body]
            for i in range(count):
                column[i, lane] = unknowns.body_points[first_points(step, body)[1] + i]
