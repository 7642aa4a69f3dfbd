"""The cost of sampling actin's equilibrium in Cytosim and in cytojax, each at its longest accurate step.

Accurate means a persistence length between neighbouring segments within 7% of the truth, and no failure in
the timed runs. Needs Linux, an idle machine, and both programs on PATH.
"""

import numpy as np

from benchmarks.commands import REPORT, RunFailed, run

TIME_STEPS = 1.0, 0.5, 0.25, 0.1, 0.02, 0.002, 0.001, 0.0005, 0.0002, 0.0001
FIBERS, POINTS, SETTLING_FRAMES, FRAMES = 128, 21, 5, 10  # frames are a second apart
TRUTH, ALLOWED = 0.075 / 0.0042, 0.07


def scene(time_step: float, commands: str) -> str:
    return f"""set simul system {{ dim = 2; time_step = {time_step}; viscosity = 0.01; random_seed = 1 }}
set space cell {{ shape = circle }}
new cell {{ radius = 50 }}
set fiber actin {{ rigidity = 0.075; segmentation = 0.5 }}
new {FIBERS} actin {{ length = 10 }}
{commands}
"""


def persistence_over_truth(time_step: float, peer: bool) -> float:
    commands = f"repeat {FRAMES} {{ run {round(1 / time_step)} system {{ nb_frames = 0 }}; {REPORT} }}"
    rows = run(scene(time_step, commands), peer=peer, options=("--noise", "balanced")).points
    segments = np.diff(rows[:, 1:3].reshape(FRAMES, FIBERS, POINTS, 2)[SETTLING_FRAMES:], axis=2)
    cosine = (segments[:, :, 1:] * segments[:, :, :-1]).sum(-1).mean() / 0.5**2
    return -0.25 / np.log(cosine) / TRUTH


def seconds_per_step(time_step: float, peer: bool) -> float:
    def seconds(steps: int) -> float:
        text = scene(time_step, f"run {steps} system {{ nb_frames = 0 }}\n{REPORT}")
        return min(run(text, peer=peer, options=("--noise", "balanced")).seconds for _ in range(2))

    return (seconds(2100) - seconds(100)) / 2000


def cost_of_a_second(name: str, peer: bool) -> float:
    for time_step in TIME_STEPS:
        label = f"{name} at {1000 * time_step:g} ms"
        try:
            ratio = persistence_over_truth(time_step, peer)
            print(f"{label}: {ratio:.3f} of the truth", flush=True)
            if abs(ratio - 1) < ALLOWED:
                return seconds_per_step(time_step, peer) / time_step
        except RunFailed as failure:
            print(f"{label} failed: {str(failure).splitlines()[-1]}", flush=True)
    raise SystemExit(f"{name} is accurate at none of the time steps.")


def main() -> None:
    ours, theirs = cost_of_a_second("cytojax", False), cost_of_a_second("Cytosim", True)
    print(f"A simulated second takes {ours:.3g} s, against {theirs:.3g} s: {theirs / ours:.0f}x faster.")


if __name__ == "__main__":
    main()
