"""Traces made ready to be compared with a model, and the filming that matches them."""

import jax
import jax.numpy as jnp
import numpy as np

from cytojax.errors import InputError
from cytojax.forces.protocol import Surroundings
from cytojax.inference.matching import Sums
from cytojax.inference.model.camera import Camera, rough_noise
from cytojax.inference.model.comparison import (
    Comparison,
    chosen_summaries,
    labels_of,
    steps_at,
    summarise_each,
)
from cytojax.inference.model.experiment import Experiment
from cytojax.inference.model.measurements import Filming, example_frames
from cytojax.inference.model.movie import Movie, evenly_spaced
from cytojax.inference.model.trace_summaries import BUILT_IN
from cytojax.objects.fiber import Fibers
from cytojax.simulation.system import System
from cytojax.traces.traces import Traces

_MOST_POINTS = 96
_COARSE_TIMES = 0.05  # of a frame interval


def _traced_group(experiment: Experiment, system: System) -> tuple[str, Fibers]:
    names = list(system.of_kind(Fibers))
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


def of_traces(experiment: Experiment, system: System) -> Comparison:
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
    own_steps = steps_at(system, times)
    steps, frame, count = np.unique(own_steps, return_inverse=True, return_counts=True)
    notes = []
    if len(gaps) and np.ptp(times - own_steps * time_step) > 2 * _COARSE_TIMES * interval:
        notes.append(
            f"The frames' times were rounded to time steps of {time_step:g} s, which is coarse. Reduce it."
        )

    curves = _curves(traces, camera.oriented)
    summaries = chosen_summaries(experiment, BUILT_IN, list(BUILT_IN))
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
        gaps=jnp.asarray(np.diff(steps, prepend=0)),
        times=jnp.asarray(frame_times),
        curves=jnp.asarray(count, float),
        share=jnp.asarray(share),
        interval=jnp.asarray(interval, float),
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
    labels = labels_of(summaries, longest)
    sums = Sums(*jax.device_get(summarise_each(summaries, movies, not camera.oriented)))
    example = longest.points[example_frames(int(longest.weight.sum()))]
    per_member = share.sum() * max(1, int(group.alive.sum()))
    return Comparison(system, filming, sums, labels, len(traces), per_member, example, tuple(notes))
