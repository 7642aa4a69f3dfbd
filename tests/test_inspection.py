import json

import pandas
import pytest
from traces import samples

import cytojax
from cytojax.cli.app import main


def test_python_gets_what_the_command_prints(tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "500")
    (path := tmp_path / "snakes.txt").write_text(samples.jfilament())
    found = cytojax.inspect_traces(path, pixel_size="125nm")
    printed = []
    for options in ([], ["--json"]):
        with pytest.raises(SystemExit):
            main(["inspect", str(path), "--pixel-size", "125nm", *options])
        printed.append(capsys.readouterr().out)
    assert repr(found).split() == ["Inspection", *printed[0].split()]
    assert found.to_dict() == json.loads(printed[1])
    assert "--frame-interval" in found.to_dict()["needs"][0]


def test_a_table_in_memory_needs_no_calibration():
    found = cytojax.inspect_traces(pandas.DataFrame({"x": [0, 1, 2, 3], "y": [0, 1, 2, 3], "<i>": 1}))
    assert found.to_dict()["length_unit"] == "pixels"
    assert found.plot().axes[0].get_xlabel() == "x (pixels)"
    assert "&lt;i&gt;" in found._repr_html_()
    found.to_dict()["needs"].clear()
    assert found.to_dict()["needs"]


@pytest.mark.parametrize("name", ["pixel_size", "frame_interval", "length_unit", "time_unit", "columns"])
def test_a_bad_setting_is_named_as_it_was_given(name, capsys):
    with pytest.raises(cytojax.InputError, match=f"^{name}: "):
        cytojax.inspect_traces("absent.csv", **{name: "much"})
    flag = "--" + name.replace("_", "-")
    with pytest.raises(SystemExit):
        main(["inspect", "absent.csv", flag, "much"])
    assert f"{flag}: " in capsys.readouterr().err
