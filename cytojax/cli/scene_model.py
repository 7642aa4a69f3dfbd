"""A scene as the model of an experiment: its state from the last edit before the traces begin."""

from collections.abc import Callable
from dataclasses import dataclass

import equinox as eqx
import jax
import numpy as np

from cytojax.errors import InputError
from cytojax.gradients.addresses import assigned, has_address, value_of
from cytojax.inference.model.problem import Staged
from cytojax.scenes.scene import Edit, Operation, Run, Scene
from cytojax.simulation.advice import advice_from, measures
from cytojax.simulation.capacity import grown
from cytojax.simulation.status import Status
from cytojax.simulation.stretch import run_stretch
from cytojax.simulation.system import System

_ROUNDING = 1e-9  # s


@dataclass(frozen=True)
class SceneModel:
    """`mechanics` is whether the scene solves while it is filmed, and `end` the time at which it stops."""

    model: System | Callable[[int], System]
    mechanics: bool
    end: float

    def advice(self, values: dict[str, float]) -> list[str]:
        """What the time step distorts at these values. A fit makes up for that with wrong parameters."""
        start = self.model if isinstance(self.model, System) else self.model(0)
        system = assigned(start, {name: value for name, value in values.items() if has_address(start, name)})
        return [
            f"The estimates may be biased. {text}"
            for subject, text in advice_from(measures(system)).items()
            if self.mechanics or subject.startswith("rate")
        ]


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
