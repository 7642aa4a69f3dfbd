import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import cytojax as cj
from cytojax.simulation import spread


def member(shared, row):
    key, value = row
    return {"draw": shared[:2] * value + jax.random.normal(key), "nothing": jnp.zeros(0), "key": key}


def rows_of(count):
    return jax.random.split(jax.random.key(0), count), jnp.arange(count, dtype=float)


def assert_as_vmap(found, shared, rows):
    expected = jax.vmap(member, (None, 0))(shared, rows)
    np.testing.assert_allclose(found["draw"], expected["draw"], rtol=1e-13)
    assert (found["key"] == expected["key"]).all() and found["nothing"].shape == expected["nothing"].shape


@pytest.mark.parametrize(("count", "size", "cores"), [(1, 2, 4), (7, 2, 3), (11, 5000, 2), (5, 20_000, 2)])
def test_any_split_into_batches_and_threads_gives_what_vmap_gives(monkeypatch, count, size, cores):
    monkeypatch.setattr(spread, "cores", lambda: cores)
    shared, rows = jnp.arange(size) + 1.0, rows_of(count)
    assert_as_vmap(spread.map_members(member, shared, rows, traced=False), shared, rows)


def test_constants_under_jit_and_disabled_jit_stay_in_the_calling_thread(monkeypatch):
    monkeypatch.setattr(spread, "cores", lambda: 2)
    shared, rows = jnp.ones(2), rows_of(3)
    assert_as_vmap(jax.jit(lambda: spread.map_members(member, shared, rows, traced=False))(), shared, rows)
    with jax.disable_jit():
        assert_as_vmap(spread.map_members(member, shared, rows, traced=False), shared, rows)


def test_working_memory_does_not_grow_with_the_members():
    def sorting(shared, value):
        return jnp.sort(jnp.sin(shared * value))[7]

    def memory(count):
        run = jax.jit(lambda shared, rows: spread.map_members(sorting, shared, rows, traced=True))
        return run.lower(jnp.ones(4096), jnp.ones(count)).compile().memory_analysis().temp_size_in_bytes

    assert memory(400) < 1.2 * memory(40)


def test_a_gradient_reaches_a_value_that_only_the_observer_holds():
    system = cj.System({"bead": cj.Spheres(radius=1)}, time_step=0.01, viscosity=0.1)

    def total(scale):
        def observe(state):
            return scale * state["bead:points"].sum()

        return cj.ensemble(system, 0, 1, members=3, observe=observe).frames.sum()

    value, slope = jax.value_and_grad(total)(2.0)
    assert value != 0 and slope == pytest.approx(value / 2)


ON_THREE_DEVICES = """
import jax, numpy as np, cytojax as cj
from cytojax.simulation import spread
cj.enable_float64()
meshes, on_mesh = [], spread._on_mesh
spread._on_mesh = lambda member, mesh, *rest: meshes.append(mesh.size) or on_mesh(member, mesh, *rest)
system = cj.System({"rod": cj.Fibers.straight(length=2, rigidity=1)}, time_step=0.01, viscosity=0.1)
found = cj.ensemble(system, 0, 3, vary={"rod:rigidity": [1, 2, 3, 4, 5]}).system["rod:points"]
alone = cj.simulate(system.set({"rod:rigidity": 5}), jax.random.fold_in(jax.random.key(0), 4), 3)
np.testing.assert_allclose(found[4], alone.system["rod:points"], atol=1e-11)
assert meshes == [3] and len(found) == 5 and not found.committed

def ends(state):
    return state["rod:points"][0, -1, 1] ** 2

slope = lambda: cj.expected_gradient(system, 0, 2, observe=ends, parameters=["viscosity"], members=3000)
spread_out, jax.local_devices = slope(), lambda: jax.devices()[:1]
np.testing.assert_allclose(spread_out.gradient["viscosity"], slope().gradient["viscosity"], rtol=1e-9)
"""


@pytest.mark.slow
def test_ensembles_and_their_gradients_use_every_device():
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "3"}
    subprocess.run([sys.executable, "-c", ON_THREE_DEVICES], env=environment, check=True)
