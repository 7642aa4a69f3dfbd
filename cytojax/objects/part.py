"""What every named part of a system shares: array parameters, checked by name."""

import dataclasses
import enum
from collections.abc import Iterable, Sequence
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Scalar

from cytojax.errors import InputError
from cytojax.numerics.precision import require_float64

Values = Any
"""A number, a sequence of numbers or an array."""
Number = Scalar | float


class Range(enum.Enum):
    NUMBER = "a number"
    FINITE = "finite"
    NON_NEGATIVE = "finite and zero or more"
    POSITIVE = "finite and more than zero"
    NON_POSITIVE = "finite and zero or less"
    NON_NEGATIVE_OR_INFINITE = "zero or more"
    POSITIVE_OR_INFINITE = "more than zero"
    PROBABILITY = "from 0 to 1"


_TINY, _HUGE = np.finfo(float).tiny, np.finfo(float).max
_BOUNDS = {
    Range.NUMBER: (-np.inf, np.inf),
    Range.FINITE: (-_HUGE, _HUGE),
    Range.NON_NEGATIVE: (0, _HUGE),
    Range.POSITIVE: (_TINY, _HUGE),
    Range.NON_POSITIVE: (-_HUGE, 0),
    Range.NON_NEGATIVE_OR_INFINITE: (0, np.inf),
    Range.POSITIVE_OR_INFINITE: (_TINY, np.inf),
    Range.PROBABILITY: (0, 1),
}


def concrete(value: Values) -> np.ndarray | None:
    """The value on the host, or None while jit or vmap is tracing it."""
    if value is None:
        return None
    try:
        return np.asarray(jax.lax.stop_gradient(value) if isinstance(value, jax.core.Tracer) else value)
    except jax.errors.TracerArrayConversionError:
        return None


def check_range(name: str, value: Values, allowed: Range) -> None:
    known = concrete(value)
    if known is None:
        return
    low, high = _BOUNDS[allowed]
    bad = ~((known >= np.float64(low)) & (known <= np.float64(high)))
    if bad.any():
        raise InputError(f"{name} must be {allowed.value}, but is {known[bad].flat[0]:g}.")


def real(name: str, value: Values) -> Float[Array, "..."]:
    require_float64()
    try:
        if value is None or isinstance(value, str):
            raise TypeError
        return jnp.asarray(value, dtype=jnp.float64)
    except (TypeError, ValueError):
        raise InputError(
            f"{name} must be a number or a regular array of numbers, in µm, s and pN, but is {value!r}."
        ) from None


def whole_number(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise InputError(f"{name} must be a whole number, {least} or more, but is {value!r}.")
    return int(value)


def one_of(name: str, value: Any, options: Sequence[Any]) -> None:
    if not isinstance(value, str | int | None) or value not in options:
        raise InputError(f"{name} must be one of {', '.join(map(repr, options))}, but is {value!r}.")


def parameter(name: str, default: Any = dataclasses.MISSING) -> Any:
    """A field that holds a number as an array. It may be None if that is its default."""

    def convert(value: Values) -> Array | None:
        return None if value is None and default is None else real(name, value)

    return eqx.field(default=default, converter=convert)


def check_each(name: str, value: Array, count: int, item: tuple[int, ...] = ()) -> None:
    """Accept one item for all, or one for each of `count`."""
    if value.shape not in (item, (1, *item), (count, *item)):
        what = f"vector of {item[0]} coordinates" if item else "number"
        raise InputError(
            f"{name} must be one {what}, or one for each of {count}, but has shape {value.shape}."
        )


class AbstractPart(eqx.Module):
    """An object, a force or a shape. Its floating-point fields are its parameters."""

    parameter_ranges: ClassVar[dict[str, Range]] = {}

    def __check_init__(self) -> None:
        self.validate_as(type(self).__name__)

    def validate_as(self, name: str) -> None:
        for key, value in self.parameter_values().items():
            self.check_parameter(name, key, value)

    def check_parameter(self, name: str, key: str, value: Values) -> None:
        check_range(f"{name}:{key}", value, self.parameter_ranges.get(key, Range.FINITE))

    def parameter_values(self) -> dict[str, Array]:
        fields = (field for field in dataclasses.fields(self) if not field.metadata.get("static"))
        values = {field.name: getattr(self, field.name) for field in fields}
        return {
            key: value
            for key, value in values.items()
            if isinstance(value, float) or eqx.is_inexact_array(value)
        }

    def with_fields(self, **changes: Any) -> Self:
        """Change fields as they are, static ones too, with no check."""
        changed = object.__new__(type(self))
        changed.__dict__.update(self.__dict__, **changes)
        return changed

    def with_parameter(self, name: str, key: str, value: Array) -> Self:
        changed = self.with_fields(**{key: value})
        changed.validate_as(name)
        return changed


def check_scalars(name: str, part: AbstractPart, keys: Iterable[str]) -> None:
    for key, value in part.parameter_values().items():
        if key in keys and jnp.ndim(value):
            raise InputError(f"{name}:{key} must be one number. For several values, add a part for each.")


class AbstractRule(AbstractPart):
    """A part with no state of its own, which says how others behave."""

    def __post_init__(self) -> None:
        # A whole number in a field that a user has declared as float is a parameter too.
        for field in dataclasses.fields(self):
            if field.type in (float, "float") and not field.metadata.get("static"):
                setattr(
                    self, field.name, real(f"{type(self).__name__}:{field.name}", getattr(self, field.name))
                )

    def validate_as(self, name: str) -> None:
        super().validate_as(name)
        check_scalars(name, self, self.parameter_ranges)

    def check_parameter(self, name: str, key: str, value: Values) -> None:
        check_range(f"{name}:{key}", value, self.parameter_ranges.get(key, Range.NUMBER))
