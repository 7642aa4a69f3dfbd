"""What every named part of a system shares: array parameters, checked by name."""

import dataclasses
from collections.abc import Iterable
from typing import Any, ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array

from cytojax.checks import (
    Range,
    Values,
    check_range,
    real,
)
from cytojax.errors import InputError


def parameter(name: str, default: Any = dataclasses.MISSING) -> Any:
    """A field that holds a number as an array. It may be None if that is its default."""

    def convert(value: Values) -> Array | None:
        return None if value is None and default is None else real(name, value)

    return eqx.field(default=default, converter=convert)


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
