import numpy as np
import pytest
from physics import assert_mean

import cytojax as cj


@pytest.mark.parametrize("noise", ["plain", "balanced"])
def test_fibers_far_shorter_than_a_brownian_step_still_diffuse_and_turn_evenly(noise):
    lengths = np.repeat([0.001, 0.02, 0.3, 1.0, 1.5], 250)
    stubs = cj.Fibers.straight(length=lengths, rigidity=20, dim=3)
    points = cj.simulate(
        cj.System({"stubs": stubs}, time_step=0.1, viscosity=0.001, noise=noise), 0, 100
    ).system["stubs:points"]
    middles = (stubs.mask[..., None] * points).sum(1) / stubs.mask.sum(1)[:, None]
    assert_mean((middles**2).sum(1) * stubs.drag(0.001), 6 * 0.0042 * 10)
    assert_mean(((points[:, -1, 0] - points[:, 0, 0]) / lengths) ** 2, 1 / 3)


def test_a_step_too_stiff_for_float64_fails_and_gives_no_wrong_result():
    rod = cj.System({"rod": cj.Fibers.straight(length=2, rigidity=20)}, time_step=0.01, viscosity=0.1)
    viscosities = [0.1, 1e-20, 1e-30, 1e-100]
    results = [cj.simulate(rod.set({"viscosity": v}), 0, 3, throw=False).result for v in viscosities]
    assert [result == cj.Status.SUCCESS for result in results] == [True, False, False, False]
