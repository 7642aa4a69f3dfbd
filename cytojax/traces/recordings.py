"""Several files' curves put together: as the frames of one movie, and as one set of traces."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cytojax.errors import InputError
from cytojax.traces import limits
from cytojax.traces.curves import Curves, natural_key
from cytojax.traces.geometry import offsets_of
from cytojax.traces.notes import Notes


@dataclass
class Recording:
    """The curves of one movie or set of images.

    Attributes:
        name, label: As in `Source`.
        one_movie: False if its frames are only files, which may as well be unrelated.
    """

    name: str
    label: str
    curves: Curves
    notes: Notes
    one_movie: bool = True


def check_compatible(recordings: Sequence[Recording]) -> None:
    """Refuse what cannot be pooled, and note a copy, which would count twice."""
    first = recordings[0]
    limits.check_points(sum(len(recording.curves.points) for recording in recordings))
    seen: dict[tuple[int, str], str] = {}
    for recording in recordings:
        points = recording.curves.points
        if points.shape[1] != first.curves.points.shape[1]:
            raise InputError(
                f"{recording.name} is {points.shape[1]}D, but {first.name} is not. Read them separately."
            )
        fingerprint = (
            len(points),
            " ".join(f"{value:.9g}" for value in (*points.mean(axis=0), *points.std(axis=0))),
        )
        if (original := seen.setdefault(fingerprint, recording.name)) != recording.name:
            recording.notes.warn(
                f"It holds the same points as {original}, which now count twice. Remove one."
            )


def with_images_as_frames(recordings: list[Recording]) -> list[Recording]:
    """Files of one frame each, as SOAX writes them, made one recording, whose curves may then be linked."""
    images = [recording for recording in recordings if not recording.curves.moments.any()]
    if len(images) < 2:
        return recordings
    parts = [image.curves for image in images]
    frames = _distinct([None if part.frame is None else part.frame[0] for part in parts])
    units = {part.time_unit for part in parts}
    times = (
        _distinct([None if part.time is None else part.time[0] for part in parts])
        if len(units) == 1
        else None
    )
    stated = frames is not None or times is not None
    if not stated:
        frames = _numbers_in_names([image.label for image in images])
    sizes = [len(part) for part in parts]
    together = replace(
        joined(images),
        frame=None if frames is None else np.repeat(frames, sizes),
        time=None if times is None else np.repeat(times, sizes),
        time_unit=None if times is None else units.pop(),
    )
    if stated and together.tracked:
        # Files that number their own frames are one table cut into pieces, so their labels hold.
        own = [part.names[i] for part in parts for i in part.filament]
        index = {name: i for i, name in enumerate(sorted(set(own), key=natural_key))}
        together = together.relabelled(np.array([index[name] for name in own]), list(index))
    name = f"{images[0].name} and {len(images) - 1} more"
    others = [recording for recording in recordings if recording.curves.moments.any()]
    return [*others, Recording(name, "", together, Notes(), one_movie=stated)]


def _distinct(values: list) -> np.ndarray | None:
    return None if None in values or len(set(values)) < len(values) else np.array(values)


def _numbers_in_names(labels: list[str]) -> np.ndarray:
    """Frames from names that differ in one number only, which shows dropped frames; else by their order."""
    pieces = [re.split(r"(\d{1,9})", label) for label in labels]
    if len({len(piece) for piece in pieces}) == 1:
        varying = [column for column in zip(*pieces, strict=True) if len(set(column)) > 1]
        if len(varying) == 1 and all(text.isdecimal() for text in varying[0]):
            numbers = np.array([int(text) for text in varying[0]])
            # Names such as t100, t200 hold times, not frames.
            if np.diff(np.sort(numbers)).min() == 1:
                return numbers
    return np.arange(len(labels))


def joined(recordings: Sequence[Recording]) -> Curves:
    """All curves, with each filament's name after the label of its file. Snapshots get the time 0."""
    parts = [recording.curves for recording in recordings]
    if len(parts) == 1:
        return parts[0]
    prefixes = [f"{recording.label}/" if recording.label else "" for recording in recordings]
    names = [prefix + name for prefix, part in zip(prefixes, parts, strict=True) for name in part.names]
    if len(set(names)) < len(names):
        raise InputError("Two files give a filament the same name. Rename one of the files.")
    starts = offsets_of([len(part.names) for part in parts])
    return Curves(
        points=np.concatenate([part.points for part in parts]),
        offsets=offsets_of(np.concatenate([np.diff(part.offsets) for part in parts])),
        length_units=parts[0].length_units,
        filament=np.concatenate([part.filament + start for part, start in zip(parts, starts, strict=False)]),
        names=tuple(names),
        frame=np.concatenate([part.moments if part.frame is None else part.frame for part in parts]),
        time=np.concatenate([np.zeros(len(part)) if part.time is None else part.time for part in parts]),
        tracked=all(part.tracked for part in parts),
        untracked=frozenset(
            p + name for p, part in zip(prefixes, parts, strict=True) for name in part.untracked
        ),
    )
