"""MATLAB files, loaded where a damaged one can do no harm, and handed to the program that wrote them."""

import json
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np

from cytojax.errors import InputError
from cytojax.traces import limits
from cytojax.traces.curves import Rows
from cytojax.traces.formats import easyworm, fiesta
from cytojax.traces.sources import Source

NAME = "MATLAB"
DESCRIPTION = "a FIESTA or Easyworm .mat file"
_PROGRAMS = (easyworm, fiesta)
# One wrong byte can crash SciPy's or HDF5's loader, and with it the user's session, so it runs apart.
_LOADER = Path(__file__).with_name("matlab_loader.py")
_TOO_LARGE = 3
_SECONDS, _BYTES_A_SECOND = 60, 100_000


def recognises(source: Source) -> bool:
    return source.start.startswith(b"MATLAB") and source.start[126:128] in (b"IM", b"MI")


def read(source: Source) -> Rows:
    variables = _load(source.data(), {program.VARIABLE: program.FIELDS for program in _PROGRAMS})
    for program in _PROGRAMS:
        records = variables.get(program.VARIABLE)
        if isinstance(records, list) and all(isinstance(r, dict) and program.FIELDS[0] in r for r in records):
            return program.read_records(records, source)
    raise InputError(
        "this MATLAB file has no bsplines_norm(i).bspline and no Filament(i).Results, so it is not from "
        "Easyworm or FIESTA. Use the file that they save, or a CSV table with columns filament,x_nm,y_nm."
    )


def _load(data: bytes, wanted: dict[str, tuple[str, ...]]) -> dict[str, Any]:
    """Those fields of those variables that the file has: cells and structs as lists, numbers as matrices."""
    command = [sys.executable, "-P", str(_LOADER), json.dumps(wanted), str(limits.most_unpacked(len(data)))]
    try:
        done = subprocess.run(
            command, input=data, capture_output=True, timeout=_SECONDS + len(data) / _BYTES_A_SECOND
        )
    except subprocess.TimeoutExpired:
        raise _damaged("the loader did not finish") from None
    if done.returncode == _TOO_LARGE:
        raise limits.expansion_error()
    if done.returncode:
        raise _damaged(
            done.stderr.decode(errors="replace").strip().rpartition("\n")[2] or "the loader crashed"
        )
    end = done.stdout.index(b"\n")
    numbers = np.frombuffer(done.stdout, dtype=float, offset=end + 1)

    def matrix(entry: dict[str, Any]) -> Any:
        if "@" not in entry:
            return entry
        start, rows, columns = entry["@"]
        return numbers[start : start + rows * columns].reshape(rows, columns)

    return json.loads(done.stdout[:end], object_hook=matrix)


def _damaged(cause: str) -> InputError:
    return InputError(
        f"this MATLAB file is damaged or cut short ({cause[:200]}). Copy it again, or save it again "
        "with save(..., '-v7')."
    )
