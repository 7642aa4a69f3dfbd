"""Looking at a run at chosen steps. Forward-mode derivatives pass through, and need no memory."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int, PRNGKeyArray, PyTree

from cytojax.forces.protocol import Surroundings
from cytojax.kinetics.dice import gradient_only
from cytojax.kinetics.events import react
from cytojax.numerics.streams import substream
from cytojax.simulation.capacity import capacities
from cytojax.simulation.status import Status
from cytojax.simulation.step import Stepping
from cytojax.simulation.system import System


def _react_only(stepping: Stepping, system: System) -> System:
    """A step with no mechanics at all, which compiles many times faster than a whole one."""
    stream = substream(substream(stepping.stream, system.step_count), ":events")
    parts, ledger = react(Surroundings(system.parts), {}, stepping.grids, stream, system.time_step)
    (log_probability, sound), room = ledger.totals(), capacities(system)
    fits = jnp.array([need <= room[key] for key, need in ledger.demand.items()], bool).all()
    outcome = jnp.select([~sound, ~fits], [Status.NOT_FINITE.value, Status.OVERFLOW.value], 0)
    status = jnp.where(system.status == Status.SUCCESS, outcome, system.status)
    return system._replace(
        parts=parts,
        time=system.time + system.time_step,
        step_count=system.step_count + (status == Status.SUCCESS),
        status=status,
        _score=system._score + gradient_only(log_probability),
        _demand={key: jnp.maximum(most, ledger.demand.get(key, 0)) for key, most in system._demand.items()},
    )


def watch(
    system: System,
    key: PRNGKeyArray,
    gaps: Int[Array, " frames"],
    look: Callable[[System], PyTree],
    *,
    mechanics: bool,
    blurred: Callable[[System], Array] | None = None,
    exposure: Int[Array, ""] | int = 1,
) -> tuple[PyTree, Array | None, System]:
    """Take `gaps[k]` steps before frame k.

    Gives what `look` sees in each frame, the mean of `blurred` over each frame's last `exposure` steps, and
    the last state.
    """
    stepping = Stepping.of(system, key)

    def frame(state: System, gap: Array) -> tuple[System, tuple[PyTree, Array | None]]:
        lit = jnp.minimum(exposure, gap)

        def one_step(number: Array, carry: tuple[System, Array | None]) -> tuple[System, Array | None]:
            after = stepping.advance(carry[0], True)[0] if mechanics else _react_only(stepping, carry[0])
            if blurred is None:
                return after, None
            return after, carry[1] + (number >= gap - lit) / lit * blurred(after)

        image = None if blurred is None else (gap == 0) * blurred(state)
        state, image = lax.fori_loop(0, gap, one_step, (state, image))
        return state, (jax.tree.map(jnp.asarray, look(state)), image)

    last, (seen, images) = lax.scan(frame, system, gaps)
    return seen, images, last
