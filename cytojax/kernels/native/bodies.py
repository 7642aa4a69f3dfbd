"""The equations of a tile of spheres or solids: the twins of `RigidMotion`.

A body's block is an arrowhead, as its points are coupled to it but not to each other. It is inverted exactly.
"""

import numpy as np

from cytojax.kernels.bridge.columns import from_row
from cytojax.kernels.bridge.compiler import compiled, inlined
from cytojax.kernels.bridge.layout import Column
from cytojax.kernels.bridge.tensors import constant, unrolled
from cytojax.kernels.native.algebra import (
    DIM,
    IDENTITY,
    NO_SPIN,
    ORIGIN,
    SPIN_IDENTITY,
    SPINS,
    Matrix,
    Real,
    Spin,
    Tensor,
    Vector,
    blocks,
    diagonal_of,
    dot,
    head,
    inverse,
    joined,
    largest,
    lever,
    maximum,
    outer,
    peak,
    skew,
    sqrt,
    tail,
    total,
    transpose,
    where,
)
from cytojax.kernels.tables.mechanics import BodyRows, Work
from cytojax.objects.rigid_body import ONSET

NO_MODES, _MODE_IDENTITY = constant(np.zeros(DIM + SPINS)), constant(np.eye(DIM + SPINS))
_NO_LEVER = constant(np.zeros((SPINS, DIM)))


@inlined
def body_rows(work: Work, tile: int) -> tuple[BodyRows, int]:
    """With the number of points, which is that of the body's own row."""
    return from_row(work.body_rows, work.bodies.first_row[tile]), work.bodies.points[tile]


@inlined
def turning_by(spin: Spin) -> Matrix:
    """Cayley's rotation, less the identity."""
    across = skew(spin)
    return (across + 0.5 * (across @ across)) / (1.0 + 0.25 * dot(spin, spin))


@inlined
def _turn(spin: Spin, arm: Vector) -> Vector:
    across = spin @ lever(arm)
    return (across + 0.5 * (spin @ lever(across))) / (1.0 + 0.25 * dot(spin, spin))


@inlined
def _slowing(load: Real) -> tuple[Real, Real]:
    """With its derivative."""
    excess = maximum(abs(load) - ONSET, 0.0)
    if largest(excess) == 0.0:
        return excess + 1.0, excess
    share = excess / (excess + 2 * ONSET)
    value = 1.0 / sqrt(1.0 + excess * share)
    return value, where(load < 0.0, 0.5, -0.5) * value * value * value * share * (2.0 - share)


@compiled
def body_residual(work: Work, tile: int) -> float:
    """But for the pull of pairs. Gives the largest move of a point."""
    (rows, count), bodies = body_rows(work, tile), work.bodies
    size, sliding, slider, whole = (
        bodies.size[tile],
        bodies.sliding[tile],
        bodies.first_slider[tile],
        rows.unknown[count],
    )
    per_size, per_shifting = 1.0 / size, 1.0 / bodies.shifting[tile]
    pushes, torque, pull, moved = ORIGIN, NO_SPIN, 0.0, 0.0
    for i in range(count):
        own, arm, slide = rows.unknown[i], rows.arm[i], NO_SPIN
        turn = _turn((tail(whole) + tail(own)) * per_size, arm)
        rows.move[i] = move = head(whole) + size * turn
        own_torque = per_shifting * (lever(arm + 0.5 * turn) @ head(own))
        own_pull = per_shifting * per_size * dot(arm, head(own))
        if i >= slider:
            slowing = _slowing(sliding * own_pull)[0]
            slide = slowing * (slowing * sliding * own_torque + tail(rows.drive[i]))
        rows.residual[i] = own - joined(head(rows.drive[i]) - rows.stiffness[i] @ move, slide)
        pushes, torque, pull = pushes + head(own), torque + own_torque, pull + own_pull
        moved = maximum(moved, peak(move))
    bodies.torque[tile], bodies.load[tile] = torque, total(diagonal_of(bodies.spinning[tile])) / SPINS * pull
    slowing, noise = _slowing(bodies.load[tile])[0], rows.drive[count]
    spin = slowing * (slowing * (bodies.spinning[tile] @ torque) + tail(noise))
    rows.residual[count] = whole - joined(pushes + head(noise), spin)
    return largest(moved)


@compiled
def _product(left: Tensor, right: Tensor) -> Tensor:
    return left @ right


@unrolled
def _through_force(left: Tensor, right: Tensor) -> Tensor:
    """The product, for a point that does not slide."""
    return left[:, :DIM] @ right[:DIM]


@inlined
def _slider_inverse(swing: Tensor, by_force: Tensor, corner: Tensor) -> Tensor:
    """Of `blocks(IDENTITY, swing, -by_force, corner)`."""
    rest = inverse(corner + by_force @ swing)
    below = rest @ by_force
    return blocks(IDENTITY - swing @ below, -(swing @ rest), below, rest)


@compiled
def factorise_bodies(work: Work, tile: int) -> None:
    """At the unknowns of the last residual."""
    (rows, count), bodies, transposed = body_rows(work, tile), work.bodies, work.plan.transposed[0]
    per_size, per_shifting, sliding = (
        1.0 / bodies.size[tile],
        1.0 / bodies.shifting[tile],
        bodies.sliding[tile],
    )
    (slowing, slope), spinning = _slowing(bodies.load[tile]), bodies.spinning[tile]
    by_load = 2 * slowing * (spinning @ bodies.torque[tile]) + tail(rows.drive[count])
    by_load *= slope * total(diagonal_of(spinning)) / SPINS * per_size
    mobility, pivot, twists = slowing * slowing * spinning, _MODE_IDENTITY, 0.0 * SPIN_IDENTITY
    for i in range(count):
        spin, arm = (tail(rows.unknown[count]) + tail(rows.unknown[i])) * per_size, rows.arm[i]
        halfway, force = IDENTITY + 0.5 * turning_by(spin), head(rows.unknown[i]) * per_shifting
        levers, stiffness, slides = lever(halfway @ arm), rows.stiffness[i], i >= bodies.first_slider[tile]
        rows.turning[i] = turning = halfway @ transpose(levers)
        # The torque changes as the arm of mid-step turns.
        twist, swing = lever(force) @ turning * (0.5 * per_size), stiffness @ turning
        by_force, twists = (mobility @ levers + outer(by_load, arm)) * per_shifting, twists + twist
        on_body = blocks(-IDENTITY, transpose(_NO_LEVER), -by_force, mobility @ twist)
        slow, change = _slowing(sliding * dot(arm, force) * per_size * slides)
        on_surface = slow * slow * sliding
        from_body = blocks(stiffness, swing, _NO_LEVER, on_surface * twist)
        if transposed:
            on_body, from_body = transpose(from_body), transpose(on_body)
        if slides:
            by_own_load = 2 * slow * sliding * (levers @ force) + tail(rows.drive[i])
            by_force = on_surface * levers + outer(by_own_load * (change * sliding * per_size), arm)
            own = _slider_inverse(swing, by_force * per_shifting, SPIN_IDENTITY + on_surface * twist)
            rows.inverse_pivot[i] = transpose(own) if transposed else own
            from_body = _product(rows.inverse_pivot[i], from_body)
            pivot -= _product(on_body, from_body)
        else:
            pivot -= _through_force(on_body, from_body)
        rows.on_body[i], rows.from_body[i] = on_body, from_body
    direct = blocks(0.0 * IDENTITY, transpose(_NO_LEVER), _NO_LEVER, mobility @ twists)
    rows.inverse_pivot[count] = inverse(pivot + (transpose(direct) if transposed else direct))


@compiled
def solve_bodies(work: Work, tile: int, rhs: Column, solution: Column) -> None:
    """The two may be one column."""
    (rows, count), slider = body_rows(work, tile), work.bodies.first_slider[tile]
    whole = rhs[count]
    for i in range(slider):
        whole -= _through_force(rows.on_body[i], rhs[i])
    for i in range(slider, count):
        solution[i] = rows.inverse_pivot[i] @ rhs[i]
        whole -= rows.on_body[i] @ solution[i]
    solution[count] = whole = rows.inverse_pivot[count] @ whole
    for i in range(slider):
        solution[i] = joined(head(rhs[i] - rows.from_body[i] @ whole), NO_SPIN)
    for i in range(slider, count):
        solution[i] -= rows.from_body[i] @ whole


@compiled
def add_to_bodies(work: Work, tile: int, on_slots: Column, column: Column) -> None:
    """Add pulls to a rhs. Transposed, they enter as `moves_of_bodies` leave."""
    rows, count = body_rows(work, tile)
    for slot in range(work.bodies.first_slot[tile], work.bodies.end_slot[tile]):
        i, lane, pull = work.slots.row[slot], work.slots.lane[slot], on_slots[slot]
        if not work.plan.transposed[0]:
            column[i, lane] = joined(head(column[i, lane]) + pull, tail(column[i, lane]))
        else:
            column[count, lane] += joined(pull, pull @ rows.turning[i, lane])
            if i >= work.bodies.first_slider[tile]:
                column[i, lane] += joined(ORIGIN, pull @ rows.turning[i, lane])


@compiled
def moves_of_bodies(work: Work, tile: int, change: Column, on_slots: Column) -> None:
    """To first order, for a change of the unknowns."""
    rows, count = body_rows(work, tile)
    for slot in range(work.bodies.first_slot[tile], work.bodies.end_slot[tile]):
        i, lane = work.slots.row[slot], work.slots.lane[slot]
        own, whole = change[i, lane], change[count, lane]
        if work.plan.transposed[0]:
            on_slots[slot] = head(own)
        else:
            on_slots[slot] = head(whole) + rows.turning[i, lane] @ (tail(whole) + tail(own))


@compiled
def update_bodies(work: Work, tile: int, change: Column) -> float:
    """One update of Newton's, shortened where it turns too far. Gives the largest unknown."""
    (rows, count), angle, unknown = body_rows(work, tile), 0.0, 0.0
    solve_bodies(work, tile, rows.residual, change)
    # A lone bead's spin moves no point, so its equations are linear however far it turns.
    for i in range(count + 1 if count > 1 else 0):
        angle = maximum(angle, peak(tail(change[i])))
    share = 1.0 / maximum(1.0, angle / work.bodies.size[tile])
    for i in range(count + 1):
        rows.previous[i] = rows.unknown[i]
        rows.unknown[i] -= share * change[i]
        unknown = maximum(unknown, peak(rows.unknown[i]))
    return largest(unknown)


@compiled
def undo_bodies(work: Work, tile: int) -> None:
    rows, count = body_rows(work, tile)
    for i in range(count + 1):
        rows.unknown[i] = rows.previous[i]
