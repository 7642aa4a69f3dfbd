"""Gradients of ensemble averages, against exact laws."""

import jax.numpy as jnp
import numpy as np
import pytest

import cytojax as cj
from benchmarks import event_systems as systems
from cytojax.gradients.expected import Derivatives, standard_error


def assert_near(found, address, exact, within):
    """Within three standard errors, which are themselves small enough to tell."""
    assert abs(found.gradient[address] - exact) < 3 * found.error[address] < 3 * within * abs(exact)


@pytest.mark.parametrize(
    "case", [pytest.param(name, marks=[pytest.mark.slow] * (name == "run length")) for name in systems.CASES]
)
def test_gradients_in_rates_match_theory(case):
    build, observe, law, addresses = systems.CASES[case]
    system, steps = build(), np.arange(24, 41, 4)
    found = cj.expected_gradient(
        system,
        0,
        40,
        observe=observe,
        parameters=addresses,
        members=512,
        save_every=4,
        skip=20,
        method="score",
        mechanics=False,
    )
    assert abs(found.value - law(system, steps)) < 3 * found.value_error
    for address, exact in systems.exact_gradient(law, system, addresses, steps).items():
        assert_near(found, address, exact, within=0.15)


def test_a_derivative_that_misses_a_threshold_is_replaced():
    system = systems.dynamic_fibers(0.1, rebirth_rate=1)
    options = {"observe": systems.mean_length, "parameters": ["tip:shrinking_speed"], "mechanics": False}
    with pytest.warns(cj.CytojaxWarning, match="misses an effect"):
        found = cj.expected_gradient(system, 0, 400, members=1024, save_every=4, **options)
    assert found.method == {"tip:shrinking_speed": "difference"}


def test_a_noisy_score_gives_way_and_says_so():
    system, address = systems.dynamic_fibers(1000), "tip:rescue_rate"
    options = {"observe": growing, "parameters": [address], "mechanics": False}
    with pytest.warns(cj.CytojaxWarning, match="over whole runs is too noisy, so only events of the last"):
        found = cj.expected_gradient(system, 0, 12_800, members=8, save_every=2, skip=100, **options)
    assert found.method == {address: "window"} and found.window[address] < 200
    down, up = -np.expm1(-0.2 * np.array([0.2, 0.3]))
    assert_near(found, address, down / (up + down) ** 2 * 0.2 * (1 - up), within=0.2)


def growing(system):
    return (system["tubes:end_state"][:, 1] > 0).mean()


def test_a_window_keeps_the_memory_and_drops_the_noise():
    """x → 0.8 x + normal(θ, 1) has the mean 5 θ, and each kick is its own score."""
    kicks, seen = np.random.default_rng(0).normal(size=(64, 2000)), np.zeros((64, 2000))
    for frame in range(2000):
        seen[:, frame] = 0.8 * seen[:, frame - 1] + kicks[:, frame]
    derivatives = Derivatives(seen[..., None], 0 * seen[..., None], kicks.cumsum(1), np.arange(2000) > 50)
    samples = derivatives.shortest_window().samples
    assert abs(samples.mean() - 5) < 3 * standard_error(samples) < standard_error(derivatives.samples())


@pytest.mark.slow
def test_unbinding_under_load_through_the_mechanics():
    """A bead hangs by one hand, so the pull on the bead is the load in Bell's law."""
    parts = {
        "track": cj.Fibers.straight(length=2, rigidity=20, segmentation=2, drag_radius=1e4),
        "bead": cj.Solids.beads(radius=0.01),
        "pull": cj.Load(cj.centre("bead"), force=(0, 2.0)),
        "hand": cj.Hand(unbinding_rate=0.5, unbinding_force=2.5, binding_range=0),
        "link": cj.Singles.carried("hand", cj.centre("bead"), stiffness=100).bound_to(cj.centre("track")),
    }
    system = cj.System(parts, time_step=0.1, viscosity=0.01, kT=0)
    found = cj.expected_gradient(
        system, 0, 10, observe=still_bound, parameters=["pull:force[1]"], members=1024, method="score"
    )
    rate = 0.5 * np.exp(2 / 2.5)
    assert_near(found, "pull:force[1]", -rate / 2.5 * np.exp(-rate), within=0.1)


def still_bound(system):
    return (system.parts["link"].fiber >= 0).mean()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"parameters": ["tip:catastrophy_rate"]}, "tip:catastrophe_rate"),
        ({"parameters": "tip:rescue_rate"}, "a list"),
        ({"parameters": ["tip:growing_force"]}, "infinite"),
        ({"parameters": ["time_step"]}, "setting of the solver"),
        ({"parameters": ["tubes:points"]}, r"tubes:points\[0\]"),
        ({"skip": 10}, "less than steps"),
        ({"method": "best"}, "must be one of"),
    ],
)
def test_mistakes_are_named(changes, message):
    options = {"observe": lambda system: jnp.zeros(()), "parameters": ["tip:rescue_rate"]} | changes
    with pytest.raises(cj.InputError, match=message):
        cj.expected_gradient(systems.dynamic_fibers(), 0, 10, **options)


def test_a_gradient_shows_as_a_table_with_units():
    found = cj.ExpectedGradient(
        np.array(0.5),
        np.array(0.01),
        {"a:k": np.array(2.0)},
        {"a:k": np.array(0.1)},
        {"a:k": "score"},
        {},
        (),
        {"a:k": "1/s"},
    )
    assert " ".join(repr(found).split()).endswith("average 0.5 0.01 derivative in a:k 2 0.1 per 1/s score")
