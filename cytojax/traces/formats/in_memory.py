"""Points from a DataFrame, an xarray dataset or arrays."""

import sys
from typing import TYPE_CHECKING, Any

import numpy as np

from cytojax.errors import InputError
from cytojax.traces.curves import Rows, numbered
from cytojax.traces.formats import store
from cytojax.traces.limits import damage_reported
from cytojax.traces.notes import Notes, quoted
from cytojax.traces.tables.cells import MISSING
from cytojax.traces.tables.headings import headings_for, renamed, understand
from cytojax.traces.tables.layouts import Labels, Table, choose_layout, rows_of
from cytojax.traces.units import fold, parse_length_unit, parse_time_unit

if TYPE_CHECKING:
    import pandas
    import xarray


_KINDS = "a path, a list of paths, a DataFrame, an xarray dataset, or arrays of points"


def read_object(data: Any, columns: tuple[str, ...] | None, notes: Notes) -> tuple[Rows, str, bool]:
    """The points, a name for their kind, and whether named columns apply."""
    if _is(data, "pandas", "DataFrame"):
        return _from_table(data, columns, notes), "DataFrame", True
    if _is(data, "xarray", "Dataset") or _is(data, "xarray", "DataArray"):
        if data.attrs.get("format") == store.MARK:
            with damage_reported("dataset"):
                return store.read_run(data, notes), store.NAME, False
        return _from_xarray(data), "xarray", False
    if not isinstance(data, list | tuple) and not hasattr(data, "__array__"):
        raise InputError(f"expected {_KINDS}, not a {type(data).__name__}.")
    try:
        if columns:
            import pandas

            return _from_table(pandas.DataFrame(_floats(data, 2)), columns, notes), "array", True
        return _from_arrays(data), "array", False
    except (TypeError, ValueError, IndexError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"these are not arrays of numbers ({error}). Pass {_KINDS}.") from error


def _is(data: Any, module: str, name: str) -> bool:
    """An object of a library that has not been imported cannot be at hand."""
    return module in sys.modules and isinstance(data, getattr(sys.modules[module], name))


def _floats(data: Any, ndim: int) -> np.ndarray:
    if np.iscomplexobj(data):
        raise TypeError("they are complex")
    array: np.ndarray = np.ma.filled(np.ma.asarray(data, dtype=float), np.nan)
    if array.ndim != ndim:
        raise ValueError(f"one has the shape {array.shape}")
    return array


def _from_arrays(data: Any) -> Rows:
    """One curve [point, axis], snapshots [curve, point, axis], or movies [frame, filament, point, axis]."""
    depth = 1 + np.ndim(data[0])
    if depth == 4:
        movie = _floats(data, 4)
        frames, count = movie.shape[:2]
        curves = list(movie.reshape(frames * count, *movie.shape[2:]))
        return _from_curves(
            curves, np.tile(np.arange(count), frames), numbered(count), np.repeat(np.arange(frames), count)
        )
    curves = [_floats(curve, 2) for curve in ([data] if depth == 2 else data)]
    if depth == 2 and curves[0].shape[1] != 2:
        raise InputError(
            f"the array has {curves[0].shape[1]} columns. Name them, as in columns='frame,x,y' or "
            "columns='x,y,z'."
        )
    return _from_curves(curves, np.arange(len(curves)), numbered(len(curves)))


def _from_curves(
    curves: list[np.ndarray],
    filament: np.ndarray,
    names: tuple[str, ...],
    frame: np.ndarray | None = None,
    time: np.ndarray | None = None,
    units: tuple[Any, Any] = (None, None),
) -> Rows:
    for i, curve in enumerate(curves):
        if curve.shape[1] not in (2, 3) or curve.shape[1] != curves[0].shape[1]:
            raise InputError(
                f"curve {i} has the shape {curve.shape}. Give all as [points, 2], or as [points, 3]."
            )
    points = np.concatenate(curves)
    sizes = np.array([len(curve) for curve in curves])
    curve = np.repeat(np.arange(len(curves)), sizes)
    order = np.arange(len(points)) - (np.cumsum(sizes) - sizes)[curve]
    # Rows of NaN after a curve's last point only fill up the array.
    last = np.full(len(curves), -1)
    real = ~np.isnan(points).all(axis=1)
    last[curve[real]] = order[real]
    kept = order <= last[curve]
    curve = curve[kept]
    return Rows(
        points=points[kept],
        length_units=(units[0],) * points.shape[1],
        filament=filament[curve],
        names=names,
        frame=None if frame is None else frame[curve].astype(float),
        time=None if time is None else time[curve],
        time_unit=units[1],
        order=order[kept].astype(float),
    )


def _from_xarray(data: "xarray.Dataset | xarray.DataArray") -> Rows:
    position: Any = data.get("position") if hasattr(data, "data_vars") else data
    if position is None or not {"point", "axis"} <= set(position.dims):
        raise InputError(
            "expected a variable 'position' with the dimensions 'point' and 'axis', as from "
            "Traces.to_xarray(). For any other dataset, pass its to_dataframe()."
        )
    position = position.transpose(..., "point", "axis")
    curves = position.isel(point=0, axis=0, drop=True)

    def per_curve(name: str) -> np.ndarray | None:
        if name not in curves.coords and name not in curves.dims:
            return None
        return curves[name].broadcast_like(curves).transpose(*curves.dims).values.ravel()

    filament, frame, time = map(per_curve, ("filament", "frame", "time"))
    time_unit = None if time is None else curves["time"].attrs.get("units")
    if time is not None and time.dtype.kind in "mM":
        time, time_unit = (time - time.min()) / np.timedelta64(1, "s"), "s"
    if filament is None:
        movie = curves.ndim == 1 and curves.dims[0] in ("frame", "time")
        filament = np.ones(curves.size, dtype=int) if movie else np.arange(curves.size) + 1
    names, index = np.unique_inverse(filament.astype(str))
    unit = position.attrs.get("units")
    return _from_curves(
        list(position.values.astype(float).reshape(-1, *position.shape[-2:])),
        index,
        tuple(map(str, names)),
        frame,
        None if time is None else time.astype(float),
        (
            unit and parse_length_unit(unit, "position's units"),
            time_unit and parse_time_unit(time_unit, "time's units"),
        ),
    )


def _from_table(table: "pandas.DataFrame", columns: tuple[str, ...] | None, notes: Notes) -> Rows:
    # An index such as (filament, frame) holds columns like any other.
    if levels := [n for n in table.index.names if n and n not in table.columns and understand(0, str(n))]:
        table = table.reset_index(levels)
    headings = [" ".join(map(str, h)).strip() if isinstance(h, tuple) else str(h) for h in table.columns]
    if columns:
        own = any(isinstance(heading, str) for heading in table.columns)
        headings = (
            renamed(headings, columns, "the header")
            if own
            else headings_for(columns, len(headings), "the shape")
        )
    for i, heading in enumerate(headings):
        if table.dtypes.iloc[i].kind in "mM" and (column := understand(i, heading)) and column.role == "time":
            headings[i] = "time_s"
    layout = choose_layout(headings, (), "the header", notes)
    if not len(table):
        raise InputError("the table has no rows.")
    numbers = {
        c.position: _numbers(table.iloc[:, c.position], c.role)
        for c in layout.columns
        if c.role != "filament"
    }
    texts = {c.position: _labels(table.iloc[:, c.position]) for c in layout.columns if c.role == "filament"}
    return rows_of(Table(numbers, texts, np.arange(len(table)), "row"), layout, notes)


def _numbers(column: "pandas.Series", role: str) -> np.ndarray:
    import pandas

    if column.dtype.kind in "mM" and role == "time":
        return (column - column.min()).dt.total_seconds().to_numpy(float)
    if column.dtype.kind in "iuf":
        return column.to_numpy(float, na_value=np.nan)
    cells = column.astype(object).astype(str)
    values = pandas.to_numeric(cells, errors="coerce").to_numpy(float, na_value=np.nan)
    for row in np.flatnonzero(np.isnan(values) & column.notna().to_numpy()):
        if fold(cells.iloc[row]) not in MISSING:
            raise InputError(
                f"row {row}: {quoted(cells.iloc[row])} in the {role} column is not a number. Correct it, or "
                "pass the path of the file itself."
            )
    return values


def _labels(column: "pandas.Series") -> Labels:
    index, values = column.factorize()
    texts = [
        f"{value:.0f}" if isinstance(value, float) and value.is_integer() else str(value) for value in values
    ]
    # Missing labels have the index -1.
    return index, (*texts, "") if (index < 0).any() else tuple(texts)
