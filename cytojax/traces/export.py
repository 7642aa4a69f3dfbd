"""Traces as a pandas table, an xarray dataset or a file, each of which `read_traces` reads back."""

import csv
import io
import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

import numpy as np

from cytojax.errors import InputError
from cytojax.traces.spreadsheet_text import guarded

if TYPE_CHECKING:
    import pandas
    import xarray

    from cytojax.traces.traces import Traces

_SEPARATORS = {".csv": ",", ".tsv": "\t"}
_MOST_SHEET_ROWS = 2**20 - 1
_NOT_IN_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def _places(traces: "Traces") -> tuple[np.ndarray, np.ndarray]:
    """Each point's curve, and its place along that curve."""
    curve = np.repeat(np.arange(len(traces)), np.diff(traces.offsets))
    return curve, np.arange(len(curve)) - traces.offsets[curve]


def to_pandas(traces: "Traces") -> "pandas.DataFrame":
    import pandas

    curve, point = _places(traces)
    return pandas.DataFrame(
        {
            "filament": pandas.Categorical.from_codes(traces.filament[curve], pandas.Index(traces.names)),
            "frame": traces.frame[curve],
            **({} if traces.time is None else {"time_s": traces.time[curve]}),
            "point": point,
            **{f"{axis}_um": values for axis, values in zip("xyz", traces.points.T, strict=False)},
        }
    )


def to_xarray(traces: "Traces") -> "xarray.Dataset":
    import xarray

    curve, point = _places(traces)
    position = np.full((len(traces), point.max() + 1, traces.points.shape[1]), np.nan)
    position[curve, point] = traces.points
    return xarray.Dataset(
        {"position": (("curve", "point", "axis"), position, {"units": "um"})},
        coords={
            "filament": ("curve", np.array(traces.names)[traces.filament]),
            "frame": ("curve", traces.frame.copy()),
            **({} if traces.time is None else {"time": ("curve", traces.time.copy(), {"units": "s"})}),
            "axis": list("xyz"[: position.shape[2]]),
        },
    )


def save(traces: "Traces", path: str | os.PathLike[str], overwrite: bool) -> None:
    path = Path(os.path.expanduser(path))
    ending = path.suffix.lower()
    if ending not in (*_SEPARATORS, ".xlsx"):
        raise InputError(f"{path}: the name must end in .csv, .tsv or .xlsx.")
    # All of it is made first, so that a failure to make it leaves an old file whole.
    content = io.BytesIO()
    table = to_pandas(traces)
    if ending == ".xlsx":
        _write_sheet(table, content, path)
    else:
        _write_text(table, content, _SEPARATORS[ending])
    try:
        with path.open("wb" if overwrite else "xb") as file:
            file.write(content.getbuffer())
    except FileExistsError:
        raise InputError(f"{path} already exists. Choose another name, or pass overwrite=True.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}). Choose another place.") from error


def _write_text(table: "pandas.DataFrame", file: BinaryIO, separator: str) -> None:
    table["filament"] = table["filament"].cat.rename_categories(guarded)
    # In quotes, a name stays one cell even where a spreadsheet expects another separator.
    table.to_csv(file, sep=separator, index=False, quoting=csv.QUOTE_NONNUMERIC, errors="backslashreplace")


def _write_sheet(table: "pandas.DataFrame", file: BinaryIO, path: Path) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    if len(table) > _MOST_SHEET_ROWS:
        raise InputError(f"{path}: a sheet holds only {_MOST_SHEET_ROWS:,} points. Save them as .csv.")
    book = Workbook(write_only=True)
    sheet = book.create_sheet("traces")
    sheet.append(list(table.columns))
    for name, *numbers in table.itertuples(index=False):
        cell = WriteOnlyCell(sheet, _NOT_IN_XML.sub(lambda match: ascii(match[0])[1:-1], name))
        # Left to itself, openpyxl stores text that starts with "=" as a formula.
        cell.data_type = "s"
        sheet.append([cell, *numbers])
    book.save(file)
