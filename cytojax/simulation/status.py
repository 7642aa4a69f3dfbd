"""How a run ended, and how a failure becomes an error."""

import enum

import jax
import jax.numpy as jnp
from jax.custom_batching import custom_vmap
from jaxtyping import Array, Int

from cytojax.checks import concrete
from cytojax.errors import SimulationError


class Status(enum.IntEnum):
    """How a run ended, as in `solution.result` and `system.status`.

    Attributes:
        SUCCESS: every step was made.
        NOT_FINITE: a position, a force or a rate was not finite, or a rate was negative.
        NOT_CONVERGED: a step's equations could not be solved. Reduce `time_step`.
        OVERFLOW: under `jit` or `vmap`, there was no room for more fibers, points or links. See `reserve`.
    """

    SUCCESS = 0
    NOT_FINITE = 1
    NOT_CONVERGED = 2
    OVERFLOW = 3


_EXPLANATIONS = {
    Status.NOT_FINITE: (
        "a position, a force or a rate is not finite, or a rate is negative. Check that every parameter is "
        "in its range, and what any energy, hand or growth model of your own gives here. If all is well, "
        "reduce time_step."
    ),
    Status.NOT_CONVERGED: (
        "the implicit solve did not converge. Reduce time_step, since something turns or buckles too far "
        "even in an eighth of a step, or else raise max_iterations."
    ),
    Status.OVERFLOW: (
        "there is no room for more fibers, points or links, and arrays cannot grow under jit or vmap. Make "
        "room first, outside, with system = reserve(system, key, steps), or raise its margin."
    ),
}


@custom_vmap
def _first_failure(status: Array, steps: Array) -> Int[Array, " 5"]:
    status, steps = status.ravel(), steps.ravel()
    first = jnp.argmax(status != Status.SUCCESS)
    return jnp.stack([status[first], steps[first], first, jnp.count_nonzero(status), jnp.array(status.size)])


@_first_failure.def_vmap
def _across_members(size: int, batched: list[bool], *values: Array) -> tuple[Array, bool]:
    # One answer for the whole batch, or vmap would repeat the host callback for each member.
    pairs = zip(values, batched, strict=True)
    each = (value if mapped else jnp.broadcast_to(value, (size, *value.shape)) for value, mapped in pairs)
    return _first_failure(*each), False


def _raise(summary: Int[Array, " 5"]) -> None:
    status, steps, member, failures, members = summary.tolist()
    if failures:
        who = f" of member {member} (the first of {failures} that failed, among {members})" * (members > 1)
        raise SimulationError(f"Step {steps + 1}{who} failed: {_EXPLANATIONS[Status(status)]}")


def raise_on_failure(status: Int[Array, "..."], steps_done: Int[Array, "..."]) -> None:
    """Raise now, or under jit when the compiled program gets here."""
    summary = _first_failure(*jnp.broadcast_arrays(status, steps_done))
    if concrete(summary) is None:
        jax.debug.callback(_raise, summary)
    else:
        _raise(summary)
