"""Easyworm's MATLAB files: one spline, in nm, for each chain traced on an image."""

import io
import warnings
from typing import Any

import numpy as np

from cytojax.errors import InputError
from cytojax.traces.rows import Rows
from cytojax.traces.source import Source
from cytojax.traces.units import LENGTHS

DESCRIPTION = "an Easyworm .mat file"
_VARIABLE = "bsplines_norm"


def recognises(source: Source) -> bool:
    return source.data.startswith(b"MATLAB") and source.data[126:128] in (b"IM", b"MI")


def read(source: Source) -> Rows:
    chains = _load(source.data)
    if not isinstance(chains, np.ndarray) or "bspline" not in (chains.dtype.names or ()):
        raise InputError(
            f"this MATLAB file has no {_VARIABLE}(i).bspline, so it is not from Easyworm. "
            "Use the file that Easyworm1 saves, or export a CSV table with columns filament,x_nm,y_nm."
        )
    splines = [_points(spline, i + 1) for i, spline in enumerate(chains["bspline"].ravel(order="F"))]
    counts = [len(spline) for spline in splines]
    if not any(counts):
        raise InputError(f"{_VARIABLE} holds no chains. Trace some in Easyworm and save again.")
    if empty := counts.count(0):
        source.notes.append(f"Left out {empty} chain(s) with no points.")
    return Rows(
        points=np.concatenate(splines),
        length_units=(LENGTHS["nm"],) * 2,
        filament=np.repeat(np.arange(len(splines)), counts),
        names=tuple(str(i + 1) for i in range(len(splines))),
    )


def _load(data: bytes) -> Any:
    from scipy.io import loadmat

    if data.startswith(b"MATLAB 7.3"):
        raise InputError("MATLAB's version 7.3 files cannot be read. Save it again with save(..., '-v7').")
    try:
        with warnings.catch_warnings(action="error"):
            return loadmat(io.BytesIO(data), variable_names=[_VARIABLE]).get(_VARIABLE)
    except Exception as error:  # SciPy reports a damaged file with many different types.
        raise InputError(
            f"this MATLAB file is damaged or cut short ({error}). Copy or save it again."
        ) from error


def _points(spline: Any, number: int) -> np.ndarray:
    if isinstance(spline, np.ndarray) and spline.size == 0:
        return np.empty((0, 2))
    if (
        isinstance(spline, np.ndarray)
        and spline.ndim == 2
        and len(spline) == 2
        and spline.dtype.kind in "uif"
    ):
        # Differences of the stored unsigned integers would wrap around.
        points = spline.T.astype(float)
        if not (np.abs(points) > 1e18).any():
            return points
    raise InputError(
        f"{_VARIABLE}({number}).bspline is not a 2 x N array of coordinates. Save it again from Easyworm."
    )
