"""The spiral, the network and the aster, against the values that Cytosim gives for them."""

import numpy as np

import cytojax as cj
from benchmarks.reference_systems import aster3d, network, spiral
from examples.spiral import radius_and_rotation, shapes

ASTERS = 6


def gyration_radius(system: cj.System) -> np.ndarray:
    return system["actin:points"].reshape(-1, 2).var(0).sum() ** 0.5


def aster_course(seed: int) -> np.ndarray:
    """The distance from the centre and the mean length of the fibers, after every 20 s."""
    system, course = aster3d(seed), []
    for _ in range(5):
        system = cj.simulate(system, seed, 2000).system
        course.append((np.linalg.norm(system["star:points"][0, 0]), system["star_fibers:length"].mean()))
    return np.array(course)


def main() -> None:
    for time_step, peer in ((0.005, "1.40, 0.289"), (0.02, "1.44, 0.277")):
        frames = shapes(spiral().set({"time_step": time_step}), 100)
        radius, rotation = radius_and_rotation(frames, time_step)
        print(f"Spiral at {time_step} s, radius and rotation: {radius:.2f}, {rotation:.3f} (Cytosim {peer})")
    radii = cj.simulate(network(), 0, 1000, save_every=500, observe=gyration_radius).frames
    print(
        "Network's radius at 2.5 and 5 s: {:.3f}, {:.3f} (Cytosim 0.919, 0.772)".format(*radii[1:] / radii[0])
    )
    runs = np.array([aster_course(seed) for seed in range(ASTERS)])
    means, errors = runs.mean(0), runs.std(0, ddof=1) / np.sqrt(ASTERS)
    for label, at, expected in (
        ("offset at 20 s", (0, 0), 0.84),
        ("offset at 100 s", (4, 0), 3.04),
        ("fiber length at 100 s", (4, 1), 4.83),
    ):
        print(f"Aster's {label}: {means[at]:.2f} ± {errors[at]:.2f} (Cytosim {expected})")


if __name__ == "__main__":
    cj.enable_float64()
    main()
