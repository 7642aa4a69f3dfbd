"""Run scenes in Cytosim and in cytojax by turns, and print the figures of docs/speed.md.

    python -m benchmarks.speed [--rounds 3] [--table-only] SCENE...

Each scene must end in one line `run STEPS system`. Needs Linux, an idle machine, and both programs on PATH.
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.commands import CORES, REPORT, run

_RUN = re.compile(r"(?m)^run (\d+) system.*")


def _spread(ratios: np.ndarray) -> str:
    return f"{np.median(ratios):.2f} ({ratios.min():.2f} to {ratios.max():.2f})"


def _on_one_core(benchmark: str, *arguments: str) -> str:
    command = ["taskset", "-c", str(CORES[0]), sys.executable, "-m", f"benchmarks.{benchmark}", *arguments]
    return subprocess.check_output(command, env=os.environ | {"PJRT_NPROC": "1"}, text=True).strip()


def row(path: Path, rounds: int) -> str:
    """A step's time is that of a long run less a short one, so that starting up cancels."""
    scene = path.read_text()
    if len(found := _RUN.findall(scene)) != 1:
        raise SystemExit(f"{path} must have exactly one line `run STEPS system`.")
    counts = int(found[0]) // 20, int(found[0])
    short, long = (_RUN.sub(f"run {steps} system {{ nb_frames = 0 }}\n{REPORT}", scene) for steps in counts)
    first = run(long, peer=False, options=("--seed", "1"))

    def timed(text: str, peer: bool, copies: int) -> tuple[float, int]:
        return run(text, peer=peer, copies=copies, options=("--seed", "1"))[:2]

    # An ensemble's other members may need larger arrays, and so more compiling.
    timed(long, False, len(CORES))
    cases = [(text, peer, n) for n in (1, len(CORES)) for peer in (True, False) for text in (short, long)]
    table = np.array([[timed(*case) for case in cases] for _ in range(rounds)]).reshape(rounds, 2, 2, 2, 2)
    seconds, peaks = np.moveaxis(table, -1, 0)  # round, cores, program, length
    step = np.diff(seconds)[..., 0] / (counts[1] - counts[0])
    cells = [
        f"`{path.stem}`",
        " / ".join(f"{1000 * time:.3g}" for time in np.median(step[:, 0], axis=0)),
        *map(_spread, (step[..., 0] / step[..., 1]).T),
        f"{np.median(len(CORES) * step[:, 0, 1] / step[:, 1, 1]):.2f}",
        f"{first.seconds - np.median(seconds[:, 0, 1, 1]):.0f}",
        " / ".join(f"{peak / 1e6:.0f}" for peak in peaks[:, 0, :, 1].max(0)),
        _on_one_core("scene_gradient", str(path)),
    ]
    return f"| {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("scenes", nargs="+", type=Path)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--table-only", action="store_true", help="skip growth and equal accuracy")
    arguments = parser.parse_args()
    print(
        "| scene | ms a step, Cytosim / cytojax | speed over Cytosim's, one core | all cores "
        "| all cores over one | compiling, s | peak MB, Cytosim / cytojax | gradient over run |"
    )
    print("|---" * 8 + "|")
    for path in arguments.scenes:
        with tempfile.TemporaryDirectory() as cache:
            os.environ["CYTOJAX_CACHE_DIR"] = cache
            print(row(path, arguments.rounds), flush=True)
    if not arguments.table_only:
        for benchmark in ("scaling", "equal_accuracy"):
            print(f"\n{_on_one_core(benchmark)}", flush=True)


if __name__ == "__main__":
    main()
