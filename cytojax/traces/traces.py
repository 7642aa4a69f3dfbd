"""Traced filaments: curves of any number of points, labelled by filament and frame."""

import csv
import io
import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO, Self

import numpy as np
from jaxtyping import Float, Int
from numpy.typing import ArrayLike

from cytojax.errors import InputError
from cytojax.traces.tables.spreadsheets import guarded

if TYPE_CHECKING:
    import pandas
    import xarray


@dataclass(frozen=True, eq=False, repr=False)
class Traces:
    """Curves in µm, sorted by filament and then by frame. Build with `from_curves` or `read_traces`.

    Attributes:
        points: The points of all curves, one curve after another.
        offsets: Curve `i` is `points[offsets[i]:offsets[i + 1]]`.
        filament: For each curve, the index of its filament in `names`.
        names: The user's own label of each filament.
        frame: For each curve, the number of its frame.
        time: For each curve, its time in s. None if every filament is a single snapshot.
        notes: What was left out or noticed while reading.
    """

    points: Float[np.ndarray, "points dim"]
    offsets: Int[np.ndarray, " curves+1"]
    filament: Int[np.ndarray, " curves"]
    names: tuple[str, ...]
    frame: Int[np.ndarray, " curves"]
    time: Float[np.ndarray, " curves"] | None
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for array in (self.points, self.offsets, self.filament, self.frame, self.time):
            if array is not None:
                array.setflags(write=False)

    def __len__(self) -> int:
        return len(self.filament)

    def __repr__(self) -> str:
        kind = "snapshots" if self.time is None else "movies"
        return f"Traces({len(self)} curves of {len(self.names)} filaments, {self.points.shape[1]}D {kind})"

    def curve(self, index: int) -> Float[np.ndarray, "n dim"]:
        """The points of one curve, in µm."""
        index = range(len(self))[index]
        return self.points[self.offsets[index] : self.offsets[index + 1]]

    def to_pandas(self) -> "pandas.DataFrame":
        """A table with a row per point: filament, frame, time_s (for movies), point, x_um, y_um and z_um."""
        return to_pandas(self)

    def to_xarray(self) -> "xarray.Dataset":
        """`position[curve, point, axis]` in µm, padded with NaN, and each curve's labels as coordinates."""
        return to_xarray(self)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the table of `to_pandas` as .csv, .tsv or .xlsx. Only `overwrite` replaces a file."""
        save(self, path, overwrite)

    @classmethod
    def from_curves(
        cls,
        curves: Iterable[ArrayLike],
        *,
        filament: Sequence[Any] | np.ndarray | None = None,
        frame: ArrayLike | None = None,
        time: ArrayLike | None = None,
    ) -> Self:
        """Check, label and sort curves.

        Args:
            curves: A list of `[points, dim]` arrays or one `[curves, points, dim]` array, in µm.
            filament: A label for each curve. Without labels, each curve is a chain of its own.
            frame: A frame number for each curve. Without it, frames are numbered from `time`.
            time: A time for each curve, in s. Needed when a filament has more than one curve.
        """
        arrays = _checked_curves(curves)
        count = len(arrays)
        if filament is None and time is not None and count > 1:
            raise InputError(
                "`time` was given without `filament`, so each curve would be a chain of its own. "
                "Label each curve with its filament; for a movie of one, pass filament=[1] * len(curves)."
            )
        names, index = _labelled(range(1, count + 1) if filament is None else filament, count)
        movie = len(names) < count
        if movie and time is None:
            name = names[int(np.bincount(index).argmax())]
            raise InputError(
                f"Filament {name!r} has several curves but no times. Pass `time`, in s, for each curve; "
                "or leave out `filament` if the curves are independent snapshots."
            )
        times = np.zeros(count) if time is None else _per_curve("time", time, count)
        frames = frames_from_times(index, times) if frame is None else _checked_frames(frame, count)

        order = np.lexsort((frames, index))
        index, frames, times = index[order], frames[order], times[order]
        _check_sequence(names, index, frames, times)
        offsets = np.concatenate([[0], np.cumsum([len(arrays[i]) for i in order])])
        points = np.concatenate([arrays[i] for i in order])
        return cls(points, offsets, index, names, frames, times if movie else None)


def _checked_curves(curves: Iterable[ArrayLike]) -> list[np.ndarray]:
    fix = "Pass a list of [points, dim] arrays, or one [curves, points, dim] array, with dim 2 or 3."
    try:
        arrays = [np.asarray(curve, dtype=float) for curve in curves]
    except (TypeError, ValueError) as error:
        raise InputError(f"`curves` does not hold arrays of numbers. {fix}") from error
    if not arrays:
        raise InputError(f"`curves` is empty. {fix}")
    for i, array in enumerate(arrays):
        if array.ndim != 2 or array.shape[1] not in (2, 3):
            raise InputError(f"curves[{i}] has shape {array.shape}. {fix}")
        if array.shape[1] != arrays[0].shape[1]:
            raise InputError(f"curves[{i}] is {array.shape[1]}D but curves[0] is not. Fit them separately.")
        if not np.isfinite(array).all():
            raise InputError(f"curves[{i}] has a coordinate that is NaN or infinite. Remove that point.")
        if not (array != array[:1]).any():
            raise InputError(f"curves[{i}] has fewer than two distinct points. Remove that curve.")
    return arrays


def _labelled(labels: Iterable[Any], count: int) -> tuple[tuple[str, ...], np.ndarray]:
    """The distinct labels in order of appearance, and each curve's index among them."""
    texts = [str(label) for label in labels] if np.iterable(labels) and not isinstance(labels, str) else []
    if len(texts) != count:
        raise InputError(f"`filament` must hold one label for each of the {count} curves.")
    known: dict[str, int] = {}
    index = np.array([known.setdefault(text, len(known)) for text in texts])
    return tuple(known), index


def _per_curve(name: str, values: ArrayLike, count: int) -> np.ndarray:
    message = f"`{name}` must hold one finite number for each of the {count} curves."
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(message) from error
    if array.shape != (count,) or not np.isfinite(array).all():
        raise InputError(message)
    return array


def _checked_frames(frame: ArrayLike, count: int) -> np.ndarray:
    frames = _per_curve("frame", frame, count)
    if (frames != np.round(frames)).any() or np.abs(frames).max() > 2**53:
        raise InputError("`frame` must hold whole numbers. Times go in `time`.")
    return frames.astype(np.int64)


def frames_from_times(index: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Number each filament's frames from 0, leaving gaps where frames were dropped."""
    order = np.lexsort((times, index))
    frames = np.zeros(len(index), dtype=np.int64)
    for members in np.split(order, np.flatnonzero(np.diff(index[order])) + 1):
        steps = np.diff(times[members])
        if (steps > 0).any():
            # The lower quartile is one interval even when most frames are dropped or one comes early.
            interval = np.quantile(steps[steps > 0], 0.25, method="lower")
            # Averaging the single steps undoes the rounding of time stamps, which adds up over a gap.
            interval = steps[(steps > 0.5 * interval) & (steps < 1.6 * interval)].mean()
            with np.errstate(over="ignore"):
                frames[members[1:]] = np.cumsum(np.clip(np.round(steps / interval), steps > 0, 2**31))
    return frames


def _check_sequence(names: tuple[str, ...], index: np.ndarray, frames: np.ndarray, times: np.ndarray) -> None:
    same = np.diff(index) == 0
    for i in np.flatnonzero(same & (np.diff(frames) == 0))[:1]:
        raise InputError(
            f"Filament {names[index[i]]!r} has two curves in frame {frames[i]} (time {times[i]:g} s). "
            "Give different filaments different labels."
        )
    for i in np.flatnonzero(same & (np.diff(times) <= 0))[:1]:
        raise InputError(
            f"Time does not advance for filament {names[index[i]]!r} from frame {frames[i]} "
            f"({times[i]:g} s) to frame {frames[i + 1]} ({times[i + 1]:g} s). Correct the times."
        )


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
