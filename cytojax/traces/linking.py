"""Which curves show one filament: in files that are frames of one movie, and from frame to frame."""

import re
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float

from cytojax.errors import InputError
from cytojax.traces.calibration import FRAME_INTERVAL
from cytojax.traces.curves import Curves, natural_key, numbered
from cytojax.traces.geometry import Indices, Stack, offsets_of, outlines, runs, step_lengths
from cytojax.traces.notes import Notes, first_and_more

# Curves are linked if their mean distance is under this share of their length, their lengths are
# within this factor, and the next best match is this many times further off.
_NEAR = 0.25
_LIKE_LENGTH = 1.6
_CLEARLY_BEST = 1.5
_CANDIDATES = 4
_FRAMES_BACK = 4
# Unrelated images give some matches by chance, so links count only if this share of the curves has one.
_ENOUGH_LINKS = 0.5
_MANY_JUMPS = 0.1
_SNAPSHOTS = "were treated as independent snapshots"
_RISK = "If filaments recur, the interval is too narrow, and permanent bends lower the rigidity."


@dataclass
class Recording:
    """The curves of one movie or set of images.

    Attributes:
        name, label, sheet: As in `Source`.
        one_movie: False if its frames are only files, which may as well be unrelated.
    """

    name: str
    label: str
    curves: Curves
    notes: Notes
    sheet: str = ""
    one_movie: bool = True


def with_images_as_frames(recordings: list[Recording], notes: Notes) -> list[Recording]:
    """Files of one frame each, as SOAX writes them, made one recording, whose curves may then be linked."""
    images = [recording for recording in recordings if not recording.curves.moments.any()]
    if len(images) < 2:
        return recordings
    parts = [image.curves for image in images]
    units = {part.time_unit for part in parts}
    frames = _distinct([part.frame for part in parts])
    times = _distinct([part.time for part in parts]) if len(units) == 1 else None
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
    name = first_and_more([image.name for image in images])
    others = [recording for recording in recordings if recording.curves.moments.any()]
    return [*others, Recording(name, "", together, notes, one_movie=stated)]


def _distinct(stamps: list[np.ndarray | None]) -> np.ndarray | None:
    """The frame or time of each image, if each has one of its own."""
    firsts = [values[0] for values in stamps if values is not None]
    return np.array(firsts) if len(set(firsts)) == len(stamps) else None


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
    prefixed = [(f"{r.label}/" if r.label else "", r.curves) for r in recordings]
    names = [prefix + name for prefix, part in prefixed for name in part.names]
    if len(set(names)) < len(names):
        raise InputError("Two files give a filament the same name. Rename one of the files.")
    starts = offsets_of([len(part.names) for part in parts])
    return Curves(
        format=parts[0].format,
        points=np.concatenate([part.points for part in parts]),
        offsets=offsets_of(np.concatenate([np.diff(part.offsets) for part in parts])),
        length_units=parts[0].length_units,
        filament=np.concatenate([part.filament + start for part, start in zip(parts, starts, strict=False)]),
        names=tuple(names),
        frame=np.concatenate([part.frames for part in parts]),
        time=np.concatenate([np.zeros(len(part)) if part.time is None else part.time for part in parts]),
        tracked=all(part.tracked for part in parts),
        untracked=frozenset(prefix + name for prefix, part in prefixed for name in part.untracked),
    )


def follow_filaments(recording: Recording, timed: bool) -> Curves:
    """Its curves with labels that follow filaments, where possible. Only `timed` frames are linked."""
    curves, notes, moments = recording.curves, recording.notes, recording.curves.moments
    if not moments.any() or len(curves.points) == len(curves):
        return curves
    if curves.tracked and curves.movie:
        return _with_labels_checked(curves, moments, notes)
    track = _tracks(outlines(curves.points, curves.offsets, 8), moments)
    if _linked_share(track, moments) >= _ENOUGH_LINKS:
        if timed:
            return _linked(curves, track, "The curves were not linked across frames.", notes)
        notes.warn(
            f"The curves are not linked across frames and {_SNAPSHOTS}, though they seem to show "
            f"{(np.bincount(track) > 1).sum()} filament(s) again and again. {_RISK} "
            f"Give {FRAME_INTERVAL} to link them by their positions."
        )
    elif recording.one_movie or not curves.tracked:
        notes.warn(
            f"The curves are not linked across frames and do not match by position, so they {_SNAPSHOTS}. "
            f"{_RISK}"
        )
    return _apart(curves)


def _with_labels_checked(curves: Curves, moments: Indices, notes: Notes) -> Curves:
    """Some programs number the curves of each frame afresh, which looks like tracks that jump about."""
    shapes = outlines(curves.points, curves.offsets, 8)
    later = np.flatnonzero(np.diff(curves.filament) == 0) + 1
    jumps = _separation(shapes[later], shapes[later - 1]) > 2 * _NEAR
    if (share := jumps.mean()) < _MANY_JUMPS:
        return curves
    doubt = f"The labels do not seem to follow filaments: {share:.0%} of the curves jump from the last."
    track = _tracks(shapes, moments)
    # A stage that jumps moves every curve, so that positions do no better than the labels.
    mended = np.isin(later[jumps], _continuing(track, moments)) & (track[later] != track[later - 1])[jumps]
    if mended.mean() > 0.8 and _linked_share(track, moments) > 1 - share:
        return _linked(curves, track, doubt, notes)
    lengths = step_lengths(shapes).sum(axis=1)
    if share > 0.5 and np.median(np.abs(np.log(lengths[later] / lengths[later - 1])[jumps])) > 0.1:
        notes.warn(f"{doubt} If the frames show different filaments, give each its own label.")
    return curves


def _continuing(track: Indices, moments: Indices) -> Indices:
    """The curves that are not the first of their track."""
    order = np.lexsort((moments, track))
    return order[1:][np.diff(track[order]) == 0]


def _linked_share(track: Indices, moments: Indices) -> float:
    return len(_continuing(track, moments)) / np.count_nonzero(moments)


def _linked(curves: Curves, track: Indices, cause: str, notes: Notes) -> Curves:
    sizes = np.bincount(track)
    # Tracks are numbered first, and the curves left over after them.
    rank = np.argsort(np.argsort(sizes == 1, kind="stable"))
    names, tracks = numbered(len(sizes)), int((sizes > 1).sum())
    notes.add(f"{cause} They were linked by their positions into {tracks} filament(s), numbered from 1.")
    return replace(curves.relabelled(rank[track], names), tracked=True, untracked=frozenset(names[tracks:]))


def _apart(curves: Curves) -> Curves:
    """Each curve as a filament of its own."""
    if not curves.movie:
        return curves
    frames = curves.moments + 1 if curves.frame is None else curves.frame
    names = [f"{curves.names[i]} in frame {frame}" for i, frame in zip(curves.filament, frames, strict=True)]
    return curves.relabelled(np.arange(len(curves)), names)


def _tracks(shapes: Stack, moments: Indices) -> Indices:
    """A number for each curve, shared by the curves that are linked, in order of first appearance."""
    order = np.argsort(moments, kind="stable")
    track = np.full(len(shapes), -1)
    loose_ends: deque[Indices] = deque(maxlen=_FRAMES_BACK)
    count = 0
    for members in runs(order, moments):
        unmatched = members
        for age, ends in enumerate(list(loose_ends)):
            if len(ends) and len(unmatched):
                new, old = _matches(shapes[unmatched], shapes[ends])
                track[unmatched[new]] = track[ends[old]]
                unmatched, loose_ends[age] = np.delete(unmatched, new), np.delete(ends, old)
        track[unmatched] = count + np.arange(len(unmatched))
        count += len(unmatched)
        loose_ends.appendleft(members)
    return track


def _matches(new: Stack, old: Stack) -> tuple[Indices, Indices]:
    """The pairs of a new and an old curve that are clearly each other's."""
    from scipy.spatial import KDTree

    ranks = list(range(1, min(_CANDIDATES, len(old)) + 1))
    candidates = KDTree(old.mean(axis=1)).query(new.mean(axis=1), ranks)[1]
    separation = np.pad(_separation(new[:, None], old[candidates]), ((0, 0), (0, 1)), constant_values=np.inf)
    best, second = np.sort(separation, axis=1)[:, :2].T
    partner = candidates[np.arange(len(new)), separation.argmin(axis=1)]
    ratio = step_lengths(new).sum(axis=1) / step_lengths(old).sum(axis=1)[partner]
    sure = (best < _NEAR) & (second > _CLEARLY_BEST * best) & (np.abs(np.log(ratio)) < np.log(_LIKE_LENGTH))
    # An old curve that is claimed twice goes to the nearer.
    claims = np.flatnonzero(sure)[np.argsort(best[sure], kind="stable")]
    claims = claims[np.unique(partner[claims], return_index=True)[1]]
    return claims, partner[claims]


def _separation(first: Stack, second: Stack) -> Float[np.ndarray, "*curves"]:
    """The mean distance between like points, from whichever end is closer, over the first's length."""
    along, against = (np.linalg.norm(first - way, axis=-1).mean(-1) for way in (second, second[..., ::-1, :]))
    return np.minimum(along, against) / step_lengths(first).sum(axis=-1)
