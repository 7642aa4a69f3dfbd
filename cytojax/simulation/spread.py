"""Mapping a function over the members of an ensemble, in batches, on all local devices or cores."""

import contextlib
import functools
import math
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import PyTree

Member = Callable[[PyTree, PyTree], PyTree]
"""From what all members share, and one row, to that member's result. Equal ones share a compiled program."""

# The numbers in a batch's states. On a CPU its work then stays in the cache; elsewhere it needs about 1 GB.
_CPU_BATCH, _ACCELERATOR_BATCH = 2**14, 2**21
_AXIS = "members"


def cores() -> int:
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    # A container's limit does not show in the affinity.
    with contextlib.suppress(OSError, ValueError):
        quota, period = map(int, Path("/sys/fs/cgroup/cpu.max").read_text().split())
        allowed = min(allowed, -(-quota // period))
    return allowed


def numbers_in(tree: PyTree) -> int:
    return sum(np.size(leaf) for leaf in jax.tree.leaves(tree))


def is_traced(tree: PyTree) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def map_members(member: Member, shared: PyTree, rows: PyTree, *, traced: bool, size: int = 0) -> PyTree:
    """Like `jax.vmap(member, (None, 0))`. Under a transformation, the choice of devices is the caller's.

    `size` is how many numbers a member's state holds, if `shared` does not show that.
    """
    count, devices = len(jax.tree.leaves(rows)[0]), jax.local_devices()
    on_cpu = devices[0].platform == "cpu"
    widest = max(1, (_CPU_BATCH if on_cpu else _ACCELERATOR_BATCH) // (size or numbers_in(shared)))
    by_threads = on_cpu and len(devices) == 1
    shares = 1 if traced or _caller_decides(rows) else min(count, cores() if by_threads else len(devices))
    batches = math.ceil(count / (shares * widest))
    # All batches have one width, and so one program. The first members fill up the last batch.
    places = np.resize(np.arange(count), (shares, batches, math.ceil(count / (shares * batches))))
    if shares == 1:
        results = [_in_batches(member, shared, _taken(rows, places[0]))]
    elif by_threads:
        results = _on_threads(member, shared, [_taken(rows, share) for share in places])
    else:
        mesh = Mesh(np.array(devices[:shares]), (_AXIS,))
        everywhere = jax.device_put(
            (shared, _taken(rows, np.concatenate(places))), NamedSharding(mesh, PartitionSpec())
        )
        # By way of the host, so that the result is tied to no device.
        results = [jax.device_get(_on_mesh(member, mesh, *everywhere))]
    return _joined(results, count)


def _caller_decides(rows: PyTree) -> bool:
    # Under jit, even what is computed from constants alone is traced.
    settings = jax.config.values
    return settings["jax_disable_jit"] or bool(settings["jax_default_device"]) or is_traced(_taken(rows, 0))


@jax.jit
def _taken(rows: PyTree, places: np.ndarray | int) -> PyTree:
    return jax.tree.map(lambda leaf: leaf[places], rows)


@functools.partial(jax.jit, static_argnums=1)
def _joined(results: list[PyTree], count: int) -> PyTree:
    return jax.tree.map(lambda *parts: lax.collapse(jnp.concatenate(parts), 0, 2)[:count], *results)


@functools.partial(jax.jit, static_argnums=0)
def _in_batches(member: Member, shared: PyTree, batches: PyTree) -> PyTree:
    def run(batch: PyTree) -> PyTree:
        if len(jax.tree.leaves(batch)[0]) > 1:
            return jax.vmap(member, (None, 0))(shared, batch)
        # Under vmap a branch runs both ways, which a member on its own need not pay for.
        return jax.tree.map(lambda leaf: leaf[None], member(shared, jax.tree.map(lambda x: x[0], batch)))

    return lax.map(run, batches)


@functools.partial(jax.jit, static_argnums=(0, 1))
def _on_mesh(member: Member, mesh: Mesh, shared: PyTree, batches: PyTree) -> PyTree:
    split = PartitionSpec(_AXIS)
    run = functools.partial(_in_batches, member)
    return jax.shard_map(run, mesh=mesh, in_specs=(PartitionSpec(), split), out_specs=split, check_vma=False)(
        shared, batches
    )


def _on_threads(member: Member, shared: PyTree, shares: list[PyTree]) -> list[PyTree]:
    """JAX shows all cores as one device. A compiled program lets go of Python's lock, so threads use them."""
    # Compiled here, where the caller's settings of JAX hold: other threads do not inherit them.
    program = _in_batches.lower(member, shared, shares[0]).compile()

    def run(share: PyTree) -> PyTree:
        with jax.enable_x64(True):
            return jax.block_until_ready(program(shared, share))

    with ThreadPoolExecutor(len(shares)) as pool:
        return list(pool.map(run, shares))
