"""Cortical pulling displaces and rocks the first spindle of a C. elegans embryo.

After Kozlowski, Srayko & Nedelec (2007), with fewer microtubules: anchors on the cortex hold on to plus ends
as they shrink. Prints the spindle's displacement and how far its posterior pole swings, with and without
pulling. The sources are listed in docs/gallery.md.
"""

from pathlib import Path
from typing import Any

import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np

import cytojax as cj

RAYS = 32  # microtubules on each pole
RADIUS, LENGTH = 15, 50  # µm: Kozlowski 2007
HALF_SPINDLE, CORE = 7.0, 1.0  # µm


class Tip(cj.AbstractGrowth):
    """Dynamic instability, with the catastrophe brought on by touching the cortex."""

    growing_speed: float = 0.51  # Kozlowski 2007
    shrinking_speed: float = -0.84  # Kozlowski 2007
    growing_force: float = 1.7  # Dogterom & Yurke 1997
    cortical_catastrophe_rate: float = 1  # Kozlowski 2007
    rescue_rate: float = 0.4  # chosen, so that few microtubules touch the cortex as often as many would

    def step(self, end: cj.FiberEnd, dice: cj.Dice) -> tuple[Any, Any]:
        x, y, z = end.position.T
        touching = jnp.maximum(jnp.abs(x) - (LENGTH / 2 - RADIUS), 0) ** 2 + y**2 + z**2 > (RADIUS - 0.2) ** 2
        growing, slowed = (
            end.state > 0,
            self.growing_speed * jnp.exp(jnp.minimum(end.load, 0) / self.growing_force),
        )
        switch = dice.happens(
            jnp.where(growing, touching * self.cortical_catastrophe_rate, ~end.held * self.rescue_rate)
        )
        return dice.time_step * jnp.where(growing, slowed, self.shrinking_speed), jnp.where(
            switch, -end.state, end.state
        )


def build() -> cj.System:
    embryo = cj.CapsuleShape(radius=RADIUS, length=LENGTH)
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
            segmentation=3,
            position=poles[pole] + 6 * rays,
            direction=rays,
        ),
        "inner": cj.Link(cj.minus_end("microtubule"), cj.point("spindle", pole, 0), stiffness=200),
        "outer": cj.Link(
            cj.along("microtubule", CORE), cj.point("spindle", 2 + np.arange(2 * RAYS), 0), stiffness=200
        ),
        "wall": cj.Confinement("microtubule", "embryo", stiffness=30),
        "tips": Tip(cj.plus_end("microtubule"), min_length=2 * CORE, max_length=45, persistent=True),
        "generator": cj.Hand(
            binding_rate=5,
            binding_range=0.6,
            bind_only_end="plus_end",
            bind_also_end="plus_end",
            bind_end_range=0.3,
            hold_shrinking_end=1,
            unbinding_rate=0.02,
            unbinding_force=12,
        ),
        "cortex": cj.Singles.grafted("generator", cortex, stiffness=5),
    }
    return cj.System(parts, time_step=0.1, viscosity=0.2)  # Garzon-Coral 2016


def poles(system: cj.System) -> np.ndarray:
    return system["spindle:points"][0, :2]


def run(system: cj.System, seed: int = 0, seconds: int = 300) -> cj.Solution:
    return cj.simulate(system, seed, 10 * seconds, save_every=10, observe=poles)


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
    view: Any = cj.draw(solution.system, figure.add_subplot(121, projection="3d"))
    view.set_axis_off()
    view.get_legend().set(loc="upper right", bbox_to_anchor=(0, 1))
    view.view_init(25, -80)
    view.set_box_aspect(None, zoom=1.7)
    Path("output").mkdir(exist_ok=True)
    figure.savefig("output/spindle.png")


if __name__ == "__main__":
    cj.enable_float64()
    main()
