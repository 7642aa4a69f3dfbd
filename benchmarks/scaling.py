"""The time and memory of a step when the system grows tenfold."""

from collections.abc import Callable
from functools import partial

import cytojax as cj
from benchmarks.systems import crosslinked
from benchmarks.timing import best_times, compiled

STEPS = 100


def one_fiber(points: int) -> cj.System:
    fiber = cj.Fibers.straight(length=0.5 * (points - 1), rigidity=20).equilibrated(0, 0.0042)
    return cj.System({"fiber": fiber}, time_step=0.01, viscosity=0.1)


def compare(name: str, build: Callable[[int], cj.System], small: int) -> None:
    systems = [build(small), build(10 * small)]
    programs = [compiled(lambda system: cj.simulate(system, 0, STEPS), system) for system in systems]
    calls = [partial(program, system) for program, system in zip(programs, systems, strict=True)]
    times, iterations = best_times(calls), [call().stats["iterations"] / STEPS for call in calls]
    memory = [program.memory_analysis().temp_size_in_bytes for program in programs]
    print(
        f"{small} -> {10 * small} {name}: time {times[1] / times[0]:.1f}x "
        f"({times[1] / STEPS * 1e3:.1f} ms a step), "
        f"working memory {memory[1] / memory[0]:.1f}x ({memory[1] / 1e6:.1f} MB), "
        f"Newton iterations a step {iterations[0]:.1f} -> {iterations[1]:.1f}",
        flush=True,
    )


def main() -> None:
    cj.enable_float64()
    compare("points on one fiber", one_fiber, 200)
    compare("crosslinked fibers", partial(crosslinked, stiffness=100, time_step=0.005), 100)


if __name__ == "__main__":
    main()
