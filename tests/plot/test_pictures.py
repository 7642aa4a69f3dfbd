"""Pictures of stored frames are true to their scale bar."""

import shutil
import subprocess

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from stored_runs import run_in

import cytojax as cj
from cytojax.plot.draw import add_legend
from cytojax.plot.pictures import Page, pictures
from cytojax.plot.recording import recording_of

STILL = """\
set simul system {{ time_step = 0.01; dim = {dim} }}
set space cell {{ shape = {shape} }}
new cell {{ {size} }}
set fiber rod {{ rigidity = 20; segmentation = 0.5 }}
new rod {{ length = 3; position = {x} 0 0; direction = 1 0 0; placement = anywhere }}
set bead ball {{ }}
new ball {{ radius = 0.4; position = 0 1 0 }}
"""


def bar_pixels_per_micron(figure):
    (bar,) = (line for line in figure.artists if line.get_color() == "black")
    (number, unit), *_ = (words for text in figure.texts if len(words := text.get_text().split()) == 2)
    return (
        np.ptp(bar.get_transform().transform(bar.get_xydata())[:, 0])
        / float(number)
        / {"µm": 1, "nm": 1e-3}[unit]
    )


def drawn(tmp_path, angles=None, **scene):
    run_in(tmp_path, STILL.format(**scene))
    (figure,) = pictures(recording_of(tmp_path / "run.zarr", 0, None, None, angles), [0])
    (rod,) = (line for line in figure.axes[0].lines if line.get_gid() == "rod")
    return figure, rod.get_xydata()


@settings(max_examples=12)
@given(st.floats(-3, 3), st.floats(-3, 3))
def test_the_bar_is_true_along_both_axes_and_all_is_in_view(log_width, log_height):
    field = np.array([[1, -2], [1 + 10**log_width, -2 + 10**log_height]])
    page = Page(field, np.eye(2), 1)
    add_legend(page.figure, {("$\\oops$", "fiber"): field}, "lower left")
    page.figure.canvas.draw()
    corners = page.ax.transData.transform(field)
    np.testing.assert_allclose(
        np.ptp(corners, axis=0) / np.ptp(field, axis=0), bar_pixels_per_micron(page.figure)
    )
    assert all(page.ax.bbox.contains(*corner) for corner in corners)
    assert not any(pixels % 2 for pixels in page.figure.canvas.get_width_height())


def test_periodic_space_is_folded_into_its_cell(tmp_path):
    _, rod = drawn(tmp_path, dim=2, shape="periodic", size="length = 4, 4", x=10)
    assert np.nanmax(np.abs(rod)) == pytest.approx(2)
    assert np.nansum(np.linalg.norm(np.diff(rod, axis=0), axis=1)) == pytest.approx(3)


@pytest.mark.slow
def test_3d_shortens_a_fiber_by_its_angle_and_shows_the_whole_cell(tmp_path):
    figure, rod = drawn(tmp_path, (60, 0), dim=3, shape="sphere", size="radius = 3", x=0)
    pixels = np.nanmax(
        np.abs(figure.axes[0].transData.transform(rod) - figure.axes[0].transData.transform([0, 0]))
    )
    assert 2 * pixels / bar_pixels_per_micron(figure) == pytest.approx(3 * np.cos(np.radians(60)))
    assert 3 < figure.axes[0].get_xlim()[1] < 3.5
    (ball,) = figure.axes[0].collections[0].get_paths()
    assert ball.get_extents().width == pytest.approx(0.8)


@pytest.mark.skipif(not shutil.which("ffprobe"), reason="ffmpeg is not installed")
def test_an_mp4_has_the_frames_asked_for(tmp_path):
    cj.render(run_in(tmp_path), tmp_path / "run.mp4", every=10, fps=5)
    ask = ["ffprobe", "-show_entries", "stream=nb_frames,r_frame_rate,pix_fmt", "-of", "csv", "run.mp4"]
    assert subprocess.check_output(ask, cwd=tmp_path, text=True).strip() == "stream,yuv420p,5/1,5"
