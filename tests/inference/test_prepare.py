import numpy as np
import pytest

from cytojax.errors import InputError
from cytojax.inference.rigidity.prepare import prepare
from cytojax.traces.traces import Traces
from fitting.synthetic import Experiment, record


def movie(curves):
    return Traces.from_curves(curves, filament=["a"] * len(curves), time=0.1 * np.arange(len(curves)))


@pytest.fixture(scope="module")
def curves():
    traces = record(Experiment(filaments=1, frames=30), 0)
    return [traces.curve(i) for i in range(30)]


def test_flips_are_undone_even_as_the_stage_drifts(curves):
    moved = [curve + 5.0 * i for i, curve in enumerate(curves)]
    (filament,) = prepare(movie([c[::-1] if i % 3 == 1 else c for i, c in enumerate(moved)])).filaments
    assert all(np.array_equal(a, b) for a, b in zip(filament.curves, moved, strict=True))
    assert not filament.unsure.any()


def test_direction_is_unsure_after_a_long_gap(curves):
    times = 0.1 * np.arange(30) + 500 * (np.arange(30) >= 20)
    (filament,) = prepare(Traces.from_curves(curves, filament=[1] * 30, time=times)).filaments
    assert np.flatnonzero(filament.unsure).tolist() == [20]


def test_unusable_curves_are_left_out_and_counted(curves):
    faulty = list(curves)
    faulty[3], faulty[9], faulty[15] = curves[3][:3], curves[9][:10], np.vstack([curves[15], curves[15][0]])
    faulty[20] = np.repeat(curves[20], 2, axis=0)
    prepared = prepare(movie(faulty))
    assert list(prepared.left_out.values()) == [1, 1, 1]
    assert np.round(prepared.filaments[0].times * 10).tolist() == [
        i for i in range(30) if i not in (3, 9, 15)
    ]
    assert np.array_equal(prepared.filaments[0].curves[17], curves[20])
    assert prepared.frame_interval == pytest.approx(0.1)


def test_nothing_usable_is_an_error_that_says_why():
    with pytest.raises(InputError, match="2 with fewer than 4 points"):
        prepare(Traces.from_curves([np.eye(2), np.eye(2)]))


def test_a_constant_z_is_two_dimensional(curves):
    flat = [np.column_stack([curve, np.full(len(curve), 3.0)]) for curve in curves]
    assert np.array_equal(prepare(movie(flat)).filaments[0].curves[0], curves[0])


def test_noise_does_not_lengthen_a_densely_traced_filament():
    traces = record(Experiment(filaments=1, frames=5, spacing=0.02, noise=0.03), 0)
    assert prepare(traces).filaments[0].length == pytest.approx(8, rel=0.02)
