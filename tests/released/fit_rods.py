"""A small fit to traces. Run with a release of cytojax, it leaves `fit_rods.npz` half done, after two rounds.

mkdir release && git archive e4525c2 cytojax | tar -x -C release
PYTHONPATH=release python tests/released/fit_rods.py
"""

import contextlib
from pathlib import Path

import numpy as np

import cytojax as cj

HERE = Path(__file__).parent
FREE, SPEED = ["tube:growing_speed"], 0.2
OPTIONS = {"method": "ensemble", "members": 24}


def traces():
    """Simulated rods that grow at `SPEED`, with 20 nm of noise."""
    times = np.tile([4, 5, 6, 7], 3)
    lines = np.linspace(0, 2 + SPEED * times, 12).T[..., None] * [1, 0]
    noisy = lines + 0.02 * np.random.RandomState(0).normal(size=lines.shape)
    return cj.Traces.from_curves(noisy, filament=np.repeat(range(3), 4), time=times)


def stop(line):
    if line.startswith("Round 3"):
        raise KeyboardInterrupt


if __name__ == "__main__":
    cj.enable_float64()
    experiment = cj.Experiment(cj.load_scene(HERE / "fit_rods.cym").system(), traces(), mechanics=False)
    with contextlib.suppress(KeyboardInterrupt):
        cj.fit_model(experiment, FREE, checkpoint=HERE / "fit_rods.npz", progress=stop, **OPTIONS)
