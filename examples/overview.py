"""Draw the pictures at the top of the README and in the guide to fitting rigidity. All are simulated."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

import cytojax as cj

ROOT = Path(__file__).parents[1]


def aster_in_a_cell() -> cj.System:
    parts = {
        **cj.aster("centrosome", count=36, length=1, rigidity=20, radius=0.4, position=(1.5, 0.5)),
        "cell": cj.SphereShape(5),
        "wall": cj.Confinement("centrosome_fibers", "cell", stiffness=200),
        "tips": cj.DynamicInstability(
            cj.plus_end("centrosome_fibers"),
            growing_speed=0.2,
            growing_force=5,
            shrinking_speed=-0.5,
            catastrophe_rate=0.01,
            min_length=0.5,
            persistent=True,
            rebirth_rate=1,
        ),
    }
    return cj.simulate(cj.System(parts, time_step=0.01, viscosity=0.1), key=0, steps=4500).system


def contracting_network() -> cj.System:
    scene = cj.load_scene(ROOT / "benchmarks/scenes/network.cym")
    return cj.simulate(scene.system(seed=1), key=0, steps=600).system


def show_traces(ax: Axes, traces: cj.Traces, fit: cj.RigidityFit) -> None:
    """Each filament's frames on top of each other, with their chords laid level."""
    for number in range(len(traces)):
        points = traces.curve(number) @ (1, 1j)
        level = (points - points.mean()) * np.exp(-1j * np.angle(points[-1] - points[0]))
        filament = traces.filament[number]
        ax.plot(level.real, level.imag + 1.7 * filament, color=f"C{filament}", linewidth=0.5, alpha=0.3)
    assert fit.rigidity is not None
    found = f"{fit.rigidity.estimate:.3f} ({fit.rigidity.low:.3f} to {fit.rigidity.high:.3f}) pN µm²"
    ax.set(aspect="equal", title=f"Rigidity from simulated traces:\n{found}")


def main() -> None:
    traces = cj.read_traces(ROOT / "examples/simulated_actin.csv")
    fit = cj.fit_rigidity(traces, temperature="25C")
    figure, axes = plt.subplots(1, 3, figsize=(12, 4.3), layout="constrained")
    cj.draw(aster_in_a_cell(), axes[0]).set_title("Dynamic microtubules\npush on the cell's wall")
    cj.draw(contracting_network(), axes[1]).set_title("Motors and crosslinkers\ncontract an actin network")
    show_traces(axes[2], traces, fit)
    for ax in axes:
        ax.set_axis_off()
        if legend := ax.get_legend():
            legend.remove()
    Path("output").mkdir(exist_ok=True)
    figure.savefig("output/overview.png", dpi=100)
    cj.plot_fit(traces, fit).savefig("output/rigidity_fit.png", dpi=90)


if __name__ == "__main__":
    cj.enable_float64()
    main()
