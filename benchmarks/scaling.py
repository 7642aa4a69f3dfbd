"""The time and memory of a step when the system grows tenfold. Use one core."""

import resource
from collections.abc import Callable
from functools import partial

import numpy as np

import cytojax as cj
from benchmarks.systems import crosslinked
from benchmarks.timing import best_times, compiled
from examples import spiral

STEPS = 100

Case = tuple[Callable[[cj.System], cj.Solution], cj.System]


def single(system: cj.System) -> Case:
    return lambda start: cj.simulate(start, 0, STEPS), system


def one_fiber(points: int) -> Case:
    fiber = cj.Fibers.straight(length=0.5 * (points - 1), rigidity=20).equilibrated(0, 0.0042)
    return single(cj.System({"fiber": fiber}, time_step=0.01, viscosity=0.1))


def actin(count: int) -> cj.System:
    fibers = cj.Fibers.straight(length=10, rigidity=0.075, count=count)
    return cj.System({"actin": fibers}, time_step=0.002, viscosity=0.01)


def gliding(motors: int) -> Case:
    settled = cj.simulate(spiral.build(motors=motors), 0, 2000).system
    return single(cj.reserve(settled, 0, STEPS))


def members(count: int) -> Case:
    return lambda start: cj.ensemble(start, 0, STEPS, members=count), actin(1)


def compare(name: str, build: Callable[[int], Case], small: int) -> None:
    cases = [build(small), build(10 * small)]
    calls = [partial(compiled(run, system), system) for run, system in cases]
    times = best_times(calls, rounds=10)
    iterations = [np.mean(call().stats["iterations"]) / STEPS for call in calls]
    memory = [call.func.memory_analysis().temp_size_in_bytes for call in calls]  # type: ignore[attr-defined]
    print(
        f"{small} -> {10 * small} {name}: time {times[1] / times[0]:.1f}x "
        f"({times[1] / STEPS * 1e3:.1f} ms a step), "
        f"working memory {memory[1] / memory[0]:.1f}x ({memory[1] / 1e6:.1f} MB), "
        f"Newton iterations a step {iterations[0]:.1f} -> {iterations[1]:.1f}",
        flush=True,
    )


def largest(name: str, system: cj.System) -> None:
    program = compiled(lambda start: cj.simulate(start, 0, 5), system)
    (seconds,) = best_times([partial(program, system)], rounds=1)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(
        f"100,000 {name}: {seconds / 5:.2f} s a step, and the process has peaked at {peak:.1f} GB", flush=True
    )


def main() -> None:
    cj.enable_float64()
    compare("points on one fiber", one_fiber, 200)
    compare("free fibers", lambda count: single(actin(count)), 1024)
    compare(
        "crosslinked fibers", lambda count: single(crosslinked(count, stiffness=100, time_step=0.005)), 100
    )
    compare("motors", gliding, 16_000)
    compare("members", members, 256)
    largest("free fibers", actin(100_000))
    largest("crosslinked fibers", crosslinked(100_000, stiffness=100, time_step=0.005))


if __name__ == "__main__":
    main()
