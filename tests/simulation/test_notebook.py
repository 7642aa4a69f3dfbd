"""Systems and solutions as tables, and runs with a progress bar."""

import re

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import cytojax as cj
from cytojax.simulation.capacity import capacities


@pytest.fixture(scope="module")
def system():
    rod = cj.Fibers.straight(length=[2, 1], rigidity=0.075)
    return cj.System({"<b>rod": rod, "pin": cj.Pin(cj.minus_end("<b>rod"))}, time_step=0.01, viscosity=0.02)


def growing(backend):
    """Its motors bind in greater numbers than it first has room for."""
    parts = {
        "rod": cj.Fibers.straight(length=2, rigidity=1),
        "tip": cj.Growth(cj.plus_end("rod"), growing_speed=2),
        "motor": cj.Motor(
            binding_rate=20, binding_range=0.1, unbinding_rate=1, unloaded_speed=0.1, stall_force=5
        ),
        "lawn": cj.Singles.grafted("motor", np.c_[np.linspace(-1, 1, 40), np.zeros(40)], stiffness=20),
    }
    roomy = cj.System(parts, time_step=0.01, viscosity=0.1, backend=backend)
    return roomy.with_fields(parts=roomy.parts | {"lawn": roomy["lawn"].with_room(24)})


def rows_of(shown):
    return {(cells := re.split(r"  +", line.strip()))[0]: cells[1:] for line in repr(shown).splitlines()}


def assert_identical(first, second):
    assert jax.tree.structure(first) == jax.tree.structure(second)
    for a, b in zip(jax.tree.leaves(first), jax.tree.leaves(second), strict=True):
        assert isinstance(a, jax.Array) and isinstance(b, jax.Array)
        np.testing.assert_array_equal(a, b, strict=True)


def test_a_system_shows_its_values_with_units(system):
    rows = rows_of(system)
    assert rows["viscosity"] == ["0.02", "pN s/µm²"] and rows["<b>rod"] == ["Fibers"]
    assert rows["<b>rod:rigidity"] == ["0.075", "pN µm²"] and rows["<b>rod:length"] == ["[2, 1]", "µm"]
    assert "&lt;b&gt;rod:rigidity" in system._repr_html_() and "<b>rod" not in system._repr_html_()


def test_only_a_parameter_at_its_default_is_left_out():
    system = growing("jax")
    assert "motor:unbinding_force" not in rows_of(system)
    assert rows_of(system.set({"motor:unbinding_force": 3}))["motor:unbinding_force"] == ["3", "pN"]


def test_parameters_that_are_not_fields_and_aliases_are_shown_by_their_addresses():
    class Wall(cj.AbstractShape):
        reach: float

        def project(self, point):
            return self.reach * point / jnp.linalg.norm(point)

    trap = cj.Energy(lambda at, depth: depth * at @ at, cj.centre("bead"), depth=40)
    parts = {"bead": cj.Spheres(radius=1), "trap": trap, "wall": Wall(3.0)}
    rows = rows_of(cj.System(parts, time_step=1, viscosity=1, _aliases={"bead:size": ["bead:radius"]}))
    assert (rows["trap:depth"], rows["wall:reach"], rows["bead:size"]) == (["40"], ["3"], ["1", "µm"])


def test_tables_show_while_tracing_for_members_and_for_trees_of_other_things(system):
    solution = cj.Solution(system.frame(), system, {"steps": system.step_count}, system.status)
    seen = []
    jax.jit(lambda traced: seen.extend([rows_of(traced), rows_of(traced.system)]))(solution)
    assert seen[0]["result"] == ["traced"] and seen[1]["viscosity"] == ["traced", "pN s/µm²"]
    members = jax.tree.map(lambda leaf: jnp.stack([leaf] * 3), solution)
    members = eqx.tree_at(lambda whole: whole.result, members, jnp.array([0, 2, 0]))
    assert rows_of(members)["result"] == ["2 SUCCESS, 1 NOT_CONVERGED"]
    assert rows_of(members)["frames['<b>rod:points']"] == ["-1 to 1, shape (3, 2, 5, 2)", "µm"]
    assert repr(members.system).startswith("System for each of 3 members")
    for other in (
        jax.eval_shape(lambda: solution),
        *(jax.tree.map(f, solution) for f in (str, lambda _: None)),
    ):
        assert "Solution" in repr(other) and "Fibers" in repr(other.system)


@pytest.mark.parametrize(("steps", "save_every"), [(211, None), (120, 1), (6, 2)])
def test_a_bar_changes_no_bit_of_a_run(system, steps, save_every, capsys):
    plain = cj.simulate(system, 3, steps, save_every=save_every)
    assert capsys.readouterr() == ("", "")
    assert_identical(plain, cj.simulate(system, 3, steps, save_every=save_every, progress=True))
    assert f"{steps}/{steps}" in "".join(capsys.readouterr())


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["kernels", "jax"])
def test_a_bar_changes_no_bit_of_an_ensemble_in_which_a_member_fails(system, backend):
    vary = {"<b>rod:rigidity": [0.1, 1e308, 3, 1, 2], "<b>rod:length": np.outer(range(1, 6), [0.4, 0.2])}
    options = {"vary": vary, "save_every": 5, "throw": False}
    runs = [
        cj.ensemble(system.with_fields(backend=backend), 1, 70, progress=p, **options) for p in (False, True)
    ]
    assert_identical(*runs)
    assert np.flatnonzero(runs[1].result).tolist() == [1]


@pytest.mark.slow
def test_a_bar_changes_no_bit_of_a_run_that_needs_more_room():
    system = growing("kernels")
    runs = [cj.simulate(system, 0, 60, save_every=20, progress=progress) for progress in (False, True)]
    assert_identical(*runs)
    assert capacities(runs[1].system)["lawn:links"] > capacities(system)["lawn:links"]


@pytest.mark.parametrize("run", [cj.simulate, lambda *a, **k: cj.ensemble(*a, members=2, **k)])
def test_a_bar_is_refused_where_it_could_not_move(system, run):
    with pytest.raises(cj.InputError, match="Leave out progress=True"):
        jax.jit(lambda: run(system, 0, 2, progress=True))()
    with pytest.raises(cj.InputError, match="Leave out progress=True"):
        jax.grad(lambda kT: run(system.set({"kT": kT}), 0, 2, progress=True).system.time.sum())(1.0)
