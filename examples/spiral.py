"""A microtubule gliding on kinesins with its minus end pinned winds into a turning spiral.

Prints the spiral's radius and rotation against time step and segmentation. All parameters are those of the
stability figure in Nedelec & Foethke (2007).
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import cytojax as cj

TIME_STEPS = 0.005, 0.01, 0.02, 0.05, 0.1, 0.5
SEGMENTATIONS = 0.1, 0.2, 0.4, 0.5
STRIDE = 10  # steps between looks at the tip


def build(seed: int = 0, motors: int = 16_000, segmentation: float = 0.2) -> cj.System:
    box = cj.PeriodicBox(4)
    parts = {
        "box": box,
        "microtubule": cj.Fibers.straight(length=8, rigidity=20, segmentation=segmentation, position=(4, 0)),
        "pivot": cj.Pin(cj.minus_end("microtubule"), stiffness=4000),
        "kinesin": cj.Motor(
            binding_rate=10,
            binding_range=0.01,
            unbinding_rate=0.5,
            unbinding_force=2.5,
            unloaded_speed=0.4,
            stall_force=5,
        ),
        "lawn": cj.Singles.grafted("kinesin", cj.random_positions(box, motors, seed), stiffness=200),
    }
    return cj.System(parts, time_step=0.005, viscosity=0.02, noise="plain")


def shape(system: cj.System) -> np.ndarray:
    return system["microtubule:points"][0]


def shapes(system: cj.System, seconds: float, seed: int = 0) -> np.ndarray:
    """The microtubule every STRIDE steps. Runs of one length serve all time steps with one compilation."""
    frames = []
    for _ in range(round(seconds / float(system.time_step) / (20 * STRIDE))):
        run = cj.simulate(system, seed, 20 * STRIDE, save_every=STRIDE, observe=shape)
        system = run.system
        frames.append(run.frames[1:])
    return np.concatenate(frames)


def radius_and_rotation(frames: np.ndarray, time_step: float) -> tuple[float, float]:
    """Of the tip, over the second half of the run, in µm and rad/s."""
    x, y = frames[len(frames) // 2 :, -1].T
    angle = np.unwrap(np.arctan2(y, x))
    return np.hypot(x, y).mean(), abs(angle[-1] - angle[0]) / (STRIDE * time_step * (len(x) - 1))


def main() -> None:
    figure, (lapse, radii, speeds) = plt.subplots(1, 3, figsize=(11, 3.4), layout="constrained")
    print("segmentation (µm)  time step (s)  radius (µm)  rotation (rad/s)")
    for segmentation in SEGMENTATIONS:
        system, rows = build(segmentation=segmentation), []
        for time_step in TIME_STEPS:
            frames = shapes(system.set({"time_step": time_step}), 100)
            rows.append(radius_and_rotation(frames, time_step))
            print(f"{segmentation:17} {time_step:14} {rows[-1][0]:12.2f} {rows[-1][1]:17.3f}", flush=True)
            if (segmentation, time_step) == (0.2, 0.005):
                for number, points in enumerate(frames[-400::100]):
                    lapse.plot(*points.T, color=plt.get_cmap("Greys")(0.35 + 0.2 * number))
        for axes, values in zip((radii, speeds), np.transpose(rows), strict=True):
            axes.semilogx(TIME_STEPS, values, "o-", label=f"{segmentation} µm")
    lapse.set(aspect="equal", xlabel="x (µm)", ylabel="y (µm)", title="Every 5 s, darker being later")
    radii.set(xlabel="time step (s)", ylabel="radius of the tip (µm)", ylim=0)
    speeds.set(xlabel="time step (s)", ylabel="rotation (rad/s)", ylim=0)
    speeds.legend(title="segmentation", frameon=False)
    Path("output").mkdir(exist_ok=True)
    figure.savefig("output/spiral.png")


if __name__ == "__main__":
    cj.enable_float64()
    main()
