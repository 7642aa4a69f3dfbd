"""The folder in which compiled code is kept."""

import os
import sys
import warnings
from pathlib import Path

from cytojax.errors import CytojaxWarning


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
