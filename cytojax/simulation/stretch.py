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

Carry = tuple[System, Effort]


def advanced(stepping: Stepping, start: Carry, steps: Array | int, mechanics: Array | bool = True) -> Carry:
    """Take `steps` steps, or stop at one that fails. Without `mechanics`, only events happen."""
    stop = start[0].step_count + steps

    def unfinished(carry: Carry) -> Bool[Array, ""]:
        return (carry[0].step_count < stop) & (carry[0].status == Status.SUCCESS)

    def one_step(carry: Carry) -> Carry:
        state, effort = stepping.advance(carry[0], True, mechanics)
        return state, carry[1].plus(effort)

    return lax.while_loop(unfinished, one_step, start)


@jax.jit
def run_stretch(
    system: System, key: PRNGKeyArray, steps: Int[Array, ""] | int, mechanics: Bool[Array, ""] | bool = True
) -> tuple[System, dict[str, Int[Array, ""]]]:
    last, effort = advanced(Stepping.of(system, key), (system, Effort.none()), steps, mechanics)
    return last, effort.stats(system, last)


def reserve(system: System, key: PRNGKeyArray | int, steps: int, *, margin: float = 1.5) -> System:
    """Make room for the fibers, points and links that a run will need, as found by a trial run.

    `simulate` and `ensemble` make room as they go, but cannot under `jit` or `vmap`. Call this before.

    Args:
        system: the start of the run.
        key: a seed or a JAX key for the trial.
        steps: how many steps the run will take.
        margin: how many times the trial's needs to make room for.

    Returns:
        The same state, in larger arrays.

    Examples:
        >>> system = cj.System({"bead": cj.Spheres(radius=1)}, time_step=0.01, viscosity=0.1)
        >>> print(cj.reserve(system, key=0, steps=1000).time)
        0.0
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
