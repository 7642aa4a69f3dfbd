"""Actin-like ParM filaments push two plasmids to the poles of a bacterium.

A filament is unstable unless a plasmid holds its end, so only one that bridges the two grows long. Here
one plasmid holds barbed ends and the other pointed ends, where a cell pairs filaments head to tail. Prints
the distance between the plasmids, with and without filaments. The sources are listed in docs/gallery.md.
"""

from pathlib import Path
from typing import Any

import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np

import cytojax as cj


class ParMEnd(cj.AbstractGrowth):
    growing_speed: float = 0.03  # µm/s at each end: Campbell & Mullins 2007
    shrinking_speed: float = -0.16  # Garner 2004
    catastrophe_rate: float = 0.15  # chosen: free filaments stay short
    growing_force: float = 0.3  # chosen: about the stall force of actin

    def step(self, end: cj.FiberEnd, dice: cj.Dice) -> tuple[Any, Any]:
        growing = end.state > 0
        slowed = self.growing_speed * jnp.exp(jnp.minimum(end.load, 0) / self.growing_force)
        catastrophe = dice.happens(jnp.where(growing & ~end.held, self.catastrophe_rate, 0))
        speed = jnp.where(growing, slowed, self.shrinking_speed)
        return dice.time_step * speed, jnp.where(catastrophe, -1, end.state)


def build() -> cj.System:
    cell = cj.CapsuleShape(radius=0.4, length=3)
    grip: dict[str, Any] = {
        "binding_rate": 20,
        "binding_range": 0.2,
        "bind_end_range": 0.05,
        "unbinding_rate": 0.005,
        "unbinding_force": 0.3,
    }
    parts = {
        "cell": cell,
        "plasmid": cj.Solids.beads(radius=0.1, position=[(-0.1, 0, 0), (0.1, 0, 0)]),
        "parM": cj.Fibers.empty(rigidity=0.075, segmentation=0.25, dim=3),  # as actin: Gittes 1993
        "barbed": ParMEnd(cj.plus_end("parM")),
        "pointed": ParMEnd(cj.minus_end("parM")),
        "seed": cj.Nucleator("parM", nucleation_rate=1, length=0.15),
        "nuclei": cj.Singles.diffusing(
            "seed", cj.random_positions(cell, 8, 0, dim=3), diffusion=1, shape="cell"
        ),
        "on_barbed": cj.EndTracker(
            **grip, end="plus_end", bind_only_end="plus_end", bind_also_end="plus_end"
        ),
        "on_pointed": cj.EndTracker(
            **grip, end="minus_end", bind_only_end="minus_end", bind_also_end="minus_end"
        ),
        "parR_1": cj.Singles.carried("on_barbed", cj.centre("plasmid", 0), stiffness=10, copies=4),
        "parR_2": cj.Singles.carried("on_pointed", cj.centre("plasmid", 1), stiffness=10, copies=4),
        "wall": cj.Confinement("parM", "cell", stiffness=50),
        "room": cj.Confinement("plasmid", "cell", stiffness=50),
    }
    return cj.System(parts, time_step=0.02, viscosity=1)


def positions(system: cj.System) -> np.ndarray:
    return system["plasmid:points"][:, 0, 0]


def run(system: cj.System, seed: int = 0, seconds: int = 150) -> cj.Solution:
    return cj.simulate(system, seed, 50 * seconds, save_every=50, observe=positions)


def main() -> None:
    figure = plt.figure(figsize=(11, 3.6), layout="constrained")
    course, system = figure.add_subplot(122), build()
    for label, rate, colour in (("without ParM", 0, "0.7"), ("with ParM", 1, "C0")):
        runs = [run(system.set({"seed:nucleation_rate": rate}), seed) for seed in range(3)]
        gaps = np.abs(np.diff([solution.frames for solution in runs]))[..., 0]
        course.plot(gaps.T, color=colour, label=[label] + [None] * 2)
        print(f"Distance between the plasmids after 150 s, {label}: {np.round(gaps[:, -1], 2)} µm.")
    course.set(xlabel="time (s)", ylabel="distance along the cell (µm)", title="Three cells of each kind")
    course.legend(frameon=False)
    view: Any = cj.draw(runs[gaps[:, -1].argmax()].system, figure.add_subplot(121, projection="3d"))
    view.set_axis_off()
    view.get_legend().set(loc="upper right", bbox_to_anchor=(0, 1))
    view.view_init(25, -80)
    view.set_box_aspect(None, zoom=1.6)
    Path("output").mkdir(exist_ok=True)
    figure.savefig("output/plasmids.png")


if __name__ == "__main__":
    cj.enable_float64()
    main()
