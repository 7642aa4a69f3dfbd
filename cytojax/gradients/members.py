"""Running many members of an ensemble, each with its own parameters, and looking at them at chosen steps."""

import abc
import copy
import functools
import itertools
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, PyTree, Scalar

from cytojax.errors import SimulationError
from cytojax.gradients.addresses import assigned
from cytojax.simulation.capacity import capacities, grown, resized
from cytojax.simulation.spread import cores, numbers_in
from cytojax.simulation.status import Status, raise_on_failure
from cytojax.simulation.step import Stepping
from cytojax.simulation.system import System

Start = Callable[[PRNGKeyArray, dict[str, float]], System]
"""From a member's key and its parameters, the state that it starts in."""

# Under vmap every member waits for the slowest, which pays only while a member's arrays are short.
_LARGEST_BATCHED = 4000
_BATCH_NUMBERS = 60_000
_LONGEST_EXPOSURE = 0.999  # of a frame, so that no step has a length of zero


def watch(
    system: System,
    key: PRNGKeyArray,
    gaps: Int[Array, " frames"],
    look: Callable[[System], PyTree],
    *,
    mechanics: bool,
    shutter: tuple[Callable[[System], Array], Scalar, Int[Array, ""]] | None = None,
) -> tuple[PyTree, Array | None, System]:
    """Take `gaps[k]` steps before frame k. Gives what `look` sees in each, the images, and the last state.

    A `shutter` is what to image, the exposure in s, and how many of a frame's steps it is cut into. The
    length of the steps follows the exposure, which thus has a derivative like any other parameter.
    """
    stepping, time_step = Stepping.of(system, key), system.time_step

    def advance(state: System) -> System:
        return stepping.advance(state, True, bool(mechanics))[0]

    def frame(state: System, gap: Array) -> tuple[System, PyTree]:
        if shutter is None:
            state, image = lax.fori_loop(0, gap, lambda _, before: advance(before), state), None
        else:
            imaged, exposure, steps = shutter
            span, dark, lit = gap * time_step, jnp.maximum(gap - steps, 0), jnp.clip(gap, 1, steps)
            exposed = jnp.where(dark > 0, jnp.minimum(exposure, _LONGEST_EXPOSURE * span), span)

            def expose(number: Array, carry: tuple[System, Array]) -> tuple[System, Array]:
                length = jnp.where(number < dark, (span - exposed) / jnp.maximum(dark, 1), exposed / lit)
                after = advance(carry[0].with_fields(time_step=length))
                return after, carry[1] + (number >= dark) / lit * imaged(after)

            state, image = lax.fori_loop(0, gap, expose, (state, (gap == 0) * imaged(state)))
        return state, (jax.tree.map(jnp.asarray, look(state)), image)

    last, (seen, images) = lax.scan(frame, system, gaps)
    return seen, images, last


class Member(NamedTuple):
    """One run of an ensemble. `own` holds the parameters that are its measurement's, and not the system's."""

    number: Int[Array, ""]
    key: PRNGKeyArray
    own: dict[str, Scalar]


class AbstractMeasurement(eqx.Module):
    """What is taken from each member."""

    @abc.abstractmethod
    def __call__(self, system: System, member: Member) -> tuple[PyTree, System]:
        """The arrays measured, and the last state."""

    def owns(self, address: str) -> bool:
        return False

    def acts_after_the_run(self, address: str) -> bool:
        return False


class Runs(NamedTuple):
    """Every array has the member as its first axis. `slopes` have the parameter as their last."""

    measured: PyTree[np.ndarray]
    slopes: PyTree[np.ndarray]
    status: Int[np.ndarray, " members"]
    steps: Int[np.ndarray, " members"]

    @property
    def succeeded(self) -> Bool[np.ndarray, " members"]:
        return self.status == Status.SUCCESS

    def failure(self) -> str:
        """Which member failed first, when and why."""
        try:
            raise_on_failure(jnp.asarray(self.status), jnp.asarray(self.steps))
        except SimulationError as error:
            return str(error)
        return ""


@functools.partial(
    jax.jit,
    static_argnames=("static", "addresses", "slopes"),
    compiler_options={"xla_cpu_multi_thread_eigen": False},
)
def _run(
    system: System,
    arrays: list[Array | None],
    numbers: Int[Array, " members"],
    keys: PRNGKeyArray,
    values: Float[Array, "members parameters"],
    static: tuple[jax.tree_util.PyTreeDef, tuple[object, ...]],
    addresses: tuple[str, ...],
    slopes: bool,
) -> tuple[PyTree, ...]:
    measurement = static[0].unflatten([b if a is None else a for a, b in zip(arrays, static[1], strict=True)])

    after = np.array([measurement.acts_after_the_run(address) for address in addresses])
    early, late = np.flatnonzero(~after), np.flatnonzero(after)
    order = np.argsort([*early, *late])

    def member(row: Array, number: Array, key: PRNGKeyArray) -> tuple[PyTree, ...]:
        def measure(first: Array, last: Array) -> tuple[PyTree, tuple[PyTree, ...]]:
            named = dict(zip(addresses, ([*first, *last][i] for i in order), strict=True))
            own = {address: named.pop(address) for address in addresses if measurement.owns(address)}
            measured, end = measurement(assigned(system, named), Member(number, key, own))
            return measured, (measured, None, end.status, end.step_count, end.capacity_demand)

        def through_the_run(last: Array) -> tuple[PyTree, tuple[PyTree, ...]]:
            by_first, found = jax.jacfwd(measure, has_aux=True)(row[early], last)
            return found[0], (by_first, found)

        if not slopes:
            return measure(row[early], row[late])[1]
        # Apart, so that no tangent is carried through the steps for a parameter that does not act on them.
        by_last, (by_first, found) = jax.jacfwd(through_the_run, has_aux=True)(row[late])
        joined = jax.tree.map(lambda *pair: jnp.concatenate(pair, -1)[..., order], by_first, by_last)
        return found[0], joined, *found[2:]

    if len(keys) == 1:
        return jax.tree.map(lambda leaf: leaf[None], member(values[0], numbers[0], keys[0]))
    return jax.vmap(member)(values, numbers, keys)


def is_small(system: System) -> bool:
    return numbers_in(system) <= _LARGEST_BATCHED


class Members:
    """Member n always draws the same random numbers, whatever its parameters and its company.

    Args:
        start: one state for all members, or a function that gives each its own.
        fewest: the members in the smallest batch that will be asked for.
    """

    def __init__(
        self,
        start: System | Start,
        measurement: AbstractMeasurement,
        addresses: Sequence[str],
        key: PRNGKeyArray,
        fewest: int,
    ) -> None:
        self._start, self._measurement, self._addresses, self._key = start, measurement, tuple(addresses), key
        self._room: dict[str, int] = {}
        self._width = 1
        if isinstance(start, System) and is_small(start):
            self._width = -(-fewest // -(-fewest * numbers_in(start) // _BATCH_NUMBERS))

    def varied(self, change: Callable[[System], System], measurement: AbstractMeasurement) -> Self:
        """The same members with each start changed. They keep their capacities, and so their program."""
        other, start = copy.copy(self), self._start
        other._start = change(start) if isinstance(start, System) else lambda *given: change(start(*given))
        other._measurement = measurement
        return other

    def run(
        self,
        numbers: Int[np.ndarray, " members"],
        values: Float[np.ndarray, "*members parameters"],
        slopes: bool,
        done: Callable[[int], None] = lambda count: None,
    ) -> Runs:
        """Run these members. `done` is told how many more have ended."""
        rows = np.broadcast_to(values, (len(numbers), len(self._addresses)))
        places = np.resize(np.arange(len(numbers)), (-(-len(numbers) // self._width), self._width))
        devices = jax.local_devices()
        chunks: list[tuple[PyTree, ...]] = []

        def run_on(device: jax.Device, chunk: np.ndarray) -> tuple[PyTree, ...]:
            with jax.default_device(device if devices[1:] else None):
                return self._chunk(numbers[chunk], rows[chunk], slopes)

        # Members make their own starts and room, which rules out one shard_map over them all. A compiled
        # program lets go of Python's lock, so threads do use all the cores and devices.
        pool = ThreadPoolExecutor(max(cores(), len(devices)))
        try:
            for chunk in pool.map(run_on, itertools.cycle(devices), places):
                done(min(self._width, len(numbers) - self._width * len(chunks)))
                chunks.append(chunk)
        finally:
            pool.shutdown(cancel_futures=True)
        return Runs(*jax.tree.map(lambda *parts: np.concatenate(parts)[: len(numbers)], *chunks))

    def _chunk(self, numbers: np.ndarray, rows: np.ndarray, slopes: bool) -> tuple[PyTree, ...]:
        leaves, structure = jax.tree.flatten(self._measurement)
        arrays = [leaf if eqx.is_array(leaf) else None for leaf in leaves]
        static = structure, tuple(None if eqx.is_array(leaf) else leaf for leaf in leaves)
        with jax.enable_x64(True):
            keys, system = _keys(self._key, numbers), self._start
            if not isinstance(system, System):
                named = zip(self._addresses, rows[0].tolist(), strict=True)
                system = system(keys[0], {k: v for k, v in named if not self._measurement.owns(k)})
            # Members that start alike but for their capacities then share one compiled program.
            self._make_room(system)
            while True:
                system = resized(system, self._room)
                *found, demand = jax.device_get(
                    _run(system, arrays, numbers, keys, rows, static, self._addresses, slopes)
                )
                if not (found[2] == Status.OVERFLOW).any():
                    return tuple(found)
                self._make_room(grown(system, demand))

    def _make_room(self, system: System) -> None:
        self._room = {name: max(size, self._room.get(name, 0)) for name, size in capacities(system).items()}


@jax.jit
def _keys(key: PRNGKeyArray, numbers: Int[np.ndarray, " members"]) -> PRNGKeyArray:
    return jax.vmap(jax.random.fold_in, (None, 0))(key, numbers)
