"""The file that `export` or `view` writes: checked before the slow work, and whole or absent."""

import contextlib
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Annotated, BinaryIO

import typer

from cytojax.errors import InputError
from cytojax.files import replacing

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
