"""The time of a gradient in all parameters over that of the run, and its memory through a long run."""

import resource
import sys
from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, Scalar

import cytojax as cj
from benchmarks.timing import best_times, compiled

FIBERS = 256


def loss_through(steps: int) -> tuple[Callable[[dict[str, Array]], Scalar], dict[str, Array]]:
    fibers = cj.Fibers.straight(length=10, rigidity=0.075, count=FIBERS)
    system = cj.System({"fiber": fibers}, time_step=0.002, viscosity=0.01)

    def loss(values: dict[str, Array]) -> Scalar:
        points = cj.simulate(system.set(values), 0, steps).system["fiber:points"]
        return jnp.mean((points[:, -1] - points[:, 0]) ** 2)

    return loss, system.parameters()


def main() -> None:
    cj.enable_float64()
    loss, values = loss_through(10_000)
    slope = jax.jit(jax.grad(loss))(values)["fiber:rigidity"].item()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(f"10,000 steps of {FIBERS} fibers: the process peaked at {peak / 1e9:.2f} GB (slope {slope:.3g})")

    loss, values = loss_through(400)
    programs = [compiled(function, values) for function in (loss, jax.value_and_grad(loss))]
    for name, rigidity in (("actin", 0.075), ("microtubules", 20.0)):
        these = {**values, "fiber:rigidity": jnp.array(rigidity, float)}
        forward, both = best_times([partial(program, these) for program in programs])
        each = forward / (400 * FIBERS) * 1e6
        print(f"{name}: a gradient takes {both / forward:.2f}x the run ({each:.1f} µs a fiber-step)")


if __name__ == "__main__":
    main()
