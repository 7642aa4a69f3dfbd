"""What `export_results` writes of bodies, bound hands and periodic space, and what it says is missing."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import cytojax as cj

RELEASED = Path(__file__).parents[2] / "released"


def agents_of(scene):
    """The store, and the name, centre, radius and points of each agent of its last frame, in µm."""
    shutil.unpack_archive(RELEASED / f"{scene}.zip")
    with pytest.warns(cj.CytojaxWarning, match="did not reach the end"):
        file = json.loads(cj.export_results("run.zarr", "run.simularium").read_text())
    info, data, agents = file["trajectoryInfo"], file["spatialData"]["bundleData"][-1]["data"], []
    while data:
        values = info["spatialUnits"]["magnitude"] * np.array(data[: 11 + data[10]])
        agents.append((info["typeMapping"][str(data[2])]["name"], values[3:6], values[9], values[11:]))
        data = data[len(values) :]
    return cj.open_results("run.zarr").isel(member=0, frame=-1), agents


def test_a_ball_has_its_place_and_its_radius():
    results, agents = agents_of("bodies")
    _, centre, radius, _ = next(agent for agent in agents if agent[0] == "globe")
    np.testing.assert_allclose([*centre, radius], [*results["globe.points"][0, 0].values, 0.5], atol=1e-5)


def test_bound_hands_and_the_middles_of_fibers_lie_in_the_periodic_cell():
    results, agents = agents_of("molecules")
    bound = sum(int((array >= 0).sum()) for array in results.values() if array.attrs.get("key") == "fiber")
    assert sum(not len(points) for *_, points in agents) == bound > 0
    for _, centre, _, points in agents:
        assert np.abs(points.reshape(-1, 3).mean(0) if len(points) else centre).max() <= 1.5


def test_a_csv_of_several_kinds_of_fibers_says_so_and_one_kind_can_be_chosen():
    shutil.unpack_archive(RELEASED / "molecules.zip")
    with pytest.warns(cj.CytojaxWarning) as caught:
        cj.export_results("run.zarr")
        one = cj.export_results(cj.open_results("run.zarr"), "rod.csv", fibers="rod")
    assert sum("mixes capped, classic, growing, rod" in str(each.message) for each in caught) == 1
    assert {line.split(",")[0] for line in one.read_text().splitlines()} == {"filament", "rod/1", "rod/2"}


@pytest.mark.parametrize(
    "options, message",
    [({"every": 0}, "whole number"), ({"member": -1}, "whole number"), ({"member": 1}, "members 0 to 0")],
)
def test_bad_options_are_refused(results, options, message):
    with pytest.raises(cj.InputError, match=message):
        cj.export_results(results, "run.csv", **options)
    with pytest.raises(cj.InputError, match="with its members and its frames"):
        cj.export_results(results.isel(member=0), "run.csv")
    assert not Path("run.csv").exists()


@pytest.mark.parametrize("show", [cj.export_results, cj.render])
def test_a_dataset_that_is_not_all_of_a_run_is_refused(results, show):
    for piece in (results[["rod.points"]], results.sel(axis="x"), results.drop_attrs()):
        with pytest.raises(cj.InputError, match="open_results"):
            show(piece)
