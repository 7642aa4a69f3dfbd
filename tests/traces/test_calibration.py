import numpy as np
import pytest

from cytojax.errors import InputError


def movie(header, *stamps):
    """One filament of two points, with a frame for each stamp."""
    return header + "\n" + "".join(f"1,{stamp},{x},5\n" for stamp in stamps for x in (0, 10))


def test_all_missing_calibration_is_asked_for_at_once(read):
    asked = r"(?s)--pixel-size \(pixel_size in Python.*--frame-interval \(frame_interval in Python"
    with pytest.raises(InputError, match=asked):
        read(movie("filament,frame,x,y", 1, 2))


def test_pixels_and_frames_are_scaled_and_dropped_frames_keep_their_time(read):
    traces = read(movie("filament,frame,x_px,y_px", 3, 4, 7), pixel_size="200nm", frame_interval="50ms")
    np.testing.assert_allclose(traces.curve(0), [[0, 1], [2, 1]])
    np.testing.assert_allclose(traces.time, [0, 0.05, 0.2])


@pytest.mark.parametrize(
    ("heading", "stamps", "interval"),
    [
        ("time_ms", (0, 50, 100, 200), None),
        ("time_ms", (0, 50, 100, 200), 0.05),
        ("time", (0, 0.05, 0.1, 0.2), 0.05),
        ("time", (0, 50, 100, 200), 0.05),
        ("t", (0, 1, 2, 4), 0.05),
    ],
)
def test_a_time_column_stands_in_for_frames(read, heading, stamps, interval):
    traces = read(movie(f"filament,{heading},x_um,y_um", *stamps), frame_interval=interval)
    assert traces.frame.tolist() == [0, 1, 2, 4]
    np.testing.assert_allclose(traces.time, [0, 0.05, 0.1, 0.2])
    assert len(traces.notes) == (interval is not None)


@pytest.mark.parametrize("digits", [1, 2, 3])
def test_rounded_time_stamps_are_evenly_spaced(read, digits):
    frames = np.r_[0:40, 50:90]
    traces = read(movie("filament,frame,time_s,x_um,y_um", *(f"{k},{k / 30:.{digits}f}" for k in frames)))
    np.testing.assert_allclose(np.diff(traces.time), np.diff(frames) / 30, rtol=2e-3)
    assert "look rounded" in traces.notes[0]


def test_uneven_times_are_kept(read):
    times = [0, 0.11, 0.19, 0.35, 0.41, 0.5]
    traces = read(movie("filament,frame,time_s,x_um,y_um", *(f"{k},{t}" for k, t in enumerate(times))))
    assert traces.time.tolist() == times


@pytest.mark.parametrize(
    ("header", "units"),
    [
        ("filament,time,x,y", {"length_unit": "nm", "time_unit": "ms"}),
        ("filament,time_ms,x (nm),y (nm)", {"length_unit": "nm", "time_unit": "ms"}),
        ("filament,time,x_nm,y", {"length_unit": "NM", "time_unit": "frames", "frame_interval": "1ms"}),
        ("filament,time_ms,x,y", {"length_unit": "px", "pixel_size": "1nm"}),
    ],
)
def test_units_may_be_given_for_columns_without_them(read, header, units):
    traces = read(movie(header, 0, 50, 100), **units)
    np.testing.assert_allclose(traces.curve(0), [[0, 0.005], [0.01, 0.005]])
    np.testing.assert_allclose(traces.time, [0, 0.05, 0.1])


def test_a_time_unit_without_times_is_noted(read):
    assert "--time-unit" in read(movie("filament,frame,x_um,y_um", 1), time_unit="s").notes[0]


def test_an_interval_for_snapshots_is_noted(read):
    traces = read(movie("filament,frame,x_um,y_um", 1), frame_interval=0.1)
    assert traces.time is None and "--frame-interval" in traces.notes[0]


@pytest.mark.parametrize(
    ("content", "calibration", "cause"),
    [
        (movie("filament,time_s,x_um,y_um", 0, 1), {"pixel_size": 0.1}, "already in physical units"),
        (movie("filament,time_s,x_um,y_um", 0, 1), {"frame_interval": 0.1}, "advances by 1 s per frame"),
        (movie("filament,time,x_um,y_um", 0, 7), {"frame_interval": 0.1}, "advances by 7 per frame"),
        (movie("filament,time,x_um,y_um", 0, 1), {}, "time column has no unit"),
        (movie("filament,time_s,x_um,y", 0, 1), {"pixel_size": 0.1}, "y column has no unit"),
        (movie("filament,frame,time_s,x_um,y_um", "1,5", "2,4"), {}, "line 4: time does not advance"),
        (movie("filament,time_s,x,y", 0, 1), {"pixel_size": "107"}, "pixel_size: '107' has no unit"),
        (movie("filament,time_s,x_um,y_um", 0, 1), {"length_unit": "nm"}, "in µm, but --length-unit.* is nm"),
        (movie("filament,time_s,x_um,y", 0, 1), {"length_unit": "nm"}, "in µm, but --length-unit.* is nm"),
        (movie("filament,time_s,x_px,y_px", 0, 1), {"length_unit": "um"}, "in pixels, but --length-unit"),
        (movie("filament,time_s,x_um,y_um", 0, 1), {"time_unit": "ms"}, "in s, but --time-unit.* is ms"),
        (movie("filament,time,x_um,y_um", 0, 1), {"time_unit": "s", "frame_interval": 2}, "advances by 1 s"),
        (movie("filament,time_s,x,y", 0, 1), {"length_unit": "um", "pixel_size": 1}, "Leave out one"),
        (movie("filament,time_s,x,y", 0, 1), {"length_unit": "107nm"}, "not a unit of length"),
    ],
)
def test_conflicts_and_doubts_are_refused(read, content, calibration, cause):
    with pytest.raises(InputError, match=cause):
        read(content, **calibration)
