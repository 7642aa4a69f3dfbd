"""Print simulated traces of examples/gliding.cym, which are kept as examples/simulated_gliding.csv."""

from pathlib import Path

import numpy as np

import cytojax as cj

SPEED, NOISE, INTERVAL, FRAMES = 0.6, 0.02, 0.5, 20
TIME_STEP = 0.001  # a tenth of the scene's, to stand for a real experiment


def main() -> None:
    scene = cj.load_scene(Path(__file__).parents[1] / "examples/gliding.cym")
    system = scene.system(0).set({"kinesin:unloaded_speed": SPEED, "time_step": TIME_STEP})
    stride = round(INTERVAL / TIME_STEP)
    points = np.asarray(
        cj.simulate(system, 0, FRAMES * stride, save_every=stride).frames["microtubule:points"]
    )
    points = points + np.random.default_rng(0).normal(0, NOISE, points.shape)
    print(f"# Simulated from gliding.cym: unloaded_speed {SPEED} um/s, tracking noise {NOISE} um.")
    print("filament,frame,time_s,x_um,y_um")
    for filament, frame in np.ndindex(points.shape[1], FRAMES):
        for x, y in points[frame + 1, filament]:
            print(f"{filament + 1},{frame},{(frame + 1) * INTERVAL:.1f},{x:.3f},{y:.3f}")


if __name__ == "__main__":
    cj.enable_float64()
    main()
