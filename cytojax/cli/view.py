"""`cytojax view`: a picture of one stored frame, or a movie of them all."""

import math
from pathlib import Path
from typing import Annotated

import typer

from cytojax.cli.common import Overwrite, Results, expanded, tell
from cytojax.cli.export import note_what_is_missing
from cytojax.errors import InputError
from cytojax.files import output_path, writing
from cytojax.runs.store.results import trajectories

_PICTURES, _MOVIES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".tif", ".tiff"), (".gif", ".mp4")
_ANGLES, _FPS = (30.0, 25.0), 10.0


def view(
    results: Results,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="A picture (.png, .pdf, .svg) or movie (.gif, .mp4). Default: RUN.png."
        ),
    ] = None,
    member: Annotated[int | None, typer.Option(min=0, metavar="N", help="Default: 0.")] = None,
    frame: Annotated[
        int | None, typer.Option(metavar="N", help="Of a picture, from 0. Default: -1, the last.")
    ] = None,
    every: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Keep one frame in N of a movie.")
    ] = None,
    fps: Annotated[
        float | None,
        typer.Option(min=0.1, max=50, metavar="N", help="A movie's frames a second. Default: 10."),
    ] = None,
    angles: Annotated[
        str | None,
        typer.Option(metavar="TURN,TILT", help="For 3D, in degrees. Default: 30,25. From above: 0,90."),
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Draw a frame of a run, or a movie of it, with a scale bar.

    \b
    Examples:
      cytojax view run.zarr --frame 0 --out start.png
      cytojax view run.zarr --out run.gif --every 2
    """
    path = output_path(out, results := expanded(results), _PICTURES + _MOVIES, overwrite=overwrite)
    ending = path.suffix.lower()
    if ending in _MOVIES and frame is not None:
        raise InputError(f"--frame is for a picture, but {path} is a movie. Leave it out, or save a .png.")
    if ending in _PICTURES and (every, fps) != (None, None):
        raise InputError(f"--every and --fps are for a movie, but {path} is a picture. Save a .gif or .mp4.")
    if fps is not None and math.isnan(fps):
        raise InputError("--fps must be a number, such as 10.")
    (shown,) = trajectories(results, member or 0)
    if angles is not None and shown.dim == 2:
        raise InputError(f"--angles is for 3D, but {results} is 2D. Leave it out.")
    count, frame = len(shown.times), -1 if frame is None else frame
    if not -count <= frame < count:
        raise InputError(f"--frame {frame}: {results} has frames 0 to {count - 1}.")
    frames = range(0, count, every or 1) if ending in _MOVIES else [frame % count]

    from cytojax.plot.frames import pictures
    from cytojax.plot.movie import save_gif, save_mp4

    figures = pictures(shown, frames, _ANGLES if angles is None else _angles(angles))
    with writing(path) as file:
        if ending in _MOVIES:
            (save_gif if ending == ".gif" else save_mp4)(file, figures, fps or _FPS)
        else:
            next(figures).savefig(file, format=ending[1:], dpi=200)
    note_what_is_missing([shown], chosen=member is not None)
    if ending in _MOVIES and count == 1:
        tell("Note", "The run has only one frame. For more, give the scene's `run` an nb_frames.")
    tell(
        "Done",
        f"{len(frames)} frame(s) are in {path}." if ending in _MOVIES else f"Frame {frames[0]} is in {path}.",
    )


def _angles(text: str) -> tuple[float, float]:
    try:
        turn, tilt = map(float, text.split(","))
        if math.isfinite(turn + tilt):
            return turn, tilt
    except ValueError:
        pass
    raise InputError(f"--angles {text}: give two numbers in degrees, such as 30,25.")
