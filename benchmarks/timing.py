"""Timing compiled functions."""

import time
from collections.abc import Callable, Sequence
from typing import Any

import jax


def compiled(function: Callable[..., Any], *arguments: Any) -> Any:
    return jax.jit(function).lower(*arguments).compile()


def best_times(calls: Sequence[Callable[[], Any]], rounds: int = 3) -> list[float]:
    """The shortest time of each call. They take turns, so that a busy moment does not favour one."""

    def seconds(call: Callable[[], Any]) -> float:
        start = time.perf_counter()
        jax.block_until_ready(call())
        return time.perf_counter() - start

    table = [[seconds(call) for call in calls] for _ in range(rounds)]
    return [min(column) for column in zip(*table, strict=True)]
