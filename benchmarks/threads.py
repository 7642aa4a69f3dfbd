"""What two threads can gain on one system of free fibers, which is the easiest to divide. Use two cores.

XLA runs independent kernels at the same time, so each step here moves the two halves by kernels of their own.
"""

from functools import partial

import jax

import cytojax as cj
from benchmarks.scaling import actin
from benchmarks.timing import best_times, compiled


def run(systems: list[cj.System]) -> list[cj.System]:
    return jax.lax.fori_loop(0, 100, lambda _, now: [cj.step(each, 0) for each in now], systems)


def main() -> None:
    cj.enable_float64()
    for count in (64, 1024, 8192):
        cases = [[actin(count)], 2 * [actin(count // 2)]]
        whole, halves = best_times([partial(compiled(run, case), case) for case in cases])
        print(f"{count} fibers: two halves take {halves / whole:.2f} of the time of the whole", flush=True)


if __name__ == "__main__":
    main()
