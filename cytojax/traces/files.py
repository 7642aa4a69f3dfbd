"""From the paths that a user gives to the files and sheets to read."""

import glob
import os
from collections.abc import Iterator, Sequence
from pathlib import Path

from cytojax.errors import InputError
from cytojax.traces import limits
from cytojax.traces.curves import natural_key
from cytojax.traces.formats import store
from cytojax.traces.notes import Notes, about, quoted
from cytojax.traces.source import Source
from cytojax.traces.workbook import is_workbook, sheets_of

PathLike = str | os.PathLike[str]
# What operating systems and open spreadsheets leave in a folder.
_LITTER = (".", "~$", "thumbs.db", "desktop.ini")


def files_at(paths: Sequence[PathLike]) -> dict[Path, bool]:
    """The files, each with whether it was only found in a folder. A store counts as a file."""
    found: dict[Path, bool] = {}
    for text in map(os.path.expanduser, paths):
        if not text or "\0" in text:
            raise InputError(f"{text!r} is not the name of a file.")
        # Windows' shells, and Python, leave patterns to the program.
        matches = [] if os.path.lexists(text) else sorted(glob.glob(text), key=natural_key)
        for path in map(Path, matches or [text]):
            with about(str(path), Notes()):
                found |= _within(path) if _is_plain_folder(path) else {path: False}
    return found


def _is_plain_folder(path: Path) -> bool:
    return path.is_dir() and not store.recognises(Source("", "", path))


def _within(folder: Path) -> dict[Path, bool]:
    names = [name for name in os.listdir(folder) if not name.lower().startswith(_LITTER)]
    if not names:
        raise InputError("the folder is empty.")
    if len(names) > limits.MOST_FILES:
        raise InputError(f"it holds more files than the limit of {limits.MOST_FILES:,}. Split it.")
    return {folder / name: True for name in sorted(names, key=natural_key)}


def sources_at(paths: Sequence[PathLike], columns: tuple[str, ...] | None, notes: Notes) -> Iterator[Source]:
    """Each file once, and each sheet of a workbook."""
    files = files_at(paths)
    seen: set[str] = set()
    for (path, optional), label in zip(files.items(), _labels(list(files)), strict=True):
        if os.path.realpath(path) in seen:
            notes.add(f"{quoted(path.name)} was given twice, and read once.")
            continue
        seen.add(os.path.realpath(path))
        source = Source(str(path), label, path, columns, optional)
        with about(source.name, source.notes):
            if not path.is_file() and not path.is_dir():
                source.content = b"" if optional else _piped(path)
            sources = sheets_of(source) if is_workbook(source) else [source]
        yield from sources


def _piped(path: Path) -> bytes:
    """What a pipe gives, since it cannot be read twice."""
    path.stat()
    if not path.is_fifo():
        raise InputError("it is neither a file nor a folder. Check the path.")
    chunks: list[bytes] = []
    with path.open("rb") as pipe:
        while chunk := pipe.read(2**20):
            limits.check_bytes(len(chunks) * 2**20)
            chunks.append(chunk)
    return b"".join(chunks)


def _labels(paths: list[Path]) -> list[str]:
    """The shortest ends of the paths that tell them apart."""
    whole = [Path(os.path.abspath(path)) for path in paths]
    labels = [path.stem for path in whole]
    for depth in range(1, max(len(path.parts) for path in whole) + 1):
        if len(set(labels)) == len(set(whole)):
            break
        labels = ["/".join(path.parts[-depth:]) for path in whole]
    return labels
