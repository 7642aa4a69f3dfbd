"""All that a member needs to go on, in one file of plain arrays and JSON."""

import dataclasses
import json
import warnings
import zipfile
from pathlib import Path
from typing import Any

import jax
import numpy as np

from cytojax.errors import CytojaxWarning
from cytojax.files import damaged, replacing
from cytojax.kernels.backend import chosen_backend
from cytojax.runs.compile_cache import machine
from cytojax.runs.progress import Progress
from cytojax.runs.report_files import Ledger
from cytojax.runs.serialise import describe, rebuild
from cytojax.simulation.step import backend_of
from cytojax.simulation.system import System

_FILE = "checkpoint.npz"


@dataclasses.dataclass
class Checkpoint:
    system: System | None = None
    progress: Progress = dataclasses.field(default_factory=Progress)
    reports: Ledger = dataclasses.field(default_factory=dict)

    def save(self, folder: Path) -> None:
        arrays: list[Any] = []
        record = {
            "system": describe(self.system, arrays),
            "progress": self.progress.to_json(),
            "reports": self.reports,
            "machine": machine(),
        }
        with replacing(folder / _FILE) as file:
            np.savez(file, *arrays, record=np.frombuffer(json.dumps(record).encode(), np.uint8))

    @classmethod
    def load(cls, folder: Path) -> "Checkpoint":
        """The member's last checkpoint, or else its start."""
        try:
            with (folder / _FILE).open("rb") as stream, np.load(stream, allow_pickle=False) as file:
                record = json.loads(file["record"].tobytes())
                arrays = [jax.device_put(file[f"arr_{number}"]) for number in range(len(file.files) - 1)]
            found = cls(
                rebuild(record["system"], arrays), Progress.from_json(record["progress"]), record["reports"]
            )
            moved = record["machine"] != machine()
        except FileNotFoundError:
            return cls()
        except (AttributeError, EOFError, LookupError, TypeError, ValueError, zipfile.BadZipFile):
            raise damaged(folder / _FILE) from None
        if found.system is not None:
            found.system = found.system.with_fields(backend=chosen_backend())
            moved |= found.progress.backends[-1:] not in ([], [backend_of(found.system)])
        if moved:
            warnings.warn(
                "The run goes on with another processor, backend, version of JAX or XLA_FLAGS than it began "
                "with. The result is valid, but rounding may make it differ from that of an unbroken run.",
                CytojaxWarning,
                stacklevel=1,
            )
        return found

    @staticmethod
    def discard(folder: Path) -> None:
        (folder / _FILE).unlink(missing_ok=True)
