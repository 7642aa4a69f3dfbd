"""Nothing is replaced unasked, and nothing is written outside the folder."""

import json
import shutil
from pathlib import Path

import pytest
from stored_runs import SCENE, contents, differences, run_in

import cytojax as cj
from cytojax.runs.store import store


def test_a_result_is_replaced_only_when_asked(unbroken, tmp_path):
    run_in(tmp_path, seed=1)
    before = contents(tmp_path)
    with pytest.raises(cj.InputError, match=r"already exists.*--resume.*--overwrite"):
        run_in(tmp_path)
    with pytest.raises(cj.InputError):
        run_in(tmp_path, overwrite=True, set={"rod:rigidity": -1})
    assert contents(tmp_path) == before
    run_in(tmp_path, overwrite=True)
    assert differences(tmp_path, unbroken) == []


@pytest.mark.parametrize("out", ["thesis", "thesis/chapter.txt", "scene.cym", ".", ".."])
@pytest.mark.parametrize("option", ["overwrite", "resume"])
def test_what_is_not_a_store_is_never_touched(tmp_path, out, option):
    Path("thesis").mkdir()
    Path("thesis/chapter.txt").write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(cj.InputError, match=r"not a result|holds the scene"):
        cj.run_scene("scene.cym", out, **{option: True})
    assert contents(tmp_path) == before


def test_default_names_count_up_and_reports_are_added_to():
    Path("scene.cym").write_text(SCENE.replace("append = 0", "append = 1"))
    cj.run_scene("scene.cym")
    once = Path("points.txt").read_text()
    with pytest.warns(cj.CytojaxWarning, match="adds to the end"):
        cj.run_scene("scene.cym")
    cj.run_scene("scene.cym", resume=True)
    assert sorted(map(str, Path().glob("*.zarr"))) == ["scene-2.zarr", "scene.zarr"]
    assert Path("points.txt").read_text() == 2 * once


def test_a_report_replaces_neither_an_older_file_nor_the_scene(tmp_path):
    Path("last.txt").write_text("mine")
    with pytest.raises(cj.InputError, match="would replace it"):
        run_in(tmp_path)
    with pytest.raises(cj.InputError, match="is the scene itself"):
        run_in(tmp_path, SCENE.replace("points.txt", "scene.cym"), overwrite=True)
    assert set(contents(tmp_path)) == {"scene.cym", "last.txt"}


@pytest.mark.parametrize(
    "link, report, members",
    [("points.txt", "points.txt", 1), ("data", "data/points.txt", 1), ("member1", "points.txt", 2)],
)
def test_no_report_goes_through_a_link_that_leaves_the_folder(tmp_path, link, report, members):
    inside, outside = tmp_path / "inside", tmp_path / "outside"
    inside.mkdir()
    outside.mkdir()
    (inside / link).symlink_to(outside / "new.txt" if link == report else outside)
    with pytest.raises(cj.InputError, match="outside the working folder"):
        run_in(inside, SCENE.replace("points.txt", report), ensemble=members, overwrite=True)
    assert not list(outside.iterdir())


def test_a_store_has_one_writer_and_no_links(unbroken, tmp_path):
    shutil.copytree(unbroken, tmp_path, dirs_exist_ok=True)
    with store.claimed(tmp_path / "run.zarr"):
        for option in ("resume", "overwrite"):
            with pytest.raises(cj.InputError, match="Another run is writing"):
                run_in(tmp_path, **{option: True})
    assert differences(tmp_path, unbroken) == []
    (tmp_path / "run.zarr/time/c.0.9").symlink_to(tmp_path)
    with pytest.raises(cj.InputError, match="is a link"):
        run_in(tmp_path, resume=True)


def test_a_newer_format_is_refused(unbroken, tmp_path):
    shutil.copytree(unbroken, tmp_path, dirs_exist_ok=True)
    root = json.loads(Path("run.zarr/zarr.json").read_text())
    root["attributes"]["format_version"] = 2
    Path("run.zarr/zarr.json").write_text(json.dumps(root))
    for use in (lambda: cj.open_results("run.zarr"), lambda: run_in(tmp_path, resume=True)):
        with pytest.raises(cj.InputError, match=r"format version 2.*upgrade"):
            use()


@pytest.mark.parametrize(
    "options, message",
    [
        ({"set": "rod:rigidity=3"}, "values by address"),
        ({"ensemble": 0}, "whole number"),
        ({"ensemble": 10**9}, "Split it up"),
        ({"seed": -1}, "whole number"),
        ({"seed": 2**60}, "less than"),
        ({"jobs": 0}, "whole number"),
        ({"client": "tcp://127.0.0.1:1"}, "Client"),
        ({"resume": True, "overwrite": True}, "only one"),
        ({"sweep": {"rod:rigidity": 3}}, "list of values"),
        ({"sweep": {"rod:rigidity": []}}, "list of values"),
        ({"sweep": {"rod:rigidity": [1, -1]}}, "rigidity"),
        ({"sweep": {"rod:rigidity": [1]}, "set": {"rod:rigidity": 1}}, "both set and swept"),
        ({"sweep": {"system:random_seed": [1, 2]}}, "--ensemble"),
        ({"sweep": {"system:dim": [2, 3]}}, "one dimension"),
        ({"set": {"rod:rigidity": None}}, "text, a number"),
        ({"set": {"rod:rigidty": 1}}, "rigidity"),
    ],
)
def test_bad_options_are_refused_before_anything_is_written(tmp_path, options, message):
    with pytest.raises(cj.InputError, match=message):
        run_in(tmp_path, **options)
    assert [path.name for path in tmp_path.iterdir()] == ["scene.cym"]
