"""An experiment made ready: its data summarised, and the measurement that does the same to a simulation."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from cytojax.checks import suggestion
from cytojax.errors import InputError
from cytojax.inference.matching import Sums
from cytojax.inference.model.experiment import Experiment
from cytojax.inference.model.measurements import Filming, Recording, Summary, pooled, summarised
from cytojax.simulation.system import System

_LONGEST_RUN = 10**8  # steps


@dataclass(frozen=True)
class Comparison:
    """`amount` is the data's size, in curves or rows, and `per_member` roughly that of a simulation."""

    system: System
    measurement: Filming | Recording
    data: Sums
    labels: tuple[str, ...]
    amount: float
    per_member: float
    example: Float[np.ndarray, "frames points dim"] | None = None
    notes: tuple[str, ...] = ()


def value(row: Any) -> Any:
    """The summary of an array that is used if none is given."""
    return row


def chosen_summaries(
    experiment: Experiment, known: dict[str, Any], default: list[Any]
) -> tuple[Summary, ...]:
    chosen = default if experiment.summaries is None else experiment.summaries
    if not isinstance(chosen, list | tuple) or not chosen:
        raise InputError("Experiment: summaries must be a list of names and functions, such as ['speed'].")
    for summary in chosen:
        if not callable(summary) and summary not in known:
            hint = suggestion(str(summary), known) if known else "Built-in summaries are for traces."
            raise InputError(f"Experiment: there is no summary {summary!r}. {hint}")
    return tuple(summary if callable(summary) else known[summary] for summary in chosen)


def labels_of(summaries: tuple[Summary, ...], subject: Any) -> tuple[str, ...]:
    labels = []
    for summary in summaries:
        name = getattr(summary, "__name__", type(summary).__name__)
        try:
            size = jax.eval_shape(lambda one, summary=summary: pooled(summary(one)), subject)[0].size
        except jax.errors.JAXTypeError as error:
            raise InputError(
                f"The summary {name} must be written with jax.numpy, and no `if` on values."
            ) from error
        labels += [f"{name}[{number}]" if size > 1 else name for number in range(size)]
    return tuple(labels)


@functools.partial(jax.jit, static_argnums=(0, 2))
def summarise_each(summaries: tuple[Summary, ...], subjects: Any, both_ways: bool) -> Any:
    return jax.lax.map(lambda subject: summarised(summaries, subject, both_ways), subjects)


def steps_at(system: System, times: np.ndarray) -> np.ndarray:
    steps = np.round((times - float(system.time)) / float(system.time_step))
    if not (steps.min() >= 0 and 0 < steps.max() < _LONGEST_RUN):
        raise InputError(
            f"The data's times run from {times.min():g} to {times.max():g} s, but the model starts at "
            f"{float(system.time):g} s, with steps of {float(system.time_step):g} s. Count times from its "
            "start."
        )
    return steps.astype(int)


def of_array(experiment: Experiment, system: System) -> Comparison:
    if experiment.observe is None or experiment.times is None:
        raise InputError("Experiment: data that are not Traces need `observe` and `times`, to be simulated.")
    observe: Callable[[System], Any] = experiment.observe
    try:
        rows, times = np.asarray(experiment.data, float), np.asarray(experiment.times, float)
    except (TypeError, ValueError):
        raise InputError("Experiment: data must be Traces or an array, and times numbers.") from None
    shape = times.shape + jax.eval_shape(lambda state: jnp.asarray(observe(state), float), system).shape
    if times.ndim > 1 or not rows.size or not rows.ndim or rows.shape[1:] != shape:
        raise InputError(
            f"Experiment: each row of the data must have the shape {shape}, of `times` and then of what "
            f"`observe` gives, but the data have the shape {rows.shape}."
        )
    gaps = np.diff(steps_at(system, times.ravel()), prepend=0)
    if (gaps[1:] <= 0).any():
        raise InputError(
            "Experiment: times must increase, by a time step or more. Sort them, or reduce time_step."
        )
    summaries = chosen_summaries(experiment, {}, [value])
    labels, sums = (
        labels_of(summaries, rows[0]),
        Sums(*jax.device_get(summarise_each(summaries, rows, False))),
    )
    recording = Recording(jnp.asarray(gaps), observe, summaries, not times.ndim, experiment.mechanics)
    return Comparison(system, recording, sums, labels, len(rows), 1.0)
