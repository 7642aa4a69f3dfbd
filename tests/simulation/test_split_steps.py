"""A step that does not converge is redone in smaller ones."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from physics import assert_mean

import cytojax as cj

BACKENDS = pytest.mark.parametrize("backend", ["kernels", pytest.param("jax", marks=pytest.mark.slow)])


def swung(backend, max_iterations, force=4.0):
    """A pinned rod that a load turns through most of a right angle in one step, with no noise."""
    parts = {
        "rod": cj.Fibers.straight(length=2, rigidity=1),
        "pin": cj.Pin(cj.minus_end("rod"), stiffness=1000),
        "pull": cj.Load(cj.plus_end("rod"), force=(0, force)),
    }
    settings = {"kT": 0, "tolerance": 1e-6, "max_iterations": max_iterations, "backend": backend}
    return cj.System(parts, time_step=0.1, viscosity=0.1, **settings)


def too_few_iterations(backend):
    return int(cj.simulate(swung(backend, 100), 0, 1).stats["iterations"]) - 1


@BACKENDS
def test_the_pieces_are_steps_of_a_fraction_of_the_length(backend):
    split = cj.simulate(swung(backend, too_few_iterations(backend)), 0, 1)
    assert split.stats["split_steps"] == split.stats["steps"] == 1 and split.system.time == 0.1
    errors, fine = {}, swung(backend, 100)
    for pieces in (1, 2, 4, 8):
        state = fine.set({"time_step": 0.1 / pieces})
        for _ in range(pieces):
            state = cj.simulate(state, 0, 1).system
        errors[pieces] = np.abs(state["rod:points"] - split.system["rod:points"]).max()
    assert errors.pop(1) > 1e-3 and min(errors.values()) < 1e-7


def test_only_the_members_that_need_it_are_split():
    system, forces = swung("kernels", too_few_iterations("kernels")), jnp.array([(0, 0.01), (0, 4.0)])
    together = jax.vmap(lambda force: cj.simulate(system.set({"pull:force": force}), 0, 1))(forces)
    assert together.stats["split_steps"].tolist() == [0, 1]
    for member, force in enumerate(forces):
        alone = cj.simulate(system.set({"pull:force": force}), 0, 1).system
        np.testing.assert_array_equal(together.system["rod:points"][member], alone["rod:points"])


@BACKENDS
def test_a_gradient_follows_the_pieces(backend):
    system = swung(backend, too_few_iterations(backend))

    @jax.jit
    def tip(viscosity):
        solution = cj.simulate(system.set({"viscosity": viscosity}), 0, 1)
        return solution.system["rod:points"][0, -1, 0], solution.stats["split_steps"]

    slope, splits = jax.grad(tip, has_aux=True)(0.1)
    assert splits == 1
    np.testing.assert_allclose(slope, (tip(0.1 + 1e-5)[0] - tip(0.1 - 1e-5)[0]) / 2e-5, rtol=1e-4)


def test_the_pieces_have_independent_noise_of_the_right_size():
    """A free bead beside the rod diffuses as far in a split step as in a whole one."""
    parts = swung("kernels", 100).parts | {"beads": cj.Solids.beads(radius=1, position=np.zeros((4000, 2)))}
    system = cj.System(parts, time_step=0.1, viscosity=0.1, kT=1e-9, tolerance=1e-3)
    needed = cj.simulate(system, 0, 1).stats["iterations"]
    solution = cj.simulate(system.with_fields(max_iterations=needed - 1), 0, 1)
    assert solution.stats["split_steps"] == 1
    assert_mean(np.ravel(solution.system["beads:points"]) ** 2, 2 * 1e-9 * 0.1 / (6 * np.pi * 0.1))
