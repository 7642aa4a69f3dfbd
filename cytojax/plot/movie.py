"""Figures in turn, saved as a movie. A GIF needs nothing more; MP4 needs the program ffmpeg."""

import contextlib
import itertools
import shutil
import subprocess
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np
from matplotlib.figure import Figure
from PIL import GifImagePlugin, Image

from cytojax.errors import CytojaxError, InputError


def _images(figures: Iterable[Figure]) -> Iterator[Image.Image]:
    for figure in figures:
        figure.canvas.draw()
        yield Image.fromarray(np.asarray(figure.canvas.buffer_rgba())).convert("RGB")  # type: ignore[attr-defined]


def save_gif(file: BinaryIO, figures: Iterable[Figure], fps: float) -> None:
    # Frame by frame, since Image.save would hold the whole movie in memory.
    for number, image in enumerate(_images(figures)):
        indexed = image.quantize(method=Image.Quantize.MAXCOVERAGE)
        if not number:
            file.writelines(GifImagePlugin.getheader(indexed.copy(), info={"loop": 0})[0])
        file.writelines(GifImagePlugin.getdata(indexed, duration=1000 / fps, include_color_table=True))
    file.write(b";")


def save_mp4(file: BinaryIO, figures: Iterable[Figure], fps: float) -> None:
    if (ffmpeg := shutil.which("ffmpeg")) is None:
        raise InputError(
            "An MP4 needs the program ffmpeg, which is not installed. Install it, or save a .gif."
        )
    images = _images(figures)
    first = next(images)
    source = f"-f rawvideo -pix_fmt rgb24 -s {first.width}x{first.height} -r {fps} -i pipe:0"
    # ffmpeg has to seek in an MP4, so it cannot write to a pipe.
    with tempfile.TemporaryDirectory() as folder, Path(folder, "log").open("w+") as log:
        movie = Path(folder, "movie.mp4")
        command = [ffmpeg, "-loglevel", "error", *source.split(), "-pix_fmt", "yuv420p", str(movie)]
        process = subprocess.Popen(command, stdin=subprocess.PIPE, stderr=log)
        assert process.stdin
        with contextlib.suppress(BrokenPipeError), process:
            for image in itertools.chain([first], images):
                process.stdin.write(image.tobytes())
        if process.wait():
            log.seek(0)
            raise CytojaxError(f"ffmpeg could not make the movie: {log.read().strip()}\nSave a .gif instead.")
        with movie.open("rb") as made:
            shutil.copyfileobj(made, file)
