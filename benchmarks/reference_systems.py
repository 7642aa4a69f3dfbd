"""Three systems whose behaviour in Cytosim is known, built by hand with the paper's plain noise."""

from typing import Any

import numpy as np

import cytojax as cj
from examples.spiral import build as spiral

__all__ = ["aster3d", "network", "spiral"]


def network(seed: int = 0) -> cj.System:
    """A disc of actin that contracts under two-headed motors and crosslinkers."""
    random, cell = np.random.default_rng(seed), cj.SphereShape(8)
    middles, angles = cj.random_positions(cell, 400, 3 * seed), random.uniform(0, 2 * np.pi, 400)
    directions = np.stack([np.cos(angles), np.sin(angles)], axis=1)
    binding: dict[str, Any] = {"binding_rate": 10, "binding_range": 0.02, "unbinding_rate": 0.3}
    link: dict[str, Any] = {"stiffness": 100, "diffusion": 10, "shape": "cell"}
    parts = {
        "cell": cell,
        "actin": cj.Fibers.straight(
            length=4, rigidity=0.075, segmentation=0.25, position=middles, direction=directions
        ),
        "myosin": cj.Motor(**binding, unloaded_speed=0.2, stall_force=6),
        "anchor": cj.Hand(**binding),
        "motor": cj.Couples("myosin", "myosin", cj.random_positions(cell, 4000, 3 * seed + 1), **link),
        "linker": cj.Couples("anchor", "anchor", cj.random_positions(cell, 4000, 3 * seed + 2), **link),
    }
    return cj.System(parts, time_step=0.005, viscosity=0.1, noise="plain")


def aster3d(seed: int = 0) -> cj.System:
    """An aster of dynamic microtubules that push on the wall of a spherical cell."""
    rays = np.random.default_rng(seed).normal(size=(48, 3))
    parts = {
        **cj.aster("star", directions=rays, length=1, rigidity=20, radius=0.5, position=(2.5, 0, 0)),
        "cell": cj.SphereShape(5),
        "wall": cj.Confinement("star_fibers", "cell", stiffness=200),
        "tips": cj.DynamicInstability(
            cj.plus_end("star_fibers"),
            growing_speed=0.2,
            growing_force=1.7,
            shrinking_speed=-0.5,
            catastrophe_rate=0.03,
            min_length=0.5,
            persistent=True,
            rebirth_rate=1,
        ),
    }
    return cj.System(parts, time_step=0.01, viscosity=0.1, noise="plain").set({"star_outer:stiffness": 500})
