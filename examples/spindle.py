"""Cortical pulling displaces and rocks the first spindle of a C. elegans embryo.

After Kozlowski, Srayko & Nedelec (2007), with fewer microtubules: anchors on the cortex hold on to plus ends
as they shrink. Prints the spindle's displacement and how far its posterior pole swings, with and without
pulling. The sources are listed in docs/gallery.md.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import cytojax as cj

RAYS = 40  # microtubules on each pole
HALF_SPINDLE, CORE = 7.0, 1.0  # µm


def build() -> cj.System:
    embryo = cj.EllipsoidShape((25, 15, 15))  # Kozlowski 2007
    poles = np.array([[-HALF_SPINDLE, 0, 0], [HALF_SPINDLE, 0, 0]])
    # Rays spread evenly over the two thirds of a sphere that face away from the other pole.
    outward, turn = 1 - 4 / 3 * (np.arange(RAYS) + 0.5) / RAYS, np.pi * (3 - 5**0.5) * np.arange(RAYS)
    across = np.sqrt(1 - outward**2)
    rays = np.stack([outward, across * np.cos(turn), across * np.sin(turn)], axis=1)
    rays, pole = np.vstack([-rays, rays]), np.repeat([0, 1], RAYS)
    cortex = np.asarray(cj.random_positions(embryo, 3000, 0, dim=3, side="surface"))
    # The posterior half, x > 0, has half as many anchors again as the anterior: Grill 2003.
    cortex = cortex[(cortex[:, 0] > 0) | (np.arange(len(cortex)) % 3 > 0)]
    parts = {
        "embryo": embryo,
        "spindle": cj.Solids(
            shape=np.vstack([poles, poles[pole] + CORE * rays]), radius=[2, 2] + [0] * 2 * RAYS
        ),
        "microtubule": cj.Fibers.straight(
            length=12,
            rigidity=22,  # Gittes 1993
            segmentation=2,
            position=poles[pole] + 6 * rays,
            direction=rays,
        ),
        "inner": cj.Link(cj.minus_end("microtubule"), cj.point("spindle", pole, 0), stiffness=500),
        "outer": cj.Link(
            cj.along("microtubule", CORE), cj.point("spindle", 2 + np.arange(2 * RAYS), 0), stiffness=500
        ),
        "wall": cj.Confinement("microtubule", "embryo", stiffness=100),
        "tips": cj.DynamicInstability(
            cj.plus_end("microtubule"),
            growing_speed=0.51,  # Kozlowski 2007
            shrinking_speed=-0.84,  # Kozlowski 2007
            growing_force=1.7,  # Dogterom & Yurke 1997
            catastrophe_rate=0.01,
            stalled_catastrophe_rate=1,  # tips stay about 1 s at the cortex: Kozlowski 2007
            rescue_rate=0.4,  # chosen: few microtubules then touch the cortex as often as many
            min_length=2 * CORE,
            persistent=True,
        ),
        "generator": cj.Hand(
            binding_rate=5,
            binding_range=0.6,
            bind_only_end="plus_end",
            bind_also_end="plus_end",
            bind_end_range=0.3,
            hold_shrinking_end=1,
            unbinding_rate=0.05,
            unbinding_force=3,
        ),
        "cortex": cj.Singles.grafted("generator", cortex, stiffness=10),
    }
    return cj.System(parts, time_step=0.05, viscosity=0.2)  # Garzon-Coral 2016


def poles(system: cj.System) -> np.ndarray:
    return system["spindle:points"][0, :2]


def run(system: cj.System, seed: int = 0, seconds: int = 200) -> cj.Solution:
    return cj.simulate(system, seed, 20 * seconds, save_every=20, observe=poles)


def displacement_and_swing(frames: np.ndarray) -> tuple[float, float]:
    """Over the second half: the spindle's mean x, and the rms sideways excursion of its posterior pole."""
    late = np.asarray(frames[len(frames) // 2 :])
    return late[..., 0].mean(), np.sqrt(late[:, 1, 1:].var(0).sum())


def main() -> None:
    figure = plt.figure(figsize=(11, 4), layout="constrained")
    along, across, system = figure.add_subplot(222), figure.add_subplot(224), build()
    for label, rate, colour in (("no pulling", 0, "0.6"), ("pulling", 5, "C0")):
        solution = run(system.set({"generator:binding_rate": rate}))
        along.plot(solution.frames[..., 0].mean(1), color=colour, label=label)
        across.plot(solution.frames[:, 1, 1], color=colour)
        shift, swing = displacement_and_swing(solution.frames)
        print(f"With {label}: {shift:.1f} µm towards the posterior, and a swing of {swing:.2f} µm (rms).")
    along.set(ylabel="spindle, x (µm)")
    across.set(xlabel="time (s)", ylabel="posterior pole, y (µm)")
    along.legend(frameon=False)
    cj.draw(solution.system, figure.add_subplot(121, projection="3d"))
    Path("output").mkdir(exist_ok=True)
    figure.savefig("output/spindle.png")


if __name__ == "__main__":
    cj.enable_float64()
    main()
