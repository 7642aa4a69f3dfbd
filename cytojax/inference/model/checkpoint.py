"""Where a search stands, and its file: NumPy arrays and one JSON text, in an .npz archive."""

import json
import os
import zipfile
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Self

import numpy as np

from cytojax.errors import InputError
from cytojax.inference.model.least_squares import Batch

_FORMAT, _VERSION = "cytojax fit", 1
_ARRAYS = ("centre", "spread", "step")
_BY_EXPERIMENT = ("batches", "examples")


@dataclass
class State:
    """The next round is run about `centre`, which `step` led to.

    Attributes:
        spread: the matrix that scatters the members' parameters, when no derivatives are taken.
        batches: for each experiment, the members that may still be of use.
        trust: the longest step allowed.
        fallback: why derivatives were given up.
        effort: 0 while the search is far off, 1 once it is near, and 2 if a slope is in doubt there.
        drawn, failed, steps: the members run for each experiment, those that failed, and all time steps.
        loss, path: the chi-squared and the centre of each round.
    """

    centre: np.ndarray
    spread: np.ndarray
    step: np.ndarray
    method: str
    trust: float
    batches: list[Batch] = field(default_factory=list)
    examples: list[np.ndarray] = field(default_factory=list)
    fallback: str = ""
    effort: int = 0
    converged: bool = False
    drawn: int = 0
    failed: int = 0
    steps: int = 0
    loss: list[float] = field(default_factory=list)
    path: list[list[float]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def save(self, path: Path, fit: str) -> None:
        """`fit` tells this fit from others. A kill leaves either the old file or the new one."""
        header = {"format": _FORMAT, "format_version": _VERSION, "fit": fit, "experiments": len(self.batches)}
        header |= {name: getattr(self, name) for name in _PLAIN}
        arrays = {name: getattr(self, name) for name in _ARRAYS}
        for number, (batch, example) in enumerate(zip(self.batches, self.examples, strict=False)):
            arrays |= {
                f"{number}.{key}": value for key, value in {**batch._asdict(), "example": example}.items()
            }
        partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
        try:
            with partial.open("wb") as file:
                np.savez(file, header=json.dumps(header), **arrays)
            partial.replace(path)
        except OSError as error:
            raise InputError(
                f"The checkpoint {path} cannot be written ({error.strerror}). Choose another."
            ) from None

    @classmethod
    def load(cls, path: Path) -> tuple[Self, str]:
        """The state, and the `fit` that it was saved with."""
        try:
            with np.load(path, allow_pickle=False) as file:
                header = json.loads(str(file["header"]))
                if (header["format"], header["format_version"]) != (_FORMAT, _VERSION):
                    raise InputError(
                        f"The checkpoint {path} is from another version of cytojax. Name a new file."
                    )
                numbers = range(header["experiments"])
                state = cls(
                    **{name: file[name] for name in _ARRAYS},
                    **{name: header[name] for name in _PLAIN},
                    batches=[Batch(*(file[f"{n}.{key}"] for key in Batch._fields)) for n in numbers],
                    examples=[file[f"{n}.example"] for n in numbers],
                )
                return state, header["fit"]
        except InputError:
            raise
        except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
            raise InputError(f"{path} exists, but is not the checkpoint of a fit. Name a new file.") from None


_PLAIN = [field.name for field in fields(State) if field.name not in _ARRAYS + _BY_EXPERIMENT]
