"""However a run is stopped, its frames open and it goes on to the bytes of an unbroken run."""

import errno
import itertools
import json
import os
import random
import subprocess
import time

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from stored_runs import COMMAND, SCENE, differences, run_in, wait_for

import cytojax as cj
from cytojax.runs import driver


def assert_frames_are_a_start_of(path, whole):
    """Gives the number of saved frames."""
    saved = cj.open_results(path)
    count = int(np.isfinite(saved["time"]).sum()) if "time" in saved else 0
    for name in (name for name, array in saved.items() if "frame" in array.dims):
        start = whole[name][tuple(map(slice, saved[name].shape))]
        np.testing.assert_array_equal(saved[name], start, err_msg=name)
    assert saved["frames"].item() <= count
    return count


def run_until_the_disk_is_full(folder, writes, **options):
    """Whether it filled up. The last write leaves half of what it added to its file."""
    count, sizes = itertools.count(), {}

    def fsync(descriptor):
        found, number = os.fstat(descriptor), next(count)
        if number == writes:
            before = sizes.get(found.st_ino, 0) if is_report(found) else 0
            os.ftruncate(descriptor, (before + found.st_size) // 2)
        if number >= writes:
            raise OSError(errno.ENOSPC, "No space left on device")
        sizes[found.st_ino] = found.st_size

    def is_report(found):
        return (folder / "points.txt").exists() and os.path.samestat(found, (folder / "points.txt").stat())

    if (folder / "points.txt").exists():
        sizes[(folder / "points.txt").stat().st_ino] = (folder / "points.txt").stat().st_size
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        patch.setattr(driver, "_MOST_WAITING_BYTES", 8000)
        try:
            run_in(folder, **options)
        except cj.CytojaxError as error:
            assert "No space left" in str(error)
            return True
    return False


@settings(max_examples=8)
@given(st.lists(st.integers(0, 200), min_size=1, max_size=2))
@example([3])
def test_a_disk_that_fills_up_at_any_write_loses_nothing(unbroken, tmp_path_factory, moments):
    folder, whole = tmp_path_factory.mktemp("full"), cj.open_results(unbroken / "run.zarr")
    for writes in moments:
        run_until_the_disk_is_full(folder, writes, resume=True)
        if (folder / "run.zarr").exists():
            assert_frames_are_a_start_of(folder / "run.zarr", whole)
    run_in(folder, resume=True)
    assert differences(folder, unbroken) == []


@pytest.fixture
def interrupted(tmp_path):
    assert run_until_the_disk_is_full(tmp_path, 100)
    assert 0 < cj.open_results(tmp_path / "run.zarr")["steps"].item() < 132
    return tmp_path


@pytest.mark.parametrize(
    "change",
    [{"seed": 6}, {"ensemble": 2}, {"noise": "balanced"}, {"dim": 3}, {"set": {"rod:rigidity": 1}}],
    ids=lambda change: next(iter(change)),
)
def test_other_settings_are_refused(unbroken, change):
    with pytest.raises(cj.InputError, match=f"was begun with {next(iter(change))} ="):
        run_in(unbroken, resume=True, **change)


def test_another_scene_or_version_is_refused(interrupted):
    with pytest.raises(cj.InputError, match="is not the scene that"):
        run_in(interrupted, SCENE.replace("run 5", "run 6"), resume=True)
    root = json.loads((interrupted / "run.zarr/zarr.json").read_text())
    root["attributes"]["cytojax_version"] = "0.0.1"
    (interrupted / "run.zarr/zarr.json").write_text(json.dumps(root))
    with pytest.raises(cj.InputError, match=r"begun with cytojax 0\.0\.1"):
        run_in(interrupted, resume=True)


def test_a_report_that_somebody_added_to_keeps_their_text(interrupted, unbroken):
    with (interrupted / "points.txt").open("a") as file:
        file.write("% my note\n")
    with pytest.warns(cj.CytojaxWarning, match="not as this run left it"):
        run_in(interrupted, resume=True)
    text = (interrupted / "points.txt").read_text()
    assert "% my note\n" in text and text.endswith((unbroken / "points.txt").read_text()[-300:])


@pytest.mark.parametrize(
    "old, new",
    [
        ("cytojax.simulation.system.System", "subprocess.Popen"),
        ("points.txt", "run.sh"),
        ("rod.points", "../x"),
    ],
)
def test_a_checkpoint_names_only_our_classes_and_the_runs_own_files(interrupted, old, new):
    path = interrupted / "run.zarr/progress/0/checkpoint.npz"
    with np.load(path, allow_pickle=False) as file:
        arrays = dict(file)
    arrays["record"] = np.frombuffer(arrays["record"].tobytes().replace(old.encode(), new.encode()), np.uint8)
    np.savez(path, **arrays)
    with pytest.raises(cj.SimulationError, match="is damaged"):
        run_in(interrupted, resume=True)


CHANGING = """\
set simul system { time_step = 0.01; viscosity = 0.1; random_seed = 3 }
set space cell { shape = periodic }
new cell { length = 4, 4 }
set fiber tube { rigidity = 20; segmentation = 0.5; activity = grow; growing_speed = 0.15 }
new 2 tube { length = 1; plus_end = grow }
set hand kinesin {
    binding = 5, 0.05; unbinding = 1, 3; activity = move; unloaded_speed = 0.3; stall_force = 5
}
set single lawn { hand = kinesin; stiffness = 100; activity = fixed }
new 100 lawn
repeat 100 { run 90 system { nb_frames = 3 }; report fiber:point points.txt { precision = 12 } }
"""


@pytest.mark.slow
def test_a_run_that_is_killed_at_several_moments_ends_as_an_unbroken_one(tmp_path):
    whole, killed = tmp_path / "whole", tmp_path / "killed"
    command = [*COMMAND, "run", "scene.cym", "--out", "run.zarr", "--resume"]
    for folder in (whole, killed):
        folder.mkdir()
        (folder / "scene.cym").write_text(CHANGING)
    first = subprocess.run(command, cwd=whole, check=True, capture_output=True, text=True)
    assert first.stderr.count("compiling") > 1, "the fibers must outgrow their arrays on the way"
    results, store = cj.open_results(whole / "run.zarr"), killed / "run.zarr"
    lengths = np.nansum(np.linalg.norm(np.diff(results["tube.points"], axis=3), axis=-1), axis=-1)
    np.testing.assert_allclose(
        lengths, np.broadcast_to(1 + 0.15 * results["time"].values[..., None], lengths.shape), rtol=0.02
    )
    bound = results["lawn.fiber"].values >= 0
    assert bound.any() and (bound == np.isfinite(results["lawn.hands"].values[..., 0])).all()

    def has_frames(count):
        return lambda: json.loads((store / "progress/0/progress.json").read_text())["frames"] >= count

    def shows_more(count):
        """Frames show a moment after they are saved, so a kill waits for both."""

        def has_come():
            arrays = json.loads((store / "zarr.json").read_text())["consolidated_metadata"]["metadata"]
            return has_frames(count)() and "time" in arrays and arrays["time"]["shape"][1] > counts[-1]

        return has_come

    def is_writing():
        return has_frames(160)() and any((store / "tube.points").glob("**/*.partial"))

    delays, counts = random.Random(0), []
    # A write is brief enough to be missed, so it comes last, where it cannot overrun another moment.
    moments = [store.exists, shows_more(1), shows_more(70), shows_more(130), is_writing]
    for moment in moments:
        with subprocess.Popen(command, cwd=killed, stderr=subprocess.DEVNULL) as process:
            wait_for(lambda: moment() or has_frames(230)() or process.poll() is not None)  # noqa: B023
            time.sleep(delays.choice([0, 0.002, 0.02]))
            process.kill()
        counts.append(assert_frames_are_a_start_of(store, results))
    assert counts == sorted(counts) and len({count for count in counts if 0 < count < 301}) >= 3
    last = subprocess.run(command, cwd=killed, check=True, capture_output=True, text=True)
    assert "compiling" not in last.stderr
    assert differences(killed, whole) == []


@pytest.mark.slow
def test_a_run_goes_on_with_another_backend_after_a_warning_and_names_both(tmp_path, monkeypatch, results):
    assert results.attrs["backend"] == "kernels"
    save = driver._Member._save

    def stop_after_saving(self):
        save(self)
        if self._progress.steps:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(driver, "_SAVE_SECONDS", 0)
        patch.setattr(driver, "_WORK_PER_SAVE", 0)
        patch.setattr(driver._Member, "_save", stop_after_saving)
        run_in(tmp_path)
    monkeypatch.setenv("CYTOJAX_BACKEND", "jax")
    with pytest.warns(cj.CytojaxWarning, match="another processor, backend"):
        run_in(tmp_path, resume=True)
    resumed = cj.open_results(tmp_path / "run.zarr")
    assert resumed.attrs["backend"] == "jax, kernels" and resumed["steps"] == results["steps"]
