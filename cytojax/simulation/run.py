"""The time loop, and ensembles of it."""

import dataclasses
import functools
import math
from collections.abc import Callable, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int, PRNGKeyArray, PyTree

from cytojax.checks import Values, as_key, concrete, real, whole_number
from cytojax.errors import InputError
from cytojax.simulation.capacity import grown, overflowed
from cytojax.simulation.mechanics import SOLUTION
from cytojax.simulation.spread import is_traced, map_members
from cytojax.simulation.status import Status
from cytojax.simulation.step import Effort, Stepping, backend_of, single_key
from cytojax.simulation.system import System, single_system

Observer = Callable[[System], PyTree]
_Carry = tuple[System, Effort]


class Solution(eqx.Module):
    """What a run gives. From `ensemble`, every array has the member as its first axis.

    Attributes:
        frames: what was observed, with the frame as the first axis. Frame 0 is the start.
        system: the last state, from which a run can go on.
        stats: `steps` done, Newton `iterations` in all, the `most_iterations` of any step, and the
            `split_steps` that had to be redone in smaller ones.
        result: a `Status`. After a failure, frames repeat the last good state.
    """

    frames: Any
    system: System
    stats: dict[str, Int[Array, ""]]
    result: Int[Array, ""]

    @property
    def backend(self) -> str:
        """The path that ran: `"kernels"` or `"jax"`."""
        return backend_of(self.system)


def _scan(
    body: Callable[[Any, Any], tuple[Any, Any]], carry: Any, rows: Any, checkpoint: bool
) -> tuple[Any, Any]:
    return lax.scan(jax.checkpoint(body, prevent_cse=False) if checkpoint else body, carry, rows)


def _grid(length: int, width: int) -> Int[Array, "rows width"]:
    """0, 1, ... in rows of at most `width`, filled up with as few numbers from `length` on as possible."""
    rows = math.ceil(length / width)
    return jnp.arange(rows * math.ceil(length / rows)).reshape(rows, -1)


@functools.partial(jax.jit, static_argnames=("steps", "save_every", "observe"))
def _run(system: System, key: PRNGKeyArray, steps: int, save_every: int, observe: Observer) -> Solution:
    # A gradient keeps the state every √steps steps, and runs one such stretch at a time again. Stretches are
    # groups of frames when frames are close together, and parts of a frame when they are far apart.
    frame_count, stretch = steps // save_every, math.isqrt(steps - 1) + 1
    frame_groups, step_groups = _grid(frame_count, max(1, stretch // save_every)), _grid(save_every, stretch)

    stepping = Stepping.of(system, key)
    keep_solution = jax.checkpoint_policies.save_only_these_names(SOLUTION)

    @functools.partial(jax.checkpoint, prevent_cse=False, policy=keep_solution)
    def one_step(carry: _Carry, wanted: Array) -> tuple[_Carry, None]:
        state, effort = stepping.advance(carry[0], wanted)
        return (state, carry[1].plus(effort)), None

    def one_stretch(carry: _Carry, wanted: Array) -> tuple[_Carry, None]:
        if not system.capacity_demand:
            return lax.scan(one_step, carry, wanted)
        # A run that has run out of room will be redone, so the rest of it is skipped.
        going = carry[0].status == Status.SUCCESS
        return lax.cond(going, lambda: lax.scan(one_step, carry, wanted), lambda: (carry, None))

    def one_frame(carry: _Carry, frame: Array) -> tuple[_Carry, PyTree]:
        wanted = (step_groups < save_every) & (frame < frame_count)
        carry, _ = _scan(one_stretch, carry, wanted, frame_groups.shape[1] == 1)
        return carry, observe(carry[0])

    start = (system, Effort.none())
    (last, effort), seen = _scan(
        functools.partial(lax.scan, one_frame), start, frame_groups, frame_groups.shape[1] > 1
    )

    def with_first(first: Array, rest: Array) -> Array:
        flat = rest.reshape(frame_groups.size, *rest.shape[2:])
        return jnp.concatenate([jnp.asarray(first)[None], flat[:frame_count]])

    return Solution(
        jax.tree.map(with_first, observe(system), seen), last, effort.stats(system, last), last.status
    )


def frame_schedule(steps: int, save_every: int | None) -> tuple[int, int]:
    steps = whole_number("steps", steps, 1)
    save_every = steps if save_every is None else whole_number("save_every", save_every, 1)
    if steps % save_every:
        raise InputError(f"steps ({steps}) must be a multiple of save_every ({save_every}).")
    return steps, save_every


def _with_room(run: Callable[[System], Solution], system: System, throw: bool) -> Solution:
    """Redo the run with larger arrays until it fits. Draws do not depend on the sizes, so none is biased."""
    solution = run(system)
    while overflowed(solution.system):
        system = grown(system, solution.system.capacity_demand)
        solution = run(system)
    if throw:
        solution.system.check()
    return solution


def simulate(
    system: System,
    key: PRNGKeyArray | int,
    steps: int,
    *,
    save_every: int | None = None,
    observe: Observer = System.frame,
    throw: bool = True,
) -> Solution:
    """Run `step` repeatedly. jit, vmap, grad and jvp apply, and a gradient's memory grows as √steps.

    Args:
        system: the start.
        key: a JAX key or a seed.
        steps: how many steps to take.
        save_every: steps between frames. By default only the start and the end are kept.
        observe: what a frame holds, as a function of the system.
        throw: whether a failed step raises `SimulationError`, or is only reported in `result`.
    """
    system, key, schedule = (
        single_system(system, "simulate"),
        single_key(key),
        frame_schedule(steps, save_every),
    )
    return _with_room(lambda start: _run(start, key, *schedule, observe), system, throw)


@dataclasses.dataclass(frozen=True)
class _Member:
    steps: int
    save_every: int
    observe: Observer

    def __call__(self, system: System, row: tuple[PRNGKeyArray, dict[str, Array]]) -> Solution:
        return _run(system.set(row[1]), row[0], self.steps, self.save_every, self.observe)


def _check_extremes(system: System, varied: dict[str, Array]) -> None:
    """Under vmap no value can be checked against another, so try the members at the extremes."""
    known = [
        values.reshape(len(values), -1) for values in map(concrete, varied.values()) if values is not None
    ]
    for member in {int(i) for values in known for i in (values.min(1).argmin(), values.max(1).argmax())}:
        try:
            system.set({address: values[member] for address, values in varied.items()})
        except InputError as error:
            raise InputError(f"Member {member}: {error}") from None


def ensemble(
    system: System,
    key: PRNGKeyArray | int,
    steps: int,
    *,
    members: int | None = None,
    vary: Mapping[str, Values] | None = None,
    save_every: int | None = None,
    observe: Observer = System.frame,
    throw: bool = True,
) -> Solution:
    """`simulate`, vmapped over keys and over any parameters, in batches on all local devices or cores.

    Args:
        key: one key or seed, of which member i gets `jax.random.fold_in(key, i)`, or one for each member.
        members: how many, if neither `key` nor `vary` says.
        vary: for each parameter's address, one value for each member.
    """
    system = single_system(system, "ensemble")
    schedule, keys = frame_schedule(steps, save_every), as_key(key)
    varied = {address: real(address, values) for address, values in (vary or {}).items()}
    sizes = {} if members is None else {"members": whole_number("members", members, 1)}
    if keys.ndim:
        sizes["key"] = len(keys)
    for address, values in varied.items():
        for name, parameter, part in system.owners_of(address):
            part.check_parameter(name, parameter, values)
        if not values.ndim or not len(values):
            raise InputError(
                f"vary[{address!r}] needs one value for each member. For one value, use system.set()."
            )
        sizes[f"vary[{address!r}]"] = len(values)
    if len(set(sizes.values())) != 1:
        given = ", ".join(f"{name} has {size}" for name, size in sizes.items()) or "none is given"
        raise InputError(
            f"An ensemble needs one size, from `members`, `vary` or an array of keys, but {given}."
        )
    _check_extremes(system, varied)
    if not keys.ndim:
        keys = jax.vmap(jax.random.fold_in, (None, 0))(keys, jnp.arange(max(sizes.values())))
    member, rows = _Member(*schedule, observe), (keys, varied)
    # An observer may hold traced values of its own.
    traced = is_traced((system, rows)) or is_traced(jax.make_jaxpr(observe)(system).consts)
    return _with_room(lambda start: map_members(member, start, rows, traced=traced), system, throw)
