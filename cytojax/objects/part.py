"""What every named part of a system shares: array parameters, checked by name."""

import dataclasses
import enum
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from cytojax.errors import InputError
from cytojax.numerics.precision import require_float64

Values = Any
"""A number, a sequence of numbers or an array."""


class Range(enum.Enum):
    FINITE = "finite"
    NON_NEGATIVE = "finite and zero or more"
    POSITIVE = "finite and more than zero"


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
    bad = ~np.isfinite(known)
    if allowed is not Range.FINITE:
        bad |= known <= 0 if allowed is Range.POSITIVE else known < 0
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


def check_each(name: str, value: Array, count: int, item: tuple[int, ...] = ()) -> None:
    """Accept one item for all, or one for each of `count`."""
    if value.shape not in (item, (1, *item), (count, *item)):
        what = f"vector of {item[0]} coordinates" if item else "number"
        raise InputError(
            f"{name} must be one {what}, or one for each of {count}, but has shape {value.shape}."
        )


class AbstractPart(eqx.Module):
    """An object, a force or a shape. Its floating-point fields are its parameters."""

    _ranges: ClassVar[dict[str, Range]] = {}

    def __check_init__(self) -> None:
        self._validate(type(self).__name__)

    def _validate(self, name: str) -> None:
        for key, value in self._parameters().items():
            self._check_parameter(name, key, value)

    def _check_parameter(self, name: str, key: str, value: Values) -> None:
        check_range(f"{name}:{key}", value, self._ranges.get(key, Range.FINITE))

    def _parameters(self) -> dict[str, Array]:
        fields = (field for field in dataclasses.fields(self) if not field.metadata.get("static"))
        values = {field.name: getattr(self, field.name) for field in fields}
        return {
            key: value
            for key, value in values.items()
            if isinstance(value, float) or eqx.is_inexact_array(value)
        }

    def _replace(self, **changes: Any) -> Self:
        """Change fields as they are, with no check."""
        return eqx.tree_at(
            lambda part: [getattr(part, key) for key in changes],
            self,
            list(changes.values()),
            is_leaf=lambda leaf: leaf is None,
        )

    def _with_parameter(self, name: str, key: str, value: Array) -> Self:
        changed = self._replace(**{key: value})
        changed._validate(name)
        return changed
