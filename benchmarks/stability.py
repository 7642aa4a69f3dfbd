"""The largest stable step of explicit Euler, beside the implicit one, on stiffly linked microtubules."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Scalar

import cytojax as cj
from benchmarks.systems import crosslinked
from cytojax.numerics.streams import stream_of, substream
from cytojax.simulation.mechanics import Problem

STIFFNESS, IMPLICIT_STEP, STEPS = 1e4, 0.5, 1000
# A link's thermal force is 6.5 pN along each axis.
_BLOWN_UP = 200.0


@jax.jit
def explicit_link_force(system: cj.System) -> Scalar:
    """The largest link force after forward Euler steps, with the paper's projection, noise and reshape."""

    def euler(state: cj.System, key: Array) -> tuple[cj.System, None]:
        equations = Problem.of(state, substream(stream_of(key), state.step_count)).equations()
        # With nothing moved and no tension, the residual is minus the unconstrained explicit step.
        still = jax.tree.map(jnp.zeros_like, equations.guess({"rods": state["rods:points"]})[0])
        free = -equations.displacements(equations.residual(still))["rods"]
        return state.set({"rods:points": state["rods:points"] + state["rods"].project(free)}), None

    last = jax.lax.scan(euler, system, jax.random.split(jax.random.key(0), STEPS))[0]
    return jnp.abs(last["links:force"]).max()


def main() -> None:
    cj.enable_float64()
    system = crosslinked(10, STIFFNESS, IMPLICIT_STEP, rigidity=20)
    forces = cj.simulate(system, 0, STEPS, save_every=1).frames["links:force"]
    spread = np.std(forces[10:]) / np.sqrt(0.0042 * STIFFNESS)
    print(
        f"Implicit at {IMPLICIT_STEP} s: link forces have {spread:.3f} "
        f"of their thermal deviation, and reach {np.abs(forces).max():.0f} pN"
    )
    plain = cj.System(system.parts, time_step=1, viscosity=system.viscosity, noise="plain")
    stable, unstable = 1e-8, IMPLICIT_STEP
    while unstable > 1.02 * stable:
        middle = np.sqrt(stable * unstable)
        if explicit_link_force(plain.set({"time_step": middle})) < _BLOWN_UP:
            stable = middle
        else:
            unstable = middle
    print(
        f"Explicit: stable up to {stable:.2g} s. The implicit step is {IMPLICIT_STEP / stable:.2g} times that"
    )


if __name__ == "__main__":
    main()
