"""How fast the cells of the gallery run. Use one core."""

import time
from collections.abc import Callable

import jax

import cytojax as cj
from examples import bundles, nucleus, plasmids

STEPS = 500


def seconds_per_step(system: cj.System, settling: float) -> float:
    """Of processor time, at best, once the system has run for `settling` simulated seconds."""
    while system.time < settling:
        system = cj.simulate(system, 0, STEPS, observe=_nothing).system
    return min(_timed(lambda: cj.simulate(system, 0, STEPS, observe=_nothing)) for _ in range(3)) / STEPS


def _nothing(system: cj.System) -> None:
    return None


def _timed(work: Callable[[], object]) -> float:
    start = time.process_time()
    jax.block_until_ready(work())
    return time.process_time() - start


def main() -> None:
    for name, system, settling in (
        ("nucleus", nucleus.build(), 200),
        ("bundles", bundles.build(), 300),
        ("plasmids", plasmids.build(), 40),
    ):
        print(
            f"{name}: {float(system.time_step) / seconds_per_step(system, settling):.0f}x real time",
            flush=True,
        )


if __name__ == "__main__":
    cj.enable_float64()
    main()
