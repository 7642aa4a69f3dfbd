"""The files and figures that commands write: checked before the slow work, and whole or absent."""

import io
import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cytojax.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure


Results = Annotated[Path, typer.Argument(metavar="RUN.zarr", help="A store that `cytojax run` made.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace the file if it exists.")]


def expanded(path: Path) -> Path:
    return Path(os.path.expanduser(path))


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
