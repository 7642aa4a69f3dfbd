"""Events and mechanics together: capacities, failures and gradients."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from events import track
from physics import assert_matches_differences

import cytojax as cj
from cytojax.simulation.capacity import capacities, resized
from cytojax.simulation.step import run_stretch


def busy():
    """Something of everything, and more of it in each step. It starts with the least possible room."""
    cell = cj.SphereShape(0.6)
    spots = cj.random_positions(cell, 44, 0)
    reach = {"binding_rate": 30, "binding_range": 0.1, "unbinding_rate": 1, "unbinding_force": 3}
    system = cj.System(
        {
            "cell": cell,
            "fibers": cj.Fibers.straight(length=0.6, rigidity=1, segmentation=0.3),
            "wall": cj.Confinement("fibers", "cell", stiffness=20),
            "tips": cj.DynamicInstability(
                cj.plus_end("fibers"),
                growing_speed=1.03,
                growing_force=2,
                shrinking_speed=-2,
                catastrophe_rate=1,
                stalled_catastrophe_rate=3,
            ),
            "seed": cj.Nucleator("fibers", nucleation_rate=4, unbinding_rate=3, length=0.2),
            "kinesin": cj.Motor(**reach, unloaded_speed=0.5, stall_force=5),
            "nuclei": cj.Singles.grafted("seed", 0.5 * spots[:4], stiffness=20),
            "motors": cj.Couples(
                "kinesin", "kinesin", spots[4:], stiffness=20, rest_length=0.02, diffusion=0.1, shape="cell"
            ),
        },
        time_step=0.02,
        viscosity=0.1,
        tolerance=1e-6,
    )
    fibers = jax.tree.map(lambda leaf: leaf[:1] if leaf.ndim else leaf, system["fibers"])
    fibers = fibers.with_fields(points=fibers.points[:, :3], tensions=fibers.tensions[:, :2])
    cramped = {"fibers": fibers, **{name: system[name].with_room(1) for name in ("nuclei", "motors")}}
    return system.with_fields(parts=system.parts | cramped)


def roomy():
    return resized(busy(), {"fibers:fibers": 12, "fibers:points": 8, "motors:links": 40, "nuclei:links": 4})


def census(system):
    fibers = system["fibers"]
    return (
        fibers.identity.max(),
        (fibers.alive * fibers.length).sum(),
        system["motors"].fiber,
        system["motors"].position,
    )


@pytest.mark.slow
def test_a_run_with_too_little_room_ends_with_every_event_kept():
    expected = cj.simulate(roomy(), 1, 30, save_every=1, observe=census)
    assert capacities(expected.system) == capacities(roomy())
    assert all(expected.system.capacity_demand[key] > size for key, size in capacities(busy()).items())
    start = resized(busy(), {"fibers:fibers": 3, "fibers:points": 4, "nuclei:links": 3})
    found = cj.simulate(resized(start, {"motors:links": 8}), 1, 30, save_every=1, observe=census)
    assert found.result == cj.Status.SUCCESS and found.system["fibers"].count > 3
    for one, other in zip(found.frames, expected.frames, strict=True):
        np.testing.assert_allclose(one, other, atol=1e-5)


def test_under_jit_a_lack_of_room_stops_the_run_and_says_what_to_do():
    stopped, stats = run_stretch(busy(), jax.random.key(1), 30)
    assert stopped.status == cj.Status.OVERFLOW and stats["steps"] < 30
    with pytest.raises(cj.SimulationError, match=r"reserve\(system"):
        stopped.check()


@pytest.mark.slow
def test_gradients_through_events_are_finite_and_match_finite_differences():
    system = roomy()
    values = {key: value for key, value in system.parameters().items() if np.isfinite(value).all()}
    # Probabilities and rates at zero cannot be lowered, and dead slots have no points to move.
    values = {
        key: value for key, value in values.items() if value.ndim == 0 and value != 0 and key != "tolerance"
    }

    def loss(values):
        last = cj.simulate(system.set(values), 1, 16, observe=census, throw=False).system
        return (
            jnp.sin(last["fibers:points"][:, :2]).sum()
            + census(last)[1]
            + jnp.sin(last["motors"].position).sum()
        )

    gradient = jax.jit(jax.grad(loss))(values)
    assert all(np.isfinite(value) for value in gradient.values())
    assert all(
        gradient[key] != 0 for key in ("kinesin:unloaded_speed", "tips:growing_force", "motors:stiffness")
    )
    # A rate does not act while its events are held, and the differences must show that too.
    loss, acting = jax.jit(loss), [key for key, slope in gradient.items() if slope != 0]
    for key in values.keys() - acting:
        assert abs(loss(values | {key: values[key] * (1 + 1e-6)}) - loss(values)) < 1e-11, key
    assert_matches_differences(
        lambda some: loss(values | some), {key: values[key] for key in acting}, gradient
    )


class Broken(cj.AbstractHand):
    rate: float
    binding_range: float = 1

    def attach(self, site):
        return self.rate

    def step(self, site, load, dice):
        return 0.0, dice.happens(jnp.sqrt(self.rate - 1))


def test_a_rate_that_is_negative_or_not_a_number_stops_the_run():
    parts = {"track": track(), "hand": Broken(200), "one": cj.Singles.grafted("hand", (0, 0), stiffness=1)}
    system = cj.System(parts, time_step=10, viscosity=1)
    result = cj.ensemble(system, 0, 4, vary={"hand:rate": [200, 0.9, -1]}, throw=False).result
    assert result.tolist() == [cj.Status.SUCCESS, cj.Status.NOT_FINITE, cj.Status.NOT_FINITE]
