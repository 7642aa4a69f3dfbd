"""Spheres and solids: the twins of `RigidMotion`, and of their `reshape`.

A body's block is an arrowhead, as its points are coupled to it but not to each other. It is inverted exactly.
"""

import math

import numpy as np

from cytojax.kernels.bridge.columns import from_row
from cytojax.kernels.bridge.compiler import compiled, inlined
from cytojax.kernels.bridge.layout import Column
from cytojax.kernels.bridge.tensors import constant
from cytojax.kernels.native.algebra import (
    DIM,
    IDENTITY,
    NO_SPIN,
    NULL,
    ORIGIN,
    SPIN_IDENTITY,
    SPINS,
    X_AXIS,
    Matrix,
    Spin,
    Tensor,
    Vector,
    blocks,
    cholesky,
    diagonal_of,
    dot,
    head,
    inverse,
    joined,
    largest,
    lever,
    maximum,
    moment_of,
    moment_slope,
    norm_and_unit,
    outer,
    peak,
    skew,
    sqrt,
    tail,
    total,
    transpose,
)
from cytojax.kernels.native.draws import Stream, normal, normal_vector, substream
from cytojax.kernels.native.tracks import count_fibers
from cytojax.kernels.tables.mechanics import BodyPoints, Involvement, Outcome, Step, Work
from cytojax.objects.rigid_motion import ONSET
from cytojax.objects.solid import MEMORY

_MODE_IDENTITY, _NO_LEVER = constant(np.eye(DIM + SPINS)), constant(np.zeros((SPINS, DIM)))
_MOST_TURNS = 200


@inlined
def extent(step: Step, body: int) -> tuple[int, int, int]:
    """Its first point among all and among those of bodies, and how many it has."""
    first_point, fibers = step.objects.first_point, count_fibers(step.objects)
    first = first_point[fibers + body]
    return first, first - first_point[fibers], first_point[fibers + body + 1] - first


@inlined
def points_of(step: Step, work: Work, body: int) -> tuple[BodyPoints, int]:
    _, first, count = extent(step, body)
    return from_row(work.body_points, first), count


@inlined
def _first_slider(step: Step, body: int, count: int) -> int:
    """As in `RigidMotion`, one slider that cannot move stands in for none."""
    return 1 if step.bodies.is_sphere[body] and count > 1 else count - 1


@inlined
def _sliding(step: Step, body: int, count: int) -> float:
    return step.conditions.time_step * step.bodies.surface_mobility[body] if count > 1 else 0.0


@inlined
def _is_loaded(step: Step, work: Work, body: int) -> bool:
    return work.forces.involvement[count_fibers(step.objects) + body] != Involvement.FREE


if DIM == 3:
    _normal_spin = normal_vector
else:

    @inlined
    def _normal_spin(stream: Stream, first_label: int) -> Spin:
        return NO_SPIN + normal(stream, first_label)


@inlined
def _turning(spin: Spin) -> Matrix:
    """Cayley's rotation, less the identity."""
    across = skew(spin)
    return (across + 0.5 * (across @ across)) / (1.0 + 0.25 * dot(spin, spin))


@inlined
def _turn(spin: Spin, arm: Vector) -> Vector:
    across = spin @ lever(arm)
    return (across + 0.5 * (spin @ lever(across))) / (1.0 + 0.25 * dot(spin, spin))


@inlined
def _slowing(load: float) -> tuple[float, float]:
    """With its derivative."""
    excess = abs(load) - ONSET
    if excess <= 0.0:
        return 1.0, 0.0
    share = excess / (excess + 2 * ONSET)
    value = 1.0 / math.sqrt(1.0 + excess * share)
    return value, -0.5 * value * value * value * share * (2.0 - share) * math.copysign(1.0, load)


@compiled
def load_body(step: Step, work: Work, body: int) -> tuple[float, float, float]:
    """Gives the size of its coordinates, its amplification, and the least of its τμ."""
    (first, own, count), points = extent(step, body), points_of(step, work, body)[0]
    given, motion, time_step, size = (
        step.bodies,
        work.bodies,
        step.conditions.time_step,
        step.bodies.size[body],
    )
    drag, centre, stiffness = 0.0, ORIGIN, NULL
    for i in range(count):
        drag, centre = (
            drag + given.drag[own + i],
            centre + given.drag[own + i] * step.objects.points[first + i],
        )
    centre, turning = centre / drag, given.turning_drag[body] * SPIN_IDENTITY
    for i in range(count):
        arm = step.objects.points[first + i] - centre
        turning += given.drag[own + i] * (lever(arm) @ transpose(lever(arm)))
        points.arm[i], points.unknown[i], points.noise[i] = arm / size, 0.0, 0.0
        if _is_loaded(step, work, body):
            stiffness += work.forces.diagonal[first + i]
    shifting, spinning, sliding = (
        time_step / drag,
        time_step * size * size * inverse(turning),
        _sliding(step, body, count),
    )
    motion.shifting[body], motion.spinning[body], motion.unknown[body] = shifting, spinning, 0.0

    stream, thermal = (
        substream(step.conditions.stream, given.stream_label[body]),
        math.sqrt(2 * step.conditions.kT),
    )
    slider = _first_slider(step, body, count)
    label = given.member[body] * (DIM + SPINS * (1 + count - slider))
    shift, spin = normal_vector(stream, label), _normal_spin(stream, label + DIM)
    motion.noise[body] = thermal * joined(math.sqrt(shifting) * shift, cholesky(spinning) @ spin)
    for i in range(slider, count if sliding > 0.0 else 0):
        points.noise[i] = (
            thermal * math.sqrt(sliding) * _normal_spin(stream, label + DIM + SPINS * (1 + i - slider))
        )
    slowest = min(shifting, 1.0 / peak(1.0 / diagonal_of(spinning)), sliding if sliding > 0.0 else np.inf)
    return (
        largest(peak(centre) + size),
        1.0 + (shifting + peak(spinning) + sliding) * peak(stiffness),
        slowest,
    )


@compiled
def body_residual(step: Step, work: Work, body: int) -> float:
    """But for the pull of pairs. Gives the largest move of a point."""
    (points, count), first, motion = points_of(step, work, body), extent(step, body)[0], work.bodies
    size, shifting, sliding = step.bodies.size[body], motion.shifting[body], _sliding(step, body, count)
    per_size, per_shifting, unknown = 1.0 / size, 1.0 / shifting, motion.unknown[body]
    forces, loaded = work.forces, _is_loaded(step, work, body)
    pushes, torque, pull, moved = ORIGIN, NO_SPIN, 0.0, 0.0
    for i in range(count):
        own, arm, force, slide = points.unknown[i], points.arm[i], ORIGIN, NO_SPIN
        turn = _turn((tail(unknown) + tail(own)) * per_size, arm)
        points.move[i] = move = head(unknown) + size * turn
        own_torque = per_shifting * (lever(arm + 0.5 * turn) @ head(own))
        own_pull = per_shifting * per_size * dot(arm, head(own))
        if loaded:
            force = forces.force[first + i] + forces.noise[first + i] - forces.diagonal[first + i] @ move
        if i and sliding > 0.0:
            slowing = _slowing(sliding * own_pull)[0]
            slide = slowing * (slowing * sliding * own_torque + points.noise[i])
        points.residual[i] = own - joined(shifting * force, slide)
        pushes, torque, pull = pushes + head(own), torque + own_torque, pull + own_pull
        moved = maximum(moved, peak(move))
    motion.torque[body], motion.load[body] = torque, total(diagonal_of(motion.spinning[body])) / SPINS * pull
    slowing, noise = _slowing(motion.load[body])[0], motion.noise[body]
    spin = slowing * (slowing * (motion.spinning[body] @ torque) + tail(noise))
    motion.residual[body] = unknown - joined(pushes + head(noise), spin)
    return moved


@compiled
def largest_in_body(step: Step, work: Work, body: int) -> float:
    """The maximum norm of its residual, infinite if any value is NaN."""
    (points, count), summed = points_of(step, work, body), work.bodies.residual[body]
    worst = peak(summed)
    for i in range(count):
        worst, summed = maximum(worst, peak(points.residual[i])), summed + points.residual[i]
    return largest(worst + 0.0 * total(summed))


@compiled
def _product(left: Tensor, right: Tensor) -> Tensor:
    return left @ right


@compiled
def _inverse(matrix: Tensor) -> Tensor:
    return inverse(matrix)


@compiled
def factorise_body(step: Step, work: Work, body: int) -> None:
    """At the unknowns of the last residual."""
    (points, count), first, motion = points_of(step, work, body), extent(step, body)[0], work.bodies
    per_size, shifting, sliding = (
        1.0 / step.bodies.size[body],
        motion.shifting[body],
        _sliding(step, body, count),
    )
    (slowing, slope), spinning, per_shifting = (
        _slowing(motion.load[body]),
        motion.spinning[body],
        1.0 / shifting,
    )
    mobility, mean_spinning = slowing * slowing * spinning, total(diagonal_of(spinning)) / SPINS
    by_load = 2 * slowing * (spinning @ motion.torque[body]) + tail(motion.noise[body])
    by_load *= slope * mean_spinning * per_size
    pivot, transposed, null = _MODE_IDENTITY, work.plan.transposed[0], 0.0 * SPIN_IDENTITY
    loaded, slider, unknown = (
        _is_loaded(step, work, body),
        _first_slider(step, body, count),
        motion.unknown[body],
    )
    for i in range(count):
        spin, arm = (tail(unknown) + tail(points.unknown[i])) * per_size, points.arm[i]
        halfway, force = IDENTITY + 0.5 * _turning(spin), head(points.unknown[i]) * per_shifting
        levers = lever(halfway @ arm)
        points.turning[i] = turning = halfway @ transpose(levers)
        stiffness = shifting * work.forces.diagonal[first + i] if loaded else NULL
        # The torque changes as the arm of mid-step turns.
        twist, swing = lever(force) @ turning * (0.5 * per_size), stiffness @ turning
        direct = blocks(NULL, transpose(_NO_LEVER), _NO_LEVER, mobility @ twist)
        by_force = (mobility @ levers + outer(by_load, arm)) * per_shifting
        on_body = blocks(-IDENTITY, transpose(_NO_LEVER), -by_force, mobility @ twist)
        from_body, own = blocks(stiffness, swing, _NO_LEVER, null), _MODE_IDENTITY
        if i >= slider:
            slow, change = _slowing(sliding * dot(arm, force) * per_size)
            on_surface = slow * slow * sliding
            by_own_load = (2 * slow * sliding * (levers @ force) + points.noise[i]) * (
                change * sliding * per_size
            )
            by_force = (on_surface * levers + outer(by_own_load, arm)) * per_shifting
            from_body = blocks(stiffness, swing, _NO_LEVER, on_surface * twist)
            own = _slider_inverse(swing, by_force, SPIN_IDENTITY + on_surface * twist)
        if transposed:
            direct, own = transpose(direct), transpose(own)
            on_body, from_body = transpose(from_body), transpose(on_body)
        if i >= slider:
            points.inverse_pivot[i], from_body = own, _product(own, from_body)
        points.on_body[i], points.from_body[i] = on_body, from_body
        pivot += direct - _product(on_body, from_body)
    motion.inverse_pivot[body] = _inverse(pivot)


@inlined
def _slider_inverse(swing: Tensor, by_force: Tensor, corner: Tensor) -> Tensor:
    """Of `blocks(IDENTITY, swing, -by_force, corner)`."""
    rest = inverse(corner + by_force @ swing)
    below = rest @ by_force
    return blocks(IDENTITY - swing @ below, -(swing @ rest), below, rest)


@compiled
def solve_body(step: Step, work: Work, body: int, rhs: Tensor, on_points: Column) -> Tensor:
    """Gives the body's part. `on_points` has the points' part of the rhs, and then of the solution."""
    points, count = points_of(step, work, body)
    slider = _first_slider(step, body, count)
    for i in range(count):
        if i >= slider:
            on_points[i] = points.inverse_pivot[i] @ on_points[i]
        rhs -= points.on_body[i] @ on_points[i]
    solution = work.bodies.inverse_pivot[body] @ rhs
    for i in range(count):
        value = on_points[i] - points.from_body[i] @ solution
        on_points[i] = value if i >= slider else joined(head(value), NO_SPIN)
    return solution


@compiled
def add_to_body(
    step: Step, work: Work, body: int, on_slots: Column, rhs: Tensor, on_points: Column
) -> Tensor:
    """Add pulls to a rhs, and give the body's part. Transposed, they enter as `moves_of_body` leave."""
    points, count = points_of(step, work, body)
    for slot in range(work.bodies.first_slot[body], work.bodies.end_slot[body]):
        i, pull = work.slots.row[slot], on_slots[slot]
        if not work.plan.transposed[0]:
            on_points[i] += joined(pull, NO_SPIN)
        else:
            rhs += joined(pull, pull @ points.turning[i])
            if i >= _first_slider(step, body, count):
                on_points[i] += joined(ORIGIN, pull @ points.turning[i])
    return rhs


@compiled
def moves_of_body(
    step: Step, work: Work, body: int, change: Tensor, on_points: Column, on_slots: Column
) -> None:
    """To first order, for a change of the unknowns."""
    points = points_of(step, work, body)[0]
    for slot in range(work.bodies.first_slot[body], work.bodies.end_slot[body]):
        i = work.slots.row[slot]
        if work.plan.transposed[0]:
            on_slots[slot] = head(on_points[i])
        else:
            on_slots[slot] = head(change) + points.turning[i] @ (tail(change) + tail(on_points[i]))


@compiled
def solve_residual(step: Step, work: Work, body: int, change: Column) -> Tensor:
    points, count = points_of(step, work, body)
    for i in range(count):
        change[i] = points.residual[i]
    return solve_body(step, work, body, work.bodies.residual[body], change)


@compiled
def update_body(step: Step, work: Work, body: int, change: Column) -> float:
    """One update of Newton's, shortened where it turns too far. Gives the largest unknown."""
    (points, count), motion, size = points_of(step, work, body), work.bodies, step.bodies.size[body]
    whole = solve_residual(step, work, body, change)
    angle = peak(tail(whole))
    for i in range(count):
        angle = maximum(angle, peak(tail(change[i])))
    # A lone bead's spin moves no point, so its equations are linear however far it turns.
    share = 1.0 if count == 1 else 1.0 / maximum(1.0, angle / size)
    motion.previous[body] = motion.unknown[body]
    motion.unknown[body] -= share * whole
    unknown = peak(motion.unknown[body])
    for i in range(count):
        points.previous[i] = points.unknown[i]
        points.unknown[i] -= share * change[i]
        unknown = maximum(unknown, peak(points.unknown[i]))
    return unknown


@compiled
def undo_body(step: Step, work: Work, body: int) -> None:
    points, count = points_of(step, work, body)
    work.bodies.unknown[body] = work.bodies.previous[body]
    for i in range(count):
        points.unknown[i] = points.previous[i]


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
        rotation = _orthonormal(rotation + _turning(spin) @ rotation)
        if not peak(spin) > 1e-7:
            break
    return rotation


@compiled
def store_body(step: Step, work: Work, body: int, outcome: Outcome) -> None:
    (first, own, count), points = extent(step, body), points_of(step, work, body)[0]
    given, size, middle, covariance = step.bodies, step.bodies.size[body], ORIGIN, NULL
    axes = (
        given.orientation[body] + _turning(tail(work.bodies.unknown[body]) / size) @ given.orientation[body]
    )
    for i in range(count):
        outcome.points[first + i] = step.objects.points[first + i] + points.move[i]
        middle += outcome.points[first + i]
    middle = middle / count
    if given.is_sphere[body]:
        axes, centre = _orthonormal(axes), outcome.points[first]
        for i in range(1, count):
            outcome.points[first + i] = (
                centre + size * norm_and_unit(outcome.points[first + i] - centre, X_AXIS)[1]
            )
    else:
        for i in range(count):
            covariance += outer(outcome.points[first + i] - middle, given.shape[own + i])
        axes = _nearest_rotation(covariance + MEMORY * size * size * axes, axes)
        for i in range(count):
            outcome.points[first + i] = middle + axes @ given.shape[own + i]
    outcome.orientation[body] = axes
    if step.gives_unknowns:
        outcome.unknowns.bodies[body] = work.bodies.unknown[body]
        for i in range(count):
            outcome.unknowns.body_points[own + i] = points.unknown[i]
