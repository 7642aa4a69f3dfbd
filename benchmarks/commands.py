"""Running a scene's text with the `cytojax` command or with Cytosim's `sim2D` and `sim3D`, all on PATH."""

import os
import re
import subprocess
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

CORES = sorted(os.sched_getaffinity(0))
REPORT = "report fiber:point points.txt { precision = 7 }"


class RunFailed(SystemExit):
    """Ends a benchmark with the program's last words, unless the benchmark expects failures."""


class Outcome(NamedTuple):
    seconds: float
    peak_bytes: int  # of the largest process
    points: np.ndarray  # the rows of one copy's REPORT


def run(text: str, *, peer: bool, copies: int = 1, options: tuple[str, ...] = ()) -> Outcome:
    """`copies` at once on as many cores: a process of Cytosim for each, or one ensemble of cytojax."""
    simulator = "sim3D" if re.search(r"\bdim\s*=\s*3", text) else "sim2D"
    ours = ["cytojax", "run", "scene.cym", "--ensemble", str(copies), *options]
    pinned = ["taskset", "-c", ",".join(map(str, CORES[:copies]))]
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    with tempfile.TemporaryDirectory() as root, tempfile.TemporaryFile("w+") as log:
        folders = [Path(root, str(number)) for number in range(copies if peer else 1)]
        for folder in folders:
            folder.mkdir()
            (folder / "scene.cym").write_text(text)
        command, start = pinned + ([simulator, "scene.cym"] if peer else ours), time.perf_counter()
        processes = [
            subprocess.Popen(command, cwd=f, env=environment, stdout=log, stderr=log) for f in folders
        ]
        usages = [os.wait4(process.pid, 0)[2] for process in processes]
        seconds, reports = time.perf_counter() - start, sorted(Path(root).rglob("points.txt"))
        # Cytosim exits with 0 even when it fails.
        if len(reports) < copies:
            log.seek(0)
            raise RunFailed(f"{' '.join(command)} wrote no report:\n{log.read()[-2000:]}")
        peak = 1024 * max(usage.ru_maxrss for usage in usages)
        return Outcome(seconds, peak, np.loadtxt(reports[0], comments="%"))
