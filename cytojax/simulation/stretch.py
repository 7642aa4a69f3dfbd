"""Running for a number of steps that is not fixed at compile time. It has no reverse-mode gradient."""

import jax
from jax import lax
from jaxtyping import Array, Bool, Int, PRNGKeyArray

from cytojax.checks import concrete, whole_number
from cytojax.errors import InputError
from cytojax.numerics.arrays import rounded_capacity
from cytojax.simulation.capacity import grown, resized
from cytojax.simulation.status import Status
from cytojax.simulation.step import Effort, Stepping, single_key
from cytojax.simulation.system import System, single_system

Stats = dict[str, Int[Array, ""]]


@jax.jit
def run_stretch(
    system: System, key: PRNGKeyArray, steps: Int[Array, ""] | int, mechanics: Bool[Array, ""] | bool = True
) -> tuple[System, Stats]:
    """Take `steps` steps, or stop at one that fails. Without `mechanics`, only events happen."""
    stepping, stop = Stepping.of(system, key), system.step_count + steps

    def unfinished(carry: tuple[System, Effort]) -> Bool[Array, ""]:
        return (carry[0].step_count < stop) & (carry[0].status == Status.SUCCESS)

    def one_step(carry: tuple[System, Effort]) -> tuple[System, Effort]:
        state, effort = stepping.advance(carry[0], True, mechanics)
        return state, carry[1].plus(effort)

    last, effort = lax.while_loop(unfinished, one_step, (system, Effort.none()))
    return last, effort.stats(system, last)


def reserve(system: System, key: PRNGKeyArray | int, steps: int, *, margin: float = 1.5) -> System:
    """The same system, with room for `margin` times the fibers, points and links that a trial run needs.

    `simulate` and `ensemble` make room as they go, but cannot under jit or vmap. Call this first, outside.
    """
    state, key = single_system(system, "reserve"), single_key(key)
    if concrete(system.status) is None or not margin >= 1:
        raise InputError("reserve() needs a margin of 1 or more, and must be called outside jit and vmap.")
    stop = int(system.step_count) + whole_number("steps", steps, 1)
    while state.capacity_demand and int(state.step_count) < stop:
        state = run_stretch(grown(state), key, stop - int(state.step_count), True)[0]
        if state.status != Status.OVERFLOW:
            state.check()
    sizes = {name: rounded_capacity(margin * int(need)) for name, need in state.capacity_demand.items()}
    return resized(grown(system), sizes)
