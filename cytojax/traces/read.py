"""From files of any known format, or from tables and arrays, to calibrated traces."""

import os
import warnings
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from cytojax.errors import CytojaxWarning, InputError
from cytojax.traces import calibration
from cytojax.traces.calibration import Calibration
from cytojax.traces.curves import Curves, Rows, group_curves
from cytojax.traces.formats.in_memory import read_object
from cytojax.traces.formats.known import not_recognised, read_rows
from cytojax.traces.linking import (
    Recording,
    check_compatible,
    follow_filaments,
    joined,
    with_images_as_frames,
)
from cytojax.traces.notes import Notes, about, listed, pooled
from cytojax.traces.sources import PathLike, sources_at
from cytojax.traces.tables.headings import COLUMNS, parse_columns
from cytojax.traces.tables.spreadsheets import with_sheets
from cytojax.traces.traces import Traces
from cytojax.traces.units import (
    length_symbol,
    parse_length,
    parse_length_unit,
    parse_time,
    parse_time_unit,
    time_symbol,
)


def read_traces(
    path: Any,
    *,
    pixel_size: float | str | None = None,
    frame_interval: float | str | None = None,
    length_unit: str | None = None,
    time_unit: str | None = None,
    columns: str | Sequence[str] | None = None,
) -> Traces:
    """Read traced filaments, in a format that is recognised by its content.

    Args:
        path: A file, a folder, or a list of them. Or the data themselves: a DataFrame, an xarray
            dataset, a table as an array with `columns`, a list of `[points, dim]` arrays, or an
            array `[frames, filaments, points, dim]`.
        pixel_size: In µm, or text such as "107nm". Needed for coordinates in pixels.
        frame_interval: In s, or text such as "0.1s". Needed for movies without times.
        length_unit: Such as "nm", for coordinates whose unit the file does not give.
        time_unit: Such as "ms", for times whose unit the file does not give.
        columns: The name of each column of a table without a header, such as "frame,x,y".

    Returns:
        The curves in µm and s. Their `notes` say what was left out or noticed. Notes that bear on
        a fit, such as of curves that could not be linked, are also given as a `CytojaxWarning`.

    Raises:
        InputError: The data cannot be read, or a calibration is missing or conflicts with them.
    """
    given = Calibration(
        pixel_size=None if pixel_size is None else parse_length(pixel_size, "pixel_size"),
        frame_interval=None if frame_interval is None else parse_time(frame_interval, "frame_interval"),
        length_unit=None if length_unit is None else parse_length_unit(length_unit),
        time_unit=None if time_unit is None else parse_time_unit(time_unit),
    )
    reading = read(path, given, None if columns is None else parse_columns(columns))
    require_calibration(reading)
    for warning in reading.notes.warnings:
        warnings.warn(warning, CytojaxWarning, stacklevel=2)
    return reading.traces


_PLAUSIBLE_SIZES = (0.005, 5000)


@dataclass(frozen=True)
class Reading:
    """Traces, and how they were understood.

    Attributes:
        traces: In `length_unit`, and in s if `timed`.
        length_unit: "µm"; or while the size of a pixel is missing, "pixels" or "unknown".
        needs: The calibrations that are missing, each as a request.
        formats, stated_lengths, stated_times: The distinct formats and units of the files.
        files: Those that were read, and each sheet of a workbook.
        frames: The number of distinct frames.
        untracked: The number of curves that belong to none of a movie's tracks.
    """

    traces: Traces
    length_unit: str
    timed: bool
    needs: tuple[str, ...]
    formats: tuple[str, ...]
    stated_lengths: tuple[str, ...]
    stated_times: tuple[str, ...]
    files: tuple[str, ...]
    frames: int
    untracked: int
    notes: Notes


@dataclass
class _Found:
    """What the files have given so far."""

    given: Calibration
    recordings: list[Recording] = field(default_factory=list)
    formats: list[str] = field(default_factory=list)
    notes: list[tuple[str, Notes]] = field(default_factory=list)
    took_columns: bool = False

    def add(self, name: str, label: str, notes: Notes, read: tuple[Rows, str, bool]) -> None:
        rows, format_name, takes_columns = read
        self.formats.append(format_name)
        self.took_columns |= takes_columns
        self.notes.append((name, notes))
        curves = group_curves(rows, notes)
        if len(curves):
            curves = calibration.with_given_units(curves, self.given, notes)
            self.recordings.append(Recording(name, label, curves, notes))


def read(data: Any, given: Calibration, columns: tuple[str, ...] | None) -> Reading:
    """Read files or an object. A missing calibration is no error here, but one of the `needs`."""
    found, general = _Found(given), Notes()
    paths = [data] if isinstance(data, str | os.PathLike) else data
    if isinstance(paths, list | tuple) and paths and all(isinstance(p, str | os.PathLike) for p in paths):
        name = os.fspath(paths[0]) + f" and {len(paths) - 1} more" * (len(paths) > 1)
        _read_files(paths, columns, found, general)
    else:
        name, notes = f"the {type(data).__name__}", Notes()
        with about(name, notes):
            found.add(name, "", notes, read_object(data, columns, notes))

    with about(name, _all_notes(found, general)):
        if not found.formats:
            raise InputError(f"it holds no traces: {not_recognised()}")
        if columns and not found.took_columns:
            raise InputError(f"this is {found.formats[0]}, whose columns are known. Leave out {COLUMNS}.")
        if not found.recordings:
            raise InputError(
                "no usable curves remain. Each filament must be an open line, with its own label and a row "
                "for each point."
            )
        if given.pixel_size is not None and all(calibration.is_physical(r.curves) for r in found.recordings):
            raise calibration.needless_pixel_size()
    return _assemble(found, general)


def require_calibration(reading: Reading) -> None:
    """Ask in one message for all that is missing."""
    if reading.needs:
        name = reading.files[0] + f" and {len(reading.files) - 1} more" * (len(reading.files) > 1)
        with about(name, reading.notes):
            raise InputError("\n  ".join(["it needs calibration.", *reading.needs]))


def _read_files(
    paths: Sequence[PathLike], columns: tuple[str, ...] | None, found: _Found, general: Notes
) -> None:
    skipped: dict[str, list[str]] = {"file": [], "sheet": []}
    sheets: dict[int, str] = {}
    for source in with_sheets(sources_at(paths, columns, general)):
        with about(source.name, source.notes):
            if rows := read_rows(source):
                sheets[len(found.recordings)] = source.sheet
                found.add(source.name, source.label, source.notes, rows)
            else:
                skipped["sheet" if source.sheet else "file"].append(
                    source.sheet or os.path.basename(source.name)
                )
    for kind, names in skipped.items():
        general.leave_out(len(names), kind, "with no traces in a known format", listed(names[:1]))
    # A sheet's title is part of its filaments' names only where its workbook has several with traces.
    counts = Counter(recording.label for recording in found.recordings)
    for i, recording in enumerate(found.recordings):
        if counts[recording.label] > 1:
            recording.label = f"{recording.label}/{sheets[i]}" if len(counts) > 1 else sheets[i]


def _all_notes(found: _Found, general: Notes) -> Notes:
    own = pooled(found.notes) if found.notes else Notes()
    return Notes(own.entries + general.entries, own.warnings + general.warnings)


def _assemble(found: _Found, general: Notes) -> Reading:
    given, files = found.given, found.recordings
    stated_lengths = _unique(length_symbol(unit) for file in files for unit in file.curves.length_units)
    stated_times = _unique(
        time_symbol(file.curves.time_unit) for file in files if file.curves.time is not None
    )
    needs = _calibrate_lengths(files, given)
    length_unit = "µm" if not needs else "pixels" if "unknown" not in stated_lengths else "unknown"
    check_compatible(files)

    recordings = with_images_as_frames(files)
    time_needs, frames = [], max(int(recording.curves.moments.max()) + 1 for recording in recordings)
    for recording in recordings:
        notes = recording.notes if recording.label or len(files) == 1 else general
        with about(recording.name, notes):
            need = calibration.time_need(recording.curves, given)
            curves = follow_filaments(recording.curves, need is None, notes, one_movie=recording.one_movie)
            if curves.movie:
                time_needs += [need] if need else []
                curves = calibration.in_seconds(curves, given, notes)
            recording.curves = curves if curves.movie else _as_snapshots(curves)
    curves = joined(recordings)
    assert curves.frame is not None
    if not curves.movie:
        calibration.note_unused_interval(given, general)
    untracked = len(curves.untracked.intersection(curves.names)) if curves.movie else 0
    if untracked:
        general.warn(f"{untracked} curve(s) belong to no track, and were treated as independent snapshots.")
    if not needs:
        _note_implausible_size(curves, general)
    notes = _all_notes(found, general)
    time = curves.time if curves.movie else None
    return Reading(
        traces=Traces(
            curves.points, curves.offsets, curves.filament, curves.names, curves.frame, time, notes.texts
        ),
        length_unit=length_unit,
        timed=curves.movie and not time_needs,
        needs=_unique(needs + time_needs),
        formats=_unique(found.formats),
        stated_lengths=stated_lengths,
        stated_times=stated_times,
        files=tuple(file.name for file in files),
        frames=frames,
        untracked=untracked,
        notes=notes,
    )


def _calibrate_lengths(files: list[Recording], given: Calibration) -> list[str]:
    """Bring the files to µm; or, if all are in pixels of unknown size, say what is needed."""
    needs = {file.name: need for file in files if (need := calibration.length_need(file.curves, given))}
    if not needs:
        for file in files:
            file.curves = calibration.in_microns(file.curves, given, file.notes)
    elif any(isinstance(unit, float) for file in files for unit in file.curves.length_units):
        # Not even a summary can be made of lengths that are partly physical.
        name, need = next(iter(needs.items()))
        raise InputError(f"{name}: it needs calibration.\n  {need}")
    return list(needs.values())


def _as_snapshots(curves: Curves) -> Curves:
    return replace(curves, frame=curves.moments if curves.frame is None else curves.frame, time=None)


def _note_implausible_size(curves: Curves, notes: Notes) -> None:
    starts = curves.offsets[:-1]
    extents = np.maximum.reduceat(curves.points, starts) - np.minimum.reduceat(curves.points, starts)
    size = np.median(np.linalg.norm(extents, axis=1))
    if len(curves.points) > len(curves) and not _PLAUSIBLE_SIZES[0] < size < _PLAUSIBLE_SIZES[1]:
        notes.add(f"A typical curve is {size:.3g} µm across. Check the unit of length and the pixel size.")


def _unique(texts: Iterable[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(texts))
