"""Systems that several benchmarks and tests run."""

import numpy as np

import cytojax as cj


def crosslinked(
    fibers: int, stiffness: float, time_step: float, rigidity: float = 0.075, dim: int = 2
) -> cj.System:
    """A woven strip of 2 µm fibers, half along x and half along y, linked at each of their crossings."""
    pairs = fibers // 2
    starts = np.outer(1.2 * np.arange(pairs), np.eye(dim)[0])
    lying, standing, across = np.arange(pairs), pairs + np.arange(pairs), np.eye(dim)[1]
    # Each lying fiber crosses two standing ones, at two alternating heights.
    heights = 0.8 * (lying % 2) - 0.4
    rods = cj.Fibers.straight(
        length=2,
        rigidity=rigidity,
        segmentation=0.25,
        position=np.vstack([starts + 0.6 * np.eye(dim)[0] + np.outer(heights, across), starts]),
        direction=np.repeat(np.eye(dim)[:2], pairs, axis=0),
    )
    first = cj.along("rods", np.r_[np.full(pairs, 0.4), np.full(pairs - 1, 1.6)], np.r_[lying, lying[:-1]])
    second = cj.along("rods", 1 + np.r_[heights, heights[:-1]], np.r_[standing, standing[1:]])
    parts = {"rods": rods, "links": cj.Link(first, second, stiffness=stiffness)}
    return cj.System(parts, time_step=time_step, viscosity=0.1)
