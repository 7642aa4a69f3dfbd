import numpy as np
import pytest
from physics import assert_mean

import cytojax as cj


@pytest.mark.parametrize(("noise", "longest"), [("plain", 1.0), ("balanced", 0.6)])
def test_fibers_far_shorter_than_a_brownian_step_still_diffuse_and_turn_evenly(noise, longest):
    lengths = np.repeat([0.001, 0.02, 0.3, longest], 250)
    stubs = cj.Fibers.straight(length=lengths, rigidity=20, dim=3)
    points = cj.simulate(
        cj.System({"stubs": stubs}, time_step=0.1, viscosity=0.001, noise=noise), 0, 100
    ).system["stubs:points"]
    middles = (stubs.mask[..., None] * points).sum(1) / stubs.mask.sum(1)[:, None]
    assert_mean((middles**2).sum(1) * stubs.drag(0.001), 6 * 0.0042 * 10)
    assert_mean(((points[:, -1, 0] - points[:, 0, 0]) / lengths) ** 2, 1 / 3)
