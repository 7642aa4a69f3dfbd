"""One small scene, so that the tests of runs share a compiled step, and ways to compare what it leaves."""

import contextlib
import sys
import time

import cytojax as cj

COMMAND = [sys.executable, "-m", "cytojax"]
SCENE = """\
set simul system { time_step = 0.01; viscosity = 0.1; random_seed = 5 }
set space cell { shape = circle }
new cell { radius = 4 }
set fiber rod { rigidity = 20; segmentation = 0.5 }
new 2 rod { length = 2 }
new rod { length = 1 }
run 7 system { nb_frames = 0 }
report fiber:point points.txt { precision = 12 }
repeat 3 {
    run 40 system { nb_frames = 13 }
    report fiber:point points.txt { precision = 12 }
    report fiber:point last.txt { append = 0 }
}
change rod { rigidity = 30 }
run 5 system { nb_frames = 0 }
"""


def run_in(folder, scene=SCENE, **options):
    folder.mkdir(exist_ok=True)
    (folder / "scene.cym").write_text(scene)
    return cj.run_scene(folder / "scene.cym", folder / "run.zarr", report_folder=folder, **options)


def contents(folder):
    """The bytes of every file: the scene, the reports and all of the store."""
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def differences(folder, other):
    first, second = contents(folder), contents(other)
    return sorted(name for name in first | second if first.get(name) != second.get(name))


def wait_for(condition, seconds=300):
    """The limit only keeps a broken test from hanging."""
    stop = time.monotonic() + seconds
    while time.monotonic() < stop:
        with contextlib.suppress(FileNotFoundError):
            if found := condition():
                return found
        time.sleep(0.005)
    raise TimeoutError
