"""The free parameters, and the coordinates in which the search moves."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
from jaxtyping import Bool, Float

from cytojax.errors import InputError

Vector = Float[np.ndarray, " parameters"]

SIGMAS = 1.959964
# The deviation of the prior when none is given. It pulls nowhere, and only keeps steps finite.
_VAGUE = 3.0


@dataclass(frozen=True)
class Free:
    """What is known of a free parameter before the fit.

    A parameter keeps the sign that it starts with, and is searched by factors, unless its bounds have
    opposite signs or it starts at zero. Then both bounds are needed.

    Attributes:
        low, high: bounds that it cannot pass.
        start: in place of the model's value.
        prior: a range that holds it with a chance of 95%.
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
