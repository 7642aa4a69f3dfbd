"""The built-in models of a fiber's end: the twins of `kinetics/growth.py`."""

import math

import numpy as np

from cytojax.kernels.bridge.columns import rows_in
from cytojax.kernels.bridge.compiler import compiled, inlined, kernel
from cytojax.kernels.bridge.tensors import constant, unrolled
from cytojax.kernels.native.algebra import Tensor, dot, entry, maximum, minimum
from cytojax.kernels.native.draws import happens, poisson, substream, uniform
from cytojax.kernels.tables.events import Changes, FiberState, Growth, GrowthKind
from cytojax.kinetics.growth import BOTH, HALVINGS, INNER, LAST, SHRINKING

_CAP_IDENTITY = constant(np.eye(4))


@inlined
def _level(model: Growth, draw: int, fiber: int) -> float:
    return uniform(substream(model.stream, draw), fiber)


@inlined
def _growing_speed(model: Growth, load: float, polymer: float) -> float:
    share = math.exp(load / model.growing_force) if not load >= 0.0 else 1.0
    share *= maximum(1.0 - polymer / model.total_polymer, 0.0)
    return model.growing_speed * (share if model.growing_speed > 0.0 else 1.0) + model.growing_off_speed


@inlined
def _catastrophe_rate(model: Growth, speed: float) -> float:
    free, stalled, full = (
        model.catastrophe_rate,
        model.stalled_catastrophe_rate,
        model.growing_speed + model.growing_off_speed,
    )
    if not model.stalls:
        return free
    share = minimum(maximum(speed / (full if full > 0.0 else 1.0), 0.0), 1.0)
    divisor = share * stalled + (1.0 - share) * free
    return free * stalled / divisor if divisor > 0.0 else (1.0 - share) * stalled


@compiled
def _two_state(model: Growth, fiber: int, state: int, length: float, speed: float) -> tuple[float, int]:
    """The length added, or NaN if a rate is not valid, and the new state."""
    change, rate = (
        model.time_step * (speed if state > 0 else model.shrinking_speed if state < 0 else 0.0),
        0.0,
    )
    if model.kind == GrowthKind.TWO_STATE and state > 0:
        rate = _catastrophe_rate(model, speed)
    elif model.kind == GrowthKind.TWO_STATE and state < 0:
        rate = model.rescue_rate + (model.rebirth_rate if length + change <= model.min_length else 0.0)
    switches = happens(model.time_step * rate, _level(model, 1, fiber))
    return change if rate >= 0.0 else math.nan, -np.sign(state) if switches else state


@unrolled
def _cap_rates(adding: Tensor, hydrolysis: Tensor) -> Tensor:
    g, h = adding.item(), hydrolysis.item()
    return [[-2 * h, h, h, 0], [g, -g - h, 0, h], [0, g, -g - h, h], [0, g, 0, -g]]


@compiled
def _cap_chances(model: Growth, adding: float) -> Tensor:
    small = model.time_step / 2**HALVINGS * _cap_rates(adding, model.hydrolysis_rate)
    chances = _CAP_IDENTITY + small + 0.5 * (small @ small)
    for _ in range(HALVINGS):
        chances = chances @ chances
    return chances


@unrolled
def _row_of(chances: Tensor, is_last: Tensor, is_inner: Tensor) -> Tensor:
    return chances[0] + (chances[1] - chances[0]) * is_last + (chances[2] - chances[0]) * is_inner


@compiled
def _capped(
    model: Growth, fiber: int, state: int, length: float, adding: float, chances: Tensor
) -> tuple[float, int]:
    """The length added, or NaN if a rate is not valid, and the new state."""
    gaining = adding if state > 0 else 0.0
    losing = (
        -(model.growing_off_speed if state > 0 else model.shrinking_speed if state < 0 else 0.0)
        / model.unit_length
    )
    units = poisson(model.time_step * gaining, _level(model, 1, fiber)) - poisson(
        model.time_step * losing, _level(model, 2, fiber)
    )
    change, row, left = model.unit_length * units, _row_of(chances, state == LAST, state == INNER), 1.0
    sound, new = gaining >= 0.0 and losing >= 0.0, BOTH if state > 0 else state
    for number, outcome in enumerate((SHRINKING, INNER, LAST)):
        chance = minimum(maximum(entry(row, 3 - number) / max(left, 1e-300), 0.0), 1.0) if state > 0 else 0.0
        sound, left = sound and chance >= 0.0, left - entry(row, 3 - number)
        if _level(model, 3 + number, fiber) < chance:
            new = outcome
            break
    if state < 0 and length + change <= model.min_length:
        sound &= model.rebirth_rate >= 0.0
        new = BOTH if happens(model.time_step * model.rebirth_rate, _level(model, 6, fiber)) else state
    return change if sound else math.nan, new


@kernel(writes=1)
def clear_changes(fibers: FiberState, changes: Changes) -> None:
    changes.sound[0] = True
    for fiber in range(rows_in(fibers.alive)):
        changes.shortest[fiber], changes.longest[fiber], changes.persists[fiber] = 0.0, math.inf, False
        for end in (2 * fiber, 2 * fiber + 1):
            changes.added[end], changes.end_state[end] = 0.0, fibers.end_state[end]


@kernel(writes=1)
def step_ends(fibers: FiberState, model: Growth, changes: Changes) -> None:
    count, polymer, known, chances = rows_in(fibers.alive), 0.0, math.nan, _CAP_IDENTITY
    capacity = rows_in(fibers.points) // count
    for fiber in range(count):
        polymer += fibers.alive[fiber] * fibers.length[fiber]
    for fiber in range(count):
        if not (fibers.alive[fiber] and model.chosen[fiber]):
            continue
        end, segments, length, load = (
            2 * fiber + model.side,
            fibers.segments[fiber],
            fibers.length[fiber],
            0.0,
        )
        if model.loaded:
            tip = fiber * capacity + model.side * segments
            outwards = fibers.points[tip] - fibers.points[tip + 1 - 2 * model.side]
            load = dot(model.loads[tip], outwards) * segments / length
        speed, state = _growing_speed(model, load, polymer), fibers.end_state[end]
        if model.kind == GrowthKind.CAPPED:
            adding = (speed - model.growing_off_speed) / model.unit_length
            if state > 0 and adding != known:  # All ends that bear no load share their chances.
                known, chances = adding, _cap_chances(model, adding)
            change, state = _capped(model, fiber, state, length, adding, chances)
        else:
            change, state = _two_state(model, fiber, state, length, speed)
        changes.added[end] += change
        changes.sound[0] &= math.isfinite(change)
        changes.end_state[end], changes.persists[fiber] = state, changes.persists[fiber] or model.persistent
        changes.shortest[fiber] = max(changes.shortest[fiber], model.min_length)
        changes.longest[fiber] = min(changes.longest[fiber], model.max_length)
