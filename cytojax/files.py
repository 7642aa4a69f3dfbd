"""Files that are whole or absent, locks, and the folder in which compiled code is kept."""

import contextlib
import json
import os
import secrets
import sys
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, BinaryIO

from cytojax.errors import CytojaxWarning, InputError

PARTIAL = ".partial"


def beside(path: Path) -> Path:
    """A hidden, unused name in the same folder, from which a rename is atomic."""
    return path.with_name(f".{secrets.token_hex(8)}{PARTIAL}")


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file to write, which takes the place of `path` only once all of it is on the disk."""
    partial = beside(path)
    try:
        with partial.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def output_path(
    out: str | os.PathLike[str] | None,
    results: str | os.PathLike[str],
    endings: Sequence[str],
    *,
    overwrite: bool,
) -> Path:
    """The file to write. By default it is here, named after the store, with the first of the endings."""
    path = (
        Path(Path(os.path.abspath(results)).stem + endings[0])
        if out is None
        else Path(os.path.expanduser(out))
    )
    exists = os.path.lexists(path) and not overwrite
    problems = {
        "is a folder. Name a file.": path.is_dir(),
        f"must end in one of {', '.join(endings)}.": path.suffix.lower() not in endings,
        f"cannot be made: there is no folder {path.parent}. Create it first.": not path.parent.is_dir(),
        "already exists. Choose another name, or add --overwrite (in Python, overwrite=True).": exists,
    }
    for problem, applies in problems.items():
        if applies:
            raise InputError(f"{path} {problem}")
    return path


@contextlib.contextmanager
def writing(path: Path) -> Iterator[BinaryIO]:
    """`replacing`, for a file that the user has named."""
    try:
        with replacing(path) as file:
            yield file
    except OSError as error:
        raise InputError(f"{path} cannot be written ({error.strerror}). Choose another place.") from None


def write_whole(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as file:
        file.write(content)


def write_json(path: Path, value: Any) -> None:
    write_whole(path, json.dumps(value, allow_nan=False, sort_keys=True).encode())


def read_json(path: Path) -> Any:
    try:
        return json.loads(path.read_bytes())
    except (ValueError, RecursionError):
        raise damaged(path) from None


def damaged(path: Path) -> InputError:
    return InputError(f"{path} is damaged. Restore it from a copy, or run the scene again with --overwrite.")


@contextlib.contextmanager
def locked(path: Path, *, wait: bool) -> Iterator[bool]:
    """Hold a lock that ends with the process. Gives False if another holds it and we do not wait."""
    with path.open("ab") as file:
        yield _lock(file.fileno(), wait)


def _lock(descriptor: int, wait: bool) -> bool:
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        except BlockingIOError:
            return False
        except OSError:
            pass  # Some network file systems have no locks. The store's session still stops a second writer.
    return True


def cache_folder() -> Path | None:
    """The folder, or None if the cache is turned off or cannot be trusted."""
    named = os.environ.get("CYTOJAX_CACHE_DIR")
    if named == "":
        return None
    usual = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "cytojax")
    folder = Path(os.path.expanduser(named)).absolute() if named else usual
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        found = folder.stat()
        # What is cached gets executed, so nobody else may be able to put it there.
        if sys.platform != "win32" and (found.st_uid != os.getuid() or found.st_mode & 0o002):
            raise PermissionError(0, "other users can write to it")
    except OSError as error:
        warn_not_cached(folder, error)
        return None
    return folder


def warn_not_cached(folder: Path, error: OSError) -> None:
    warnings.warn(
        f"Compiled code cannot be kept in {folder} ({error.strerror}), so every start compiles. Set "
        "CYTOJAX_CACHE_DIR to a folder of your own.",
        CytojaxWarning,
        stacklevel=1,
    )
