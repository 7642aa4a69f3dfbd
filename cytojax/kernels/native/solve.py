"""The kernels of the implicit solve, and of its derivative.

Members that no pair couples are solved whole, one tile after another, in the first kernel. For the
rest, kernels alternate with BiCGStab.
"""

import math

import numpy as np

from cytojax.kernels.bridge.columns import flattened, rows_in
from cytojax.kernels.bridge.compiler import compiled, inlined, kernel
from cytojax.kernels.bridge.layout import Column
from cytojax.kernels.bridge.tensors import constant
from cytojax.kernels.native.algebra import DIM, Tensor, head, joined, last, listed, total
from cytojax.kernels.native.bodies import body_residual, body_rows, solve_bodies
from cytojax.kernels.native.body_tiles import copy_from_bodies, copy_to_bodies
from cytojax.kernels.native.coupling import (
    add_backward_pulls,
    add_pulls,
    ask_for_pulls,
    number_slots,
    sweep_from,
)
from cytojax.kernels.native.fibers import largest_in, rows_of, solve_tile
from cytojax.kernels.native.newton import factorise, improve, load, start, store, threshold, unfinished
from cytojax.kernels.native.plan import Party, coupled_party, is_empty, make_plan, next_party
from cytojax.kernels.native.tiles import copy_from_tile, copy_to_tile
from cytojax.kernels.native.tracks import count_fibers
from cytojax.kernels.tables.mechanics import (
    Derivative,
    Krylov,
    OnSlots,
    Outcome,
    Preparation,
    Product,
    Progress,
    Scratch,
    Step,
    Unknowns,
    Work,
)

_ROUGHNESS = 100.0
_WITHIN_A_SWEEP = 10.0
_NO_SUMS, _PLACES = constant(np.zeros(8)), constant(np.arange(8.0))


@compiled
def _clear(step: Step, outcome: Outcome) -> float:
    """Write what no tile will. Gives the smallest Brownian step of a fiber."""
    objects, slowest = step.objects, math.inf
    outcome.error[0], outcome.iterations[0] = 0.0, 0
    for point in range(rows_in(outcome.loads)):
        outcome.loads[point] = 0.0
    for point in range(rows_in(outcome.unknowns.fiber_points)):
        outcome.unknowns.fiber_points[point] = 0.0
    for fiber in range(count_fibers(objects)):
        if objects.alive[fiber]:
            slowest = min(slowest, step.fibers.mobility[fiber])
        else:
            outcome.points[objects.first_point[fiber]] = 0.0
            for point in range(objects.first_point[fiber] + 1, objects.first_point[fiber + 1]):
                outcome.points[point] = outcome.tensions[point - fiber - 1] = 0.0
    return (
        math.sqrt(2 * step.conditions.kT * step.conditions.time_step * slowest)
        if slowest < math.inf
        else slowest
    )


@compiled
def _dot(left: Column, right: Column, count: int) -> float:
    """In an order that neither the compiler nor zeros at the end can change."""
    sums, whole = _NO_SUMS, count - count % 8
    for k in range(0, whole, 8):
        sums += _eight(left, k) * _eight(right, k)
    for k in range(whole, count):
        sums += left[k] * right[k] * (1.0 - (abs(_PLACES - (k - whole)) > 0.0))
    return total(sums)


@inlined
def _eight(column: Column, k: int) -> Tensor:
    first, second = listed(column[k], column[k + 1], column[k + 2], column[k + 3]), k + 4
    return joined(first, listed(column[second], column[second + 1], column[second + 2], column[second + 3]))


@kernel(writes=1)
def inner_product(left: OnSlots, right: OnSlots, product: Product) -> None:
    product.value[0] = _dot(flattened(left.values), flattened(right.values), rows_in(flattened(left.values)))


@compiled
def _solved_by_sweeps(work: Work, scratch: Scratch, krylov: Krylov) -> bool:
    """Where pairs are weak, one or two sweeps leave nothing for BiCGStab, whose one iteration makes three."""
    rhs, left, count = flattened(krylov.rhs.values), flattened(scratch.left), DIM * work.slots.number[0]
    size = math.sqrt(_dot(rhs, rhs, count))
    if krylov.threshold[0] < size < _WITHIN_A_SWEEP * krylov.threshold[0]:
        sweep_from(work, krylov.rhs.values, True, scratch)
        for k in range(count + DIM):
            left[k] = rhs[k]
        add_backward_pulls(work, scratch.move, scratch.left)
        size = math.sqrt(_dot(left, left, count))
    return not size > krylov.threshold[0]


@compiled
def _take_pulls(step: Step, work: Work, scratch: Scratch, progress: Progress) -> None:
    add_pulls(work, scratch.pull)
    improve(step, work, coupled_party(work), scratch, progress)
    if progress.rough[0]:
        progress.error[0] = max(progress.error[0], 2.0)


@compiled
def _ask_or_finish(
    step: Step, work: Work, scratch: Scratch, progress: Progress, krylov: Krylov, outcome: Outcome
) -> None:
    party = coupled_party(work)
    while unfinished(step, progress):
        factorise(step, work, party, True)
        moved, sag = ask_for_pulls(work, scratch, krylov)
        allowed = threshold(step, progress, moved, moved)
        # Where segments turn far, a second iteration is due anyway, and only that one need be accurate.
        progress.rough[0] = progress.iterations[0] == 0 and sag > allowed and step.max_iterations > 2
        krylov.threshold[0] = allowed / 2 * (_ROUGHNESS if progress.rough[0] else 1.0)
        krylov.wanted[0] = not _solved_by_sweeps(work, scratch, krylov)
        if krylov.wanted[0]:
            return
        _take_pulls(step, work, scratch, progress)
    krylov.wanted[0] = False
    store(step, work, party, scratch, progress, outcome)


@kernel(writes=6)
def begin_step(
    step: Step,
    preparation: Preparation,
    work: Work,
    scratch: Scratch,
    progress: Progress,
    krylov: Krylov,
    outcome: Outcome,
) -> None:
    progress.brownian[0], work.plan.transposed[0], krylov.wanted[0] = _clear(step, outcome), False, False
    queue = make_plan(step, work, preparation.tally)
    while not is_empty(queue):
        party, queue = next_party(step, work, queue)
        load(step, work, party, preparation, progress)
        start(step, work, party, scratch, progress)
        while unfinished(step, progress):
            factorise(step, work, party, True)
            improve(step, work, party, scratch, progress)
        store(step, work, party, scratch, progress, outcome)
    if work.forces.pairs.number[0]:
        load(step, work, coupled_party(work), preparation, progress)
        number_slots(step, work)
        start(step, work, coupled_party(work), scratch, progress)
        _ask_or_finish(step, work, scratch, progress, krylov, outcome)


@kernel(writes=2)
def multiply(work: Work, pulls: OnSlots, scratch: Scratch, product: OnSlots) -> None:
    """The Jacobian after its preconditioner."""
    given, found, null = flattened(pulls.values), flattened(product.values), True
    for k in range(rows_in(given)):
        found[k] = given[k]
        null &= given[k] == 0.0
    if not null:  # BiCGStab begins by multiplying its first guess.
        sweep_from(work, pulls.values, False, scratch)
        add_backward_pulls(work, scratch.move, product.values)


@kernel(writes=5)
def continue_step(
    step: Step,
    pulls: OnSlots,
    work: Work,
    scratch: Scratch,
    progress: Progress,
    krylov: Krylov,
    outcome: Outcome,
) -> None:
    sweep_from(work, pulls.values, True, scratch)
    _take_pulls(step, work, scratch, progress)
    _ask_or_finish(step, work, scratch, progress, krylov, outcome)


@compiled
def _linearise(step: Step, work: Work, party: Party, derivative: Derivative) -> float:
    """At the solution, with the rhs in the residual's place. Gives the maximum norm of that."""
    size = 0.0
    for tile in range(party.first_tile, party.end_tile):
        copy_to_tile(step, work, tile, derivative.solution.fiber_points, rows_of(work, tile).unknown)
        copy_to_tile(step, work, tile, derivative.rhs.fiber_points, rows_of(work, tile).residual)
        size = max(size, largest_in(rows_of(work, tile).residual, work.tiles.last_point[tile] + 1))
    for tile in range(party.first_body_tile, party.end_body_tile):
        rows, count = body_rows(work, tile)
        copy_to_bodies(step, work, tile, derivative.solution, rows.unknown)
        body_residual(work, tile)
        copy_to_bodies(step, work, tile, derivative.rhs, rows.residual)
        size = max(size, largest_in(rows.residual, count + 1))
    factorise(step, work, party, False)
    return size


@compiled
def _solve_blocks(step: Step, work: Work, party: Party, scratch: Scratch, solution: Unknowns) -> None:
    for tile in range(party.first_tile, party.end_tile):
        solve_tile(work, tile, rows_of(work, tile).residual, scratch.change)
        copy_from_tile(step, work, tile, scratch.change, solution.fiber_points)
    for tile in range(party.first_body_tile, party.end_body_tile):
        solve_bodies(work, tile, body_rows(work, tile)[0].residual, scratch.body_change)
        copy_from_bodies(step, work, tile, scratch.body_change, solution)


@kernel(writes=6)
def begin_derivative(
    step: Step,
    derivative: Derivative,
    preparation: Preparation,
    work: Work,
    scratch: Scratch,
    progress: Progress,
    krylov: Krylov,
    solution: Unknowns,
) -> None:
    """`step.tolerance` is relative to the rhs, or to the solution if that is smaller."""
    # Rows that hold no point have the equations move = rhs and −tension = rhs.
    for point in range(rows_in(solution.fiber_points)):
        rhs = derivative.rhs.fiber_points[point]
        solution.fiber_points[point] = joined(head(rhs), -last(rhs))
    progress.brownian[0], work.plan.transposed[0] = 0.0, derivative.transposed
    queue = make_plan(step, work, preparation.tally)
    while not is_empty(queue):
        party, queue = next_party(step, work, queue)
        load(step, work, party, preparation, progress)
        _linearise(step, work, party, derivative)
        _solve_blocks(step, work, party, scratch, solution)
    load(step, work, coupled_party(work), preparation, progress)
    number_slots(step, work)
    size = _linearise(step, work, coupled_party(work), derivative)
    krylov.threshold[0] = step.tolerance * min(size, ask_for_pulls(work, scratch, krylov)[0]) / 2


@kernel(writes=3)
def finish_derivative(step: Step, pulls: OnSlots, work: Work, scratch: Scratch, solution: Unknowns) -> None:
    sweep_from(work, pulls.values, True, scratch)
    add_pulls(work, scratch.pull)
    _solve_blocks(step, work, coupled_party(work), scratch, solution)
