import numpy as np
import pytest
from traces import samples

from cytojax.errors import InputError
from cytojax.traces.traces import Traces

LINE = np.array([[0.0, 0.0], [1.0, 0.0], [2.0, 0.5]])


def test_unlabelled_curves_are_snapshots_of_separate_chains():
    traces = Traces.from_curves([LINE, LINE[:2] + 5])
    assert (len(traces), traces.names, traces.time) == (2, ("1", "2"), None)
    assert traces.offsets.tolist() == [0, 3, 5]
    np.testing.assert_array_equal(traces.curve(-1), LINE[:2] + 5)


def test_curves_are_sorted_by_filament_then_frame():
    curves = np.stack([LINE + i for i in range(4)])
    traces = Traces.from_curves(curves, filament=["b", "a", "b", "a"], frame=[7, 2, 5, 1], time=[7, 2, 5, 1])
    assert [traces.names[i] for i in traces.filament] == ["b", "b", "a", "a"]
    assert traces.frame.tolist() == traces.time.tolist() == [5, 7, 1, 2]
    assert [traces.curve(i)[0, 0] for i in range(4)] == [2, 0, 3, 1]


def test_frames_are_counted_across_gaps_in_rounded_times():
    frames = np.r_[0:10, 30:40]
    traces = Traces.from_curves([LINE] * 20, filament=[1] * 20, time=np.round(frames / 30, 2))
    assert traces.frame.tolist() == frames.tolist()


def test_traces_are_read_only_and_leave_the_callers_arrays_alone():
    curve = LINE.copy()
    traces = Traces.from_curves([curve])
    curve[0, 0] = 9
    assert traces.points[0, 0] == 0
    with pytest.raises(ValueError, match="read-only"):
        traces.points[0, 0] = 1


@pytest.mark.parametrize(
    ("curves", "labels", "cause"),
    [
        ([], {}, "empty"),
        (LINE, {}, r"curves\[0\] has shape \(2,\)"),
        ([[["a", "b"]]], {}, "numbers"),
        ([LINE, np.eye(3)], {}, r"curves\[1\] is 3D"),
        ([LINE * np.nan], {}, "NaN"),
        ([LINE * 0], {}, "distinct"),
        ([LINE] * 2, {"filament": [1]}, "one label for each"),
        ([LINE] * 2, {"time": [0, 1]}, "without `filament`"),
        ([LINE] * 2, {"filament": [1, 1]}, "no times"),
        ([LINE] * 2, {"filament": [1, 1], "time": [0, np.nan]}, "finite"),
        ([LINE] * 2, {"filament": [1, 1], "time": [0, 0]}, "two curves in frame"),
        ([LINE] * 2, {"filament": [1, 1], "time": [1, 0], "frame": [1, 2]}, "does not advance"),
        ([LINE] * 2, {"frame": [0.1, 0.2]}, "whole numbers"),
    ],
)
def test_unusable_curves_are_refused(curves, labels, cause):
    with pytest.raises(InputError, match=cause):
        Traces.from_curves(curves, **labels)


def test_the_table_gives_values_with_units():
    curves = [[[0, 0], [3, 4]], [[0, 0], [0, 3], [0, 7]], [[0, 0], [6, 0]]]
    text = repr(Traces.from_curves(curves, filament=["a", "a", "b"], frame=[0, 4, 0], time=[0, 1, 0]))
    for expected in ("2D movies", "2: 'a', 'b'", "2 to 3", "5 to 7 µm", "0.25 s"):
        assert expected in text
    assert "interval" not in repr(Traces.from_curves([LINE]))


def test_the_table_shows_names_and_notes_as_text(read):
    traces = read('filament,x_um,y_um,<i>\n"<b>\x1b",0,0,0\n"<b>\x1b",1,1,0\n')
    assert r"'<b>\x1b'" in repr(traces) and "Columns not used: '<i>'" in repr(traces)
    page = traces._repr_html_()
    assert "&lt;b&gt;" in page and "&lt;i&gt;" in page and "<i>" not in page and "\x1b" not in page


def test_tracks_of_points_show_no_length(read):
    text = repr(read(samples.trackmate()))
    assert "length" not in text and f"{samples.INTERVAL} s" in text
