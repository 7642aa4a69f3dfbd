"""Growth, shrinkage, catastrophe and rescue from tracings of microtubule tips on kymographs.

    python -m fitting.dynamic_instability FOLDER [--pixel-size UM] [--row-time SECONDS]

Each .txt file is one tracing: rows of position and time in pixels, at the corners of the tip's path. That is
the form of M. Kok's tracings (github.com/mwakok/Microtubule-Dynamic-Instability, Apache-2.0).
"""

from pathlib import Path

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from matplotlib.figure import Figure

import cytojax as cj
from fitting import study

FREE = ["tip:growing_speed", "tip:shrinking_speed", "tip:catastrophe_rate", "tip:rescue_rate"]
SHRINKING = -0.1  # µm/s. A slower loss is a pause, or the tracer's hand
SEED_LENGTH = 1.0  # µm, so that even the shortest shrinkage lasts a frame

Row = Float[Array, "frames 2"]
"""The tip's position, and its phase until the next frame: 1 growing, -1 shrinking, 0 no longer traced."""


def read_rows(folder: Path, pixel: float, row_time: float) -> np.ndarray:
    paths, tracings = sorted(folder.glob("*.txt")), []
    if not paths:
        raise cj.InputError(f"{folder} must be a folder of .txt files, one for each tracing.")
    for path in paths:
        position, time = study.table(path, columns=2).T
        if (stuck := np.diff(time, prepend=-np.inf) <= 0).any():
            study.tell(f"Left out {stuck.sum()} point(s) of {path.name}, where time does not advance.")
        tracings.append((pixel * (position[~stuck] - position[0]), time[~stuck] - time[0]))
    frames = np.arange(max(time[-1] for _, time in tracings) + 1)
    positions = np.array([np.interp(frames, time, position) for position, time in tracings])
    phases = np.where(np.diff(positions, append=0) / row_time < SHRINKING, -1, 1)
    phases *= frames < np.array([time[-1] for _, time in tracings])[:, None]
    return np.stack([positions, phases], axis=2)


def tip(system: cj.System) -> Float[Array, " 2"]:
    length, state = system["tube:length"][0], system["tube:end_state"][0, 1]
    return jnp.array([length - SEED_LENGTH, state * system["tube:alive"][0]])


def phases(row: Row) -> tuple[Array, Array]:
    """Length gained and lost, and catastrophes and rescues, each over the frames spent in its phase."""
    change, before, after = jnp.diff(row[:, 0]), row[:-1, 1], row[1:, 1]
    growing, shrinking = (before > 0) & (after != 0), (before < 0) & (after != 0)
    totals = [change * growing, -change * shrinking, growing & (after < 0), shrinking & (after > 0)]
    return jnp.array([total.sum() for total in totals]), jnp.array([growing.sum(), shrinking.sum()] * 2)


def model(time_step: float) -> cj.System:
    """One fiber, which is removed when it has shrunk back, as a tracing then ends."""
    rates = {"growing_speed": 0.08, "shrinking_speed": -0.3, "catastrophe_rate": 0.02, "rescue_rate": 0.02}
    parts = {
        "tube": cj.Fibers.straight(length=SEED_LENGTH, rigidity=20, segmentation=1e4),
        "tip": cj.DynamicInstability(cj.plus_end("tube"), **rates),  # type: ignore[arg-type]
    }
    return cj.System(parts, time_step=time_step, viscosity=0.01)


def _figure(rows: np.ndarray, fit: cj.ModelFit, times: np.ndarray) -> Figure:
    figure = Figure(figsize=(10, 4), layout="constrained")
    paths, waits = figure.subplots(1, 2)
    growth, _, catastrophe, _ = (fit.parameters[name].estimate for name in FREE)
    for position, phase in rows.swapaxes(1, 2):
        paths.plot(times[phase != 0], position[phase != 0], color="k", alpha=0.25, linewidth=0.7)
    paths.plot(times, growth * times, color="C3", label="fitted growth")
    paths.set(
        xlabel="time (s)", ylabel="tip position (µm)", ylim=(rows[..., 0].min(), 1.1 * rows[..., 0].max())
    )
    # Kaplan and Meier's estimate, since some tracings end before their first catastrophe.
    ends = (rows[..., 1] <= 0).argmax(1)
    order = np.argsort(ends)
    fell = rows[order, ends[order], 1] < 0
    waits.step(
        times[ends[order]],
        np.cumprod(1 - fell / np.arange(len(ends), 0, -1)),
        "k",
        where="post",
        label="data",
    )
    waits.plot(times, np.exp(-catastrophe * times), color="C3", label="one fitted rate")
    waits.set(
        xlabel="time to the first catastrophe (s)",
        ylabel="share still growing",
        xlim=(0, 1.2 * times[ends.max()]),
    )
    for axes in (paths, waits):
        axes.legend(frameon=False)
    return figure


def main(arguments: list[str] | None = None) -> cj.ModelFit:
    parser = study.parser_for(__doc__, "dynamic_instability", "a folder of tracings", required=True)
    parser.add_argument("--pixel-size", type=float, default=0.16, help="in µm")
    parser.add_argument("--row-time", type=float, default=1.0, help="in s")
    options = study.parsed(parser, arguments)
    cj.enable_float64()
    rows = read_rows(options.data, options.pixel_size, options.row_time)
    times = options.row_time * np.arange(rows.shape[1])
    tips = cj.Experiment(
        model(options.row_time), rows, observe=tip, times=times, summaries=[phases], mechanics=False
    )
    fit = cj.fit_model(tips, FREE, progress=study.tell)
    study.print_parameters(fit)
    print(f"\nFrom {len(rows)} tracings. Regrowth from the seed within a tracing counts as a rescue.")
    study.save(_figure(rows, fit, times), options)
    return fit


if __name__ == "__main__":
    study.run(main)
