"""The equations of a tile of fibers: the twins of `FiberMotion` and of `BlockBandLU`."""

import numpy as np

from cytojax.kernels.bridge.columns import from_row
from cytojax.kernels.bridge.compiler import compiled, inlined
from cytojax.kernels.bridge.layout import Column
from cytojax.kernels.bridge.tensors import constant, unrolled
from cytojax.kernels.native.algebra import (
    DIM,
    IDENTITY,
    ORIGIN,
    Matrix,
    Real,
    Tensor,
    Vector,
    blocks,
    dot,
    head,
    inverse,
    joined,
    largest,
    last,
    maximum,
    peak,
    sqrt,
    total,
    transpose,
    where,
)
from cytojax.kernels.tables.mechanics import Rows, Step, Work

NO_ROW, _NO_BLOCK = constant(np.zeros(DIM + 1)), constant(np.zeros((DIM + 1, DIM + 1)))


@inlined
def rows_of(work: Work, tile: int) -> Rows:
    return from_row(work.rows, work.tiles.first_row[tile])


@inlined
def turn_of(rows: Rows, i: int) -> Vector:
    """The change of the segment before point i."""
    return rows.used[i] * (head(rows.unknown[i]) - head(rows.unknown[i - 1]))


@inlined
def own_response(rows: Rows, i: int) -> Vector:
    """τμ times the force that springs lose at point i, as it and its neighbours move."""
    response = rows.diagonal[i] @ head(rows.unknown[i]) + rows.to_next[i] @ head(rows.unknown[i + 1])
    return response + head(rows.unknown[i - 1]) @ rows.to_next[i - 1] if i else response


@inlined
def _friction(load: Real, onset: Real) -> tuple[Real, Real]:
    """The root of the friction across a taut segment, and its derivative in the load."""
    excess = maximum(load - onset, 0.0)
    if largest(excess) == 0.0:
        return excess, excess
    share = excess / (excess + onset)
    scale = share / sqrt(2.0 * (excess + onset))
    return excess * scale, (2.0 - 1.5 * share) * scale


@compiled
def tile_residual(step: Step, work: Work, tile: int) -> float:
    """Fill in the residual, but for the pull of pairs. Gives the largest relative error of a length."""
    tiles, rows = work.tiles, rows_of(work, tile)
    spacing, bending, stub_friction = tiles.spacing[tile], tiles.bending[tile], tiles.stub_friction[tile]
    onset, per_spacing = tiles.buckling[tile] + stub_friction, 1.0 / spacing
    loaded, balanced = tiles.loaded[tile], step.conditions.balanced
    pull, moment, turn = ORIGIN, ORIGIN, turn_of(rows, 1)
    constraint, worst = -last(rows.unknown[0]), 0.0
    for i in range(tiles.last_point[tile] + 1):
        used, segment, tension = rows.used[i + 1], rows.segment[i + 1], last(rows.unknown[i + 1])
        load, next_turn = tension * per_spacing, turn_of(rows, i + 2)
        root = _friction(load, onset)[0]
        next_moment = bending * rows.used[i + 2] * (next_turn - turn)
        next_pull = (
            load * segment + (0.5 * load + root * root + stub_friction) * turn - (next_moment - moment)
        )
        if balanced:
            next_pull += root * rows.tension_noise[i + 1]
        balance = head(rows.unknown[i]) - rows.drive[i] - (next_pull - pull)
        rows.residual[i] = joined(balance + own_response(rows, i) if loaded else balance, constraint)
        stretch = (dot(segment + turn, segment + turn) - spacing * spacing) * (0.5 * per_spacing)
        constraint = where(used, stretch, -tension)
        worst = maximum(worst, abs(constraint))
        pull, moment, turn = next_pull, next_moment, next_turn
    return largest(worst * per_spacing)


@compiled
def largest_in(column: Column, count: int) -> float:
    """The maximum norm of the first rows, infinite if any value is NaN."""
    worst, summed = 0.0, column[0]
    for i in range(count):
        worst, summed = maximum(worst, peak(column[i])), summed + column[i]
    return largest(worst + 0.0 * total(summed))


@unrolled
def _with_last_column(corner: Matrix, column: Vector) -> Tensor:
    return np.pad(np.column_stack([corner, column]), [(0, 1), (0, 0)])


@unrolled
def _on_points(tensor: Tensor) -> Tensor:
    """Without the row of the tension. The outermost blocks of the band join only points."""
    return np.where((np.arange(DIM + 1) < DIM).reshape(-1, *[1] * (tensor.ndim - 1)), tensor, 0.0)


@unrolled
def _times_points(block: Tensor, row: Tensor) -> Tensor:
    return block[:, :DIM] @ row[:DIM]


@unrolled
def _upper_part(block: Tensor, corner: Matrix, column: Vector, scale: Real, outer: Tensor) -> Tensor:
    """`block` times what is left of block (i, i + 1) after elimination, with no work on its zeros."""
    upper = np.full((DIM + 1, DIM + 1), 0.0, object)
    upper[:DIM] = np.column_stack([corner, column])
    upper[:, :DIM] -= scale * outer[:, :DIM]
    return block @ upper


@compiled
def factorise_tile(step: Step, work: Work, tile: int, stabilised: bool) -> None:
    tiles, rows = work.tiles, rows_of(work, tile)
    factors, transposed = from_row(work.factors, tiles.first_row[tile]), work.plan.transposed[0]
    per_spacing, bending, stub_friction = (
        1.0 / tiles.spacing[tile],
        tiles.bending[tile],
        tiles.stub_friction[tile],
    )
    onset, floor = tiles.buckling[tile] + stub_friction, -0.5 * tiles.buckling[tile]
    loaded, balanced = tiles.loaded[tile], step.conditions.balanced
    load_per_turn = (
        sqrt(2.0 * tiles.compliance[tile] * step.conditions.kT * bending) * per_spacing * per_spacing
    )
    joint_before, joint, taut, pulling, stretching = 0.0, 0.0, 0.0, ORIGIN, ORIGIN
    lower, upper, pivot, far = _NO_BLOCK, _NO_BLOCK, _NO_BLOCK, _NO_BLOCK
    for i in range(tiles.last_point[tile] + 1):
        # The segment after this point
        segment, turn = rows.segment[i + 1], turn_of(rows, i + 1)
        load = last(rows.unknown[i + 1]) * per_spacing
        root, slope = _friction(load, onset)
        next_joint, next_taut = (
            bending * rows.used[i + 2],
            rows.used[i + 1] * (0.5 * load + root * root + stub_friction),
        )
        if stabilised:
            next_taut = maximum(next_taut, floor) + slope * peak(rows.tension_noise[i + 1]) * load_per_turn
        next_pulling = segment + (0.5 + 2.0 * root * slope) * turn
        if balanced:
            next_pulling += slope * rows.tension_noise[i + 1]
        next_pulling, next_stretching = next_pulling * per_spacing, (segment + turn) * per_spacing
        if transposed:
            next_pulling, next_stretching = next_stretching, next_pulling

        own = (1.0 + joint_before + 4.0 * joint + next_joint + taut + next_taut) * IDENTITY
        to_next = -(2.0 * joint + 2.0 * next_joint + next_taut) * IDENTITY
        if loaded:
            own, to_next = own + rows.diagonal[i], to_next + rows.to_next[i]

        # Elimination of the two rows before. `pivot` is still the inverse pivot of the last.
        diagonal = blocks(own, pulling, stretching, rows.used[i] - 1.0) - far - lower @ upper
        factors.lower[i] = scaled_lower = lower @ pivot
        far = joint * joint * _on_points(transpose(_on_points(transpose(pivot))))
        lower = transpose(_with_last_column(to_next, -next_stretching)) - joint * _on_points(upper)
        factors.inverse_pivot[i] = pivot = inverse(diagonal)
        factors.upper[i] = upper = _upper_part(pivot, to_next, -next_pulling, joint, scaled_lower)
        factors.outer[i] = next_joint
        joint_before, joint, taut = joint, next_joint, next_taut
        pulling, stretching = next_pulling, next_stretching


@compiled
def solve_tile(work: Work, tile: int, rhs: Column, solution: Column) -> None:
    """The two may be one column."""
    factors, count = from_row(work.factors, work.tiles.first_row[tile]), work.tiles.last_point[tile] + 1
    swept, far, farther = NO_ROW, NO_ROW, NO_ROW
    for i in range(count):
        swept = rhs[i] - farther - factors.lower[i] @ swept
        solution[i] = value = factors.inverse_pivot[i] @ swept
        far, farther = _on_points(factors.outer[i] * value), far
    after, beyond = NO_ROW, NO_ROW
    for i in range(count - 1, -1, -1):
        value = solution[i] - _times_points(factors.inverse_pivot[i], factors.outer[i] * beyond)
        after, beyond = value - factors.upper[i] @ after, after
        solution[i] = after


@compiled
def update_tile(work: Work, tile: int, change: Column) -> tuple[float, float]:
    """One update of Newton's, shortened where it turns too far. Gives the largest move and unknown."""
    rows, count = rows_of(work, tile), work.tiles.last_point[tile] + 1
    solve_tile(work, tile, rows.residual, change)
    turn, moved, tension = 0.0, 0.0, 0.0
    for i in range(1, count):
        turn = maximum(turn, rows.used[i] * peak(head(change[i]) - head(change[i - 1])))
    share = 1.0 / maximum(1.0, turn / work.tiles.spacing[tile])
    for i in range(count):
        rows.previous[i] = rows.unknown[i]
        rows.unknown[i] = unknown = rows.unknown[i] - share * change[i]
        moved, tension = maximum(moved, peak(head(unknown))), maximum(tension, abs(last(unknown)))
    return largest(moved), largest(maximum(moved, tension))


@compiled
def undo_tile(work: Work, tile: int) -> None:
    rows = rows_of(work, tile)
    for i in range(work.tiles.last_point[tile] + 1):
        rows.unknown[i] = rows.previous[i]
