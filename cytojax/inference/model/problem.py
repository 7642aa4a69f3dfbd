"""The experiments and their free parameters, joined: from a point of the search to simulated summaries."""

import dataclasses
import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import jax
import numpy as np
from jaxtyping import Float, PRNGKeyArray

from cytojax.checks import Range, suggestion
from cytojax.errors import InputError
from cytojax.gradients.addresses import assigned, has_address, split, value_of
from cytojax.gradients.members import Members, Start, is_small
from cytojax.inference.model.comparison import Comparison, of_array
from cytojax.inference.model.experiment import Experiment
from cytojax.inference.model.free import Coordinates, Free
from cytojax.inference.model.local import Batch, Target, ratio
from cytojax.inference.model.measurements import NOISE, Filming, Measured
from cytojax.inference.model.traced import of_traces
from cytojax.parts import declaration_of
from cytojax.simulation.system import System, single_system
from cytojax.traces.traces import Traces

_NOISE_DOUBT = 4.0  # the factor by which a rough figure for the noise may be off


@dataclass(frozen=True)
class Staged:
    """A model whose parameters act before its start, as in a scene that runs and is then edited.

    Attributes:
        build: from a seed and the parameters, the start. Without parameters, only its form is asked for.
    """

    build: Callable[[int, dict[str, float] | None], System]

    def __call__(self, seed: int) -> System:
        return self.build(seed, None)


def _start_of(model: System | Callable[[int], System]) -> System | Start:
    if isinstance(model, System):
        return model

    def start(key: PRNGKeyArray, values: dict[str, float]) -> System:
        seed = int(np.asarray(jax.random.key_data(key))[-1])
        return single_system(
            model.build(seed, values) if isinstance(model, Staged) else model(seed), "Experiment"
        )

    return start


@dataclass(frozen=True)
class Simulated:
    """`failure` says why the first of the members that are missing from the batch failed."""

    batch: Batch
    examples: np.ndarray
    steps: int
    failure: str


@dataclass(frozen=True)
class Arm:
    """One experiment. `addresses` gives the system's address for each name of a parameter that acts on it."""

    name: str
    model: System | Callable[[int], System]
    comparison: Comparison
    addresses: dict[str, str]
    target: Target

    @property
    def cheap(self) -> bool:
        """Whether its members run in batches."""
        return isinstance(self.model, System) and is_small(self.model)

    def members(self, key: PRNGKeyArray, fewest: int) -> Members:
        return Members(
            _start_of(self.model), self.comparison.measurement, list(self.addresses.values()), key, fewest
        )

    def simulate(
        self,
        members: Members,
        space: Coordinates,
        first: int,
        x: Float[np.ndarray, "members parameters"],
        slopes: bool,
    ) -> Simulated:
        columns = self.target.columns
        runs = members.run(first + np.arange(len(x)), space.values(x)[:, columns], slopes)
        found: Measured = runs.measured
        totals, weights = np.asarray(found.totals), np.asarray(found.weights)
        finite = np.isfinite(totals + weights)
        good, failure = runs.succeeded & finite.all(1), runs.failure()
        if not failure and not good.all():
            failure = (
                f"The summary {self.comparison.labels[finite.all(0).argmin()]} of a simulation is not finite."
            )
        derivatives = np.zeros((*totals.shape, 0))
        if slopes:
            mean, change = ratio(totals[good].sum(0), weights[good].sum(0)), runs.slopes
            with np.errstate(over="ignore", invalid="ignore"):
                derivatives = change.totals - mean[:, None] * change.weights
                derivatives += (totals - mean * weights)[..., None] * change.score[:, None]
                derivatives *= space.stretch(x[0])[columns]
        batch = Batch(x, totals, weights, np.asarray(found.amount), derivatives).take(good)
        steps = len(x) * int(self.comparison.measurement.gaps.sum())
        return Simulated(batch, np.asarray(found.example)[good], steps, failure)


@dataclass(frozen=True)
class Problem:
    """`asked` are the parameters that the user freed. The rest of the coordinates are tracking noises."""

    arms: tuple[Arm, ...]
    coordinates: Coordinates
    asked: tuple[str, ...]

    @classmethod
    def of(cls, experiments: Mapping[str, Experiment], free: Mapping[str, Free]) -> Self:
        comparisons = {name: _compared(name, experiment) for name, experiment in experiments.items()}
        addresses: dict[str, dict[str, str]] = {name: {} for name in experiments}
        known = {}
        for parameter, given in free.items():
            address, owners = _owners(parameter, comparisons)
            for owner in owners:
                if address in addresses[owner].values():
                    raise InputError(f"{address} is freed twice for the experiment {owner!r}. Keep one.")
                addresses[owner][parameter] = address
            known[parameter] = _completed(parameter, address, given, [comparisons[o].system for o in owners])
        for name, experiment in experiments.items():
            measurement = comparisons[name].measurement
            if not addresses[name]:
                raise InputError(f"No free parameter acts on the experiment {name!r}. Leave it out.")
            if isinstance(measurement, Filming) and (
                experiment.camera is None or experiment.camera.noise is None
            ):
                noise, parameter = float(measurement.noise), f"{name}/{NOISE}" if name else NOISE
                known[parameter] = Free(start=noise, prior=(noise / _NOISE_DOUBT, noise * _NOISE_DOUBT))
                addresses[name][parameter] = NOISE
        arms = []
        for name, found in comparisons.items():
            target = Target(found.data, found.amount, np.array([key in addresses[name] for key in known]))
            arms.append(Arm(name, experiments[name].model, found, addresses[name], target))
        return cls(tuple(arms), Coordinates.of(known), tuple(free))

    def digest(self) -> str:
        """Of all that a search's state depends on. Rounding that differs between machines is left out."""
        space, parts = self.coordinates, []
        for arm in self.arms:
            parts += [
                arm.target.mean,
                arm.comparison.measurement.gaps,
                *arm.comparison.system.parameters().values(),
            ]
            parts += [
                leaf for leaf in jax.tree.leaves(arm.comparison.measurement) if isinstance(leaf, jax.Array)
            ]
        parts += [space.unit, space.start, space.low, space.high, space.prior_mean, space.prior_precision]
        numbers = b"".join(np.asarray(part, np.float32).tobytes() for part in parts)
        return hashlib.sha256(repr(space.names).encode() + numbers).hexdigest()


def compare(experiment: Experiment) -> Comparison:
    model = experiment.model
    system = single_system(
        model if isinstance(model, System) or not callable(model) else model(0), "Experiment"
    )
    traces = isinstance(experiment.data, Traces)
    for name in ("observe",) if traces else ("camera", "fibers"):
        if getattr(experiment, name) is not None:
            raise InputError(
                f"Experiment: `{name}` has no use with {'traces' if traces else 'an array'}. Leave it out."
            )
    found = (of_traces if traces else of_array)(experiment, system)
    if not (np.isfinite(found.data.totals).all() and np.isfinite(found.data.counts).all()):
        bad = np.isfinite(found.data.totals + found.data.counts).all(0).argmin()
        raise InputError(
            f"The summary {found.labels[bad]} of the data is not finite. Check the data, and it."
        )
    if not found.data.counts.any():
        raise InputError("No summary can be taken of the data: those of motion need movies. Choose others.")
    return found


def _compared(name: str, experiment: Experiment) -> Comparison:
    try:
        return compare(experiment)
    except InputError as error:
        if not name:
            raise
        raise InputError(f"In the experiment {name!r}: {error}") from None


def _owners(parameter: str, comparisons: Mapping[str, Comparison]) -> tuple[str, list[str]]:
    """The address in a parameter's name, and the experiments that share it."""
    only, _, address = parameter.rpartition("/")
    if address == NOISE:
        raise InputError("The tracking noise is fitted whenever the camera does not give it. Do not free it.")
    if only and only not in comparisons:
        raise InputError(f"{parameter}: there is no experiment {only!r}. {suggestion(only, comparisons)}")
    names = [only] if only else list(comparisons)
    having = [name for name in names if has_address(comparisons[name].system, address)]
    # With no owner, asking the first for the value raises the error that names similar addresses.
    return address, having or names[:1]


def _completed(parameter: str, address: str, given: Free, systems: Sequence[System]) -> Free:
    """With its start, and the bounds that the model sets."""
    values = {value_of(system, address) for system in systems}
    if given.start is None and len(values) > 1:
        raise InputError(
            f"The experiments share {parameter}, but start it at {sorted(values)}. Give Free(start=...)."
        )
    _, key, part = systems[0].owners_of(split(address)[0])[0]
    start, high = values.pop() if given.start is None else given.start, given.high
    if declaration_of(part, key).allowed is Range.PROBABILITY:
        given = dataclasses.replace(given, low=given.low or 0.0, high=1.0 if high is None else high)
    for value in (start, *(end for end in (given.low, given.high) if end and np.isfinite(end))):
        assigned(systems[0], {address: value})
    return dataclasses.replace(given, start=start)
