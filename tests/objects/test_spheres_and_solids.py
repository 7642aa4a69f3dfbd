import jax
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import cytojax as cj
from cytojax.numerics.arrays import positive_root

TETRAHEDRON = np.array([[1.0, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]])
SHAPES = {
    "symmetric": TETRAHEDRON,
    "flat": TETRAHEDRON * [1, 1, 0],
    "line": np.outer([-1.5, -0.5, 0.5, 1.5], [1, 0, 0]),
    "point": np.zeros((4, 3)),
}


def test_reshape_is_the_best_rigid_fit():
    random = np.random.default_rng(0)
    shape, target = random.normal(size=(2, 4, 3))
    fitted = cj.Solids(shape=shape, radius=0.1).with_fields(points=target[None]).reshape()
    rotation = Rotation.align_vectors(target - target.mean(0), shape - shape.mean(0))[0]
    np.testing.assert_allclose(
        fitted.points[0], target.mean(0) + rotation.apply(shape - shape.mean(0)), atol=1e-5
    )


@jax.jit
@jax.value_and_grad
def reshaped(points, solid, weights):
    return (solid.with_fields(points=points).reshape().points * weights).sum()


@pytest.mark.parametrize("shape", SHAPES)
def test_the_best_fit_has_the_right_gradient_for_symmetric_and_degenerate_shapes(shape):
    solid = cj.Solids(
        shape=SHAPES[shape], radius=0.1, orientation=Rotation.from_rotvec([1, 2, 3]).as_matrix()
    )
    weights, direction = np.random.default_rng(0).normal(size=(2, 1, 4, 3))
    ahead, behind = (reshaped(solid.points + h * direction, solid, weights)[0] for h in (1e-6, -1e-6))
    slope = (reshaped(solid.points, solid, weights)[1] * direction).sum()
    np.testing.assert_allclose(slope, (ahead - behind) / 2e-6, rtol=1e-5)


@pytest.mark.parametrize("values", [[2.0, 2, 2], [3.0, 3, -1], [-1.0, -1, -2]])
def test_the_positive_root_has_the_right_derivative_at_repeated_eigenvalues(values):
    matrix, change = np.diag(values), np.random.default_rng(0).normal(size=(3, 3))
    change += change.T
    root, slope = jax.jvp(positive_root, (matrix,), (change,))
    np.testing.assert_allclose(root @ root, np.maximum(matrix, 0), atol=1e-12)
    difference = (positive_root(matrix + 1e-6 * change) - positive_root(matrix - 1e-6 * change)) / 2e-6
    np.testing.assert_allclose(slope, difference, atol=1e-8)


def test_a_new_radius_moves_the_surface_and_the_reference_points():
    system = cj.System(
        {"ball": cj.Spheres(radius=1, position=(1, 0), surface=[(0, 5)])}, time_step=1, viscosity=1
    )
    ball = system.set({"ball:radius": 2})["ball"]
    np.testing.assert_allclose(ball.points, [[[1, 0], [1, 2]]])
    np.testing.assert_allclose(ball.reference_points, [[[3, 0], [1, 2]]])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: cj.Spheres(radius=0), "Spheres:radius must be"),
        (lambda: cj.Spheres(radius=1, surface_mobility=-1), "Spheres:surface_mobility must be"),
        (lambda: cj.Spheres(radius=1, surface=[(0, 0)]), "norm of Spheres:surface"),
        (lambda: cj.Spheres(radius=1, surface=[(1, 0)], dim=3), "Spheres:surface must have one row of 3"),
        (lambda: cj.Solids(shape=TETRAHEDRON, radius=0), "no drag"),
        (lambda: cj.Solids(shape=TETRAHEDRON, radius=[1, 2]), "one for each of 4 points"),
        (lambda: cj.Solids(shape=TETRAHEDRON, radius=1, orientation=-np.eye(3)), "rotation matrix"),
        (lambda: cj.Solids(shape=[1, 2], radius=1), "Solids:shape"),
        (lambda: cj.Solids.beads(radius=[1, 0]), "no drag"),
    ],
)
def test_impossible_bodies_are_refused_by_name(make, message):
    with pytest.raises(cj.InputError, match=message):
        make()
