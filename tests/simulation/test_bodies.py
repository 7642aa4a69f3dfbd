"""Spheres, solids, links and walls against theory."""

import numpy as np
import pytest
from physics import assert_mean, assert_ratios

import cytojax as cj
from benchmarks import laws
from benchmarks.laws import KT
from benchmarks.systems import crosslinked

dims = pytest.mark.parametrize("dim", [2, 3])


@dims
def test_free_bodies_diffuse_as_stokes_says_and_stay_rigid(dim):
    diffusion, deformation = laws.free_bodies(dim)
    assert_ratios(diffusion, 0.05)
    assert deformation < 1e-9


@pytest.mark.slow
def test_springs_hold_kt_at_any_time_step():
    assert_ratios(laws.springs(3), 0.05)


def test_a_fiber_longer_than_its_cell_pushes_with_eulers_force():
    assert_ratios({"push": laws.pushing_force(3)}, 0.05)


@pytest.mark.slow
def test_an_aster_of_equal_fibers_centres():
    assert laws.aster_offset(2) < 0.1


def test_very_stiff_links_are_stable_and_thermal_at_half_a_second():
    system = crosslinked(6, stiffness=1e4, time_step=0.5, rigidity=20)
    forces = np.asarray(cj.simulate(system, 0, 500, save_every=1).frames["links:force"])[1:]
    assert_mean(forces**2, KT * 1e4)


def test_a_ball_comes_to_rest_wholly_inside_a_corner_and_a_ring_at_the_fibers_end():
    parts = {
        "bead": cj.Solids.beads(radius=[0.3, 0.1], position=[[0, 0], [-0.4, 0.3]]),
        "rod": cj.Fibers.straight(length=1, rigidity=20),
        "held": cj.Pin(cj.all_points("rod")),
        "ring": cj.SlidingLink(cj.centre("bead", 1), "rod", stiffness=1e4),
        "push": cj.Load(cj.centre("bead"), (0.1, 0.05)),
        "box": cj.BoxShape([3, 2]),
        "wall": cj.Confinement("bead", "box", stiffness=1e4),
    }
    system = cj.System(parts, time_step=0.5, viscosity=0.1, kT=0)
    beads = cj.simulate(system, 0, 60, save_every=1).frames["bead:points"][:, :, 0]
    np.testing.assert_allclose(beads[-2:], [[[1.2, 0.7], [0.5, 0]]] * 2, atol=1e-4)
    # The ring has no friction, so until the end the bead goes as fast as its own drag allows.
    np.testing.assert_allclose(
        beads[2, 1, 0] - beads[1, 1, 0], 0.5 * 0.1 / (6 * np.pi * 0.1 * 0.1), rtol=1e-3
    )
