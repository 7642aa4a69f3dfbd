"""Easyworm's MATLAB files: one spline, in nm, for each chain traced on an image."""

from typing import Any

import numpy as np

from cytojax.errors import InputError
from cytojax.traces.matlab import is_matlab, load_variable
from cytojax.traces.rows import Rows
from cytojax.traces.source import Source
from cytojax.traces.units import LENGTHS

DESCRIPTION = "an Easyworm .mat file"
_VARIABLE = "bsplines_norm"


def recognises(source: Source) -> bool:
    return is_matlab(source.data)


def read(source: Source) -> Rows:
    chains = load_variable(source.data, _VARIABLE)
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
