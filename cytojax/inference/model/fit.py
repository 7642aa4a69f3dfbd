"""Fit any parameters of a model to data: the one entry point."""

import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Literal

import numpy as np

from cytojax.checks import one_of, whole_number
from cytojax.errors import CytojaxWarning, InputError
from cytojax.inference.model.conclusion import conclude
from cytojax.inference.model.experiment import Experiment
from cytojax.inference.model.free import Free
from cytojax.inference.model.problem import Problem
from cytojax.inference.model.result import ModelFit
from cytojax.inference.model.search import Search
from cytojax.inference.model.state import State
from cytojax.numerics.precision import require_float64

_PER_REPLICATE = 8
_SMALL, _LARGE = (128, 4096), (32, 64)  # the fewest and most members, for models that run in batches or alone


def fit_model(
    experiments: Experiment | Mapping[str, Experiment],
    free: Sequence[str] | Mapping[str, Free],
    *,
    method: Literal["auto", "gradient", "ensemble"] = "auto",
    members: int | None = None,
    seed: int = 0,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: Callable[[str], None] | None = None,
) -> ModelFit:
    """Find the parameters at which simulations have the summaries of the data.

    Args:
        experiments: one, or several by name.
        free: the addresses of the unknown parameters, alone or with what is known of each. Experiments share
            a parameter, unless it is written as `"experiment/address"`. The models' values are the start.
        method: how the summaries' slopes are found. `"gradient"` differentiates each run, events included.
            `"ensemble"` runs members at scattered parameters. `"auto"` takes the first where it is sound.
        members: the runs of each experiment that the result rests on. By default eight times the data.
        checkpoint: a file that is written after each round. If it exists, the fit resumes from it.
        progress: called with a line of text after each round, and when the method changes.

    Returns:
        Estimates with 95% intervals. Each of its `warnings` is also emitted as a `CytojaxWarning`.

    Raises:
        InputError: a setting is wrong.
        FitError: the simulations fail.
    """
    require_float64()
    one_of("method", method, ("auto", "gradient", "ensemble"))
    if progress is not None and not callable(progress):
        raise InputError("progress: expected a function that takes a line of text, such as print.")
    problem, report = Problem.of(_named(experiments), _described(free)), progress or (lambda line: None)
    fewest = 4 * (len(problem.coordinates.names) + 2)
    members = max(fewest, _enough(problem)) if members is None else whole_number("members", members, fewest)
    search = Search(problem, method, members, whole_number("seed", seed, 0), report)

    path, identity = (
        None if checkpoint is None else Path(checkpoint),
        f"{problem.digest()} {method} {members} {seed}",
    )
    if path is not None and os.path.lexists(path):
        state = State.load(path, identity)
        report(f"Resuming after round {len(state.loss)}.")
    else:
        state = search.start()
    if (surplus := min(arm.comparison.per_member / arm.comparison.amount for arm in problem.arms)) > 4:
        report(f"One run has {surplus:.0f} times the curves of the data. Fewer fibers would fit faster.")
    report(f"Simulating. The result will rest on {members} runs, and the first has to be compiled.")
    while True:
        if path is not None:
            state.save(path, identity)
        if search.finished(state) and state.batches:
            break
        search.advance(state)

    fit = conclude(problem, state, search.verdict(state, np.array(state.path[-1])))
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


def _described(free: Sequence[str] | Mapping[str, Free]) -> Mapping[str, Free]:
    if (
        not isinstance(free, Mapping | list | tuple)
        or not free
        or not all(isinstance(name, str) for name in free)
    ):
        raise InputError(
            "free must be a list of addresses, such as ['actin:rigidity'], or a dict of Free by address."
        )
    if len(set(free)) < len(free):
        raise InputError(f"{max(free, key=list(free).count)} is freed twice. Name it once.")
    described = free if isinstance(free, Mapping) else dict.fromkeys(free, Free())
    for name, known in described.items():
        if not isinstance(known, Free):
            raise InputError(f"free[{name!r}] must be a Free, such as Free(low=0.1, high=10), not {known!r}.")
    return described


def _enough(problem: Problem) -> int:
    """So that simulation noise widens the intervals by 6%, where that can be afforded."""
    counts = []
    for arm in problem.arms:
        replicates = arm.comparison.amount / arm.comparison.per_member
        counts.append(int(np.clip(_PER_REPLICATE * replicates, *(_SMALL if arm.cheap else _LARGE))))
    return max(counts)
