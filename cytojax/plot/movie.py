"""One figure, redrawn for each frame, saved as a movie. An MP4 needs the program ffmpeg."""

import itertools
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np
from matplotlib.animation import FFMpegWriter
from matplotlib.figure import Figure
from PIL import GifImagePlugin, Image

from cytojax.errors import CytojaxError, InputError


def save_gif(file: BinaryIO, figures: Iterator[Figure], fps: float) -> None:
    # Frame by frame, since Image.save would hold the whole movie in memory.
    for number, figure in enumerate(figures):
        figure.canvas.draw()
        image = Image.fromarray(np.asarray(figure.canvas.buffer_rgba())).convert("RGB")  # type: ignore[attr-defined]
        indexed = image.quantize(method=Image.Quantize.MAXCOVERAGE)
        if not number:
            file.writelines(GifImagePlugin.getheader(indexed.copy(), info={"loop": 0})[0])
        file.writelines(GifImagePlugin.getdata(indexed, duration=1000 / fps, include_color_table=True))
    file.write(b";")


def save_mp4(file: BinaryIO, figures: Iterator[Figure], fps: float) -> None:
    if not FFMpegWriter.isAvailable():
        raise InputError(
            "An MP4 needs the program ffmpeg, which is not installed. Install it, or save a .gif."
        )
    writer, first = FFMpegWriter(fps, codec="h264"), next(figures)  # type: ignore[arg-type]
    # ffmpeg has to seek in an MP4, so it cannot write to a pipe.
    with tempfile.TemporaryDirectory() as folder:
        try:
            with writer.saving(first, movie := Path(folder, "movie.mp4"), first.dpi):
                for _ in itertools.chain([first], figures):
                    writer.grab_frame()
        except subprocess.CalledProcessError as error:
            raise CytojaxError(
                f"ffmpeg could not make the movie: {error.stderr}\nSave a .gif instead."
            ) from None
        with movie.open("rb") as made:
            shutil.copyfileobj(made, file)
