"""Which members are solved together, and how the pairs between them act.

Each member's own block is inverted exactly, so the Krylov solve need only find the pulls of the pairs. Its
vectors have a slot for each point that a pair acts on.
"""

from typing import NamedTuple

from cytojax.kernels.bridge.columns import rows_in
from cytojax.kernels.bridge.compiler import compiled, inlined
from cytojax.kernels.bridge.layout import Column
from cytojax.kernels.native.algebra import (
    LANES,
    NO_SPIN,
    ORIGIN,
    entry,
    head,
    joined,
    largest,
    maximum,
    peak,
    tail,
)
from cytojax.kernels.native.bodies import (
    add_to_body,
    extent,
    moves_of_body,
    points_of,
    solve_body,
    solve_residual,
)
from cytojax.kernels.native.fibers import rows_of, solve_tile
from cytojax.kernels.native.tiles import add_to_tile, moves_of_tile
from cytojax.kernels.native.tracks import count_fibers
from cytojax.kernels.tables.mechanics import SPARE_ROWS, Involvement, Krylov, Scratch, Step, Work


class Party(NamedTuple):
    """Members that converge together: a tile, a body, or all that are coupled. Bodies go by `Plan.bodies`."""

    first_tile: int
    end_tile: int
    first_body: int
    end_body: int
    coupled: bool


@inlined
def coupled_party(work: Work) -> Party:
    return Party(1, 1 + work.plan.coupled_tiles[0], 0, work.plan.coupled_bodies[0], True)


@inlined
def count_bodies(step: Step) -> int:
    return rows_in(step.objects.first_point) - 1 - count_fibers(step.objects)


@inlined
def _rank(step: Step, work: Work, fiber: int, sizes: int) -> int:
    return sizes * (1 + (work.forces.involvement[fiber] != Involvement.COUPLED)) - 1 - step.objects.segments[fiber]


@compiled
def sort_members(step: Step, work: Work, tally: Column) -> tuple[int, int]:
    """Fill in the plan. Gives how many fibers are coupled, and how many alive."""
    objects, plan, fibers, sizes = step.objects, work.plan, count_fibers(step.objects), rows_in(tally) // 2
    for rank in range(2 * sizes):
        tally[rank] = 0
    for fiber in range(fibers):
        if objects.alive[fiber]:
            tally[_rank(step, work, fiber, sizes)] += 1
    alive = 0
    for rank in range(2 * sizes):
        tally[rank], alive = alive, alive + tally[rank]
    coupled = tally[sizes]
    for fiber in range(fibers):
        if objects.alive[fiber]:
            rank = _rank(step, work, fiber, sizes)
            plan.fibers[tally[rank]] = fiber
            tally[rank] += 1
    front, back = 0, count_bodies(step)
    for body in range(count_bodies(step)):
        work.bodies.first_slot[body] = work.bodies.end_slot[body] = 0
        if work.forces.involvement[fibers + body] == Involvement.COUPLED:
            plan.bodies[front], front = body, front + 1
        else:
            plan.bodies[back - 1], back = body, back - 1
    plan.coupled_tiles[0], plan.coupled_bodies[0] = (coupled + LANES - 1) // LANES, front
    return coupled, alive


@compiled
def list_tile(step: Step, work: Work, tile: int, start: int, end: int) -> None:
    """Put the plan's next fibers in the tile. Coupled tiles lie end to end, and tile 0 after them."""
    tiles, before = work.tiles, tile - 1 if tile else work.plan.coupled_tiles[0]
    for lane in range(LANES):
        tiles.fiber[tile * LANES + lane] = work.plan.fibers[start + lane] if start + lane < end else -1
    tiles.last_point[tile] = step.objects.segments[work.plan.fibers[start]]
    tiles.first_row[tile] = tiles.first_row[before] + tiles.last_point[before] + 1 + SPARE_ROWS if before else 0
    tiles.first_slot[tile] = tiles.end_slot[tile] = 0


@compiled
def _give_slots(work: Work, first_point: int, count: int, lane: int, compliance: float) -> None:
    slots = work.slots
    for i in range(count):
        if work.forces.slot[first_point + i] >= 0:
            work.forces.slot[first_point + i] = slot = slots.number[0]
            slots.row[slot], slots.lane[slot], slots.compliance[slot], slots.number[0] = i, lane, compliance, slot + 1


@compiled
def number_slots(step: Step, work: Work) -> None:
    """In the order of the points, so that a site's second point has the slot after its first."""
    party, tiles, pairs, number = coupled_party(work), work.tiles, work.forces.pairs, work.slots.number
    number[0] = 0
    for tile in range(party.first_tile, party.end_tile):
        tiles.first_slot[tile] = number[0]
        for lane in range(LANES):
            fiber = tiles.fiber[tile * LANES + lane]
            if fiber >= 0:
                first, count = step.objects.first_point[fiber], step.objects.segments[fiber] + 1
                _give_slots(work, first, count, lane, tiles.compliance[tile, lane])
        tiles.end_slot[tile] = number[0]
    for place in range(party.end_body):
        body = work.plan.bodies[place]
        work.bodies.first_slot[body] = number[0]
        _give_slots(work, extent(step, body)[0], extent(step, body)[2], 0, work.bodies.shifting[body])
        work.bodies.end_slot[body] = number[0]
    for pair in range(pairs.number[0]):
        pairs.first[pair], pairs.second[pair] = work.forces.slot[pairs.first[pair]], work.forces.slot[pairs.second[pair]]


@compiled
def pull_of_pairs(work: Work, moves: Column, pulls: Column) -> None:
    """τμ times the force that each slot loses by the moves of the others."""
    pairs, slots, transposed = work.forces.pairs, work.slots, work.plan.transposed[0]
    # A site on a body reads the slot after its own, with no weight.
    moves[slots.number[0]] = 0.0
    for slot in range(slots.number[0] + 1):
        pulls[slot] = 0.0
    for slot in range(slots.number[0] if transposed else 0):
        moves[slot] *= slots.compliance[slot]
    for pair in range(pairs.number[0]):
        a, b, weights, stiffness = pairs.first[pair], pairs.second[pair], pairs.weights[pair], pairs.stiffness[pair]
        near_a, far_a, near_b, far_b = entry(weights, 0), entry(weights, 1), entry(weights, 2), entry(weights, 3)
        on_a = stiffness @ (near_b * moves[b] + far_b * moves[b + 1])
        on_b = (near_a * moves[a] + far_a * moves[a + 1]) @ stiffness
        pulls[a] += near_a * on_a
        pulls[a + 1] += far_a * on_a
        pulls[b] += near_b * on_b
        pulls[b + 1] += far_b * on_b
    for slot in range(0 if transposed else slots.number[0]):
        pulls[slot] *= slots.compliance[slot]


@compiled
def respond(step: Step, work: Work, pulls: Column, scratch: Scratch) -> None:
    """How the slots move when each member alone takes up these pulls."""
    party = coupled_party(work)
    for tile in range(party.first_tile, party.end_tile):
        for i in range(work.tiles.last_point[tile] + 1):
            scratch.change[i] = 0.0
        add_to_tile(work, tile, pulls, scratch.change)
        solve_tile(work, tile, scratch.change, scratch.change)
        moves_of_tile(work, tile, scratch.change, scratch.move)
    for place in range(party.end_body):
        body = work.plan.bodies[place]
        for i in range(extent(step, body)[2]):
            scratch.body_change[i] = 0.0
        rhs = add_to_body(step, work, body, pulls, joined(ORIGIN, NO_SPIN), scratch.body_change)
        change = solve_body(step, work, body, rhs, scratch.body_change)
        moves_of_body(step, work, body, change, scratch.body_change, scratch.move)


@compiled
def ask_for_pulls(step: Step, work: Work, scratch: Scratch, krylov: Krylov) -> float:
    """Set up the Krylov solve for the residual. Gives the largest move that the blocks alone would make."""
    party, moved, rhs = coupled_party(work), 0.0, krylov.rhs.values
    for tile in range(party.first_tile, party.end_tile):
        solve_tile(work, tile, rows_of(work, tile).residual, scratch.change)
        moves_of_tile(work, tile, scratch.change, scratch.move)
        for i in range(work.tiles.last_point[tile] + 1):
            moved = maximum(moved, peak(head(scratch.change[i])))
    for place in range(party.end_body):
        body = work.plan.bodies[place]
        change = solve_residual(step, work, body, scratch.body_change)
        moves_of_body(step, work, body, change, scratch.body_change, scratch.move)
        moved = maximum(moved, maximum(peak(head(change)), peak(tail(change))))
    pull_of_pairs(work, scratch.move, rhs)
    for slot in range(rows_in(rhs)):
        rhs[slot] = -rhs[slot] if slot < work.slots.number[0] else ORIGIN
    return largest(moved)


@compiled
def add_pulls(step: Step, work: Work, pulls: Column) -> None:
    """To the residual of the coupled members."""
    party = coupled_party(work)
    for tile in range(party.first_tile, party.end_tile):
        add_to_tile(work, tile, pulls, rows_of(work, tile).residual)
    for place in range(party.end_body):
        body = work.plan.bodies[place]
        on_points = points_of(step, work, body)[0].residual
        work.bodies.residual[body] = add_to_body(step, work, body, pulls, work.bodies.residual[body], on_points)
