"""How the pairs between members act.

The preconditioner is a sweep of Gauss-Seidel: each tile in turn inverts its own block exactly, and
then pulls on those that come later. The Krylov solve need only find the pulls on those that came earlier. Its
vectors have a slot for each point that a pair acts on.
"""

from cytojax.kernels.bridge.columns import flattened, rows_in
from cytojax.kernels.bridge.compiler import compiled, inlined
from cytojax.kernels.bridge.layout import Column
from cytojax.kernels.native.algebra import DIM, LANES, entry, head, largest, listed, maximum, peak, transpose
from cytojax.kernels.native.bodies import NO_MODES, add_to_bodies, body_rows, moves_of_bodies, solve_bodies
from cytojax.kernels.native.body_tiles import first_points
from cytojax.kernels.native.fibers import NO_ROW, rows_of, solve_tile
from cytojax.kernels.native.plan import coupled_party
from cytojax.kernels.native.tiles import add_to_tile, moves_of_tile
from cytojax.kernels.tables.mechanics import Krylov, Scratch, SortedPairs, Step, Work


@compiled
def _give_slots(work: Work, first_point: int, count: int, turn: int, lane: int, compliance: float) -> None:
    slots = work.slots
    for i in range(count):
        if work.forces.slot[first_point + i] >= 0:
            work.forces.slot[first_point + i] = slot = slots.number[0]
            slots.row[slot], slots.lane[slot], slots.turn[slot] = i, lane, turn
            slots.compliance[slot], slots.number[0] = compliance, slot + 1


@compiled
def number_slots(step: Step, work: Work) -> None:
    """In the order of the points, so that a site's second point has the slot after its first."""
    party, tiles, bodies, number = coupled_party(work), work.tiles, work.bodies, work.slots.number
    number[0] = 0
    for tile in range(party.first_tile, party.end_tile):
        tiles.first_slot[tile] = number[0]
        for lane in range(LANES):
            fiber = tiles.fiber[tile * LANES + lane]
            if fiber >= 0:
                first, count = step.objects.first_point[fiber], step.objects.segments[fiber] + 1
                _give_slots(work, first, count, tile, lane, tiles.compliance[tile, lane])
        tiles.end_slot[tile] = number[0]
    for tile in range(party.first_body_tile, party.end_body_tile):
        bodies.first_slot[tile] = number[0]
        for lane in range(LANES):
            body = bodies.body[tile * LANES + lane]
            if body >= 0:
                first, turn = first_points(step, body)[0], party.end_tile + tile
                _give_slots(work, first, bodies.points[tile], turn, lane, bodies.shifting[tile, lane])
        bodies.end_slot[tile] = number[0]
    _sort_pairs(work)


@inlined
def _count_turns(work: Work) -> int:
    return coupled_party(work).end_tile + coupled_party(work).end_body_tile


@inlined
def _turn_of(work: Work, first: int, second: int) -> int:
    turns = work.slots.turn[first], work.slots.turn[second]
    return min(turns) if turns[0] != turns[1] else _count_turns(work)


@compiled
def _sort_pairs(work: Work) -> None:
    given, pairs, slot, ends = work.forces.pairs, work.pairs, work.forces.slot, 0
    for turn in range(_count_turns(work) + 1):
        pairs.starts[turn] = 0
    for pair in range(given.number[0]):
        pairs.starts[_turn_of(work, slot[given.first[pair]], slot[given.second[pair]])] += 1
    for turn in range(_count_turns(work) + 1):
        pairs.starts[turn] = ends = ends + pairs.starts[turn]
    for pair in range(given.number[0]):
        a, b, weights = slot[given.first[pair]], slot[given.second[pair]], given.weights[pair]
        turn, stiffness = _turn_of(work, a, b), given.stiffness[pair]
        pairs.starts[turn] = place = pairs.starts[turn] - 1
        near_a, far_a, near_b, far_b = (
            entry(weights, 0),
            entry(weights, 1),
            entry(weights, 2),
            entry(weights, 3),
        )
        if b < a:
            a, near_a, far_a, b, near_b, far_b, stiffness = (
                b,
                near_b,
                far_b,
                a,
                near_a,
                far_a,
                transpose(stiffness),
            )
        on_a, on_b = work.slots.compliance[a], work.slots.compliance[b]
        if work.plan.transposed[0]:
            on_a, on_b = on_b, on_a
        pairs.first[place], pairs.second[place], pairs.stiffness[place] = a, b, stiffness
        pairs.weights[place] = listed(near_a, far_a, near_b, far_b, on_a, on_b)


@inlined
def _pull_on_second(
    pairs: SortedPairs, start: int, end: int, moves: Column, sign: float, pulls: Column
) -> None:
    for pair in range(start, end):
        a, b, weights = pairs.first[pair], pairs.second[pair], pairs.weights[pair]
        move = entry(weights, 0) * moves[a] + entry(weights, 1) * moves[a + 1]
        pull = sign * entry(weights, 5) * (move @ pairs.stiffness[pair])
        pulls[b] += entry(weights, 2) * pull
        pulls[b + 1] += entry(weights, 3) * pull


@compiled
def add_backward_pulls(work: Work, moves: Column, pulls: Column) -> None:
    """τμ times the force that each slot loses by moves that are not made before its turn."""
    pairs, count = work.pairs, work.forces.pairs.number[0]
    # A site on a body reads the slot after its own, with no weight.
    moves[work.slots.number[0]] = 0.0
    for pair in range(count):
        a, b, weights = pairs.first[pair], pairs.second[pair], pairs.weights[pair]
        move = entry(weights, 2) * moves[b] + entry(weights, 3) * moves[b + 1]
        pull = entry(weights, 4) * (pairs.stiffness[pair] @ move)
        pulls[a] += entry(weights, 0) * pull
        pulls[a + 1] += entry(weights, 1) * pull
    _pull_on_second(pairs, pairs.starts[_count_turns(work)], count, moves, 1.0, pulls)


@compiled
def clear_slots(work: Work, on_slots: Column) -> None:
    numbers = flattened(on_slots)
    for k in range(DIM * (work.slots.number[0] + 1)):
        numbers[k] = 0.0


@compiled
def pull_of_pairs(work: Work, moves: Column, pulls: Column) -> None:
    """τμ times the force that each slot loses by the moves of all others."""
    clear_slots(work, pulls)
    add_backward_pulls(work, moves, pulls)
    _pull_on_second(work.pairs, 0, work.pairs.starts[_count_turns(work)], moves, 1.0, pulls)


@compiled
def _pass_on(work: Work, turn: int, end_slot: int, scratch: Scratch) -> None:
    scratch.move[end_slot] = 0.0
    _pull_on_second(
        work.pairs, work.pairs.starts[turn], work.pairs.starts[turn + 1], scratch.move, -1.0, scratch.pull
    )


@compiled
def sweep(work: Work, with_residual: bool, scratch: Scratch) -> tuple[float, float]:
    """Each member in turn takes up its pulls, which gain those of the earlier members' moves.

    With the residual, it gives the largest move, and the most that a segment is lengthened by turning.
    """
    party, change, moved, sag = coupled_party(work), scratch.change, 0.0, 0.0
    for tile in range(party.first_tile, party.end_tile):
        rows, count, turn = rows_of(work, tile), work.tiles.last_point[tile] + 1, 0.0
        for i in range(count):
            change[i] = rows.residual[i] if with_residual else NO_ROW
        add_to_tile(work, tile, scratch.pull, change)
        solve_tile(work, tile, change, change)
        moves_of_tile(work, tile, change, scratch.move)
        _pass_on(work, tile, work.tiles.end_slot[tile], scratch)
        if with_residual:
            for i in range(count):
                moved = maximum(moved, peak(head(change[i])))
                turn = maximum(turn, rows.used[i] * peak(head(change[i]) - head(change[max(i - 1, 0)])))
            sag = maximum(sag, 0.5 * turn * turn / work.tiles.spacing[tile])
    for tile in range(party.first_body_tile, party.end_body_tile):
        (body, count), modes = body_rows(work, tile), scratch.body_change
        for i in range(count + 1):
            modes[i] = body.residual[i] if with_residual else NO_MODES
        add_to_bodies(work, tile, scratch.pull, modes)
        solve_bodies(work, tile, modes, modes)
        moves_of_bodies(work, tile, modes, scratch.move)
        _pass_on(work, party.end_tile + tile, work.bodies.end_slot[tile], scratch)
        moved = maximum(moved, peak(modes[count]))
    return largest(moved), largest(sag)


@compiled
def ask_for_pulls(work: Work, scratch: Scratch, krylov: Krylov) -> tuple[float, float]:
    """Set up the Krylov solve for the residual. Gives what `sweep` does."""
    rhs = flattened(krylov.rhs.values)
    clear_slots(work, scratch.pull)
    sizes = sweep(work, True, scratch)
    for k in range(rows_in(rhs)):
        rhs[k] = 0.0
    add_backward_pulls(work, scratch.move, krylov.rhs.values)
    for k in range(DIM * work.slots.number[0]):
        rhs[k] = -rhs[k]
    return sizes


@compiled
def sweep_from(work: Work, pulls: Column, with_residual: bool, scratch: Scratch) -> None:
    given, copy = flattened(pulls), flattened(scratch.pull)
    for k in range(DIM * (work.slots.number[0] + 1)):
        copy[k] = given[k]
    sweep(work, with_residual, scratch)


@compiled
def add_pulls(work: Work, pulls: Column) -> None:
    """To the residual of the coupled members."""
    party = coupled_party(work)
    for tile in range(party.first_tile, party.end_tile):
        add_to_tile(work, tile, pulls, rows_of(work, tile).residual)
    for tile in range(party.first_body_tile, party.end_body_tile):
        add_to_bodies(work, tile, pulls, body_rows(work, tile)[0].residual)
