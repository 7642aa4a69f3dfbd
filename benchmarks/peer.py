"""Run the scenes of benchmarks/scenes in Cytosim and in cytojax, and print a table of docs/validation.md.

    python -m benchmarks.peer [--seeds 16] [SCENE...]

Needs `cytojax`, and Cytosim's `sim2D` and `sim3D`, on PATH. Exits with 1 if a quantity differs by more than
sampling error allows.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy import stats

SCENES = Path(__file__).parent / "scenes"
FALSE_ALARM = 0.05
"""The chance that any quantity is said to differ when the two programs agree."""

Quantities = dict[str, float]


def rows(path: Path, *, named: bool = False) -> np.ndarray:
    """A report's numbers, from all of its blocks."""
    lines = [line.split() for line in path.read_text().splitlines() if line.strip() and line[0] != "%"]
    return np.array([line[named:] for line in lines], float)


def bound_singles(folder: Path) -> float:
    return rows(folder / "singles.txt", named=True)[0, 3]


def spheres(folder: Path) -> Quantities:
    x, y = rows(folder / "spheres.txt")[:, 2:4].T
    return {
        "travel, µm": x.mean() + 8,
        "spread along, µm": x.std(),
        "spread across, µm": y.std(),
        "bound motors": bound_singles(folder),
    }


def solids(folder: Path) -> Quantities:
    return {
        "dumbbells from the hub, µm": np.hypot(*rows(folder / "dumbbells.txt")[:, 2:4].T).mean(),
        "bound motors": bound_singles(folder),
        "rods' mean square travel, µm²": (rows(folder / "rods.txt")[:, 2:4] ** 2).sum(1).mean(),
    }


def nucleation(folder: Path) -> Quantities:
    found: Quantities = {}
    for name, activity in (("capped", "dynamic"), ("two_state", "classic")):
        lengths = rows(folder / f"{name}.txt")[:, 2]
        found |= {f"`{activity}` fibers": len(lengths) / 6, f"`{activity}` mean length, µm": lengths.mean()}
    return found


def gliding3d(folder: Path) -> Quantities:
    start, end = (
        table[table[:, 1].argsort()] for table in (rows(folder / "start.txt"), rows(folder / "end.txt"))
    )
    return {
        "speed, µm/s": -((end[:, 3:6] - start[:, 3:6]) * start[:, 6:9]).sum(1).mean() / 2,
        "height, nm": 1000 * (end[:, 5].mean() + 0.05),
        "bound motors": bound_singles(folder),
        "force on a motor, pN": rows(folder / "forces.txt", named=True)[0, 0],
    }


def rest_length(folder: Path) -> Quantities:
    fibers, couples, forces = (
        rows(folder / "fibers.txt"),
        *(rows(folder / f"{name}.txt", named=True) for name in ("couples", "forces")),
    )
    return {
        "sliding, µm": -(fibers[:, 3] * fibers[:, 5]).mean(),
        "bridging motors": couples[0, 5],
        "bridging spacers": couples[1, 5],
        "force in a motor, pN": forces[0, 1],
        "force in a spacer, pN": forces[1, 1],
    }


MEASURES = {measure.__name__: measure for measure in (spheres, solids, nucleation, gliding3d, rest_length)}


def measured(name: str, options: list[str] | None) -> list[Quantities]:
    """Of each member of an ensemble of cytojax. With no options, of one run of Cytosim, with a new seed."""
    text = (SCENES / f"{name}.cym").read_text()
    peer = "sim3D" if "dim = 3" in text else "sim2D"
    command = [peer, "scene.cym"] if options is None else ["cytojax", "run", "scene.cym", *options]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "scene.cym").write_text(text)
        environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
        done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
        try:
            return [MEASURES[name](each) for each in sorted(Path(folder).glob("member*")) or [Path(folder)]]
        except OSError:
            sys.exit(f"{command[0]} wrote no report for {name}:\n{done.stdout}{done.stderr}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("scenes", nargs="*", default=list(MEASURES))
    parser.add_argument("--seeds", type=int, default=16)
    arguments = parser.parse_args()
    print("| scene | quantity | Cytosim | cytojax | difference / error |\n|---|---|---|---|---|")
    chances = []
    for name in arguments.scenes:
        theirs = [run for _ in range(arguments.seeds) for run in measured(name, None)]
        ours = measured(name, ["--strict", "--seed", "1", "--ensemble", str(arguments.seeds), "--jobs", "1"])
        for quantity in ours[0]:
            samples = [[run[quantity] for run in runs] for runs in (theirs, ours)]
            test = stats.ttest_ind(*samples[::-1], equal_var=False)
            cells = " | ".join(f"{np.mean(sample):.4g} ± {stats.sem(sample):.2g}" for sample in samples)
            print(f"| `{name}` | {quantity} | {cells} | {test.statistic:+.1f} |", flush=True)
            chances.append(test.pvalue)
    agree = min(chances) > FALSE_ALARM / len(chances)
    print(
        f"Least p of {len(chances)} Welch tests: {min(chances):.3g}. They {'agree' if agree else 'differ'}."
    )
    sys.exit(not agree)


if __name__ == "__main__":
    main()
