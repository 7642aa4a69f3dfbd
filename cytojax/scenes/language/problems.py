"""What is wrong with a scene, and where. Everything is gathered, so that one message can list it all."""

import contextlib
import dataclasses
import warnings
from collections.abc import Iterator

from cytojax.errors import CytojaxWarning, InputError

_MOST_LISTED = 50


@dataclasses.dataclass(frozen=True, order=True)
class Where:
    file: str
    line: int

    def __str__(self) -> str:
        return f"{self.file}, line {self.line}" if self.line else self.file


class SceneError(InputError):
    def __init__(self, where: Where, cause: str) -> None:
        super().__init__(f"{where}: {cause}")
        self.where, self.cause = where, cause


class AlreadyRefused(Exception):
    """The command uses a class that was refused, and a second message would add nothing."""


class LimitError(SceneError):
    """The scene is too large to read on."""


def unsupported(
    where: Where, feature: str, fix: str = "Remove it, or run the scene in Cytosim."
) -> SceneError:
    return SceneError(where, f"{feature} is not supported, and would change the physics. {fix}")


def quoted(text: str) -> str:
    """A piece of the scene, short enough and safe for a message."""
    short = " ".join(text.split())
    shown = "".join(letter if letter.isprintable() else "?" for letter in short[:60])
    return f"`{shown}{'...' * (len(short) > 60)}`"


class Problems:
    def __init__(self, *, strict: bool) -> None:
        self._strict, self.errors = strict, 0  # how many have been added, repeats included
        self._errors: set[tuple[Where, str]] = set()
        self._warnings: set[tuple[Where, str]] = set()

    def add(self, error: SceneError) -> None:
        self._errors.add((error.where, error.cause))
        self.errors += 1

    def warn(self, where: Where, cause: str) -> None:
        (self._errors if self._strict else self._warnings).add((where, cause))

    @contextlib.contextmanager
    def gathered(self) -> Iterator[None]:
        try:
            yield
        except LimitError:
            raise
        except SceneError as error:
            self.add(error)
        except AlreadyRefused:
            pass

    def settle(self) -> None:
        """Give the warnings, which often explain an error, then raise all the errors as one."""
        for where, cause in sorted(self._warnings)[:_MOST_LISTED]:
            warnings.warn(f"{where}: {cause}", CytojaxWarning, stacklevel=4)
        lines = [f"{where}: {cause}" for where, cause in sorted(self._errors)]
        if len(lines) > _MOST_LISTED:
            lines[_MOST_LISTED:] = [f"... and {len(lines) - _MOST_LISTED} more."]
        if lines:
            raise InputError("\n".join(lines))
