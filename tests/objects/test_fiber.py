import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from physics import assert_mean, segment_lengths
from scipy.special import i0e, i1e

import cytojax as cj
from benchmarks.laws import KT
from cytojax.objects.fiber_shapes import segment_counts


@given(st.floats(0.01, 100), st.floats(0.05, 2))
def test_segment_count_is_the_closest_to_the_segmentation(length, segmentation):
    best = np.abs(segmentation - length / np.arange(1, 3000)).min()
    assert abs(segmentation - length / segment_counts(length, segmentation)) == best


def test_straight_fibers_lie_where_they_are_put():
    fibers = cj.Fibers.straight(
        length=[2, 1], rigidity=1, position=[[0, 0, 0], [1, 2, 3]], direction=[0, 0, 2]
    )
    assert (fibers.count, fibers.dim, fibers.segments.tolist()) == (2, 3, [4, 2])
    np.testing.assert_allclose(fibers.points[1], [[1, 2, z] for z in (2.5, 3, 3.5, 3.5, 3.5)])
    assert fibers.mask[1].tolist() == [True, True, True, False, False]


def test_fibers_follow_their_curves():
    angle = np.pi * np.linspace(0, 1, 200) ** 2
    fibers = cj.Fibers.from_curves([3 * np.c_[np.cos(angle), np.sin(angle)]], rigidity=1, segmentation=0.2)
    np.testing.assert_allclose(fibers.length, 3 * np.pi, rtol=1e-4)
    np.testing.assert_allclose(np.linalg.norm(fibers.points, axis=-1), 3, rtol=1e-3)
    np.testing.assert_allclose(segment_lengths(fibers.points), fibers.spacing[0], rtol=1e-12)


@given(st.integers(0, 2**32 - 1), st.sampled_from([2, 3]))
def test_reshape_and_projector_obey_the_paper(seed, dim):
    random = np.random.default_rng(seed)
    straight = cj.Fibers.straight(length=[3, 2], rigidity=1, dim=dim)
    shaken = np.asarray(straight.points) + 0.2 * random.normal(size=straight.points.shape)
    fibers = straight.with_fields(points=shaken).reshape()
    force = random.normal(size=shaken.shape)
    projected = jax.jit(cj.Fibers.project)(fibers, force)
    for i, n in enumerate([7, 5]):
        points = np.asarray(fibers.points[i, :n])
        np.testing.assert_allclose(segment_lengths(points), 0.5, rtol=1e-12)
        np.testing.assert_allclose(points.mean(0), shaken[i, :n].mean(0), atol=1e-12)
        jacobian = (np.diff(np.eye(n), axis=0)[..., None] * np.diff(points, axis=0)[:, None]).reshape(
            n - 1, -1
        )
        projector = np.eye(n * dim) - np.linalg.pinv(jacobian) @ jacobian
        np.testing.assert_allclose(projected[i, :n].ravel(), projector @ force[i, :n].ravel(), atol=1e-10)


@pytest.mark.parametrize("dim", [2, 3])
def test_equilibrated_shapes_have_the_boltzmann_mean_cosine(dim):
    fibers = cj.Fibers.straight(length=2, rigidity=0.01, count=2000, dim=dim).equilibrated(0, KT)
    tangents, stiffness = np.diff(fibers.points, axis=1) / 0.5, 0.01 / KT / 0.5
    cosine = i1e(stiffness) / i0e(stiffness) if dim == 2 else 1 / np.tanh(stiffness) - 1 / stiffness
    assert_mean((tangents[:, 0] * tangents[:, 1]).sum(-1), cosine)
    assert_mean((tangents[:, 0] * tangents[:, 3]).sum(-1), cosine**3)


def test_drag_grows_with_length_down_to_stubs():
    drag = cj.Fibers.straight(length=np.geomspace(1e-3, 20, 60), rigidity=1).drag(1.0)
    assert drag[0] > 0 and (np.diff(drag) >= 0).all()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"length": 0}, "Fibers:length must be finite and more than zero"),
        ({"rigidity": -1}, "Fibers:rigidity must be finite and zero or more"),
        ({"rigidity": np.nan}, "Fibers:rigidity must be finite"),
        ({"rigidity": "20"}, "Fibers:rigidity must be a number"),
        ({"segmentation": 0}, "Fibers:segmentation"),
        ({"length": [1, 2], "count": 3}, "Fibers:length must be one number, or one for each of 3"),
        ({"position": [0, 0], "direction": [1, 0, 0]}, "Fibers:direction must be one vector of 2"),
        ({"direction": [0, 0]}, "norm of Fibers:direction"),
        ({"count": 0}, "Fibers:count"),
        ({"dim": 4}, "2 or 3 dimensions"),
    ],
)
def test_impossible_fibers_are_refused_by_name(changes, message):
    with pytest.raises(cj.InputError, match=message):
        cj.Fibers.straight(**{"length": 2, "rigidity": 1, **changes})


def test_single_precision_is_refused():
    with jax.enable_x64(False), pytest.raises(cj.InputError, match="enable_float64"):
        cj.Fibers.straight(length=2, rigidity=1)
