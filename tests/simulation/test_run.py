import jax
import jax.numpy as jnp
import numpy as np
import pytest

import cytojax as cj


@pytest.fixture(scope="module")
def system():
    fibers = cj.Fibers.straight(length=[2, 1, 0.3], rigidity=0.1)
    return cj.System({"rod": fibers}, time_step=0.01, viscosity=0.01)


def by_hand(system, key, steps):
    states = [system]
    for _ in range(steps):
        states.append(cj.step(states[-1], key))
    return np.stack([state["rod:points"] for state in states])


@pytest.mark.parametrize(("steps", "save_every"), [(14, 7), (7, 1)])
def test_simulate_is_step_repeated_however_it_is_checkpointed(system, steps, save_every):
    solution = cj.simulate(system, 3, steps, save_every=save_every)
    np.testing.assert_allclose(
        solution.frames["rod:points"], by_hand(system, 3, steps)[::save_every], atol=1e-12
    )
    np.testing.assert_allclose(solution.frames["time"], 0.01 * np.arange(0, steps + 1, save_every))
    assert solution.result == cj.Status.SUCCESS and solution.stats["steps"] == steps
    assert steps <= solution.stats["iterations"] <= steps * solution.stats["most_iterations"]


def test_a_run_goes_on_from_its_last_state(system):
    first = cj.simulate(system, 3, 7, save_every=1).system
    second = cj.simulate(first, 3, 7, save_every=1).system
    np.testing.assert_allclose(second["rod:points"], by_hand(system, 3, 14)[-1], atol=1e-12)


def test_seeds_and_both_kinds_of_key_agree(system):
    results = [cj.step(system, key)["rod:points"] for key in (5, jax.random.key(5), jax.random.PRNGKey(5), 6)]
    assert [np.array_equal(result, results[0]) for result in results] == [True, True, True, False]


def test_a_member_depends_only_on_its_key_and_parameters(system):
    vary = {"rod:rigidity": [0.003, 20, 0.1], "viscosity": [0.01, 1, 0.1]}
    members = cj.ensemble(system, 3, 7, vary=vary, save_every=1).frames["rod:points"]
    for i, member in enumerate(members):
        alone = system.set({address: values[i] for address, values in vary.items()})
        np.testing.assert_allclose(
            member, by_hand(alone, jax.random.fold_in(jax.random.key(3), i), 7), atol=1e-11
        )


def test_a_failed_member_is_named_and_spares_the_others(system):
    vary = {"rod:rigidity": [0.1, 1e308, 0.1], "viscosity": [0.01, 0.01, 0.01]}
    solution = cj.ensemble(system, 3, 7, vary=vary, save_every=1, throw=False)
    assert solution.result.tolist() == [0, cj.Status.NOT_FINITE, 0]
    assert solution.stats["steps"].tolist() == [7, 0, 7] and np.isfinite(solution.frames["rod:points"]).all()
    with pytest.raises(cj.SimulationError, match=r"Step 1 of member 1 .* not finite"):
        cj.ensemble(system, 3, 7, vary=vary, save_every=1)


def test_an_unconverged_step_stops_the_run_and_says_what_to_change(system):
    started = cj.simulate(system, 3, 7, save_every=1).system
    starved = started.with_fields(max_iterations=jnp.array(1, int))
    with pytest.raises(cj.SimulationError, match=r"Step 8 failed: .* did not converge\. Reduce time_step"):
        cj.simulate(starved, 3, 7, save_every=1)
    failed = cj.step(starved, 3)
    assert failed.status == cj.Status.NOT_CONVERGED
    assert np.array_equal(failed["rod:points"], started["rod:points"]) and failed["time"] == started["time"]


def test_a_failure_is_raised_under_jit_and_vmap_too(system):
    def check(status):
        system.with_fields(status=status).check()

    jax.jit(jax.vmap(check))(jnp.array([0, 0]))
    with pytest.raises(Exception, match=r"Step 1 of member 1 .* did not converge"):
        jax.jit(jax.vmap(check))(jnp.array([0, 2]))
        jax.effects_barrier()


@pytest.mark.parametrize(
    ("run", "message"),
    [
        (lambda s: cj.simulate(s, 0, 10, save_every=3), "multiple of save_every"),
        (lambda s: cj.simulate(s, 0, 2.5), "steps must be a whole number"),
        (lambda s: cj.simulate(s, "a", 2), "The key must be"),
        (lambda s: cj.simulate(s, np.arange(3), 2), "ensemble"),
        (lambda s: cj.simulate(jax.tree.map(lambda leaf: leaf[None], s), 0, 2), "takes one System"),
        (lambda s: cj.step(s["rod"], 0), "takes one System"),
        (lambda s: cj.ensemble(s, 0, 2), "none is given"),
        (lambda s: cj.ensemble(s, 0, 2, members=3, vary={"kT": [1, 2]}), "members has 3"),
        (lambda s: cj.ensemble(s, 0, 2, vary={"rod:rigidity": [1, -2]}), "rod:rigidity must be .* but is -2"),
        (lambda s: cj.ensemble(s, 0, 2, vary={"rod:rigidty": [1, 2]}), "Did you mean 'rod:rigidity'"),
        (lambda s: cj.ensemble(s, 0, 2, vary={"kT": 1}), "one value for each member"),
    ],
)
def test_bad_runs_are_refused(system, run, message):
    with pytest.raises(cj.InputError, match=message):
        run(system)


@pytest.mark.parametrize(
    "build",
    [
        lambda: cj.Fibers.straight(length=0.5, rigidity=1),
        lambda: cj.Spheres(radius=1),
        lambda: cj.Solids.beads(radius=1, dim=3),
    ],
)
@pytest.mark.parametrize("backend", ["kernels", "jax"])
def test_a_step_with_the_fewest_points_can_share_a_program_with_lapack(build, backend):
    # Empty arrays in a loop can make jaxlib 0.10 lower LAPACK's calls in a form that it cannot compile.
    system = cj.System({"part": build()}, time_step=0.1, viscosity=1, backend=backend)
    program = jax.jit(lambda start, matrix: (cj.step(start, 0), jnp.linalg.svd(matrix)))
    text = program.lower(system, np.eye(3)).compiler_ir("hlo").as_hlo_text()
    lapack, kernels = (text.count(f'custom_call_target="{name}') for name in ("lapack", "cytojax"))
    assert text.count("TYPED_FFI") - kernels == lapack > 0
