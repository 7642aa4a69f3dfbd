"""Small systems of events whose averages are known exactly, at the simulator's own time step."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Scalar

import cytojax as cj

Values = dict[str, Scalar]


def _track() -> cj.Fibers:
    return cj.Fibers.straight(length=200, rigidity=20, segmentation=200)


def _chance(rate: Scalar, system: cj.System) -> Scalar:
    return -jnp.expm1(-system.time_step * rate)


def binders(count: int = 8) -> cj.System:
    """Hands within reach of a fiber, all free at first."""
    parts = {
        "track": _track(),
        "hand": cj.Hand(binding_rate=2, unbinding_rate=1),
        "lawn": cj.Singles.grafted("hand", np.zeros((count, 2)), stiffness=100),
    }
    return cj.System(parts, time_step=0.05, viscosity=0.01)


def bound_fraction(system: cj.System) -> Scalar:
    return (system.parts["lawn"].fiber >= 0).mean()  # type: ignore[attr-defined]


def exact_bound_fraction(system: cj.System, steps: np.ndarray) -> Scalar:
    on, off = (_chance(system[f"hand:{key}"], system) for key in ("binding_rate", "unbinding_rate"))
    return (on / (on + off) * (1 - (1 - on - off) ** steps)).mean()


def walkers(count: int = 8) -> cj.System:
    """Motors that start on a fiber, walk, let go, and never bind again."""
    motors = cj.Singles.diffusing("motor", np.zeros((count, 2)), diffusion=0)
    parts = {
        "track": _track(),
        "motor": cj.Motor(unbinding_rate=1, unloaded_speed=0.8, stall_force=5),
        "motors": motors.bound_to(cj.centre("track")),
    }
    return cj.System(parts, time_step=0.05, viscosity=0.01)


def run_length(system: cj.System) -> Scalar:
    return system.parts["motors"].position[:, 0].mean()  # type: ignore[attr-defined]


def exact_run_length(system: cj.System, steps: np.ndarray) -> Scalar:
    stays = 1 - _chance(system["motor:unbinding_rate"], system)
    return (system["motor:unloaded_speed"] * system.time_step * (stays - stays**steps) / (1 - stays)).mean()


def dynamic_fibers(length: float = 30.0, count: int = 4, **changes: float) -> cj.System:
    """Fibers that grow and shrink, by default too long to vanish."""
    rates = {"growing_speed": 0.2, "shrinking_speed": -0.5, "catastrophe_rate": 0.2, "rescue_rate": 0.3}
    parts = {
        "tubes": cj.Fibers.straight(length=length, rigidity=20, segmentation=1000, count=count),
        "tip": cj.DynamicInstability(cj.plus_end("tubes"), persistent=True, **rates | changes),  # type: ignore[arg-type]
    }
    return cj.System(parts, time_step=0.2, viscosity=0.01)


def mean_length(system: cj.System) -> Scalar:
    return system["tubes:length"].mean()


def exact_mean_length(system: cj.System, steps: np.ndarray) -> Scalar:
    down, up = (_chance(system[f"tip:{key}"], system) for key in ("catastrophe_rate", "rescue_rate"))
    shrinking = down / (up + down) * (steps - (1 - (1 - up - down) ** steps) / (up + down))
    gain = system["tip:growing_speed"] * (steps - shrinking) + system["tip:shrinking_speed"] * shrinking
    return mean_length(system) + system.time_step * gain.mean()


def exact_gradient(
    law: Callable[[cj.System, np.ndarray], Scalar],
    system: cj.System,
    addresses: Sequence[str],
    steps: np.ndarray,
) -> dict[str, Array]:
    """Of the law's mean over the frames after these numbers of steps."""
    slopes = jax.jit(jax.grad(lambda values: law(system.set(values), steps)))
    return slopes({address: system[address] for address in addresses})


CASES: dict[str, tuple[Callable, Callable, Callable, list[str]]] = {
    "bound fraction": (
        binders,
        bound_fraction,
        exact_bound_fraction,
        ["hand:binding_rate", "hand:unbinding_rate"],
    ),
    "run length": (walkers, run_length, exact_run_length, ["motor:unbinding_rate", "motor:unloaded_speed"]),
    "mean fiber length": (
        dynamic_fibers,
        mean_length,
        exact_mean_length,
        ["tip:catastrophe_rate", "tip:rescue_rate", "tip:growing_speed"],
    ),
}


class Adding(cj.AbstractGrowth):
    """Subunits of `size` arrive at the rate `on_rate` × `concentration`."""

    on_rate: float = cj.parameter("1/s", rate=True)
    concentration: float = cj.parameter(rate=True)
    size: float = cj.parameter("µm")

    def step(self, end: cj.FiberEnd, dice: cj.Dice) -> tuple[Array, Array]:
        return self.size * dice.count(self.on_rate * self.concentration), end.state


ADDING_TIMES = np.array([2.0, 4.0, 8.0])


def adding(**changes: float) -> cj.System:
    tip = Adding(cj.plus_end("rod"), **{"on_rate": 1.0, "concentration": 1.0, "size": 0.2} | changes)  # type: ignore[arg-type]
    rod = cj.Fibers.straight(length=1, rigidity=1, segmentation=1000)
    return cj.System({"rod": rod, "tip": tip}, time_step=0.25, viscosity=1)


def drawn_gains(seed: int, rate: float = 2.0, size: float = 0.1, rows: int = 60) -> np.ndarray:
    """What `adding` should give at `ADDING_TIMES`, drawn without the simulator."""
    return size * np.random.default_rng(seed).poisson(
        rate * np.diff(ADDING_TIMES, prepend=0), (rows, 3)
    ).cumsum(1)


def _gained(system: cj.System) -> Scalar:
    return system["rod:length"][0] - 1


def _moments(row: Array) -> Array:
    return jnp.array([row[2], (row[1] - 2 * row[0]) ** 2, (row[2] - 2 * row[1]) ** 2])


def adding_experiment(data: np.ndarray, system: cj.System | None = None, **changes: Any) -> cj.Experiment:
    options: dict[str, Any] = {
        "observe": _gained,
        "times": ADDING_TIMES,
        "summaries": [_moments],
        "mechanics": False,
    }
    return cj.Experiment(system or adding(), data, **options | changes)
