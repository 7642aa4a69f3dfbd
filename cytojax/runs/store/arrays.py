"""Zarr arrays that many processes write at once, each into the chunks of its own member.

A chunk's shape follows from the names of the dimensions alone. So writers need no agreement on the arrays'
sizes, which grow during a run, and a chunk never has to move. The zarr library cannot write past an array's
stated shape, which is why chunks are encoded here.
"""

import dataclasses
import itertools
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numcodecs import VLenUTF8, Zstd

from cytojax.files import damaged, write_whole

FRAMES_PER_CHUNK = 32
_ROWS_PER_CHUNK = 2048
_FIBER_POINTS, _BODY_POINTS = 32, 8
_NARROW = {"axis": 3, "body_axis": 3, "plane_axis": 2, "hand": 2, "end": 2}
_PADDING = {"float64": np.nan, "int64": -1}
_STORED = {"float64": "<f8", "int64": "<i8"}
_ZSTD = Zstd(level=1, checksum=True)


@dataclasses.dataclass(frozen=True)
class Variable:
    """One array of the store. `dims` are those after member and frame."""

    dims: tuple[str, ...]
    dtype: str
    attributes: dict[str, Any]

    @property
    def tile(self) -> tuple[int, ...]:
        """A chunk's extent along `dims`. The first counts a part's objects, and fills the chunk up."""
        width = _FIBER_POINTS if self.attributes.get("kind") == "fiber" else _BODY_POINTS
        narrow = [_NARROW.get(dim.rpartition(".")[2]) for dim in self.dims]
        rows = max(1, _ROWS_PER_CHUNK // width ** narrow[1:].count(None))
        return tuple(size or (width if number else rows) for number, size in enumerate(narrow))

    def metadata(self, shape: Sequence[int]) -> dict[str, Any]:
        chunk, dims = (1, FRAMES_PER_CHUNK, *self.tile), ("member", "frame", *self.dims)
        return array_metadata(dims, shape, chunk, self.dtype, self.attributes)


def array_metadata(
    dims: Sequence[str], shape: Sequence[int], chunk: Sequence[int], dtype: str, attributes: dict[str, Any]
) -> dict[str, Any]:
    numbers = {"name": "bytes", "configuration": {"endian": "little"}}
    return {
        "zarr_format": 3,
        "node_type": "array",
        "shape": list(shape),
        "data_type": dtype,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": list(chunk)}},
        # Dots, since a folder for each index would take more inodes and room than the chunks themselves.
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
        "fill_value": {"float64": "NaN", "int64": -1, "string": ""}[dtype],
        "codecs": [
            {"name": "vlen-utf8", "configuration": {}} if dtype == "string" else numbers,
            {"name": "zstd", "configuration": {"level": 1, "checksum": True}},
        ],
        "attributes": attributes,
        "dimension_names": list(dims),
    }


def dtype_of(values: np.ndarray) -> str:
    return {"f": "float64", "U": "string"}.get(values.dtype.kind, "int64")


def write_vector(folder: Path, values: np.ndarray) -> None:
    """A whole one-dimensional array, as a single chunk."""
    dtype = dtype_of(values)
    raw = VLenUTF8().encode(values.astype(object)) if dtype == "string" else values.astype(_STORED[dtype])
    write_whole(folder / "c.0", bytes(_ZSTD.encode(raw)))


def write_frames(
    folder: Path, variable: Variable, member: int, first: int, frames: Sequence[np.ndarray | None]
) -> None:
    """Add frames from number `first` on, all within one chunk of frames. None is a frame without it."""
    block, start = divmod(first, FRAMES_PER_CHUNK)
    present = {start + row: values for row, values in enumerate(frames) if values is not None}
    extent = map(max, zip(*(values.shape for values in present.values()), strict=True))
    counts = [math.ceil(size / step) for size, step in zip(extent, variable.tile, strict=True)]
    for index in itertools.product(*map(range, counts)):
        path = folder / ".".join(map(str, ("c", member, block, *index)))
        chunk = _read_chunk(path, variable)
        window = tuple(slice(i * step, (i + 1) * step) for i, step in zip(index, variable.tile, strict=True))
        for row, values in present.items():
            piece = values[window]
            chunk[row] = _PADDING[variable.dtype]
            chunk[row, ...][tuple(slice(size) for size in piece.shape)] = piece
        write_whole(path, bytes(_ZSTD.encode(chunk)))


def _read_chunk(path: Path, variable: Variable) -> np.ndarray:
    shape, dtype = (FRAMES_PER_CHUNK, *variable.tile), _STORED[variable.dtype]
    try:
        return np.frombuffer(_ZSTD.decode(path.read_bytes()), dtype).reshape(shape).copy()
    except FileNotFoundError:
        return np.full(shape, _PADDING[variable.dtype], dtype)
    except (RuntimeError, ValueError):
        raise damaged(path) from None
