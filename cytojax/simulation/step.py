"""One time step: the mechanics, and then the events."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int, PRNGKeyArray

from cytojax.checks import as_key
from cytojax.errors import InputError
from cytojax.forces.protocol import Surroundings
from cytojax.kernels.backend import Backend, library_for
from cytojax.kernels.events import KernelPhases
from cytojax.kinetics.dice import gradient_only
from cytojax.kinetics.events import Grids, Phases, react, standing_grids
from cytojax.numerics.streams import Stream, stream_of, substream
from cytojax.simulation.capacity import capacities, grown, overflowed
from cytojax.simulation.mechanics import Moved, Problem, move, parts_with
from cytojax.simulation.status import Status
from cytojax.simulation.system import System, single_system
from cytojax.solver.equations import Equations
from cytojax.solver.newton import Report


def single_key(key: PRNGKeyArray | int) -> PRNGKeyArray:
    typed = as_key(key)
    if typed.ndim:
        raise InputError(f"One run takes one key, but got {typed.size}. Use ensemble() for many.")
    return typed


def equations_of(system: System, key: PRNGKeyArray) -> Equations:
    return Problem.of(system, substream(stream_of(key), system.step_count)).equations()


def backend_of(system: System) -> Backend:
    """The path that its steps take here, which is pure JAX wherever the kernels cannot run."""
    return "kernels" if library_for(system.backend, system.dim) else "jax"


def phases_of(system: System) -> Phases:
    library = library_for(system.backend, system.dim)
    return KernelPhases(library) if library else Phases()


class Effort(NamedTuple):
    """Of some steps: Newton's iterations in all and in the hardest step, and the steps made in pieces."""

    iterations: Int[Array, ""]
    most_iterations: Int[Array, ""]
    split_steps: Int[Array, ""]

    @classmethod
    def none(cls) -> Self:
        return cls(*[jnp.zeros((), int)] * 3)

    def plus(self, other: "Effort") -> "Effort":
        most = jnp.maximum(self.most_iterations, other.most_iterations)
        return Effort(self.iterations + other.iterations, most, self.split_steps + other.split_steps)

    def stats(self, first: System, last: System) -> dict[str, Int[Array, ""]]:
        return {"steps": last.step_count - first.step_count, **self._asdict()}


class Stepping(NamedTuple):
    """What stays the same for all the steps of a run."""

    stream: Stream
    grids: Grids

    @classmethod
    def of(cls, system: System, key: PRNGKeyArray) -> Self:
        return cls(stream_of(key), standing_grids(Surroundings(system.parts), phases_of(system)))

    def advance(
        self, system: System, wanted: Bool[Array, ""] | bool, mechanics: Bool[Array, ""] | bool = True
    ) -> tuple[System, Effort]:
        """The system after a step, if one is wanted and none has failed. `mechanics=False` compiles none."""
        running = wanted & (system.status == Status.SUCCESS)
        stream = substream(self.stream, system.step_count)
        moved, report, pieces = (
            Moved({}, {}),
            Report(jnp.array(True), jnp.array(True), jnp.array(0)),
            jnp.array(1),
        )
        if mechanics is not False:
            moved, report, pieces, _ = move(
                Problem.of(system, stream), (running & mechanics) * system.max_iterations
            )
        around, events = Surroundings(parts_with(system, moved.fields)), substream(stream, ":events")
        parts, ledger = react(around, moved.loads, self.grids, events, system.time_step, phases_of(system))

        (log_probability, sound), room = ledger.totals(), capacities(system)
        fits = jnp.array([need <= room[key] for key, need in ledger.demand.items()], bool).all()
        solved = report.converged | jnp.logical_not(mechanics)
        outcome = jnp.select(
            [~report.finite, ~solved, ~sound, ~fits],
            [
                Status.NOT_FINITE.value,
                Status.NOT_CONVERGED.value,
                Status.NOT_FINITE.value,
                Status.OVERFLOW.value,
            ],
            Status.SUCCESS.value,
        )
        done, counts = running & (outcome == Status.SUCCESS), running & solved & sound

        def kept(new: Array, old: Array) -> Array:
            return old if new is old else jnp.where(done, new, old)

        after = system.with_fields(
            parts=jax.tree.map(kept, parts, system.parts),
            time=kept(system.time + system.time_step, system.time),
            step_count=system.step_count + done,
            status=jnp.where(running, outcome, system.status),
            event_score=kept(system.event_score + gradient_only(log_probability), system.event_score),
            capacity_demand={
                key: jnp.maximum(most, counts * ledger.demand.get(key, 0))
                for key, most in system.capacity_demand.items()
            },
        )
        return after, Effort(report.iterations, report.iterations, (done & (pieces > 1)).astype(int))


@jax.jit
def _step(system: System, key: PRNGKeyArray) -> System:
    return Stepping.of(system, key).advance(system, True)[0]


def step(system: System, key: PRNGKeyArray | int) -> System:
    """Advance a system by one time step. `jax.jit`, `vmap`, `grad` and `jvp` apply to it directly.

    A step that does not converge is redone in 2, 4 and then 8 pieces. One that still fails leaves the state
    as it was and sets `status`, and later steps do nothing: call `system.check()`. Called outside `jit` and
    `vmap`, it makes room for new fibers and links by itself.

    Args:
        system: the state before the step.
        key: a seed or a JAX key. The noise also depends on `step_count`, so one key serves a whole run.

    Returns:
        The system one time step later.

    Examples:
        >>> system = cj.System({"bead": cj.Spheres(radius=1)}, time_step=0.01, viscosity=0.1)
        >>> print(cj.step(system, key=0).time)
        0.01
    """
    system, key = single_system(system, "step"), single_key(key)
    after = _step(system, key)
    while overflowed(after):
        after = _step(grown(system, after.capacity_demand), key)
    return after
