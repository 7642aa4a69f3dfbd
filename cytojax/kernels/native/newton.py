"""Newton's method on a party of members: the twin of `solver/newton.py`."""

import math

from cytojax.kernels.bridge.compiler import compiled, inlined
from cytojax.kernels.native.bodies import (
    body_residual,
    body_rows,
    factorise_bodies,
    undo_bodies,
    update_bodies,
)
from cytojax.kernels.native.body_tiles import load_bodies, store_bodies
from cytojax.kernels.native.coupling import add_pulls, pull_of_pairs
from cytojax.kernels.native.fibers import (
    factorise_tile,
    largest_in,
    rows_of,
    tile_residual,
    undo_tile,
    update_tile,
)
from cytojax.kernels.native.plan import Party
from cytojax.kernels.native.tiles import load_tile, moves_of_tile, store_tile
from cytojax.kernels.tables.mechanics import Outcome, Preparation, Progress, Scratch, Step, Work
from cytojax.objects.fiber_motion import LENGTH_ERROR
from cytojax.solver.equations import ROUNDING
from cytojax.solver.newton import ATHERMAL_SHARE, PATIENCE, WORTHWHILE


@compiled
def load(step: Step, work: Work, party: Party, preparation: Preparation, progress: Progress) -> None:
    size, amplification, brownian = 0.0, 1.0, progress.brownian[0]
    for tile in range(party.first_tile, party.end_tile):
        coordinates, stiffness = load_tile(step, work, tile, preparation)
        size, amplification = max(size, coordinates), max(amplification, stiffness)
    for tile in range(party.first_body_tile, party.end_body_tile):
        coordinates, stiffness, slowest = load_bodies(step, work, tile, preparation)
        size, amplification = max(size, coordinates), max(amplification, stiffness)
        brownian = min(brownian, math.sqrt(2 * step.conditions.kT * slowest))
    progress.data_size[0], progress.amplification[0], progress.brownian[0] = size, amplification, brownian


@compiled
def _residual(step: Step, work: Work, party: Party, scratch: Scratch) -> tuple[float, float, float]:
    """Fill it in. Gives its maximum norm, the worst relative error of a length, and bodies' largest move."""
    worst, stretch, moved = 0.0, 0.0, 0.0
    for tile in range(party.first_tile, party.end_tile):
        stretch = max(stretch, tile_residual(step, work, tile))
        moves_of_tile(work, tile, rows_of(work, tile).unknown, scratch.move)
    for tile in range(party.first_body_tile, party.end_body_tile):
        moved, moves = max(moved, body_residual(work, tile)), body_rows(work, tile)[0].move
        for slot in range(work.bodies.first_slot[tile], work.bodies.end_slot[tile]):
            scratch.move[slot] = moves[work.slots.row[slot], work.slots.lane[slot]]
    if party.coupled:
        pull_of_pairs(work, scratch.move, scratch.pull)
        add_pulls(work, scratch.pull)
    for tile in range(party.first_tile, party.end_tile):
        worst = max(worst, largest_in(rows_of(work, tile).residual, work.tiles.last_point[tile] + 1))
    for tile in range(party.first_body_tile, party.end_body_tile):
        worst = max(worst, largest_in(body_rows(work, tile)[0].residual, work.bodies.points[tile] + 1))
    return worst, stretch, moved


@compiled
def start(step: Step, work: Work, party: Party, scratch: Scratch, progress: Progress) -> None:
    progress.data_size[0] += _residual(step, work, party, scratch)[0]
    progress.error[0], progress.iterations[0] = 2.0, 0


@inlined
def unfinished(step: Step, progress: Progress) -> bool:
    return 1.0 < progress.error[0] < math.inf and progress.iterations[0] < step.max_iterations


@inlined
def threshold(step: Step, progress: Progress, moved: float, unknown: float) -> float:
    rounding = ROUNDING * (progress.data_size[0] + unknown + progress.amplification[0] * moved)
    return step.tolerance * max(progress.brownian[0], ATHERMAL_SHARE * moved) + rounding


@compiled
def factorise(step: Step, work: Work, party: Party, stabilised: bool) -> None:
    for tile in range(party.first_tile, party.end_tile):
        factorise_tile(step, work, tile, stabilised)
    for tile in range(party.first_body_tile, party.end_body_tile):
        factorise_bodies(work, tile)


@compiled
def _update(step: Step, work: Work, party: Party, scratch: Scratch, progress: Progress) -> float:
    """Gives the error after it."""
    moved, unknown = 0.0, 0.0
    for tile in range(party.first_tile, party.end_tile):
        sizes = update_tile(work, tile, scratch.change)
        moved, unknown = max(moved, sizes[0]), max(unknown, sizes[1])
    for tile in range(party.first_body_tile, party.end_body_tile):
        unknown = max(unknown, update_bodies(work, tile, scratch.body_change))
    worst, stretch, on_bodies = _residual(step, work, party, scratch)
    if worst == math.inf:
        return worst
    allowed = threshold(step, progress, max(moved, on_bodies), unknown)
    return max(worst / allowed, stretch / max(step.tolerance * LENGTH_ERROR, 1e-12))


@compiled
def improve(step: Step, work: Work, party: Party, scratch: Scratch, progress: Progress) -> None:
    """The updates that share one factorisation: two, and then more for as long as they pay."""
    error = _update(step, work, party, scratch, progress)
    while True:
        new = _update(step, work, party, scratch, progress)
        if not new <= (max(error, 1.0) if progress.iterations[0] < PATIENCE else 1.0):
            for tile in range(party.first_tile, party.end_tile):
                undo_tile(work, tile)
            for tile in range(party.first_body_tile, party.end_body_tile):
                undo_bodies(work, tile)
            _residual(step, work, party, scratch)
            error = max(error, 2.0)
            break
        pays, error = 1.0 < new < WORTHWHILE * error, new
        if not pays:
            break
    progress.error[0] = error
    progress.iterations[0] += 1


@compiled
def store(
    step: Step, work: Work, party: Party, scratch: Scratch, progress: Progress, outcome: Outcome
) -> None:
    for tile in range(party.first_tile, party.end_tile):
        store_tile(step, work, tile, scratch, outcome)
    for tile in range(party.first_body_tile, party.end_body_tile):
        store_bodies(step, work, tile, outcome)
    # Once rounding errors can be as large as the displacements, a small residual proves nothing.
    error = progress.error[0] if ROUNDING * progress.amplification[0] < 1.0 else max(progress.error[0], 2.0)
    outcome.error[0] = max(outcome.error[0], error if error == error else math.inf)
    outcome.iterations[0] = max(outcome.iterations[0], progress.iterations[0])
