"""A run saved as a picture, a movie or a player. The file's ending says which."""

import os
from pathlib import Path
from typing import NamedTuple

from cytojax.errors import InputError
from cytojax.files import output_path, writing
from cytojax.plot.player.player import Player
from cytojax.plot.recording import Run, recording_of
from cytojax.runs.store.results import source_of

_PICTURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".tif", ".tiff")


class Rendered(NamedTuple):
    path: Path
    frames: list[int]
    notes: list[str]


def render(
    run: Run,
    out: str | os.PathLike[str] | None = None,
    *,
    member: int | None = None,
    frame: int | None = None,
    every: int | None = None,
    fps: float | None = None,
    angles: tuple[float, float] | None = None,
    overwrite: bool = False,
) -> Rendered:
    """Save a picture, a movie or the player of a run, with a scale bar. This is what `cytojax view` does.

    Args:
        run: a `Solution`, the path of a store, or what `open_results` gives.
        out: a picture (.png, .pdf, .svg, .jpg, .tif), a movie (.gif, or .mp4 if ffmpeg is installed) or the
            player (.html). By default a .png in the current folder, named after the store.
        member: which member of an ensemble. By default the first.
        frame: which frame a picture shows, from 0. By default the last.
        every: a movie or a player keeps one frame in so many.
        fps: how many frames they show in a second. By default 10.
        angles: in 3D, the turn about z and the tilt, in degrees. By default (30, 25).
        overwrite: whether to replace a file that exists.

    Returns:
        The file's `path`, the numbers of the `frames` in it, and `notes` on what it leaves out.

    Examples:
        >>> rod = cj.Fibers.straight(length=2, rigidity=20)
        >>> system = cj.System({"rod": rod}, time_step=0.01, viscosity=0.1)
        >>> cj.render(cj.simulate(system, key=0, steps=20, save_every=10), "rod.gif").frames
        [0, 1, 2]
    """
    path = output_path(out, source_of(run), (*_PICTURES, ".gif", ".mp4", ".html"), overwrite=overwrite)
    ending = path.suffix.lower()
    if ending not in _PICTURES and frame is not None:
        raise InputError(f"`frame` is for a picture, but {path} is a movie. Leave it out, or save a .png.")
    if ending in _PICTURES and (every, fps) != (None, None):
        raise InputError(f"`every` and `fps` are for a movie, but {path} is a picture. Save a .gif or .html.")
    recording = recording_of(run, member, every, fps, angles)
    count, notes = len(recording.times), recording.notes(moving=ending not in _PICTURES)
    if member is None and recording.members > 1:
        notes.append(f"This is member 0 of {recording.members}. Choose another with `member`.")
    if ending == ".html":
        (player := Player(recording)).save(path, overwrite=overwrite)
        return Rendered(path, player.frames, list(dict.fromkeys(notes + player.notes)))
    from cytojax.plot.pictures import pictures, save_gif, save_mp4

    if frame is not None and (frame not in range(-count, count) or isinstance(frame, float)):
        raise InputError(f"`frame` is {frame}, but the run has frames 0 to {count - 1}.")
    numbers = [range(count)[-1 if frame is None else frame]] if ending in _PICTURES else recording.numbers
    with writing(path) as file:
        if ending in _PICTURES:
            next(pictures(recording, numbers)).savefig(file, format=ending[1:], dpi=200)
        else:
            (save_gif if ending == ".gif" else save_mp4)(file, pictures(recording, numbers), recording.fps)
    return Rendered(path, numbers, notes)
