"""`draw` puts things where they are."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import cytojax as cj


def drawn(parts, colour):
    ax = cj.draw(cj.System(parts, time_step=1, viscosity=1))
    ax.figure.canvas.draw()
    plt.close(ax.figure)
    lines = [line for line in ax.lines if line.get_color() == colour]
    points = np.hstack([line.get_data_3d() if ax.name == "3d" else line.get_data() for line in lines]).T
    return points[np.isfinite(points).all(1)], ax


@pytest.mark.parametrize("dim", [2, 3])
def test_walls_are_drawn_where_they_are_and_names_stay_text(dim):
    parts = cj.aster(r"$\no$", count=3, length=1, rigidity=1, radius=0.3, dim=dim) | {
        "cell": cj.SphereShape(2)
    }
    wall, ax = drawn(parts, "#a0a0a0")
    np.testing.assert_allclose(np.linalg.norm(wall, axis=1), 2, atol=0.01)
    assert [text.get_text() for text in ax.figure.legends[0].get_texts()] == [r"$\no$_fibers", r"$\no$"]


def test_a_fiber_is_folded_into_a_periodic_box():
    parts = {"rod": cj.Fibers.straight(length=2, rigidity=1, position=(10.1, 0)), "space": cj.PeriodicBox(4)}
    x = drawn(parts, "#1f77b4")[0][:, 0]
    assert {1.1, 1.6, -1.9, -0.9} <= set(x.round(6)) and np.abs(x).max() == 2
