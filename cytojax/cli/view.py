"""`cytojax view`: a picture of one stored frame, or a movie or a player of them all."""

import re
from pathlib import Path
from typing import Annotated

import typer

from cytojax.cli.common import Overwrite, Results, tell
from cytojax.errors import InputError
from cytojax.plot.render import render


def view(
    results: Results,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="A picture (.png, .pdf, .svg), a movie (.gif, .mp4) or a player (.html). Default: RUN.png.",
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
    """Draw a frame of a run, make a movie of it, or save a player for the browser.

    \b
    Examples:
      cytojax view run.zarr --out run.html
      cytojax view run.zarr --frame 0 --out start.png
      cytojax view run.zarr --out run.gif --every 2
    """
    pair = None if angles is None else _angles(angles)
    try:
        saved = render(
            results, out, member=member, frame=frame, every=every, fps=fps, angles=pair, overwrite=overwrite
        )
    except InputError as error:
        raise InputError(_with_flags(str(error))) from None
    for note in saved.notes:
        tell("Note", _with_flags(note))
    what = f"Frame {saved.frames[0]} is" if len(saved.frames) == 1 else f"{len(saved.frames)} frame(s) are"
    tell("Done", f"{what} in {saved.path}.")


def _with_flags(message: str) -> str:
    return re.sub(r"`(member|frame|every|fps|angles)`", r"--\1", message)


def _angles(text: str) -> tuple[float, float]:
    try:
        turn, tilt = map(float, text.split(","))
    except ValueError:
        raise InputError(f"--angles {text}: give two numbers in degrees, such as 30,25.") from None
    return turn, tilt
