"""`fit_model`: fit any parameters of a model to data, by simulating the experiment.

The files beside this one are its stages, in order: `experiment` (with `camera` and `summaries`),
`parameters`, `search` (with `least_squares` and `checkpoint`), `bias` and `result`.
"""

import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Literal

from cytojax.checks import one_of
from cytojax.errors import CytojaxWarning, InputError
from cytojax.inference.model.bias import shifts
from cytojax.inference.model.checkpoint import State
from cytojax.inference.model.experiment import Comparison, Experiment, compare
from cytojax.inference.model.parameters import Free, described
from cytojax.inference.model.result import ModelFit, conclude
from cytojax.inference.model.search import Search
from cytojax.inference.model.summaries import BUILT_IN
from cytojax.inference.reporting import Progress, reporter
from cytojax.numerics.precision import require_float64

Method = Literal["auto", "gradient", "ensemble"]

_WORK = 1e10  # members × time steps × numbers in the state, which takes some seconds
# Release 0.1 had these default summaries, and gave short runs no more members. Its fits go on in that way.
_FIRST_DEFAULTS = ("shape", "curvature", "speed", "correlation", "length", "roughness")


def fit_model(
    experiments: Experiment | Mapping[str, Experiment],
    free: Sequence[str] | Mapping[str, Free],
    *,
    method: Method = "auto",
    members: int | None = None,
    seed: int = 0,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: Progress = None,
    extrapolate: bool | None = None,
) -> ModelFit:
    """Find the parameters at which simulations have the same summaries as the data.

    Args:
        experiments: one, or several by name.
        free: the addresses of the unknown parameters, alone or with what is known of each. Experiments share
            a parameter, unless it is written as `"experiment/address"`. The models' values are the start.
        method: how the summaries' slopes are found. `"gradient"` differentiates each run, events included.
            `"ensemble"` runs members at scattered parameters. `"auto"` takes the first where it is sound.
        members: the runs of each experiment that the result rests on. By default eight times the data.
        seed: of the simulations' random numbers.
        checkpoint: a file that is written after each round. If it exists, the fit resumes from it.
        progress: True for a progress bar, or a function that is given a line of text after each round.
        extrapolate: whether to measure the error that the model's time step makes in each estimate, and take
            it out. By default only for traces, since an `observe` of your own may rely on that time step.

    Returns:
        Estimates with 95% intervals. Each of its `warnings` is also emitted as a `CytojaxWarning`.

    Raises:
        InputError: a setting is wrong.
        FitError: the simulations fail.

    Examples:
        A filament of 2 µm grew for 5 s, four times. How fast does it grow?

        >>> rod = cj.Fibers.straight(length=2, rigidity=20, segmentation=100)
        >>> tip = cj.Growth(cj.plus_end("rod"), growing_speed=0.1)
        >>> model = cj.System({"rod": rod, "tip": tip}, time_step=0.5, viscosity=0.01)
        >>> how = {"observe": lambda system: system["rod:length"][0], "times": 5, "mechanics": False}
        >>> fit = cj.fit_model(cj.Experiment(model, [2.9, 3.0, 3.0, 3.1], **how), ["tip:growing_speed"])
        >>> round(fit.parameters["tip:growing_speed"].estimate, 2)
        0.2
        >>> figure = cj.plot_model_fit(fit)
    """
    require_float64()
    one_of("method", method, ("auto", "gradient", "ensemble"))
    one_of("extrapolate", extrapolate, (None, False, True))
    named, free, path = _named(experiments), described(free), None if checkpoint is None else Path(checkpoint)
    with reporter(progress, "runs") as report:

        def search_with(defaults: Sequence[str], work: float) -> Search:
            comparisons = {name: _compared(name, one, defaults) for name, one in named.items()}
            return Search(comparisons, free, method, members, seed, report, work)

        search = search_with(tuple(BUILT_IN), _WORK)
        if path is not None and os.path.lexists(path):
            state, identity = State.load(path)
            if identity != search.identity():
                search = search_with(_FIRST_DEFAULTS, 0)
            if identity != search.identity():
                raise InputError(
                    f"The checkpoint {path} is of a fit with other data, parameters or settings. Restore "
                    "those to resume it, or name a new file."
                )
            report.say(f"Resuming after round {len(state.loss)}.")
        else:
            state = search.start()
        squares = search.run(state, path)
        fit = conclude(search, state, squares, *shifts(search, state, squares, extrapolate))
    for warning in fit.warnings:
        warnings.warn(warning, CytojaxWarning, stacklevel=2)
    return fit


def _named(experiments: Experiment | Mapping[str, Experiment]) -> Mapping[str, Experiment]:
    if isinstance(experiments, Experiment):
        return {"": experiments}
    if (
        not isinstance(experiments, Mapping)
        or not experiments
        or not all(
            isinstance(name, str) and name and isinstance(one, Experiment)
            for name, one in experiments.items()
        )
    ):
        raise InputError("fit_model() takes an Experiment, or a dict of them by name.")
    return experiments


def _compared(name: str, experiment: Experiment, defaults: Sequence[str]) -> Comparison:
    try:
        return compare(experiment, defaults)
    except InputError as error:
        if not name:
            raise
        raise InputError(f"In the experiment {name!r}: {error}") from None
