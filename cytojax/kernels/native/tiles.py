"""Fibers into a tile, with their noise and their first guess, and out of it again."""

from cytojax.kernels.bridge.columns import flattened
from cytojax.kernels.bridge.compiler import compiled, inlined
from cytojax.kernels.bridge.layout import Column
from cytojax.kernels.native.algebra import (
    DIM,
    LANES,
    ORIGIN,
    X_AXIS,
    Real,
    dot,
    head,
    joined,
    largest,
    last,
    maximum,
    minimum,
    norm_and_unit,
    peak,
    sqrt,
    where,
)
from cytojax.kernels.native.draws import centred, make_normal, substream
from cytojax.kernels.native.fibers import own_response, rows_of, turn_of
from cytojax.kernels.tables.mechanics import (
    SPARE_ROWS,
    Involvement,
    Outcome,
    Preparation,
    Rows,
    Scratch,
    Step,
    Work,
)
from cytojax.objects.fiber_motion import LARGEST_SPIN


@compiled
def _copy_fibers(step: Step, work: Work, tile: int) -> None:
    objects, tiles, rows = step.objects, work.tiles, rows_of(work, tile)
    for i in range(tiles.last_point[tile] + 1 + SPARE_ROWS):
        rows.used[i] = rows.segment[i] = rows.unknown[i] = rows.drive[i] = rows.tension_noise[i] = 0.0
    tiles.minus_end[tile] = tiles.bending[tile] = tiles.compliance[tile] = tiles.segments[tile] = 0.0
    tiles.spacing[tile], tiles.loaded[tile] = 1.0, False
    for lane in range(LANES):
        fiber = tiles.fiber[tile * LANES + lane]
        if fiber >= 0:
            first, segments = objects.first_point[fiber], objects.segments[fiber]
            spacing, compliance = (
                objects.length[fiber] / segments,
                step.conditions.time_step * step.fibers.mobility[fiber],
            )
            tiles.segments[tile, lane], tiles.spacing[tile, lane] = segments, spacing
            tiles.compliance[tile, lane], tiles.minus_end[tile, lane] = compliance, objects.points[first]
            tiles.bending[tile, lane] = compliance * (
                step.fibers.rigidity[fiber] / (spacing * spacing * spacing)
            )
            tiles.loaded[tile] |= work.forces.involvement[fiber] != Involvement.FREE
            for i in range(1, segments + 1):
                rows.used[i, lane] = 1.0
                rows.segment[i, lane] = objects.points[first + i] - objects.points[first + i - 1]


@compiled
def _copy_forces(step: Step, work: Work, tile: int) -> float:
    """Gives the largest of τμ times the stiffness on a point."""
    tiles, rows, forces = work.tiles, rows_of(work, tile), work.forces
    for i in range(tiles.last_point[tile] + 1):
        rows.diagonal[i] = rows.to_next[i] = 0.0
    for lane in range(LANES):
        fiber, compliance = tiles.fiber[tile * LANES + lane], tiles.compliance[tile, lane]
        if fiber >= 0 and forces.involvement[fiber] != Involvement.FREE:
            first = step.objects.first_point[fiber]
            for i in range(step.objects.segments[fiber] + 1):
                rows.drive[i, lane] = compliance * (forces.force[first + i] + forces.noise[first + i])
                rows.diagonal[i, lane] = compliance * forces.diagonal[first + i]
                rows.to_next[i, lane] = compliance * forces.to_next[first + i]
    stiffest = 0.0
    for i in range(tiles.last_point[tile] + 1):
        stiffest = maximum(stiffest, peak(rows.diagonal[i]))
    return largest(stiffest)


@inlined
def _cosine(rows: Rows, i: int, per_square: Real) -> Real:
    """At point i. It is minus the off-diagonal of JJᵀ, whose diagonal is 2."""
    return dot(rows.segment[i], rows.segment[i + 1]) * per_square


@compiled
def _guess_tensions(work: Work, tile: int, ratios: Column) -> None:
    """Those that leave the forces no power to change a length."""
    rows, count, per_spacing = (
        rows_of(work, tile),
        work.tiles.last_point[tile],
        1.0 / work.tiles.spacing[tile],
    )
    cosine, ratio, tension = 0.0, 0.0, 0.0
    for i in range(1, count + 1):
        per_pivot = 1.0 / (2.0 - cosine * ratio)
        power = dot(rows.segment[i], rows.drive[i] - rows.drive[i - 1]) * per_spacing
        tension, cosine = (power + cosine * tension) * per_pivot, _cosine(rows, i, per_spacing * per_spacing)
        ratios[i] = ratio = cosine * per_pivot
        rows.unknown[i] = joined(ORIGIN, tension)
    for i in range(count - 1, 0, -1):
        tension = last(rows.unknown[i]) + ratios[i] * tension
        rows.unknown[i] = joined(ORIGIN, tension)


@compiled
def _draw(step: Step, work: Work, tile: int, draws: Column) -> None:
    """A normal vector for each point. Balanced noise takes three, of which the kinds follow each other."""
    objects, count, levels = step.objects, work.tiles.last_point[tile] + 1, flattened(draws)
    kinds = 3 if step.conditions.balanced else 1
    for lane in range(LANES):
        fiber, group = max(work.tiles.fiber[tile * LANES + lane], 0), 0
        while objects.first_fiber[group + 1] <= fiber:
            group += 1
        stream = substream(step.conditions.stream, step.fibers.stream_label[group])
        for kind in range(kinds):
            label = ((fiber - objects.first_fiber[group]) << 32) + 3 * kind
            for i in range(count):
                for axis in range(DIM):
                    levels[((kind * count + i) * DIM + axis) * LANES + lane] = centred(
                        stream, label + 9 * i + axis
                    )
    make_normal(levels, kinds * count * DIM * LANES)


@compiled
def _add_thermal_step(work: Work, tile: int, brownian: Real, draws: Column) -> None:
    """With the turning of stubs slowed, as `_calmed_stubs` does."""
    tiles, rows, count = work.tiles, rows_of(work, tile), work.tiles.last_point[tile] + 1
    segments, spacing = maximum(tiles.segments[tile], 1.0), tiles.spacing[tile]
    inertia, relative = (
        segments * (segments + 1.0) * (segments + 2.0) / 12.0,
        brownian / spacing / LARGEST_SPIN,
    )
    slowing = maximum(relative * relative / inertia, 1.0)
    tiles.stub_friction[tile], spin = (slowing - 1.0) * inertia / segments, ORIGIN
    if largest(slowing) > 1.0:
        for i in range(count):
            spin += rows.used[max(i, 1)] * (i - 0.5 * segments) * draws[i]
        tangent = rows.segment[1] / spacing
        spin = (sqrt(slowing) - 1.0) / inertia * (spin - dot(spin, tangent) * tangent)
    for i in range(count):
        rows.drive[i] += rows.used[max(i, 1)] * brownian * (draws[i] + (i - 0.5 * segments) * spin)


@compiled
def _add_bending(step: Step, work: Work, tile: int, brownian: Real, preparation: Preparation) -> None:
    """As it is at the start, with the noise and the metric force of `balanced`."""
    tiles, rows, count = work.tiles, rows_of(work, tile), work.tiles.last_point[tile] + 1
    bending, balanced, draws, pivots = (
        tiles.bending[tile],
        step.conditions.balanced,
        preparation.draws,
        preparation.numbers,
    )
    thermal, per_square = (
        step.conditions.kT * tiles.compliance[tile],
        1.0 / (tiles.spacing[tile] * tiles.spacing[tile]),
    )
    if balanced:
        pivots[count - 1] = 2.0
        for i in range(count - 1, 0, -1):
            cosine = _cosine(rows, i - 1, per_square)
            pivots[i - 1] = 2.0 - cosine * cosine / pivots[i]
            draw = rows.used[i] * brownian * draws[2 * count + i]
            rows.tension_noise[i] = draw - dot(draw, rows.segment[i]) * per_square * rows.segment[i]
    pivot, jitter = 2.0, sqrt(thermal * bending)
    for i in range(1, count - 1):
        bend = rows.segment[i + 1] - rows.segment[i]
        moment = bending * bend
        if balanced:
            cosine = _cosine(rows, i, per_square)
            metric = thermal * per_square * cosine / (pivot * pivots[i + 1] - cosine * cosine)
            moment += jitter * draws[count + i + 1] + metric * bend
            pivot = 2.0 - cosine * cosine / pivot
        moment *= rows.used[i + 1]
        rows.drive[i - 1] -= moment
        rows.drive[i] += 2.0 * moment
        rows.drive[i + 1] -= moment


@compiled
def load_tile(step: Step, work: Work, tile: int, preparation: Preparation) -> tuple[float, float]:
    """Set up the fibers that the tile lists. Gives the size of their coordinates, and their amplification."""
    tiles, linked = work.tiles, 0.0
    _copy_fibers(step, work, tile)
    if tiles.loaded[tile]:
        linked = _copy_forces(step, work, tile)
        _guess_tensions(work, tile, preparation.numbers)
    segments, brownian = tiles.segments[tile], sqrt(2.0 * tiles.compliance[tile] * step.conditions.kT)
    tiles.buckling[tile] = maximum(0.25, minimum(sqrt(tiles.bending[tile]), segments * segments / 12.0))
    _draw(step, work, tile, preparation.draws)
    _add_thermal_step(work, tile, brownian, preparation.draws)
    _add_bending(step, work, tile, brownian, preparation)
    stiffness = where(segments > 1.0, 16.0 * tiles.bending[tile], 0.0) + 4.0 * tiles.stub_friction[tile]
    return largest(peak(tiles.minus_end[tile]) + segments * tiles.spacing[tile]), 1.0 + largest(
        stiffness
    ) + linked


@compiled
def store_tile(step: Step, work: Work, tile: int, scratch: Scratch, outcome: Outcome) -> None:
    """The moved points, with every length restored as `Fibers.reshape` does."""
    objects, tiles, rows, chain = step.objects, work.tiles, rows_of(work, tile), scratch.change
    old, new, shift = ORIGIN, ORIGIN, head(rows.unknown[0])
    chain[0] = 0.0
    for i in range(1, tiles.last_point[tile] + 1):
        old += rows.segment[i]
        new += (
            rows.used[i] * tiles.spacing[tile] * norm_and_unit(rows.segment[i] + turn_of(rows, i), X_AXIS)[1]
        )
        shift += rows.used[i] * (old - new + head(rows.unknown[i]))
        chain[i] = joined(new, last(rows.unknown[i]) / tiles.compliance[tile])
    tiles.minus_end[tile] += shift / (tiles.segments[tile] + 1.0)
    for lane in range(LANES):
        fiber = tiles.fiber[tile * LANES + lane]
        if fiber >= 0:
            first, segments, start = (
                objects.first_point[fiber],
                objects.segments[fiber],
                tiles.minus_end[tile, lane],
            )
            outcome.points[first] = start
            for i in range(1, objects.first_point[fiber + 1] - first):
                outcome.points[first + i] = start + head(chain[min(i, segments), lane])
                outcome.tensions[first - fiber + i - 1] = last(chain[i, lane]) if i <= segments else 0.0
    if step.gives_unknowns:
        copy_from_tile(step, work, tile, rows.unknown, outcome.unknowns.fiber_points)
    if step.gives_loads and tiles.loaded[tile]:
        _store_loads(step, work, tile, scratch, outcome.loads)


@compiled
def _store_loads(step: Step, work: Work, tile: int, scratch: Scratch, loads: Column) -> None:
    """The forces at the end of the step, without their noise."""
    tiles, rows, response = work.tiles, rows_of(work, tile), scratch.change
    for i in range(tiles.last_point[tile] + 1):
        response[i] = joined(own_response(rows, i), 0.0)
    add_to_tile(work, tile, scratch.pull, response)
    for lane in range(LANES):
        fiber = tiles.fiber[tile * LANES + lane]
        if fiber >= 0 and work.forces.involvement[fiber] != Involvement.FREE:
            first, per_compliance = step.objects.first_point[fiber], 1.0 / tiles.compliance[tile, lane]
            for i in range(step.objects.segments[fiber] + 1):
                loads[first + i] = work.forces.force[first + i] - head(response[i, lane]) * per_compliance


@compiled
def add_to_tile(work: Work, tile: int, on_slots: Column, column: Column) -> None:
    for slot in range(work.tiles.first_slot[tile], work.tiles.end_slot[tile]):
        at = work.slots.row[slot], work.slots.lane[slot]
        column[at] = joined(head(column[at]) + on_slots[slot], last(column[at]))


@compiled
def moves_of_tile(work: Work, tile: int, column: Column, on_slots: Column) -> None:
    for slot in range(work.tiles.first_slot[tile], work.tiles.end_slot[tile]):
        on_slots[slot] = head(column[work.slots.row[slot], work.slots.lane[slot]])


@compiled
def copy_from_tile(step: Step, work: Work, tile: int, column: Column, on_points: Column) -> None:
    for lane in range(LANES):
        fiber = work.tiles.fiber[tile * LANES + lane]
        for i in range(step.objects.segments[fiber] + 1 if fiber >= 0 else 0):
            on_points[step.objects.first_point[fiber] + i] = column[i, lane]


@compiled
def copy_to_tile(step: Step, work: Work, tile: int, on_points: Column, column: Column) -> None:
    for i in range(work.tiles.last_point[tile] + 1):
        column[i] = 0.0
    for lane in range(LANES):
        fiber = work.tiles.fiber[tile * LANES + lane]
        for i in range(step.objects.segments[fiber] + 1 if fiber >= 0 else 0):
            column[i, lane] = on_points[step.objects.first_point[fiber] + i]
