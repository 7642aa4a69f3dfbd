import json

import pytest
from traces import samples

from cytojax.cli.app import main


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "200")

    def status_and_output(line, content=""):
        (tmp_path / "t.dat").write_bytes(content if isinstance(content, bytes) else content.encode())
        with pytest.raises(SystemExit) as stop:
            main(line.split())
        return (stop.value.code, *capsys.readouterr())

    return status_and_output


@pytest.mark.parametrize("name", [*samples.TEXT_SAMPLES, "ImageJ ROI"])
def test_each_format_is_named_and_counted(run, name):
    sample = samples.SAMPLES[name]
    units = {"pixel_size": "um", "frame_interval": "s"}
    options = " ".join(f"--{k.replace('_', '-')} {v}{units.get(k, '')}" for k, v in sample.settings.items())
    summary = json.loads(run(f"inspect t.dat --json {options}", sample.make())[1])
    frames = len(sample.microns)
    assert [summary[key] for key in ("format", "filaments", "frames", "curves")] == [
        name,
        2,
        frames,
        2 * frames,
    ]
    assert (summary["length_unit"], summary["excluded"], summary["needs"]) == ("µm", [], [])
    assert summary["interval"] == (samples.INTERVAL if frames > 1 else None)


def test_without_calibration_lengths_are_in_pixels(run):
    rows = "#", "0", (1, 0, 0, 0, 0), (1, 1, 3, 4, 0), (4, 0, 0, 0, 0), (4, 1, 4, 3, 0)
    snakes = samples.lines(*rows, "#", "1", *rows[2:4], separator="\t")
    summary = json.loads(run("inspect t.dat --json", snakes)[1])
    assert (summary["median_length"], summary["length_unit"], summary["interval"]) == (5, "pixels", None)
    assert (summary["dropped_frames"], len(summary["needs"]), summary["not_fitted"][0]["count"]) == (2, 2, 2)
    assert [(row["count"], row["reason"]) for row in summary["excluded"]] == [(1, "that are closed loops")]
    status, out, _ = run("inspect t.dat", snakes)
    assert status == 0 and "5.00 pixels" in out and "closed loops" in out and "--pixel-size" in out


def test_names_are_shown_as_text(run):
    assert r"'[red]\x1b'" in run("inspect t.dat", samples.tidy() + "[red]\x1b,0,0,1,1\n")[1]


@pytest.mark.parametrize(
    "content", [samples.tsoax(), samples.trackmate(), "x,y,z\n0,0,0\n1,2,3\n"], ids=range(3)
)
def test_the_plot_overwrites_nothing(run, tmp_path, content):
    assert run("inspect t.dat --plot t.svg", content)[0] == 0
    assert b"<svg" in (tmp_path / "t.svg").read_bytes()
    status, out, err = run("inspect t.dat --plot t.svg", content)
    assert (status, out) == (1, "") and "--overwrite" in err


def test_tracks_of_points_have_no_length_and_no_rigidity(run):
    assert json.loads(run("inspect t.dat --json", samples.trackmate())[1])["median_length"] is None
    status, _, err = run("fit t.dat", samples.trackmate())
    assert status == 1 and "tracks of single points" in err


BEATING = "beating_microtubule.csv --columns frame,x,y --pixel-size 106nm --frame-interval 10s"


@pytest.mark.parametrize(
    ("options", "counts", "length", "unit"),
    [
        ("easyworm_52nm.mat", [33, 1, 33], 0.93, "µm"),
        ("tsoax_actin.txt", [47, 602, 1323], 35, "pixels"),
        (BEATING, [1, 42, 42], 17.8, "µm"),
        ("ridge_septin.csv --length-unit um", [253, 1, 253], 0.78, "µm"),
        ("ridge_septin.csv", [253, 1, 253], 0.78, "unknown"),
        ("imagej/line.roi", [1, 1, 1], 6985, "pixels"),
        ("imagej/ijzip.zip", [2, 1, 2], 491, "pixels"),
    ],
)
def test_public_files(run, shared_traces, tmp_path, options, counts, length, unit):
    (tmp_path / "public").symlink_to(shared_traces / "public")
    summary = json.loads(run(f"inspect public/{options} --json")[1])
    assert [summary[key] for key in ("filaments", "frames", "curves")] == counts
    assert (summary["median_length"], summary["length_unit"]) == (pytest.approx(length, rel=0.015), unit)


def test_the_beating_microtubule_is_not_thermal(run, shared_traces, tmp_path):
    (tmp_path / "public").symlink_to(shared_traces / "public")
    status, _, err = run(f"fit public/{BEATING}")
    assert status == 0 and "do not look thermal" in err
