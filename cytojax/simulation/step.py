"""One time step: the mechanics, and then the events."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int, PRNGKeyArray

from cytojax.errors import InputError
from cytojax.forces.protocol import Surroundings
from cytojax.forces.springs import Springs, own_stiffness, total_forces
from cytojax.kinetics.dice import gradient_only
from cytojax.kinetics.events import Grids, growth_models, react, standing_grids
from cytojax.numerics.streams import Stream, stream_of, substream
from cytojax.objects.layout import as_key
from cytojax.objects.protocol import AbstractObject, Conditions, PerPoint
from cytojax.simulation.capacity import capacities, grown, overflowed
from cytojax.simulation.status import Status
from cytojax.simulation.system import System, single_system
from cytojax.solver.equations import Equations
from cytojax.solver.newton import Report, solve


def single_key(key: PRNGKeyArray | int) -> PRNGKeyArray:
    typed = as_key(key)
    if typed.ndim:
        raise InputError(f"One run takes one key, but got {typed.size}. Use ensemble() for many.")
    return typed


def _springs_of(system: System) -> dict[str, Springs]:
    around = Surroundings(system.parts)
    return {
        f"{name}:{number}": group
        for name, force in system._forces.items()
        for number, group in enumerate(force._linearise(around))
    }


def _equations(system: System, springs: dict[str, Springs], stream: Stream) -> Equations:
    conditions = Conditions(system.time_step, system.viscosity, system.kT, system.noise == "balanced")
    # Streams go by name, so that adding a part leaves the others' noise as it was.
    groups = tuple(
        group.with_balanced_noise(system.kT, substream(stream, name)) if conditions.balanced else group
        for name, group in springs.items()
    )
    motions = {
        name: part._motion(conditions, substream(stream, name)) for name, part in system._objects.items()
    }
    points = {name: part.points for name, part in system._objects.items()}
    return Equations(motions, groups, own_stiffness(groups, points))


def equations_of(system: System, key: PRNGKeyArray) -> Equations:
    return _equations(system, _springs_of(system), substream(stream_of(key), system.step_count))


def _mechanics(
    system: System, stream: Stream, running: Bool[Array, ""], wanted: Bool[Array, ""] | bool
) -> tuple[dict[str, AbstractObject], dict[str, PerPoint], Report]:
    """The objects after the solve, and the forces on them if anything grows. A plain False compiles none."""
    if wanted is False:
        return {}, {}, Report(jnp.array(True), jnp.array(True), jnp.array(0))
    springs, objects = _springs_of(system), system._objects
    equations, points = (
        _equations(system, springs, stream),
        {name: part.points for name, part in objects.items()},
    )
    unknowns, report = solve(equations, points, system.tolerance, (running & wanted) * system.max_iterations)
    moved = {name: part._moved(equations.motions[name], unknowns[name]) for name, part in objects.items()}
    loaded = list(springs.values()) if growth_models(Surroundings(system.parts)) else []
    return moved, total_forces(loaded, points, equations.displacements(unknowns)), report


class Stepping(NamedTuple):
    """What stays the same for all the steps of a run."""

    stream: Stream
    grids: Grids

    @classmethod
    def of(cls, system: System, key: PRNGKeyArray) -> Self:
        return cls(stream_of(key), standing_grids(Surroundings(system.parts)))

    def advance(
        self, system: System, wanted: Bool[Array, ""] | bool, mechanics: Bool[Array, ""] | bool = True
    ) -> tuple[System, Int[Array, ""]]:
        """The system after a step, if one is wanted and none has failed, and the iterations it took."""
        running = wanted & (system.status == Status.SUCCESS)
        stream = substream(self.stream, system.step_count)
        moved, loads, report = _mechanics(system, stream, running, mechanics)
        around = Surroundings({**system.parts, **moved})
        parts, ledger = react(around, loads, self.grids, substream(stream, ":events"), system.time_step)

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

        after = system._replace(
            parts=jax.tree.map(kept, parts, system.parts),
            time=kept(system.time + system.time_step, system.time),
            step_count=system.step_count + done,
            status=jnp.where(running, outcome, system.status),
            _score=kept(system._score + gradient_only(log_probability), system._score),
            _demand={
                key: jnp.maximum(most, counts * ledger.demand.get(key, 0))
                for key, most in system._demand.items()
            },
        )
        return after, report.iterations


@jax.jit
def _step(system: System, key: PRNGKeyArray) -> System:
    return Stepping.of(system, key).advance(system, True)[0]


def step(system: System, key: PRNGKeyArray | int) -> System:
    """The system one time step later. Pure: jit, vmap, grad and jvp apply directly.

    The noise comes from `key` and the system's `step_count`, so one key serves a whole run. A step that fails
    leaves the state as it was and sets `status`, and later steps do nothing: call `system.check()`. Called
    outside jit and vmap, it makes room for new fibers and links by itself.
    """
    system, key = single_system(system, "step"), single_key(key)
    after = _step(system, key)
    while overflowed(after):
        after = _step(grown(system, after._demand), key)
    return after
