import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cytojax.objects.fiber_shapes import resampled
from cytojax.traces.geometry import outlines, packed, smooth_lengths
from cytojax.traces.read import read_traces


@given(st.lists(st.integers(2, 9), min_size=1, max_size=6))
def test_outlines_of_many_curves_are_those_of_each(sizes):
    curves = [np.random.default_rng(i).normal(size=(size, 3)) for i, size in enumerate(sizes)]
    np.testing.assert_allclose(outlines(*packed(curves), 7), [resampled(c, 6, 7) for c in curves], atol=1e-12)


@pytest.mark.parametrize("length", [20, 60, 300])
@pytest.mark.parametrize("angle", [0.2, 0.4, 1.0])
def test_a_pixel_staircase_has_the_length_of_its_line(length, angle):
    staircase = np.round(np.linspace(0, length, 5 * length)[:, None] * [np.cos(angle), np.sin(angle)])
    true = np.linalg.norm(staircase[-1])
    assert smooth_lengths(*packed([staircase]))[0] == pytest.approx(true, rel=0.02)


def arc(turns, points=30):
    angles = 2 * np.pi * turns * np.arange(points) / points
    return np.column_stack([np.cos(angles), np.sin(angles)])


def test_a_ring_is_closed_even_without_its_first_point_again():
    traces = read_traces([arc(1), arc(0.85), arc(1)[::-1]], length_unit="um")
    assert traces.names == ("2",) and "2 curve(s) that are closed loops" in traces.notes[0]


@pytest.mark.parametrize("jitter", [0, 1e-4])
def test_repeated_points_make_no_gaps(jitter):
    curve = np.repeat(arc(0.3), 3, axis=0) + jitter * np.arange(90)[:, None]
    assert len(read_traces([curve], length_unit="um").points) == 90
