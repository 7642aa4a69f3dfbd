import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import cytojax as cj


class Ball(cj.AbstractShape):
    radius: float

    def project(self, point):
        return self.radius * point / jnp.linalg.norm(point)


def radial(points):
    return np.linalg.norm(points[..., 1:], axis=-1)


# Each shape with a function that is 1 on its surface and scales with the distance from the origin.
SHAPES = {
    "sphere": (lambda dim: cj.SphereShape(1.5), lambda p: np.linalg.norm(p, axis=-1) / 1.5),
    "box": (
        lambda dim: cj.BoxShape([4, 2, 3][:dim]),
        lambda p: np.abs(p / [2, 1, 1.5][: p.shape[-1]]).max(-1),
    ),
    "cylinder": (
        lambda dim: cj.CylinderShape(radius=1, length=4),
        lambda p: np.maximum(np.abs(p[..., 0]) / 2, radial(p)),
    ),
    "ellipsoid": (
        lambda dim: cj.EllipsoidShape([2.5, 1, 1][:dim]),
        lambda p: np.linalg.norm(p / [2.5, 1, 1][: p.shape[-1]], axis=-1),
    ),
    "capsule": (
        lambda dim: cj.CapsuleShape(radius=1, length=4),
        lambda p: np.where(
            np.abs(p[..., 0]) > radial(p),
            (p**2).sum(-1) / np.maximum(2 * np.abs(p[..., 0]), 1e-300),
            radial(p),
        ),
    ),
}


@functools.cache
def prepared(name, dim):
    shape, gauge = SHAPES[name][0](dim), SHAPES[name][1]
    rays = np.random.default_rng(0).normal(size=(5000, dim))
    return (
        jax.jit(lambda point: (shape.project(point), shape.contains(point))),
        gauge,
        rays / gauge(rays)[:, None],
    )


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("name", SHAPES)
@given(st.tuples(*[st.floats(-4, 4, allow_subnormal=False).map(lambda x: round(x, 9))] * 3))
@example((0.0, 0.0, 0.0))
@example((0.7, 0.0, 0.0))
def test_the_projection_is_the_closest_point_on_the_surface(name, dim, point):
    project, gauge, surface = prepared(name, dim)
    point = np.array(point[:dim])
    nearest, inside = map(np.asarray, project(point))
    assert gauge(nearest) == pytest.approx(1, abs=1e-9)
    assert np.linalg.norm(point - nearest) <= np.linalg.norm(point - surface, axis=1).min() + 1e-9
    assert inside == (gauge(point) < 1) or gauge(point) == pytest.approx(1)


@pytest.mark.parametrize("name", SHAPES)
def test_a_walls_force_and_stiffness_have_the_right_gradient_in_its_size(name):
    shape, points = (
        SHAPES[name][0](3),
        np.array([[2.6, 1.1, 0.4], [0.3, 1.4, 0.9], [3.0, 0, 0], [0.2, 0.1, 0]]),
    )
    wall = cj.Confinement("bead", "cell", stiffness=1)

    def total(scale):
        scaled = jax.tree.map(lambda leaf: scale * leaf, shape)
        stretch, root = jax.vmap(wall._spring, (None, 0, None))(scaled, points, 0.1)
        return stretch.sum() + (root**2).sum()

    both = jax.jit(jax.value_and_grad(total))
    np.testing.assert_allclose(both(1.0)[1], (both(1 + 1e-6)[0] - both(1 - 1e-6)[0]) / 2e-6, rtol=1e-5)


def wall_forces(shape, side, heights):
    parts = {"bead": cj.Solids.beads(radius=0.25, position=np.outer(heights, [0, 1])), "cell": shape}
    parts["wall"] = cj.Confinement("bead", "cell", stiffness=4, side=side)
    return cj.System(parts, time_step=1, viscosity=1)["wall:force"]


@pytest.mark.parametrize("shape", [cj.SphereShape(2), Ball(2.0), cj.PeriodicStrip([1, 4])])
@pytest.mark.parametrize(
    ("side", "forces"), [("inside", [0, -1, -5, 3]), ("outside", [5, 1, 0, 0]), ("surface", [4, 0, -4, 2])]
)
def test_a_wall_pushes_the_whole_ball_to_its_side(shape, side, forces):
    np.testing.assert_allclose(wall_forces(shape, side, [1, 2, 3, -2.5]), np.outer(forces, [0, 1]), atol=1e-4)


class OffCentre(cj.AbstractShape):
    def project(self, point):
        return 5 + Ball(1.0).project(point - 5)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: cj.SphereShape(-1), "SphereShape:radius must be"),
        (lambda: cj.CapsuleShape(radius=2, length=3), "at least twice the radius"),
        (lambda: wall_forces(cj.BoxShape([1, 2, 3]), "inside", [0]), "In 'cell': size must be"),
        (
            lambda: wall_forces(cj.SphereShape(0.2), "inside", [0]),
            "In 'wall': A ball of radius 0.25 cannot fit",
        ),
        (lambda: wall_forces(cj.PeriodicBox(2), "inside", [0]), "no walls"),
        (lambda: wall_forces(OffCentre(), "inside", [0]), "needs its own contains"),
        (lambda: wall_forces(cj.SphereShape(1), "within", [0]), "Confinement:side"),
    ],
)
def test_impossible_walls_are_refused_by_name(make, message):
    with pytest.raises(cj.InputError, match=message):
        make()
