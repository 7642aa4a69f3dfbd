"""Nucleators, crosslinkers and motors assemble the antiparallel microtubule bundles of fission yeast.

The recipe is that of Janson et al. (2007): new microtubules start on old ones, Ase1 links antiparallel ones,
and Klp2 at plus ends pulls them towards their neighbours' minus ends. Prints the share of polymer that lies
along an antiparallel and along a parallel neighbour. The sources are listed in docs/gallery.md.
"""

from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

import cytojax as cj

NEAR = 0.1  # µm


def build() -> cj.System:
    cell = cj.CapsuleShape(radius=1.6, length=11)  # Foethke 2009
    spots = cj.random_positions(cell, 300, 0, dim=3)
    soluble: dict[str, Any] = {"diffusion": 2, "shape": "cell", "stiffness": 20}
    reach: dict[str, Any] = {"binding_rate": 40, "binding_range": 0.1}
    parts = {
        "cell": cell,
        "microtubule": cj.Fibers.empty(rigidity=30, segmentation=0.8, dim=3),  # Foethke 2009
        "wall": cj.Confinement("microtubule", "cell", stiffness=200),
        "tips": cj.DynamicInstability(
            cj.plus_end("microtubule"),
            growing_speed=0.04,  # Foethke 2009
            shrinking_speed=-0.15,  # Tran 2001
            growing_force=1.7,  # Dogterom & Yurke 1997
            catastrophe_rate=0.005,  # Tran 2001
            stalled_catastrophe_rate=1 / 24,  # Janson 2003
        ),
        "first": cj.Nucleator("microtubule", nucleation_rate=0.1, length=0.3),
        "seeds": cj.Singles.diffusing("first", spots[:2], diffusion=2, shape="cell"),
        "dock": cj.Hand(**reach, unbinding_rate=0.1),
        "gamma_tubulin": cj.Nucleator("microtubule", nucleation_rate=0.05, length=0.3),
        "nucleator": cj.Couples("dock", "gamma_tubulin", spots[2:10], **soluble, trans_activated=True),
        "ase1_head": cj.Hand(**reach, unbinding_rate=0.3, unbinding_force=2),
        "ase1": cj.Couples("ase1_head", "ase1_head", spots[10:240], **soluble, specificity="antiparallel"),
        "klp2_tail": cj.EndTracker(
            **reach, bind_only_end="plus_end", bind_end_range=0.3, unbinding_rate=0.05
        ),
        "klp2_head": cj.Motor(
            **reach, unbinding_rate=0.3, unbinding_force=3, unloaded_speed=-0.1, stall_force=2
        ),
        "klp2": cj.Couples("klp2_tail", "klp2_head", spots[240:], **soluble, trans_activated=True),
    }
    return cj.System(parts, time_step=0.1, viscosity=0.9)  # Foethke 2009


def microtubules(system: cj.System) -> tuple[np.ndarray, np.ndarray]:
    return system["microtubule:points"], system["microtubule"].mask


def run(system: cj.System, seed: int = 0, minutes: int = 10) -> cj.Solution:
    return cj.simulate(system, seed, 600 * minutes, save_every=100, observe=microtubules)


def bundled_shares(points: np.ndarray, mask: np.ndarray) -> tuple[float, float]:
    """The shares of polymer that are NEAR an antiparallel microtubule, and NEAR parallel ones alone."""
    fiber, segment = np.nonzero(mask[:, 1:])
    if not len(fiber):
        return 0.0, 0.0
    start, vector = points[fiber, segment], np.diff(points, axis=1)[fiber, segment]
    length = np.linalg.norm(vector, axis=1)
    tangent, offset = vector / length[:, None], (start + vector / 2)[:, None] - start
    along = np.clip((offset * tangent).sum(-1), 0, length)[..., None]
    near = (np.linalg.norm(offset - along * tangent, axis=-1) < NEAR) & (fiber[:, None] != fiber)
    against, beside = ((near & (sign * tangent @ tangent.T > 0.9)).any(1) for sign in (-1, 1))
    return np.average(against, weights=length), np.average(beside & ~against, weights=length)


def shares(solution: cj.Solution) -> np.ndarray:
    return np.array([bundled_shares(*frame) for frame in zip(*map(np.asarray, solution.frames), strict=True)])


def main() -> None:
    figure = plt.figure(figsize=(11, 3.6), layout="constrained")
    course, system = figure.add_subplot(122), build()
    for label, rate, colour in (("without Ase1", 0, "0.6"), ("with Ase1", 40, "C0")):
        runs = [run(system.set({"ase1_head:binding_rate": rate}), seed) for seed in range(2)]
        mean = np.mean([shares(solution) for solution in runs], axis=0)
        for values, kind, style in zip(mean.T, ("antiparallel", "parallel"), ("-", ":"), strict=True):
            course.plot(np.arange(len(values)) / 6, values, style, color=colour, label=f"{kind}, {label}")
            print(f"Polymer in {kind} bundles from 5 to 10 min, {label}: {values[30:].mean():.0%}.")
    course.set(xlabel="time (min)", ylabel="share of the polymer in bundles", title="Mean of two cells")
    course.set_ylim(0, 0.8)
    course.legend(frameon=False, loc="upper left")
    view: Any = cj.draw(runs[0].system, figure.add_subplot(121, projection="3d"))
    view.set_axis_off()
    view.get_legend().set(loc="upper right", bbox_to_anchor=(0, 1))
    view.view_init(25, -80)
    view.set_box_aspect(None, zoom=1.6)
    Path("output").mkdir(exist_ok=True)
    figure.savefig("output/bundles.png")


if __name__ == "__main__":
    cj.enable_float64()
    main()
