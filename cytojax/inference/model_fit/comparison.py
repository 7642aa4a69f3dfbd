"""An experiment made ready: its data summarised, and the measurement that does the same to a simulation."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from cytojax.errors import InputError
from cytojax.forces.protocol import Surroundings, suggestion
from cytojax.inference.matching import Sums
from cytojax.inference.model_fit.camera import Camera, rough_noise
from cytojax.inference.model_fit.experiment import Experiment
from cytojax.inference.model_fit.measurements import (
    Filming,
    Recording,
    Summary,
    example_frames,
    pooled,
    summarised,
)
from cytojax.inference.model_fit.movie import Movie, evenly_spaced
from cytojax.inference.model_fit.trace_summaries import BUILT_IN
from cytojax.objects.fiber import Fibers
from cytojax.simulation.system import System, single_system
from cytojax.traces.traces import Traces

_MOST_POINTS = 96
_COARSE_TIMES = 0.05  # of a frame interval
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


def compare(experiment: Experiment) -> Comparison:
    model = experiment.model
    system = single_system(
        model if isinstance(model, System) or not callable(model) else model(0), "Experiment"
    )
    traces = isinstance(experiment.data, Traces)
    for name in ("observe",) if traces else ("camera", "fibers"):
        if getattr(experiment, name) is not None:
            raise InputError(
                f"Experiment: `{name}` has no use with {'traces' if traces else 'an array'}. Leave it out."
            )
    found = (_of_traces if traces else _of_array)(experiment, system)
    if not (np.isfinite(found.data.totals).all() and np.isfinite(found.data.counts).all()):
        bad = np.isfinite(found.data.totals + found.data.counts).all(0).argmin()
        raise InputError(
            f"The summary {found.labels[bad]} of the data is not finite. Check the data, and it."
        )
    if not found.data.counts.any():
        raise InputError("No summary can be taken of the data: those of motion need movies. Choose others.")
    return found


def value(row: Any) -> Any:
    """The summary of an array that is used if none is given."""
    return row


def _summaries(experiment: Experiment, known: dict[str, Any], default: list[Any]) -> tuple[Summary, ...]:
    chosen = default if experiment.summaries is None else experiment.summaries
    if not isinstance(chosen, list | tuple) or not chosen:
        raise InputError("Experiment: summaries must be a list of names and functions, such as ['speed'].")
    for summary in chosen:
        if not callable(summary) and summary not in known:
            hint = suggestion(str(summary), known) if known else "Built-in summaries are for traces."
            raise InputError(f"Experiment: there is no summary {summary!r}. {hint}")
    return tuple(summary if callable(summary) else known[summary] for summary in chosen)


def _labels(summaries: tuple[Summary, ...], subject: Any) -> tuple[str, ...]:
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
def _summarise_each(summaries: tuple[Summary, ...], subjects: Any, both_ways: bool) -> Any:
    return jax.lax.map(lambda subject: summarised(summaries, subject, both_ways), subjects)


def _steps(system: System, times: np.ndarray) -> np.ndarray:
    steps = np.round((times - float(system.time)) / float(system.time_step))
    if not (steps.min() >= 0 and 0 < steps.max() < _LONGEST_RUN):
        raise InputError(
            f"The data's times run from {times.min():g} to {times.max():g} s, but the model starts at "
            f"{float(system.time):g} s, with steps of {float(system.time_step):g} s. Count times from its "
            "start."
        )
    return steps.astype(int)


def _of_array(experiment: Experiment, system: System) -> Comparison:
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
    gaps = np.diff(_steps(system, times.ravel()), prepend=0)
    if (gaps[1:] <= 0).any():
        raise InputError(
            "Experiment: times must increase, by a time step or more. Sort them, or reduce time_step."
        )
    summaries = _summaries(experiment, {}, [value])
    labels, sums = _labels(summaries, rows[0]), Sums(*jax.device_get(_summarise_each(summaries, rows, False)))
    recording = Recording(jnp.asarray(gaps), observe, summaries, not times.ndim, experiment.mechanics)
    return Comparison(system, recording, sums, labels, len(rows), 1.0)


def _traced_group(experiment: Experiment, system: System) -> tuple[str, Fibers]:
    names = list(system._of_kind(Fibers))
    if experiment.fibers is None and len(names) != 1:
        raise InputError(
            f"The model has the fibers {', '.join(names)}. Say which were traced, with fibers= or --fibers."
            if names
            else "The model has no fibers to compare with the traces."
        )
    name = experiment.fibers or names[0]
    return name, Surroundings(system.parts).find(name, Fibers, "fibers")


def _curves(traces: Traces, oriented: bool) -> list[np.ndarray]:
    """Thinned alike if they are dense, and each running the same way as the one before it."""
    stride = -(-int(np.quantile(np.diff(traces.offsets), 0.99)) // _MOST_POINTS)
    curves: list[np.ndarray] = []
    for number, curve in enumerate(map(traces.curve, range(len(traces)))):
        if not oriented and number and traces.filament[number] == traces.filament[number - 1]:
            ends = curves[-1][[0, -1]]
            if np.sum((curve[[-1, 0]] - ends) ** 2) < np.sum((curve[[0, -1]] - ends) ** 2):
                curve = curve[::-1]
        count = min(max(2, -(-len(curve) // stride)), _MOST_POINTS)
        curves.append(curve[np.linspace(0, len(curve) - 1, count).round().astype(int)])
    return curves


def _times(experiment: Experiment, traces: Traces) -> np.ndarray:
    if traces.time is not None and experiment.times is not None:
        raise InputError("Experiment: the traces have their own times. Leave `times` out.")
    if traces.time is None and (experiment.times is None or np.ndim(experiment.times)):
        raise InputError("Experiment: the traces are snapshots. Say when they were taken, as in times=10.")
    return np.full(len(traces), experiment.times, float) if traces.time is None else traces.time


def _movies(traces: Traces, curves: list[np.ndarray], times: np.ndarray, interval: float) -> Movie:
    """Of all the filaments, filled up to one length with frames of no weight."""
    room, sizes = max(map(len, curves)), np.bincount(traces.filament)
    padded = np.stack([np.pad(curve, [(0, room - len(curve)), (0, 0)], mode="edge") for curve in curves])
    beyond = np.maximum(np.arange(sizes.max()) - sizes[:, None] + 1, 0)
    index = (np.cumsum(sizes) - sizes)[:, None] + np.arange(sizes.max()) - beyond
    points = np.asarray(jax.jit(jax.vmap(evenly_spaced))(padded))[index]
    fields = points, times[index] + beyond * interval, 1.0 * (beyond == 0), np.full(len(sizes), interval)
    return Movie(*map(jnp.asarray, (*fields, 0 * index)))


def _of_traces(experiment: Experiment, system: System) -> Comparison:
    traces, camera, time_step = experiment.data, experiment.camera or Camera(), float(system.time_step)
    assert isinstance(traces, Traces)
    (name, group), times, dim = (
        _traced_group(experiment, system),
        _times(experiment, traces),
        traces.points.shape[1],
    )
    if dim > system.dim:
        raise InputError("The traces are 3D, but the model is 2D. Use a 3D model, or drop the z column.")
    gaps = np.diff(times)[np.diff(traces.filament) == 0]
    interval = float(np.median(gaps)) if len(gaps) else max(time_step, camera.exposure)
    if max(time_step, camera.exposure) > 1.05 * interval:
        raise InputError(
            f"The frames are {interval:g} s apart, which is less than the model's time step ({time_step:g} "
            f"s) or the exposure ({camera.exposure:g} s). Reduce that, or check the unit of time."
        )
    own_steps = _steps(system, times)
    steps, frame, count = np.unique(own_steps, return_inverse=True, return_counts=True)
    notes = []
    if len(gaps) and np.ptp(times - own_steps * time_step) > 2 * _COARSE_TIMES * interval:
        notes.append(
            f"The frames' times were rounded to time steps of {time_step:g} s, which is coarse. Reduce it."
        )

    curves = _curves(traces, camera.oriented)
    summaries = _summaries(experiment, BUILT_IN, list(BUILT_IN))
    if camera.noise is None and BUILT_IN["roughness"] not in summaries:
        summaries += (BUILT_IN["roughness"],)
    movies, sizes = _movies(traces, curves, times, interval), np.array(list(map(len, curves)))
    longest = jax.tree.map(lambda leaf: np.asarray(leaf)[np.bincount(traces.filament).argmax()], movies)
    # Trackers keep either the number of their points or, more often, the distance between them.
    lengths = np.linalg.norm(np.diff(np.asarray(movies.points)[:, :, ::2], axis=2), axis=3).sum(2)
    spacing = lengths[np.asarray(movies.weight) > 0].sum() / (sizes - 1).sum() if np.ptp(sizes) else None
    frame_times, lit = np.bincount(frame, times) / count, round(camera.exposure / time_step)
    share = np.minimum(np.diff(frame_times, append=np.inf) / interval, 1)
    filming = Filming(
        *map(jnp.asarray, (np.diff(steps, prepend=0), frame_times, 1.0 * count, share, interval)),
        noise=jnp.asarray(rough_noise(curves) if camera.noise is None else camera.noise, float),
        exposure=jnp.asarray(lit) if lit > 1 else None,
        spacing=None if spacing is None else jnp.asarray(spacing),
        summaries=summaries,
        fibers=name,
        room=int(sizes.max() if spacing is None else 1.5 * sizes.max()),
        dim=dim,
        oriented=camera.oriented,
        mechanics=experiment.mechanics,
    )
    labels = _labels(summaries, longest)
    sums = Sums(*jax.device_get(_summarise_each(summaries, movies, not camera.oriented)))
    example = longest.points[example_frames(int(longest.weight.sum()))]
    per_member = share.sum() * max(1, int(group.alive.sum()))
    return Comparison(system, filming, sums, labels, len(traces), per_member, example, tuple(notes))
