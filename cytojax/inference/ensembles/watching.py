"""Looking at a run at chosen steps. Forward-mode derivatives pass through, and need no memory."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int, PRNGKeyArray, PyTree

from cytojax.simulation.step import Stepping
from cytojax.simulation.system import System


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

    def frame(state: System, gap: Array) -> tuple[System, Any]:
        lit = jnp.minimum(exposure, gap)

        def one_step(number: Array, carry: tuple[System, Any]) -> tuple[System, Any]:
            after = stepping.advance(carry[0], True, bool(mechanics))[0]
            if blurred is None:
                return after, None
            return after, carry[1] + (number >= gap - lit) / lit * blurred(after)

        image = None if blurred is None else (gap == 0) * blurred(state)
        state, image = lax.fori_loop(0, gap, one_step, (state, image))
        return state, (jax.tree.map(jnp.asarray, look(state)), image)

    last, found = lax.scan(frame, system, gaps)
    return found[0], found[1], last
