import numpy as np
import pandas
import pytest
from hypothesis import given
from hypothesis import strategies as st
from traces import samples
from traces.samples import IN_PIXELS, assert_holds

from cytojax.errors import CytojaxWarning
from cytojax.traces.read import read_traces


def field(rng, frames=8, filaments=9):
    """Filaments on a grid that drift and jiggle: [frame, filament, point, axis]."""
    angles = rng.uniform(0, 7, (filaments, 1)) + rng.normal(0, 0.05, (frames, filaments, 12)).cumsum(axis=2)
    grid = 15 * (np.arange(filaments) % 3 + 1j * (np.arange(filaments) // 3))
    places = 0.5 * np.exp(1j * angles).cumsum(axis=2) + grid[:, None] + 0.1 * np.arange(frames)[:, None, None]
    return np.stack([places.real, places.imag], axis=3)


def table(curves):
    """From (label, frame, points)."""
    rows = [(label, frame, *point) for label, frame, points in curves for point in points]
    return pandas.DataFrame(rows, columns=["contour", "frame", "x_um", "y_um"])


@given(st.integers(0, 1000), st.booleans())
def test_contours_are_linked_whatever_their_numbers_directions_and_gaps(seed, numbered_afresh):
    rng = np.random.default_rng(seed)
    movie = field(rng)
    curves = [
        (number + 100 * k * (not numbered_afresh), k, movie[k, f, :: rng.choice([-1, 1])])
        for k in range(8)
        for number, f in enumerate(rng.permutation(9))
        if (k, f) not in ((3, 2), (4, 2), (6, 5))
    ]
    traces = read_traces(table(curves), frame_interval=1)
    assert (len(traces), len(traces.names)) == (69, 9)
    centres = np.array([traces.curve(i).mean(axis=0) for i in range(69)])
    assert max(np.ptp(centres[traces.filament == f], axis=0).max() for f in range(9)) < 4
    assert "linked by their positions into 9" in traces.notes[0]


def test_tsoax_without_tracks_is_linked(read):
    assert_holds(read(samples.tsoax(tracks=False), **IN_PIXELS))


def test_without_times_contours_are_snapshots_with_a_warning(read):
    with pytest.warns(CytojaxWarning, match="snapshots.*2 filament.*--frame-interval"):
        traces = read(samples.ridge(), length_unit="um")
    assert len(traces.names) == 8 and traces.time is None


def test_unrelated_images_stay_snapshots():
    rng = np.random.default_rng(0)
    curves = [(9 * k + f, k, c) for k in range(6) for f, c in enumerate(field(rng, 1)[0])]
    with pytest.warns(CytojaxWarning, match="do not match by position"):
        assert read_traces(table(curves), frame_interval=1).time is None


@pytest.mark.filterwarnings("error")
def test_labels_outrank_positions_when_the_stage_jumps():
    rng = np.random.default_rng(1)
    movie = field(rng) + rng.uniform(0, 30, (8, 1, 1, 2))
    traces = read_traces(table((f, k, movie[k, f]) for k in range(8) for f in range(9)), frame_interval=1)
    np.testing.assert_array_equal(traces.points, movie.swapaxes(0, 1).reshape(-1, 2))
    assert traces.notes == ()


def test_labels_that_are_reused_for_other_chains_get_a_warning():
    rng = np.random.default_rng(2)
    curves = [(f, k, rng.uniform(0.5, 2) * c) for k in range(6) for f, c in enumerate(field(rng, 1)[0])]
    with pytest.warns(CytojaxWarning, match="labels do not seem to follow"):
        read_traces(table(curves), frame_interval=1)
