"""`fit_scene`: a scene as the model of an experiment, from its last edit before the traces begin."""

import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import equinox as eqx
import jax
import numpy as np

from cytojax.errors import CytojaxWarning, InputError
from cytojax.gradients.addresses import assigned, has_address, value_of
from cytojax.inference.model.bias import distortions
from cytojax.inference.model.camera import Camera
from cytojax.inference.model.experiment import Experiment, Staged
from cytojax.inference.model.fit import Method, fit_model
from cytojax.inference.model.parameters import Free, described
from cytojax.inference.model.result import ModelFit
from cytojax.inference.model.summaries import Summary
from cytojax.inference.reporting import Progress
from cytojax.numerics.precision import require_float64
from cytojax.scenes.scene import Edit, Operation, Run, Scene
from cytojax.simulation.capacity import grown
from cytojax.simulation.status import Status
from cytojax.simulation.step import run_stretch
from cytojax.simulation.system import System
from cytojax.traces.traces import Traces

_ROUNDING = 1e-9  # s


def fit_scene(
    scene: Scene,
    traces: Traces,
    free: Sequence[str] | Mapping[str, Free],
    *,
    camera: Camera | None = None,
    fibers: str | None = None,
    summaries: Sequence[str | Summary] | None = None,
    method: Method = "auto",
    members: int | None = None,
    seed: int = 0,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: Progress = None,
    extrapolate: bool = True,
) -> ModelFit:
    """Fit parameters of a scene to traced filaments, as `cytojax fit --scene` does.

    The traces' times count from the start of the scene, and snapshots are compared with its end. Commands
    before the first frame are played, but the scene may not change while the traces run. `camera`, `fibers`
    and `summaries` are those of an `Experiment`, and the keywords after them those of `fit_model`.

    Args:
        scene: from `load_scene`. Its values are where the search starts.
        traces: from `read_traces`. Each filament may lie anywhere, and face any way.
        free: the addresses of the unknown parameters, such as `"actin:rigidity"`, or a dict of `Free`.

    Returns:
        Estimates with 95% intervals. Each of its `warnings` is also emitted as a `CytojaxWarning`.

    Examples:
        A filament grows from 2 µm, and is traced after 4, 5 and 6 s.

        >>> text = '''
        ... set simul system { dim = 2; time_step = 0.5 }
        ... set space cell { shape = circle }
        ... new cell { radius = 10 }
        ... set fiber tube { rigidity = 20; segmentation = 10; activity = grow; growing_speed = 0.1, 0 }
        ... new tube { length = 2; position = 0 0 0; direction = 1 0 0; end_state = grow, static }
        ... run 12 system { solve = 0 }'''
        >>> with open("tube.cym", "w") as file:
        ...     print(text, file=file)
        >>> curves = [np.linspace([0, 0], [length, 0], 9) for length in (2.8, 3.0, 3.2)]
        >>> traces = cj.Traces.from_curves(curves, filament=[1, 1, 1], time=[4, 5, 6])
        >>> how = {"camera": cj.Camera(noise=0), "summaries": ["length"], "method": "ensemble"}
        >>> fit = cj.fit_scene(cj.load_scene("tube.cym"), traces, ["tube:growing_speed"], **how)
        >>> round(fit.parameters["tube:growing_speed"].estimate, 2)
        0.2
    """
    require_float64()
    if not isinstance(scene, Scene) or not isinstance(traces, Traces):
        raise InputError("fit_scene() takes a Scene from load_scene(), and then Traces from read_traces().")
    found = scene_model(scene, list(described(free)), traces.time)
    experiment = Experiment(
        found.model,
        traces,
        summaries=summaries,
        camera=camera,
        fibers=fibers,
        times=found.end if traces.time is None else None,
        mechanics=found.mechanics,
    )
    fit = fit_model(
        experiment,
        free,
        method=method,
        members=members,
        seed=seed,
        checkpoint=checkpoint,
        progress=progress,
        extrapolate=extrapolate,
    )
    # A fit makes up for a coarse model with wrong parameters.
    start = found.model if isinstance(found.model, System) else found.model(0)
    topics = distortions(start, {name: value.estimate for name, value in fit.parameters.items()})
    advice = [
        f"The estimates may be biased. {text}"
        for text, topic in topics.items()
        if topic == "rate" or (topic == "bend" and found.mechanics)
    ]
    for text in advice:
        warnings.warn(text, CytojaxWarning, stacklevel=2)
    return replace(fit, warnings=(*fit.warnings, *advice))


@dataclass(frozen=True)
class SceneModel:
    """`mechanics` is whether the scene solves while it is filmed, and `end` the time at which it stops."""

    model: System | Callable[[int], System]
    mechanics: bool
    end: float


def scene_model(scene: Scene, free: list[str], times: np.ndarray | None) -> SceneModel:
    """`times` are those of the traces, or None for snapshots of the scene's end."""
    first, last = (np.inf, np.inf) if times is None else (times.min() + _ROUNDING, times.max() - _ROUNDING)
    operations: list[Operation] = []
    system: System | None = None
    now, lead_in, solve, edit = 0.0, 0, None, None
    for number, operation in enumerate(scene.operations()):
        if now >= last:
            break
        operations.append(operation)
        if isinstance(operation, Edit):
            before, edit = system, operation
            system = operation.apply(system, np.random.default_rng([0, number]))
            if now and before is not None:
                _check_kept(scene, operation, free, before, system)
        elif isinstance(operation, Run) and operation.steps and system is not None:
            if edit or operation.solve != solve:
                if now > first:
                    raise InputError(
                        f"{scene.name}, line {(edit or operation).line}: the scene changes at {now:g} s, "
                        "while the traces run. Fit the frames before that time, or those after it."
                    )
                lead_in, solve, edit = number, operation.solve, None
            now += operation.steps * float(system.time_step)
    if solve is None:
        return SceneModel(_plain(scene), True, now)
    if not any(isinstance(operation, Run) for operation in operations[:lead_in]):
        return SceneModel(_plain(scene), solve, now)
    return SceneModel(Staged(lambda seed, values: _lead_in(operations[:lead_in], seed, values)), solve, now)


def _plain(scene: Scene) -> System | Callable[[int], System]:
    """A scene that places nothing at random has one start, so its members can run in batches."""
    one = scene.system(0)
    return one if eqx.tree_equal(one, scene.system(1)) else scene.system


def _check_kept(scene: Scene, edit: Edit, free: list[str], before: System, after: System) -> None:
    for address in free:
        kept = has_address(before, address) and has_address(after, address)
        if kept and value_of(before, address) != value_of(after, address):
            raise InputError(
                f"{scene.name}, line {edit.line}: the scene changes {address}, so it has no one value to "
                "fit. Remove the change."
            )


def _lead_in(operations: list[Operation], seed: int, values: dict[str, float] | None) -> System:
    """Without `values` the runs only pass their time, which gives a system of the right form."""
    system = None
    for number, operation in enumerate(operations):
        if isinstance(operation, Edit):
            system = operation.apply(system, np.random.default_rng([seed, number]))
            system = assigned(system, {k: v for k, v in (values or {}).items() if has_address(system, k)})
        elif isinstance(operation, Run) and system is not None:
            if values is None:
                system = system.with_fields(time=system.time + operation.steps * system.time_step)
                continue
            stop = int(system.step_count) + operation.steps
            while int(system.step_count) < stop and int(system.status) in (Status.SUCCESS, Status.OVERFLOW):
                steps = stop - int(system.step_count)
                system = run_stretch(grown(system), jax.random.key(seed), steps, operation.solve)[0]
    assert system is not None
    return system
