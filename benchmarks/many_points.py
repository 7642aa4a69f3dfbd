"""The CPU time and peak memory of `cytojax fit` on simulated traces of up to ten million points.

    python -m benchmarks.many_points [--points N ...] [movies] [snapshots]

Each figure is that of one process, from its start to its JSON, reading a CSV file. Needs Linux.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

from cytojax.traces.traces import Traces
from fitting.synthetic import Experiment, record

ACTIN = Experiment(filaments=12, frames=200)
_BATCH_CHAINS, _CHAIN_POINTS, _RODS = 1000, 50, 10


def movies(seed: int) -> Traces:
    """Actin filaments of about 21 points, in 200 frames each."""
    return record(ACTIN, seed)


def snapshots(seed: int) -> Traces:
    """Actin filaments of 50 points, each seen once."""
    rng, rod = np.random.default_rng(seed), ACTIN.spacing / _RODS
    turns = rng.normal(0, np.sqrt(rod / ACTIN.persistence_length), (_BATCH_CHAINS, _CHAIN_POINTS * _RODS))
    chains = (rod * np.exp(1j * turns.cumsum(axis=1))).cumsum(axis=1)[:, ::_RODS]
    points = np.stack([chains.real, chains.imag], axis=2)
    return Traces.from_curves(points + rng.normal(0, ACTIN.noise, points.shape))


def write(path: Path, simulate: Callable[[int], Traces], points: int) -> int:
    """At least this many points, in batches that each have their own seed. Gives the exact number."""
    written, seed = 0, 0
    with path.open("w") as file:
        while written < points:
            table = simulate(seed).to_pandas().drop(columns="point").round(4)
            table["filament"] = table["filament"].cat.rename_categories(f"{seed}-{{}}".format)
            table.to_csv(file, header=not seed, index=False)
            written, seed = written + len(table), seed + 1
    return written


def measure(path: Path) -> tuple[float, float, float]:
    """The fit's CPU seconds and peak bytes, and its persistence length over the truth."""
    output = path.with_suffix(".json")
    with output.open("w") as file:
        command = [sys.executable, "-m", "cytojax", "fit", str(path), "--temperature", "25C", "--json"]
        # Idle BLAS threads spin, which would count as CPU time.
        process = subprocess.Popen(command, stdout=file, env=os.environ | {"OPENBLAS_NUM_THREADS": "1"})
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"The fit of {path} failed.")
    estimate = json.loads(output.read_text())["persistence_length"]["estimate"]
    return usage.ru_utime + usage.ru_stime, 1024 * usage.ru_maxrss, estimate / ACTIN.persistence_length


def main() -> None:
    kinds = {"movies": movies, "snapshots": snapshots}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("kinds", nargs="*", help=f"any of {', '.join(kinds)}")
    parser.add_argument("--points", type=float, nargs="+", default=[1e6, 1e7])
    options = parser.parse_args()
    if not set(options.kinds) <= set(kinds):
        parser.error(f"the kinds are {', '.join(kinds)}")
    print(f"{'traces':10}{'points':>12}{'CPU s':>8}{'µs a point':>12}{'peak GB':>9}{'fit / truth':>13}")
    for kind in options.kinds or kinds:
        for wanted in options.points:
            with tempfile.TemporaryDirectory() as folder:
                path = Path(folder, "traces.csv")
                points = write(path, kinds[kind], int(wanted))
                seconds, peak, ratio = measure(path)
            cost = f"{seconds:8.0f}{1e6 * seconds / points:12.1f}{peak / 1e9:9.2f}"
            print(f"{kind:10}{points:12,}{cost}{ratio:13.3f}", flush=True)


if __name__ == "__main__":
    main()
