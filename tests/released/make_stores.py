"""Run each scene here with the released cytojax, stop it midway, and pack the store as NAME.zip.

    mkdir released && git archive e4525c2 cytojax | tar -x -C released
    PYTHONPATH=released python tests/released/make_stores.py

Beside the store, each archive holds `read.npz`: every variable as the release's `open_results` gave it.
"""

import contextlib
import sys
import tempfile
import zipfile
from pathlib import Path

import numpy as np

import cytojax as cj

HERE = Path(__file__).resolve().parent
STOP = 4  # steps


def save_and_stop(running):
    if running._progress.steps == STOP:
        running._save()
        raise KeyboardInterrupt


def pack(scene):
    with contextlib.suppress(KeyboardInterrupt):
        cj.run_scene(scene, "run.zarr")
    results = cj.open_results("run.zarr")
    np.savez("read.npz", **{name: np.array(v.values.tolist()) for name, v in results.variables.items()})
    with zipfile.ZipFile(scene.with_suffix(".zip"), "w") as archive:
        for path in sorted(path for path in Path().rglob("*") if path.is_file()):
            archive.writestr(zipfile.ZipInfo(path.as_posix()), path.read_bytes(), zipfile.ZIP_DEFLATED, 9)


if __name__ == "__main__":
    # The release has no public way to stop at a chosen step.
    sys.modules["cytojax.runs.member"]._Member._save_if_due = save_and_stop
    for name in sys.argv[1:] or [path.stem for path in sorted(HERE.glob("*.cym"))]:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            pack(HERE / f"{name}.cym")
