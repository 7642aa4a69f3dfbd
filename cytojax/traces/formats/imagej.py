"""ImageJ's regions of interest, alone or in a zipped set. Lines are curves; areas and points are not."""

import logging
import re
from collections.abc import Iterator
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

_MAGIC = b"Iout"
_LINES = ("LINE", "POLYLINE", "FREELINE")
_AREAS = ("POLYGON", "RECT", "OVAL", "FREEHAND", "TRACED")
# The ROI Manager names a ROI in a stack by its slice, y and x. Old versions keep the slice nowhere else.
_SLICE_IN_NAME = re.compile(r"(\d{4,9})-\d{4,}-\d{4,}(-\d+)?")


def read(source: Source) -> Rows | None:
    alone = source.start.startswith(_MAGIC) and b"\0" in source.start[:64]
    if not alone and not any(name.lower().endswith(".roi") for name in source.members):
        return None
    lines: dict[str, ImagejRoi] = {}
    others: dict[str, list[str]] = {}
    for name, roi in _rois(source):
        if roi.roitype.name in _LINES and roi.subtype.name != "ARROW":
            while name in lines:
                name += "+"
            lines[name] = roi
        else:
            kind = "closed areas" if roi.roitype.name in _AREAS else "points, angles or arrows"
            others.setdefault(f"that are {kind}", []).append(name)
    for reason, names in others.items():
        source.notes.leave_out(len(names), "ROI", reason, quoted(names[0]))

    with damage_reported("ROI"), np.errstate(invalid="ignore"):
        curves = [np.asarray(roi.coordinates(), dtype=float) for roi in lines.values()]
    sizes = [len(curve) for curve in curves]
    check_points(sum(sizes))
    source.notes.leave_out(sizes.count(0), "ROI", "with no points")
    points, roi_of = np.concatenate([np.empty((0, 2)), *curves]), np.repeat(np.arange(len(curves)), sizes)
    frame = None if (frames := _frames(lines, source.notes)) is None else frames[roi_of]
    return Rows("ImageJ ROI", points, ("pixel",) * 2, roi_of, tuple(lines), frame=frame, tracked=False)


def _rois(source: Source) -> Iterator[tuple[str, "ImagejRoi"]]:
    if source.start.startswith(_MAGIC):
        roi = _parsed(source.data(), "ROI")
        yield roi.name or "1", roi
        return
    with opened_zip(source.data()) as archive:
        # macOS adds a hidden twin of each file to an archive.
        members = [m for m in archive.infolist() if not m.is_dir()]
        members = [m for m in members if not PurePosixPath(m.filename).name.startswith(".")]
        if rest := [m.filename for m in members if not m.filename.lower().endswith(".roi")]:
            source.notes.leave_out(len(rest), "file", "in the archive that are not ROIs", quoted(rest[0]))
        for member in members:
            if member.filename.lower().endswith(".roi"):
                roi = _parsed(archive.read(member), f"archive's ROI {quoted(member.filename)}")
                yield PurePosixPath(member.filename).stem, roi


def _parsed(data: bytes, kind: str) -> "ImagejRoi":
    from roifile import ImagejRoi

    def refuse(record: logging.LogRecord) -> bool:
        raise ValueError(record.getMessage())

    # `roifile` logs some kinds of damage and carries on.
    logger = logging.getLogger("roifile")
    logger.addFilter(refuse)
    try:
        with damage_reported(kind):
            return ImagejRoi.frombytes(data)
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
    if not all(frames):
        unplaced = list(rois)[frames.index(0)]
        raise InputError(
            f"the ROI {quoted(unplaced)} is on no frame, though others are. Set its position in the "
            "ROI Manager's properties, or remove it."
        )
    if frames is in_depth and len(set(frames)) > 1:
        notes.add("The ROIs differ in their slice and not in their frame, so slices were read as frames.")
    return np.array(frames, dtype=float)
