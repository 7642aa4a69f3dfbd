"""Tables, datasets and arrays in, and out again."""

import csv
import io

import numpy as np
import openpyxl
import pandas
import pytest
import xarray
from hypothesis import given
from hypothesis import strategies as st
from traces import samples
from traces.samples import IN_PIXELS, INTERVAL, MICRONS, MOVIE, assert_holds

from cytojax.errors import InputError
from cytojax.traces.read import read_traces
from cytojax.traces.tables.spreadsheets import guarded, unguarded
from cytojax.traces.traces import Traces

TABLE = pandas.read_csv(io.StringIO(samples.tidy()))
CLOCK = pandas.Timestamp("2024-05-02") + pandas.to_timedelta(TABLE["time_s"], unit="s")
ARRAY = np.loadtxt(io.StringIO(samples.headerless()), delimiter=",")
GRID = xarray.DataArray(MOVIE, dims=("frame", "filament", "point", "axis"))
OBJECTS = {
    "table": (TABLE, {}),
    "indexed": (TABLE.set_index(["filament", "frame"]), {}),
    "nullable": (TABLE.convert_dtypes(), {}),
    "text": (TABLE.astype(str), {}),
    "clock": (TABLE.drop(columns="time_s").assign(time=CLOCK), {}),
    "other names": (TABLE.set_axis(list("abcde"), axis=1), {"columns": "filament,frame,time_s,x_um,y_um"}),
    "pairs": (pandas.read_csv(io.StringIO(samples.column_pairs())), {"frame_interval": INTERVAL}),
    "array": (ARRAY, IN_PIXELS | {"columns": "filament,frame,x,y"}),
    "movie": (MOVIE, IN_PIXELS),
    "grid": (GRID.transpose("axis", "filament", ...), IN_PIXELS),
}


@pytest.mark.parametrize("name", OBJECTS)
def test_objects_give_the_same_curves(name):
    data, settings = OBJECTS[name]
    assert_holds(read_traces(data, **settings))


def test_lists_of_curves_are_snapshots_and_may_be_padded():
    padded = np.pad(MICRONS[0], ((0, 0), (0, 2), (0, 0)), constant_values=np.nan)
    for data in (MICRONS[0], [padded[0], MICRONS[0, 1]], MICRONS[0].tolist(), np.ma.masked_invalid(padded)):
        traces = read_traces(data, length_unit="um")
        assert_holds(traces, MICRONS[:1])
        assert traces.notes == ()


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (MICRONS[0], "--length-unit"),
        (ARRAY, "4 columns. Name them"),
        (TABLE.drop(columns="y_um"), "no columns are named x and y"),
        (TABLE.assign(x_um="wide"), "row 0: 'wide' in the x column"),
        (TABLE.assign(x_um=np.inf), "row 0: a coordinate is infinite"),
        (TABLE.assign(filament=None), "row 0: the filament cell is empty"),
        (TABLE[:0], "no rows"),
        (xarray.Dataset(), "variable 'position'"),
        (MOVIE.swapaxes(2, 3), "shape"),
        (MICRONS[0] * 1j, "complex"),
        ([], "not arrays of numbers"),
        ([np.eye(2), "a.csv"], "not arrays of numbers"),
        (None, "expected a path"),
    ],
    ids=range(13),
)
def test_faults_are_named(data, cause):
    with pytest.raises(InputError, match=cause):
        read_traces(data)


NAMES = ["=1+1", "+1", "-a", "@SUM(A1)", "#1", "%a", "'=b", 'a,"b";=c', "1E5", "SEPT2", "細胞"]


def made_up(names, frames, dim):
    rng = np.random.default_rng(0)
    curves = [
        9.0 * i + rng.uniform(1, 2, (4 + i % 3, dim)).cumsum(0).round(6)
        for i in range(len(names))
        for _ in range(frames)
    ]
    time = np.tile(0.25 * np.arange(frames), len(names))
    return Traces.from_curves(curves, filament=np.repeat(names, frames), time=time if frames > 1 else None)


def by_name(traces):
    times = [None] * len(traces) if traces.time is None else traces.time
    return {
        (traces.names[f], t): traces.curve(i).round(12).tolist()
        for i, (f, t) in enumerate(zip(traces.filament, times, strict=True))
    }


@pytest.mark.parametrize(("frames", "dim"), [(1, 2), (3, 3)])
@pytest.mark.parametrize("way", ["pandas", "xarray", ".csv", ".tsv", ".xlsx"])
def test_there_and_back(tmp_path, way, frames, dim):
    traces = made_up(NAMES, frames, dim)
    if way.startswith("."):
        traces.save(data := tmp_path / f"traces{way}")
    else:
        data = getattr(traces, f"to_{way}")()
    assert by_name(read_traces(data)) == by_name(traces)


def test_names_stay_text_in_spreadsheets(tmp_path):
    traces = made_up(NAMES, 1, 2)
    traces.save(tmp_path / "a.csv"), traces.save(tmp_path / "a.xlsx")
    rows = csv.reader((tmp_path / "a.csv").read_text(encoding="utf-8").splitlines())
    assert not [row for row in rows if row[0].startswith(tuple("=+-@"))]
    cells = openpyxl.load_workbook(tmp_path / "a.xlsx").active["A"][1:]
    assert {(cell.value, cell.data_type) for cell in cells} == {(name, "s") for name in NAMES}


@given(st.text("'=+-@# \ta", max_size=4))
def test_guarding_text_can_be_undone(text):
    assert unguarded(guarded(text)) == text
    assert not guarded(text).lstrip(" ").startswith(tuple("=+-@\t"))


def test_saving_overwrites_nothing_unasked(tmp_path):
    (path := tmp_path / "a.csv").write_text("old")
    with pytest.raises(InputError, match="already exists"):
        read_traces(TABLE).save(path)
    assert path.read_text() == "old"
    read_traces(TABLE).save(path, overwrite=True)
    assert_holds(read_traces(path))
