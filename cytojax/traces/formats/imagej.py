"""ImageJ's regions of interest, alone or in a zipped set. Lines are curves; areas and points are not."""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import PurePosixPath
from typing import TYPE_CHECKING

import numpy as np

from cytojax.errors import InputError
from cytojax.traces.curves import Rows
from cytojax.traces.limits import check_points, damage_reported, opened_zip
from cytojax.traces.notes import Notes, quoted
from cytojax.traces.sources import Source

if TYPE_CHECKING:
    from roifile import ImagejRoi

NAME = "ImageJ ROI"
DESCRIPTION = "an ImageJ .roi file, or a RoiSet.zip"
_MAGIC = b"Iout"
_LINES = ("LINE", "POLYLINE", "FREELINE")
_AREAS = ("POLYGON", "RECT", "OVAL", "FREEHAND", "TRACED")
# The ROI Manager names a ROI in a stack by its slice, y and x. Old versions keep the slice nowhere else.
_SLICE_IN_NAME = re.compile(r"(\d{4,9})-\d{4,}-\d{4,}(-\d+)?")


def recognises(source: Source) -> bool:
    if not source.start.startswith(b"PK\3\4"):
        return source.start.startswith(_MAGIC) and b"\0" in source.start[:64]
    with opened_zip(source.data()) as archive:
        return any(name.lower().endswith(".roi") for name in archive.namelist())


def read(source: Source) -> Rows:
    lines: dict[str, ImagejRoi] = {}
    others: dict[str, list[str]] = {}
    for name, roi in _rois(source):
        if roi.roitype.name in _LINES and roi.subtype.name != "ARROW":
            while name in lines:
                name += "+"
            lines[name] = roi
        else:
            closed = roi.roitype.name in _AREAS
            others.setdefault(
                "that are closed areas" if closed else "that are points, angles or arrows", []
            ).append(name)
    for reason, names in others.items():
        source.notes.leave_out(len(names), "ROI", reason, quoted(names[0]))

    with damage_reported("ROI"), np.errstate(invalid="ignore"):
        curves = [np.asarray(roi.coordinates(), dtype=float) for roi in lines.values()]
    sizes = np.array([len(curve) for curve in curves], dtype=int)
    check_points(sizes.sum())
    source.notes.leave_out((sizes == 0).sum(), "ROI", "with no points")
    frames = _frames(lines, source.notes)
    return Rows(
        points=np.concatenate([np.empty((0, 2)), *curves]),
        length_units=("pixel",) * 2,
        filament=np.repeat(np.arange(len(curves)), sizes),
        names=tuple(lines),
        frame=None if frames is None else np.repeat(frames, sizes),
        tracked=False,
    )


def _rois(source: Source) -> Iterator[tuple[str, "ImagejRoi"]]:
    if source.start.startswith(_MAGIC):
        roi = _parsed(source.data(), "ROI")
        yield roi.name or "1", roi
        return
    with opened_zip(source.data()) as archive:
        # macOS adds a hidden twin of each file to an archive.
        members = [
            m for m in archive.infolist() if not m.is_dir() and PurePosixPath(m.filename).name[:1] != "."
        ]
        foreign = [m.filename for m in members if not m.filename.lower().endswith(".roi")]
        source.notes.leave_out(
            len(foreign), "file", "in the archive that are not ROIs", quoted("".join(foreign[:1]))
        )
        for member in members:
            if member.filename.lower().endswith(".roi"):
                roi = _parsed(archive.read(member), f"archive's ROI {quoted(member.filename)}")
                yield PurePosixPath(member.filename).stem, roi


def _parsed(data: bytes, kind: str) -> "ImagejRoi":
    from roifile import ImagejRoi

    with damage_reported(kind), _complaints_raised():
        return ImagejRoi.frombytes(data)


@contextmanager
def _complaints_raised() -> Iterator[None]:
    """`roifile` logs some kinds of damage and carries on."""

    def refuse(record: logging.LogRecord) -> bool:
        raise ValueError(record.getMessage())

    logger = logging.getLogger("roifile")
    logger.addFilter(refuse)
    try:
        yield
    finally:
        logger.removeFilter(refuse)


def _frames(rois: "dict[str, ImagejRoi]", notes: Notes) -> np.ndarray | None:
    """Each ROI's frame. ImageJ counts from 1, and gives 0 to a ROI that is on no particular image."""
    named = [int(match[1]) if (match := _SLICE_IN_NAME.fullmatch(name)) else 0 for name in rois]
    in_time, in_stack, in_depth = (
        [getattr(roi, place) for roi in rois.values()] for place in ("t_position", "position", "z_position")
    )
    in_stack = [position or number for position, number in zip(in_stack, named, strict=True)]
    # A plain stack calls its images slices, whether they are times or depths.
    stated = [places for places in (in_time, in_depth, in_stack) if any(places)]
    frames = next((places for places in stated if len(set(places)) > 1), stated[0] if stated else None)
    if frames is None:
        return None
    if any(frames) and not all(frames):
        unplaced = list(rois)[frames.index(0)]
        raise InputError(
            f"the ROI {quoted(unplaced)} is on no frame, though others are. Set its position in the "
            "ROI Manager's properties, or remove it."
        )
    if frames is in_depth and len(set(frames)) > 1:
        notes.add("The ROIs differ in their slice and not in their frame, so slices were read as frames.")
    return np.array(frames, dtype=float)
