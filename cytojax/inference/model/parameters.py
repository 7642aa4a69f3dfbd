"""The free parameters: what is known of each, which models it acts on, and the coordinates of the search."""

import dataclasses
import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from jaxtyping import Bool, Float

from cytojax.checks import Range, suggestion
from cytojax.errors import InputError
from cytojax.gradients.addresses import assigned, declared, has_address, value_of
from cytojax.inference.model.camera import NOISE
from cytojax.inference.reporting import SIGMAS
from cytojax.simulation.system import System

Vector = Float[np.ndarray, " parameters"]

# The deviation of the prior when none is given. It pulls nowhere, and only keeps steps finite.
_VAGUE = 3.0


@dataclass(frozen=True)
class Free:
    """What is known of a free parameter before the fit. Values are in µm, s and pN.

    A parameter keeps the sign that it starts with, and is searched by factors. If its bounds have opposite
    signs, or it starts at zero, it is searched by differences, and then both bounds are needed.

    Args:
        low: a bound that it cannot fall below.
        high: a bound that it cannot rise above.
        start: where the search begins, in place of the model's value.
        prior: a range that holds it with a chance of 95%, from other knowledge.

    Examples:
        >>> free = {"actin:rigidity": cj.Free(low=0.01, high=1), "viscosity": cj.Free(prior=(0.005, 0.02))}
    """

    low: float | None = None
    high: float | None = None
    start: float | None = None
    prior: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        if self.prior is not None and np.shape(self.prior) != (2,):
            raise InputError(f"Free: prior must be the two ends of a 95% range, not {self.prior!r}.")
        for value in (self.low, self.high, self.start, *(self.prior or ())):
            if value is not None and (not isinstance(value, numbers.Real) or math.isnan(value)):
                raise InputError(f"Free takes numbers, in µm, s and pN, not {value!r}.")
        for low, high in ((self.low, self.high), self.prior or (None, None)):
            if low is not None and high is not None and low >= high:
                raise InputError(
                    f"Free: the range from {low:g} to {high:g} is empty. Put the lower end first."
                )


def described(free: Sequence[str] | Mapping[str, Free]) -> Mapping[str, Free]:
    """A fit's `free` argument, checked."""
    if (
        not isinstance(free, Mapping | list | tuple)
        or not free
        or not all(isinstance(name, str) for name in free)
    ):
        raise InputError(
            "free must be a list of addresses, such as ['actin:rigidity'], or a dict of Free by address."
        )
    if len(set(free)) < len(free):
        raise InputError(f"{max(free, key=list(free).count)} is freed twice. Name it once.")
    named = free if isinstance(free, Mapping) else dict.fromkeys(free, Free())
    for name, known in named.items():
        if not isinstance(known, Free):
            raise InputError(f"free[{name!r}] must be a Free, such as Free(low=0.1, high=10), not {known!r}.")
    return named


def located(
    free: Mapping[str, Free], systems: Mapping[str, System]
) -> tuple[dict[str, Free], dict[str, dict[str, str]]]:
    """Each parameter with its start, and for each experiment the addresses of those that act on it."""
    addresses: dict[str, dict[str, str]] = {name: {} for name in systems}
    known = {}
    for parameter, given in free.items():
        address, owners = _owners(parameter, systems)
        for owner in owners:
            if address in addresses[owner].values():
                raise InputError(f"{address} is freed twice for the experiment {owner!r}. Keep one.")
            addresses[owner][parameter] = address
        known[parameter] = _completed(parameter, address, given, [systems[owner] for owner in owners])
    if idle := [name for name in systems if not addresses[name]]:
        raise InputError(f"No free parameter acts on the experiment {idle[0]!r}. Leave it out.")
    return known, addresses


def _owners(parameter: str, systems: Mapping[str, System]) -> tuple[str, list[str]]:
    """The address in a parameter's name, and the experiments that share it."""
    only, _, address = parameter.rpartition("/")
    if address == NOISE:
        raise InputError("The tracking noise is fitted whenever the camera does not give it. Do not free it.")
    if only and only not in systems:
        raise InputError(f"{parameter}: there is no experiment {only!r}. {suggestion(only, systems)}")
    names = [only] if only else list(systems)
    having = [name for name in names if has_address(systems[name], address)]
    # With no owner, asking the first for the value raises the error that names similar addresses.
    return address, having or names[:1]


def _completed(parameter: str, address: str, given: Free, systems: Sequence[System]) -> Free:
    """With its start, and the bounds that the model sets."""
    values = {value_of(system, address) for system in systems}
    if given.start is None and len(values) > 1:
        raise InputError(
            f"The experiments share {parameter}, but start it at {sorted(values)}. Give Free(start=...)."
        )
    start, high = values.pop() if given.start is None else given.start, given.high
    if declared(systems[0], address).allowed is Range.PROBABILITY:
        given = dataclasses.replace(given, low=given.low or 0.0, high=1.0 if high is None else high)
    for value in (start, *(end for end in (given.low, given.high) if end and np.isfinite(end))):
        assigned(systems[0], {address: value})
    return dataclasses.replace(given, start=start)


@dataclass(frozen=True)
class Coordinates:
    """A value is `unit` × exp(x) where `logarithmic`, and `unit` × x elsewhere. Other fields are in x."""

    names: tuple[str, ...]
    logarithmic: Bool[np.ndarray, " parameters"]
    unit: Vector
    start: Vector
    low: Vector
    high: Vector
    prior_mean: Vector
    prior_precision: Vector
    vague: Bool[np.ndarray, " parameters"]

    @classmethod
    def of(cls, free: Mapping[str, Free]) -> Self:
        """Each of `free` has its start."""
        rows = (_coordinate(name, known) for name, known in free.items())
        return cls(tuple(free), *map(np.array, zip(*rows, strict=True)))

    def values(self, x: Float[np.ndarray, "... parameters"]) -> Float[np.ndarray, "... parameters"]:
        return self.unit * np.where(self.logarithmic, np.exp(np.where(self.logarithmic, x, 0)), x)

    def stretch(self, x: Vector) -> Vector:
        """The derivative of each value in its coordinate."""
        return np.where(self.logarithmic, self.values(x), self.unit)


def _coordinate(name: str, known: Free) -> tuple[object, ...]:
    start = known.start
    low, high = -math.inf if known.low is None else known.low, math.inf if known.high is None else known.high
    if start is None or not math.isfinite(start):
        raise InputError(f"{name} is infinite, which no search can start from. Give it a finite value.")
    if not low <= start <= high:
        raise InputError(f"{name} starts at {start:g}, outside its bounds of {low:g} and {high:g}.")
    bounded = math.isfinite(high - low)
    logarithmic = start != 0 and not (bounded and low < 0 < high)
    if not logarithmic and not bounded:
        raise InputError(
            f"{name} starts at zero, which has no scale. Start it from a rough guess, or bound it."
        )
    unit = math.copysign(1, start) if logarithmic else (high - low) / 2

    def place(value: float) -> float:
        if not logarithmic:
            return value / unit
        return math.log(value / unit) if value / unit > 0 else -math.inf

    mean, deviation = place(start), _VAGUE
    if known.prior is not None:
        first, last = map(place, known.prior)
        if not math.isfinite(last - first):
            raise InputError(
                f"The prior of {name} must be finite, and have the sign of its start, {start:g}."
            )
        mean, deviation = (first + last) / 2, abs(last - first) / (2 * SIGMAS)
    ends = sorted((place(low), place(high)))
    return logarithmic, unit, place(start), *ends, mean, deviation**-2, known.prior is None
