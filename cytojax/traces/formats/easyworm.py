"""Easyworm's MATLAB files: one spline, in nm, for each chain traced on an image."""

from typing import Any

import numpy as np

from cytojax.errors import InputError
from cytojax.traces.curves import Rows, numbered
from cytojax.traces.sources import Source
from cytojax.traces.units import LENGTHS

NAME = "Easyworm"
VARIABLE, FIELDS = "bsplines_norm", ("bspline",)


def read_records(chains: list[dict[str, Any]], source: Source) -> Rows:
    splines = [_points(chain["bspline"], i + 1) for i, chain in enumerate(chains)]
    counts = [len(spline) for spline in splines]
    if not any(counts):
        raise InputError(f"{VARIABLE} holds no chains. Trace some in Easyworm and save again.")
    source.notes.leave_out(counts.count(0), "chain", "with no points")
    return Rows(
        points=np.concatenate(splines),
        length_units=(LENGTHS["nm"],) * 2,
        filament=np.repeat(np.arange(len(splines)), counts),
        names=numbered(len(splines)),
        # Easyworm fits open splines only, and a chain's two ends may lie side by side.
        closed=np.zeros(sum(counts), dtype=bool),
        format=NAME,
    )


def _points(spline: Any, number: int) -> np.ndarray:
    if isinstance(spline, np.ndarray) and (spline.size == 0 or len(spline) == 2):
        return spline.T.reshape(-1, 2)
    raise InputError(
        f"{VARIABLE}({number}).bspline is not a 2 x N array of coordinates. Save it again from Easyworm."
    )
