"""Dynamic microtubules that push on the tips of a fission yeast cell bring its nucleus to the middle.

Prints the nucleus's distance from the middle. The sources are listed in docs/gallery.md.
"""

from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

import cytojax as cj

START = 3.0  # µm from the middle
BUNDLES = 4  # each of two antiparallel microtubules: Tran 2001


def build() -> cj.System:
    turn = 2 * np.pi * (np.arange(BUNDLES) + 0.5) / BUNDLES
    around = np.stack([0 * turn, np.cos(turn), np.sin(turn)], axis=1)
    radius, overlap, sides = 1.3, 0.5, np.tile([1.0, -1.0], BUNDLES)[:, None] * (1, 0, 0)  # Foethke 2009
    anchors = (START, 0, 0) + radius * np.repeat(around, 2, axis=0)
    right, left, pairs = (
        np.arange(0, 2 * BUNDLES, 2),
        np.arange(1, 2 * BUNDLES, 2),
        np.arange(2 * BUNDLES) // 2,
    )
    parts = {
        "cell": cj.CapsuleShape(radius=1.6, length=11),  # Foethke 2009
        "nucleus": cj.Spheres(radius=radius, position=(START, 0, 0), surface=around, surface_mobility=0.05),
        "microtubule": cj.Fibers.straight(
            length=2,
            rigidity=30,  # Foethke 2009
            segmentation=0.7,
            position=anchors + (1 - overlap) * sides,
            direction=sides,
        ),
        # Each minus end is tied to its partner, and the middle of their overlap to the nuclear membrane.
        "right": cj.Link(
            cj.minus_end("microtubule", right), cj.along("microtubule", 2 * overlap, left), stiffness=1000
        ),
        "left": cj.Link(
            cj.minus_end("microtubule", left), cj.along("microtubule", 2 * overlap, right), stiffness=1000
        ),
        "anchor": cj.Link(cj.along("microtubule", overlap), cj.point("nucleus", pairs, 0), stiffness=200),
        "tips": cj.DynamicInstability(
            cj.plus_end("microtubule"),
            growing_speed=0.04,  # Foethke 2009
            shrinking_speed=-0.15,  # Tran 2001
            growing_force=1.7,  # Dogterom & Yurke 1997
            catastrophe_rate=0.005,  # Tran 2001
            stalled_catastrophe_rate=1 / 24,  # Janson 2003
            min_length=2 * overlap,
            persistent=True,
            rebirth_rate=1,
        ),
        "wall": cj.Confinement("microtubule", "cell", stiffness=200),
        "envelope": cj.Confinement("nucleus", "cell", stiffness=200),
    }
    return cj.System(parts, time_step=0.1, viscosity=0.9)  # Foethke 2009


def offset(system: cj.System) -> np.ndarray:
    return system["nucleus:points"][0, 0, 0]


def run(system: cj.System, seed: int = 0, minutes: int = 20) -> cj.Solution:
    return cj.simulate(system, seed, 600 * minutes, save_every=100, observe=offset)


def main() -> None:
    figure = plt.figure(figsize=(11, 3.6), layout="constrained")
    course, system = figure.add_subplot(122), build()
    for seed in range(3):
        solution = run(system, seed)
        course.plot(np.arange(len(solution.frames)) / 6, solution.frames)
        late = np.sqrt(np.mean(solution.frames[60:] ** 2))
        print(
            f"Cell {seed}: the nucleus starts {START} µm from the middle; after 10 min, {late:.2f} µm (rms)."
        )
    course.axhline(0, color="0.6", linewidth=0.8)
    course.set(xlabel="time (min)", ylabel="position of the nucleus (µm)", title="Three cells")
    view: Any = cj.draw(solution.system, figure.add_subplot(121, projection="3d"))
    view.set_axis_off()
    view.get_legend().set(loc="upper right", bbox_to_anchor=(0, 1))
    view.view_init(25, -80)
    view.set_box_aspect(None, zoom=1.6)
    Path("output").mkdir(exist_ok=True)
    figure.savefig("output/nucleus.png")


if __name__ == "__main__":
    cj.enable_float64()
    main()
