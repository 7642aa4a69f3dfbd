"""What a second core gains: on an ensemble, and on one system of free fibers, which is the easiest to divide.

XLA runs independent kernels at the same time, so there each step moves two halves by kernels of their own.
"""

from functools import partial

import jax

import cytojax as cj
from benchmarks.scaling import actin
from benchmarks.speed import SCENES
from benchmarks.timing import best_times, compiled


def run(systems: list[cj.System]) -> list[cj.System]:
    return jax.lax.fori_loop(0, 100, lambda _, now: [cj.step(each, 0) for each in now], systems)


def main() -> None:
    cj.enable_float64()
    for name, steps in (("free_fibers", 300), ("spiral", 8000), ("network", 150)):
        system = cj.reserve(cj.load_scene(SCENES / f"{name}.cym").system(1), 1, steps)
        calls = [partial(cj.ensemble, system, 1, steps, members=members) for members in (1, 2)]
        one, two = best_times(calls, rounds=4)
        print(f"{name}: two members on two cores do {2 * one / two:.2f} times the work of one", flush=True)
    for count in (64, 1024):
        cases = [[actin(count)], 2 * [actin(count // 2)]]
        whole, halves = best_times([partial(compiled(run, case), case) for case in cases])
        print(f"{count} fibers: two halves take {halves / whole:.2f} of the time of the whole", flush=True)


if __name__ == "__main__":
    main()
