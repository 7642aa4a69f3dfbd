"""The files and figures that commands write: checked before the slow work, and whole or absent."""

import contextlib
import io
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, BinaryIO

import typer

from cytojax.errors import InputError
from cytojax.files import replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure


Results = Annotated[Path, typer.Argument(metavar="RUN.zarr", help="A store that `cytojax run` made.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace the file if it exists.")]


def expanded(path: Path) -> Path:
    return Path(os.path.expanduser(path))


def output_path(out: Path | None, results: Path, endings: Sequence[str], *, overwrite: bool) -> Path:
    """The file to write. By default it is here, named after the store, with the first of the endings."""
    path = Path(Path(os.path.abspath(results)).stem + endings[0]) if out is None else expanded(out)
    problems = {
        "is a folder. Name a file.": path.is_dir(),
        f"must end in one of {', '.join(endings)}.": path.suffix.lower() not in endings,
        "is in a folder that does not exist. Create it, or choose another.": not path.parent.is_dir(),
        "already exists. Choose another name, or add --overwrite.": os.path.lexists(path) and not overwrite,
    }
    for problem, applies in problems.items():
        if applies:
            raise InputError(f"--out {path} {problem}")
    return path


@contextlib.contextmanager
def writing(path: Path) -> Iterator[BinaryIO]:
    try:
        with replacing(path) as file:
            yield file
    except OSError as error:
        raise InputError(
            f"--out {path} cannot be written ({error.strerror}). Choose another place."
        ) from None


_ENDINGS = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg", ".tif", ".tiff")


def check_figure_path(path: Path, source: Path, *, overwrite: bool) -> None:
    """Refuse a path where the figure made from `source` cannot or should not go."""
    if path.exists() and source.exists() and path.samefile(source):
        raise InputError(f"--plot {path} is the file of traces. Choose another name.")
    if path.is_dir():
        raise InputError(f"--plot {path} is a folder. Name a file, such as {path / 'fit.png'}.")
    if path.suffix.lower() not in _ENDINGS:
        raise InputError(f"--plot {path}: the name must end in one of {', '.join(_ENDINGS)}.")
    if not path.parent.is_dir():
        raise InputError(f"--plot {path}: there is no folder {path.parent}. Create it, or choose another.")
    if os.path.lexists(path) and not overwrite:
        raise InputError(f"--plot {path} already exists. Choose another name, or add --overwrite.")
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise InputError(f"--plot {path}: no permission to write there. Choose another place.")


def save_figure(figure: "Figure", path: Path, *, overwrite: bool) -> None:
    """Draw the figure before opening the file, so that a failure to draw leaves an old one whole."""
    drawn = io.BytesIO()
    figure.savefig(drawn, format=path.suffix[1:].lower(), dpi=150)
    try:
        with path.open("wb" if overwrite else "xb") as file:
            file.write(drawn.getvalue())
    except OSError as error:
        raise InputError(
            f"--plot {path}: cannot be written ({error.strerror}). Choose another place."
        ) from error
