"""Print the time of a gradient in all of a scene's parameters, over that of the run. Use one core.

python -m benchmarks.scene_gradient SCENE
"""

import sys
from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, Scalar

import cytojax as cj
from benchmarks.timing import best_times, compiled

STEPS = 100


def gradient_over_run(scene: cj.Scene) -> float:
    """Timed a quarter of the way through the scene, once its hands have bound."""
    settling = max(1, scene.total_steps // 4)
    start = cj.reserve(scene.system(1), 1, settling + STEPS)
    settled = cj.simulate(start, 1, settling).system

    def loss(values: dict[str, Array], system: cj.System) -> Scalar:
        last = cj.simulate(system.set(values), 1, STEPS).system
        fibers = [part for part in last.parts.values() if isinstance(part, cj.Fibers)]
        return jnp.stack([jnp.mean(part.points**2) for part in fibers]).sum()

    arguments = settled.parameters(), settled
    programs = [compiled(function, *arguments) for function in (loss, jax.value_and_grad(loss))]
    forward, both = best_times([partial(program, *arguments) for program in programs])
    return both / forward


if __name__ == "__main__":
    cj.enable_float64()
    print(f"{gradient_over_run(cj.load_scene(sys.argv[1])):.1f}")
