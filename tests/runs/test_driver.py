"""A stored run is the scene's physics, under the documented names."""

import numpy as np
import pytest
import xarray
from stored_runs import SCENE, differences, run_in

import cytojax as cj
from cytojax.runs import driver
from cytojax.runs.store import store
from cytojax.scenes.load import scene_from_text
from cytojax.simulation.step import run_stretch


def test_xarray_alone_opens_the_store_with_names_units_and_provenance(unbroken):
    results = xarray.open_zarr(unbroken / "run.zarr", chunks=None)
    points = results["rod.points"]
    assert dict(points.sizes) == {"member": 1, "frame": 41, "rod.fiber": 3, "rod.point": 5, "axis": 2}
    assert (points.units, results["rod.tensions"].units, results["time"].units) == ("um", "pN", "s")
    assert results["axis"].values.tolist() == ["x", "y"]
    expected = {
        "scene": SCENE,
        "seed": 5,
        "dim": 2,
        "noise": "plain",
        "cytojax_version": store.package_version(),
    }
    assert expected.items() <= results.attrs.items()
    assert (results["status"].item(), results["steps"].item(), results["frames"].item()) == (1, 132, 41)
    assert xarray.open_zarr(unbroken / "run.zarr", chunks=None, consolidated=False).identical(results)


def test_frames_fall_at_the_start_of_recording_evenly_and_at_the_end(results):
    steps = [7, *(7 + 40 * run + 40 * k // 13 for run in range(3) for k in range(1, 14)), 132]
    assert results["step"][0].values.tolist() == steps
    np.testing.assert_allclose(results["time"][0], 0.01 * np.array(steps))


def test_short_fibers_are_padded_and_keep_their_length(results):
    points = results["rod.points"][0].values
    assert np.isfinite(points).all((0, 3)).sum(1).tolist() == [5, 5, 3]
    assert np.isfinite(results["rod.tensions"][0].values).all(0).sum(1).tolist() == [4, 4, 2]
    lengths = np.nansum(np.linalg.norm(np.diff(points, axis=2), axis=-1), axis=-1)
    np.testing.assert_allclose(lengths, results["rod.length"][0], rtol=1e-9)


def test_the_reports_hold_the_same_states_as_the_frames(unbroken, results):
    rows = np.loadtxt(unbroken / "points.txt", comments="%")[:, 1:3]
    points = results["rod.points"][0, [0, 13, 26, 39]].values.reshape(-1, 2)
    np.testing.assert_allclose(rows, points[np.isfinite(points[:, 0])], atol=1e-10)
    np.testing.assert_allclose(np.loadtxt(unbroken / "last.txt", comments="%")[:, 1:3], rows[-13:], atol=1e-3)


@pytest.mark.slow
def test_the_driver_gives_what_the_library_gives(results):
    import jax

    last = run_stretch(scene_from_text(SCENE, "scene.cym").system(seed=5), jax.random.key(5), 127)[0]
    last = run_stretch(last.set({"rod:rigidity": 30}), jax.random.key(5), 5)[0]
    np.testing.assert_allclose(results["rod.points"][0, -1, :2], last["rod:points"][:2], atol=1e-9)


def test_how_the_run_is_cut_and_when_it_saves_change_no_byte(unbroken, tmp_path, monkeypatch):
    monkeypatch.setattr(driver, "_STRETCH_SECONDS", 0)
    monkeypatch.setattr(driver, "_MOST_WAITING_BYTES", 5000)
    run_in(tmp_path)
    assert differences(tmp_path, unbroken) == []


def test_new_numbers_do_not_compile(results, tmp_path):
    programs, lines = len(driver._stretch._programs), []
    changed = run_in(tmp_path, set={"rod:rigidity": 40, "system:viscosity": 0.2}, progress=lines.append)
    assert len(driver._stretch._programs) == programs
    assert lines and not any("compiling" in line for line in lines)
    assert changed.attrs["set"] == {"rod:rigidity": "40", "system:viscosity": "0.2"}
    assert not changed["rod.points"].equals(results["rod.points"])


def test_the_seed_comes_from_the_option_then_the_scene_then_chance(results, tmp_path):
    unseeded = SCENE.replace("; random_seed = 5", "")
    assert run_in(tmp_path / "given", unseeded, seed=5)["rod.points"].equals(results["rod.points"])
    assert run_in(tmp_path / "other", seed=0).attrs["seed"] == 0
    assert len({run_in(tmp_path / name, unseeded).attrs["seed"] for name in "ab"}) == 2


def test_a_single_run_repeats_any_member_of_a_sweep(tmp_path):
    sweep = {"rod:rigidity": np.array([10, 40]), "system:viscosity": [0.2]}
    results = run_in(tmp_path / "sweep", sweep=sweep, ensemble=2, jobs=1)
    assert results["sweep.rod.rigidity"].values.tolist() == [10, 10, 40, 40]
    assert results["replicate"].values.tolist() == [0, 1, 0, 1]
    assert len(set(results["seed"].values)) == 4
    values = {"rod:rigidity": 40, "system:viscosity": 0.2}
    alone = run_in(tmp_path / "alone", set=values, seed=results["seed"][3].item())
    np.testing.assert_array_equal(alone["rod.points"][0], results["rod.points"][3])
    assert (tmp_path / "sweep/member3/points.txt").read_text() == (tmp_path / "alone/points.txt").read_text()


def test_a_failed_member_is_named_and_the_others_are_kept(tmp_path):
    sweep = {"system:viscosity": [0.1, 1e-30, 0.2]}
    with pytest.raises(
        cj.SimulationError, match=r"1 of 3 members.*\nMember 1 .*viscosity=1e-30.*line 7: Step 1"
    ):
        run_in(tmp_path, sweep=sweep, jobs=1)
    with pytest.warns(cj.CytojaxWarning) as caught:
        results = run_in(tmp_path, resume=True, throw=False)
    assert any("1 of 3 members failed" in str(warning.message) for warning in caught)
    assert results["status"].values.tolist() == [1, 2, 1]
    assert np.isfinite(results["time"]).sum("frame").values.tolist() == [41, 1, 41]
    assert list(results.attrs["failures"]) == ["1"]


def test_advice_is_given_only_with_cause(tmp_path, recwarn):
    run_in(tmp_path / "stiff")
    assert not [warning for warning in recwarn if warning.category is cj.CytojaxWarning]
    run_in(tmp_path / "floppy", set={"rod:rigidity": 0.004, "system:viscosity": 0.001})
    advice = " ".join(str(warning.message) for warning in recwarn)
    assert "Halve its segmentation" in advice and "--noise balanced" in advice
