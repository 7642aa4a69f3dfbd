"""Data beside the model that should explain them."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from numpy.typing import ArrayLike

from cytojax.inference.model.camera import Camera
from cytojax.inference.model.measurements import Summary
from cytojax.simulation.system import System
from cytojax.traces.traces import Traces


@dataclass(frozen=True, eq=False)
class Experiment:
    """A model, its data, and how the two are compared. Times count as the system's `time` does.

    Attributes:
        model: the system at the start, or a function from a seed to it, if the start is random.
        data: `Traces`, or an array with a row for each independent replicate.
        summaries: names of built-in summaries, and your own functions. A function takes a `Movie`, or one
            row of the array. It gives an array, which is averaged over the rows or filaments, or a pair of
            totals and weights, for the ratio of their sums. By default all built-in ones, or the row itself.
        camera: for traces.
        fibers: for traces, the name of the fibers that were traced, if the system has several.
        observe: for an array, the function of the system that was recorded.
        times: for an array, when it was recorded, in s: a list if a row's first axis is time, or else one
            number. For traces that are snapshots, when they were taken.
        mechanics: if False, objects stay where they are and only events happen, which is far faster.
    """

    model: System | Callable[[int], System]
    data: Traces | ArrayLike
    _: KW_ONLY
    summaries: Sequence[str | Summary] | None = None
    camera: Camera | None = None
    fibers: str | None = None
    observe: Callable[[System], Any] | None = None
    times: ArrayLike | None = None
    mechanics: bool = True
