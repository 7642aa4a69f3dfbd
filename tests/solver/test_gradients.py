import jax
import jax.numpy as jnp
import numpy as np
import pytest
from physics import assert_matches_differences, weighted_frames

import cytojax as cj
from benchmarks.laws import KT


def held_fibers(dim, **settings):
    parts = {
        "rod": cj.Fibers.straight(length=[3, 1.7], rigidity=[1, 0.1], dim=dim).equilibrated(0, KT),
        "wall": cj.Clamp(cj.minus_end("rod"), stiffness=50),
        "pull": cj.Load(cj.along("rod", 1.4), [2, 0.1, 0.05][:dim]),
    }
    return cj.System(parts, time_step=0.02, viscosity=0.02, tolerance=1e-8, **settings).set(
        {"rod:drag_length": 2.5}
    )


@pytest.mark.slow
def test_gradients_in_every_parameter_are_right_at_any_scale_and_finite_at_any_edge():
    # Fourteen steps do not fill the checkpoints' grid, so skipped steps are differentiated too.
    loss, values = weighted_frames(held_fibers(3), steps=14)
    scaled = jax.jit(jax.grad(lambda values, scale: scale * loss(values)))
    for scale in (1.0, 1e-9):
        assert_matches_differences(
            lambda values, scale=scale: scale * loss(values), values, scaled(values, scale)
        )

    edge = {address: 0 * values[address] for address in ("kT", "wall:stiffness", "pull:force")}
    edge["rod:points"] = cj.Fibers.straight(length=[3, 1.7], rigidity=1, dim=3).points
    edge["rod:rigidity"] = values["rod:rigidity"].at[1].set(0)
    assert all(np.isfinite(leaf).all() for leaf in scaled(values | edge, 1.0).values())


def test_jit_vmap_grad_and_jvp_apply_to_step_itself():
    system, keys = held_fibers(2, noise="plain"), jax.random.split(jax.random.key(0), 2)

    def height(system):
        return jax.vmap(cj.step, (None, 0))(system, keys)["rod:points"][..., 1].sum()

    def of_rigidity(scale):
        return height(system.set({"rod:rigidity": scale * system["rod:rigidity"]}))

    with_slope = jax.jit(lambda scale: jax.jvp(of_rigidity, (scale,), (1.0,)))
    difference = float(with_slope(1 + 1e-5)[0] - with_slope(1 - 1e-5)[0]) / 2e-5
    gradient = jax.jit(jax.grad(height, allow_int=True))(system)
    assert with_slope(1.0)[1] == pytest.approx(difference, rel=1e-4)
    assert jnp.dot(gradient.parts["rod"].rigidity, system["rod:rigidity"]) == pytest.approx(
        difference, rel=1e-4
    )


def test_the_gradient_of_many_fibers_is_right():
    # Large arrays are compiled to other kernels than small ones, and one of those has been seen to be wrong.
    fibers = cj.Fibers.straight(length=8, rigidity=0.075, segmentation=0.2, count=170).equilibrated(0, KT)
    system = cj.System({"rod": fibers}, time_step=0.01, viscosity=0.01, tolerance=1e-8)
    both = jax.jit(
        jax.value_and_grad(lambda values: (cj.step(system.set(values), 0)["rod:points"] ** 2).sum())
    )
    values = {key: system[key] for key in ("rod:rigidity", "rod:points", "kT")}
    assert_matches_differences(lambda values: both(values)[0], values, both(values)[1])
