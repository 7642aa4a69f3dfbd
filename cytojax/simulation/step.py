"""One time step."""

import zlib

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int, PRNGKeyArray

from cytojax.errors import InputError
from cytojax.forces.protocol import Surroundings
from cytojax.forces.springs import own_stiffness
from cytojax.objects.layout import as_key
from cytojax.objects.protocol import Conditions
from cytojax.simulation.status import Status
from cytojax.simulation.system import System, single_system
from cytojax.solver.equations import Equations
from cytojax.solver.newton import solve


def single_key(key: PRNGKeyArray | int) -> PRNGKeyArray:
    typed = as_key(key)
    if typed.ndim:
        raise InputError(f"One run takes one key, but got {typed.size}. Use ensemble() for many.")
    return typed


def equations_of(system: System, key: PRNGKeyArray) -> Equations:
    conditions = Conditions(system.time_step, system.viscosity, system.kT, system.noise == "balanced")
    around = Surroundings(system.parts)
    springs = {
        f"{name}:{number}": group
        for name, force in system._forces.items()
        for number, group in enumerate(force._linearise(around))
    }
    # Keys go by name, so that adding a part leaves the others' noise as it was.
    names = [*system._objects, *springs]
    hashes = jnp.array([zlib.crc32(name.encode()) for name in names], jnp.uint32)
    step_key = jax.random.fold_in(key, system.step_count)
    keys = dict(zip(names, jax.vmap(jax.random.fold_in, (None, 0))(step_key, hashes), strict=True))
    if conditions.balanced:
        springs = {name: group.with_balanced_noise(system.kT, keys[name]) for name, group in springs.items()}
    motions = {name: part._motion(conditions, keys[name]) for name, part in system._objects.items()}
    points = {name: part.points for name, part in system._objects.items()}
    groups = tuple(springs.values())
    return Equations(motions, groups, own_stiffness(groups, points))


def advance(
    system: System, key: PRNGKeyArray, wanted: Bool[Array, ""] | bool
) -> tuple[System, Int[Array, ""]]:
    """The system after a step, if one is wanted and none has failed, and the iterations it took."""
    running = wanted & (system.status == Status.SUCCESS)
    equations, objects = equations_of(system, key), system._objects
    points = {name: part.points for name, part in objects.items()}
    unknowns, report = solve(equations, points, system.tolerance, running * system.max_iterations)
    done = report.converged

    def kept(new: Array, old: Array) -> Array:
        return old if new is old else jnp.where(done, new, old)

    moved = {name: part._moved(equations.motions[name], unknowns[name]) for name, part in objects.items()}
    failure = jnp.where(report.finite, Status.NOT_CONVERGED.value, Status.NOT_FINITE.value)
    after = system._replace(
        parts={**system.parts, **jax.tree.map(kept, moved, objects)},
        time=kept(system.time + system.time_step, system.time),
        step_count=system.step_count + done,
        status=jnp.where(running & ~done, failure, system.status),
    )
    return after, report.iterations


_compiled_advance = jax.jit(advance)


def step(system: System, key: PRNGKeyArray | int) -> System:
    """The system one time step later. Pure: jit, vmap, grad and jvp apply directly.

    The noise comes from `key` and the system's `step_count`, so one key serves a whole run. A step that fails
    leaves the state as it was and sets `status`, and later steps do nothing: call `system.check()`.
    """
    return _compiled_advance(single_system(system, "step"), single_key(key), True)[0]
