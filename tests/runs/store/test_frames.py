"""A stored frame shows the objects, and nothing of the engine's spare room."""

import jax
import numpy as np

import cytojax as cj
from cytojax.objects.fiber_turnover import enlarged
from cytojax.runs.store.frames import frame_of, recorded


def test_dead_slots_and_spare_capacity_become_padding_and_a_wall_pushes_each_fiber():
    rods = cj.Fibers.straight(length=[2, 3, 1], rigidity=20, position=[(0, 0), (0, 0), (0, 2.5)])
    parts = {"rod": rods, "box": cj.BoxShape((8, 4)), "wall": cj.Confinement("rod", "box", stiffness=10)}
    system = cj.System(parts, time_step=0.01, viscosity=0.1)
    roomy = enlarged(rods.with_fields(alive=rods.alive.at[1].set(False), changing=True), 8, 20)
    system = system.with_fields(parts={**system.parts, "rod": roomy})
    frame = {name: array for name, (_, array) in frame_of(system, jax.jit(recorded)(system), 0).items()}
    assert frame["rod.identity"].tolist() == [1, -1, 3]
    assert np.isfinite(frame["rod.points"][..., 0]).tolist() == [
        [True] * 5,
        [False] * 5,
        [True] * 3 + [False] * 2,
    ]
    np.testing.assert_allclose(frame["wall.force"][:3], [(0, 0), (0, 0), (0, -3 * 10 * 0.5)], atol=1e-12)
    np.testing.assert_allclose([frame["box.low"], frame["box.high"]], [(-4, -2), (4, 2)], atol=1e-6)
