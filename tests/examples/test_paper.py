"""Each of the paper's examples shows its behaviour, in a short run."""

import numpy as np
import pytest

from examples import bundles, nucleus, plasmids, spindle, spiral

pytestmark = pytest.mark.slow


def test_the_spiral_has_its_radius_and_rotation_and_stays_finite_at_half_a_second():
    system = spiral.build(segmentation=0.4)
    radius, rotation = spiral.radius_and_rotation(spiral.shapes(system.set({"time_step": 0.02}), 100), 0.02)
    assert 1.32 < radius < 1.49 and 0.268 < rotation < 0.310
    assert np.isfinite(spiral.shapes(system.set({"time_step": 0.5}), 100)).all()


def test_cortical_pulling_displaces_and_swings_the_spindle():
    system = spindle.build()
    cortex = system["cortex:position"]
    posterior_only = {"cortex:position": np.where(cortex[:, :1] > 0, cortex, 10 * cortex)}
    free, pulled, lopsided = (
        spindle.displacement_and_swing(spindle.run(system.set(changes), seconds=60).frames)
        for changes in ({"generator:binding_rate": 0}, {}, posterior_only)
    )
    assert abs(free[0]) < 0.5 and lopsided[0] > 2 and pulled[1] > 3 * free[1]


def test_the_nucleus_comes_to_the_middle():
    assert abs(nucleus.run(nucleus.build(), minutes=6).frames[18:].mean()) < nucleus.START / 2


def test_bundles_assemble_and_are_antiparallel():
    def is_bundled(seed):
        antiparallel, parallel = bundles.shares(bundles.run(bundles.build(), seed, minutes=5))[15:].mean(0)
        return antiparallel > 0.2 and antiparallel > 2 * parallel

    # Not every cell does so, and on another processor rounding can give a seed another course.
    assert any(map(is_bundled, range(6)))


def test_the_plasmids_reach_opposite_poles():
    courses = (plasmids.run(plasmids.build(), seed, seconds=100).frames for seed in range(1, 9))
    assert any(np.abs(np.diff(course)).max() > 2.4 for course in courses)
