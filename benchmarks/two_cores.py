"""What a second core gains: on an ensemble, and on one system of free fibers, which is the easiest to divide.

XLA runs independent kernels at the same time, so there each step moves two halves by kernels of their own.
Needs Linux and an idle machine.
"""

import multiprocessing
import os
from concurrent.futures import Executor, ProcessPoolExecutor
from functools import cache, partial

import jax

import cytojax as cj
from benchmarks.commands import CORES
from benchmarks.scaling import actin
from benchmarks.speed import SCENES
from benchmarks.timing import best_times, compiled

STEPS = {"free_fibers": 500, "spiral": 8000, "network": 150}


def _confine(cores: int) -> None:
    os.sched_setaffinity(0, CORES[:cores])
    os.environ["PJRT_NPROC"] = str(cores)
    cj.enable_float64()


def _worker(cores: int) -> Executor:
    """A process of its own, since XLA sizes its pool of threads once."""
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), partial(_confine, cores))


@cache
def _system(name: str) -> cj.System:
    return cj.reserve(cj.load_scene(SCENES / f"{name}.cym").system(1), 1, STEPS[name])


def _two_members(name: str) -> None:
    jax.block_until_ready(cj.ensemble(_system(name), 1, STEPS[name], members=2))


def _ask(worker: Executor, name: str) -> None:
    worker.submit(_two_members, name).result()


def run(systems: list[cj.System]) -> list[cj.System]:
    return jax.lax.fori_loop(0, 100, lambda _, now: [cj.step(each, 0) for each in now], systems)


def main() -> None:
    if len(CORES) < 2:
        raise SystemExit("This benchmark needs two cores.")
    with _worker(1) as narrow, _worker(2) as wide:
        for name in STEPS:
            one, two = best_times([partial(_ask, worker, name) for worker in (narrow, wide)], rounds=15)
            print(f"{name}: two members run {one / two:.2f} times as fast on two cores as on one", flush=True)
    cj.enable_float64()
    for count in (64, 1024):
        cases = [[actin(count)], 2 * [actin(count // 2)]]
        whole, halves = best_times([partial(compiled(run, case), case) for case in cases], rounds=15)
        print(f"{count} fibers: two halves take {halves / whole:.2f} of the time of the whole", flush=True)


if __name__ == "__main__":
    main()
