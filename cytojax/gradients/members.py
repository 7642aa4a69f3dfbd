"""Running many members of an ensemble, each with its own parameters, and looking at them at chosen steps."""

import abc
import functools
import itertools
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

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


def watch(
    system: System,
    key: PRNGKeyArray,
    gaps: Int[Array, " frames"],
    look: Callable[[System], PyTree],
    *,
    mechanics: bool,
    blurred: Callable[[System], Array] | None = None,
    exposure: Int[Array, ""] | int = 1,
) -> tuple[PyTree, Array | None, System]:
    """Take `gaps[k]` steps before frame k.

    Gives what `look` sees in each frame, the mean of `blurred` over each frame's last `exposure` steps, and
    the last state.
    """
    stepping = Stepping.of(system, key)

    def frame(state: System, gap: Array) -> tuple[System, Any]:
        lit = jnp.minimum(exposure, gap)

        def one_step(number: Array, carry: tuple[System, Any]) -> tuple[System, Any]:
            after = stepping.advance(carry[0], True, bool(mechanics))[0]
            if blurred is None:
                return after, None
            return after, carry[1] + (number >= gap - lit) / lit * blurred(after)

        image = None if blurred is None else (gap == 0) * blurred(state)
        state, image = lax.fori_loop(0, gap, one_step, (state, image))
        return state, (jax.tree.map(jnp.asarray, look(state)), image)

    last, found = lax.scan(frame, system, gaps)
    return found[0], found[1], last


Start = Callable[[PRNGKeyArray, dict[str, float]], System]
"""From a member's key and its parameters, the state that it starts in."""

# Under vmap every member waits for the slowest, which pays only while a member's arrays are short.
_LARGEST_BATCHED = 4000
_BATCH_NUMBERS = 60_000


class AbstractMeasurement(eqx.Module):
    """What is taken from each member."""

    @abc.abstractmethod
    def __call__(self, system: System, key: PRNGKeyArray, own: dict[str, Scalar]) -> tuple[PyTree, System]:
        """The arrays measured, and the last state. `own` holds the parameters that are not the system's."""

    def owns(self, address: str) -> bool:
        return False


class Runs(NamedTuple):
    """Every array has the member as its first axis. `slopes` have the parameter as their last."""

    measured: Any
    slopes: Any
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
    arrays: list[Any],
    keys: PRNGKeyArray,
    values: Float[Array, "members parameters"],
    static: tuple[Any, tuple[Any, ...]],
    addresses: tuple[str, ...],
    slopes: bool,
) -> tuple[Any, ...]:
    measurement = static[0].unflatten([b if a is None else a for a, b in zip(arrays, static[1], strict=True)])

    def measure(row: Array, key: PRNGKeyArray) -> tuple[PyTree, tuple[Any, ...]]:
        named = dict(zip(addresses, row, strict=True))
        own = {address: named.pop(address) for address in addresses if measurement.owns(address)}
        measured, last = measurement(assigned(system, named), key, own)
        return measured, (measured, last.status, last.step_count, last.capacity_demand)

    def member(row: Array, key: PRNGKeyArray) -> tuple[Any, ...]:
        derivative, rest = (
            jax.jacfwd(measure, has_aux=True)(row, key) if slopes else (None, measure(row, key)[1])
        )
        return rest[0], derivative, *rest[1:]

    if len(keys) == 1:
        return jax.tree.map(lambda leaf: leaf[None], member(values[0], keys[0]))
    return jax.vmap(member)(values, keys)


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

    def run(
        self,
        numbers: Int[np.ndarray, " members"],
        values: Float[np.ndarray, "*members parameters"],
        slopes: bool,
    ) -> Runs:
        rows = np.broadcast_to(values, (len(numbers), len(self._addresses)))
        places = np.arange(-(-len(numbers) // self._width) * self._width).reshape(-1, self._width) % len(
            numbers
        )
        devices = jax.local_devices()

        def run_on(device: Any, chunk: np.ndarray) -> tuple[Any, ...]:
            with jax.default_device(device if devices[1:] else None):
                return self._chunk(numbers[chunk], rows[chunk], slopes)

        # Members make their own starts and room, which rules out one shard_map over them all. A compiled
        # program lets go of Python's lock, so threads do use all the cores and devices.
        pool = ThreadPoolExecutor(max(cores(), len(devices)))
        try:
            chunks = list(pool.map(run_on, itertools.cycle(devices), places))
        finally:
            pool.shutdown(cancel_futures=True)
        return Runs(*jax.tree.map(lambda *parts: np.concatenate(parts)[: len(numbers)], *chunks))

    def _chunk(self, numbers: np.ndarray, rows: np.ndarray, slopes: bool) -> tuple[Any, ...]:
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
                    _run(system, arrays, keys, rows, static, self._addresses, slopes)
                )
                if not (found[2] == Status.OVERFLOW).any():
                    return tuple(found)
                self._make_room(grown(system, demand))

    def _make_room(self, system: System) -> None:
        self._room = {name: max(size, self._room.get(name, 0)) for name, size in capacities(system).items()}


@jax.jit
def _keys(key: PRNGKeyArray, numbers: Int[np.ndarray, " members"]) -> PRNGKeyArray:
    return jax.vmap(jax.random.fold_in, (None, 0))(key, numbers)
