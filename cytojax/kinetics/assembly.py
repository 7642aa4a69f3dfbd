"""One step of growth: from the models of a group's ends to its new lengths."""

import functools
from collections.abc import Mapping

import jax.numpy as jnp
from jaxtyping import Array, Bool

from cytojax.kinetics.growth import AbstractGrowth, FiberEnd
from cytojax.kinetics.hands import ENDS
from cytojax.kinetics.holding import per_entry
from cytojax.kinetics.protocol import Ledger
from cytojax.numerics.elementwise import short_sum
from cytojax.numerics.streams import Stream, substream
from cytojax.objects.fiber import Fibers
from cytojax.objects.fiber_turnover import regrown
from cytojax.objects.protocol import PerPoint


def _end(fibers: Fibers, side: int, force: PerPoint | None, held: Bool[Array, "count 2"]) -> FiberEnd:
    members = jnp.arange(fibers.count)
    tip, inner = (fibers.segments, fibers.segments - 1) if side else (0, 1)
    position = fibers.points[members, tip]
    outwards = (position - fibers.points[members, inner]) / fibers.spacing[:, None]
    load = jnp.zeros(fibers.count) if force is None else short_sum(force[members, tip] * outwards, 1)
    polymer = (fibers.alive * fibers.length).sum()
    return FiberEnd(fibers.end_state[:, side], load, fibers.length, position, held[:, side], polymer)


def _share(room: Array, wanted: Array) -> Array:
    """How much of a wanted change there is room for."""
    limited = (wanted > room) & (wanted > 0)
    return jnp.where(
        limited, jnp.where(limited, jnp.maximum(room, 0.0), 0.0) / jnp.where(limited, wanted, 1.0), 1.0
    )


def assemble(
    name: str,
    fibers: Fibers,
    models: Mapping[str, AbstractGrowth],
    force: PerPoint | None,
    held: Bool[Array, "count 2"],
    stream: Stream,
    ledger: Ledger,
) -> Fibers:
    """The fibers after their ends have grown or shrunk. Where two models set a limit, the stricter holds."""
    members, changes, states = jnp.arange(fibers.count), jnp.zeros((2, fibers.count)), fibers.end_state
    shortest, longest, persists = [], [], jnp.zeros(fibers.count, bool)
    for model_name, model in models.items():
        side, which = ENDS.index(model.at.kind), model.at.which
        chosen = fibers.alive if which is None else fibers.alive & jnp.isin(members, which)
        dice = ledger.dice(substream(stream, model_name), members, chosen)
        change, state = model.step(_end(fibers, side, force, held), dice)
        change = per_entry(model, "the length added", change, fibers.count)
        state = per_entry(model, "the new state", state, fibers.count).astype(states.dtype)
        dice.require(jnp.isfinite(change))
        changes = changes.at[side].add(jnp.where(chosen, change, 0.0))
        states = states.at[:, side].set(jnp.where(chosen, state, states[:, side]))
        shortest.append(jnp.where(chosen, model.min_length, 0.0))
        longest.append(jnp.where(chosen, model.max_length, jnp.inf))
        persists |= chosen & model.persistent
    above = fibers.length - functools.reduce(jnp.maximum, shortest)
    below = functools.reduce(jnp.minimum, longest) - fibers.length
    gain, loss = short_sum(jnp.maximum(changes, 0.0), 0), short_sum(jnp.maximum(-changes, 0.0), 0)
    removed = (loss - gain > jnp.maximum(above, 0.0)) & ~persists
    changes *= jnp.where(
        changes > 0,
        _share(jnp.maximum(below, 0.0) + loss, gain),
        _share(jnp.maximum(above, 0.0) + gain, loss),
    )
    grown, segments = regrown(fibers.with_fields(end_state=states, alive=fibers.alive & ~removed), *changes)
    ledger.need(f"{name}:points", segments + 1)
    return grown
