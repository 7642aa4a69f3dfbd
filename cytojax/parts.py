"""What every named part of a system shares: array parameters, each declared with its unit and range."""

import dataclasses
import functools
from collections.abc import Iterable, Mapping
from typing import Any, Literal, NamedTuple, Self, dataclass_transform, get_args

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array

from cytojax.checks import Range, Values, check_range, one_of, real
from cytojax.display import Table, Tabular
from cytojax.errors import InputError

Allowed = Literal[
    "number",
    "finite",
    "non_negative",
    "positive",
    "non_positive",
    "non_negative_or_infinite",
    "positive_or_infinite",
    "probability",
]


class Declaration(NamedTuple):
    """What `parameter` says of a field."""

    unit: str
    allowed: Range
    rate: bool = False


def parameter(
    unit: str = "", allowed: Allowed = "finite", *, default: object = dataclasses.MISSING, rate: bool = False
) -> Any:
    """Declare a field of your own hand, growth model, shape or energy as a parameter.

    A plain `float` field is a parameter too. Declaring it adds a unit to tables, and a check of its values.

    Args:
        unit: as tables show it. Nothing is converted, so give values in µm, s and pN.
        allowed: the values that it may take. `"number"` is anything but NaN.
        default: its value if none is given. With `None` it is optional, and a parameter only when given.
        rate: whether it acts only by setting how often random events happen, as an argument of
            `Dice.happens` does. A fit then trusts its derivative, which it would otherwise test first.

    Returns:
        A dataclass field, which turns its value into an array. In a hand or a growth model that must be
        one number.

    Examples:
        >>> class Ageing(cj.AbstractGrowth):
        ...     ageing: float = cj.parameter("1/s", "non_negative", default=0.01, rate=True)
        ...     def step(self, end, dice):
        ...         return 0.0, end.state + dice.happens(self.ageing)
        >>> Ageing(cj.plus_end("actin"), ageing=-1)
        Traceback (most recent call last):
        cytojax.errors.InputError: Ageing:ageing must be finite and zero or more, but is -1.
    """
    if not isinstance(unit, str):
        raise InputError(f"parameter() takes a unit first, as in parameter('µm', default=1), not {unit!r}.")
    one_of("`allowed` in parameter()", allowed, get_args(Allowed))

    def convert(value: Values) -> Array | None:
        return None if value is None and default is None else real(field.name, value)

    declaration = Declaration(unit, Range[allowed.upper()], rate)
    field = eqx.field(default=default, converter=convert, metadata={"parameter": declaration})
    return field


@functools.cache
def _declarations(kind: type) -> Mapping[str, Declaration]:
    # A subclass that only changes a default keeps the declaration.
    fields = (f for base in kind.__mro__[::-1] for f in getattr(base, "__dataclass_fields__", {}).values())
    return {field.name: field.metadata["parameter"] for field in fields if "parameter" in field.metadata}


# Type checkers then know that a `parameter` with no `default` must be given.
@dataclass_transform(field_specifiers=(parameter, eqx.field, dataclasses.field))
class AbstractPart(Tabular, eqx.Module):
    """An object, a force, a shape or a rule. Its floating-point fields are its parameters."""

    def __check_init__(self) -> None:
        self.validate_as(type(self).__name__)

    def validate_as(self, name: str) -> None:
        """Refuse values that make no sense, calling the part by this name."""
        for key, value in self.parameter_values().items():
            self.check_parameter(name, key, value)

    def check_parameter(self, name: str, key: str, value: Values) -> None:
        check_range(f"{name}:{key}", value, declaration_of(self, key).allowed)

    def parameter_values(self) -> dict[str, Array]:
        fields = (field for field in dataclasses.fields(self) if not field.metadata.get("static"))
        values = {field.name: getattr(self, field.name) for field in fields}
        return {
            key: value
            for key, value in values.items()
            if isinstance(value, float) or eqx.is_inexact_array(value)
        }

    def with_fields(self, **changes: object) -> Self:
        """Change fields as they are, static ones too, with no check."""
        changed = object.__new__(type(self))
        changed.__dict__.update(self.__dict__, **changes)
        return changed

    def with_parameter(self, name: str, key: str, value: Array) -> Self:
        changed = self.with_fields(**{key: value})
        changed.validate_as(name)
        return changed

    def __table__(self) -> Table:
        """The parameters with their units, and then the settings, such as the names of other parts."""
        rows = [
            (key, value, declaration_of(self, key).unit) for key, value in self.parameter_values().items()
        ]
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if (
                field.repr
                and value is not None
                and (field.metadata.get("static") or isinstance(value, eqx.Module))
            ):
                rows.append((field.name, value, ""))
        return Table(type(self).__name__, ("name", "value", "unit"), rows)


def declaration_of(part: AbstractPart, key: str) -> Declaration:
    """The unit and the range of a parameter, and whether it is a rate. A plain float field is no rate."""
    undeclared = Declaration("", Range.NUMBER if isinstance(part, AbstractRule) else Range.FINITE)
    return _declarations(type(part)).get(key, undeclared)


def declared_values(part: AbstractPart) -> dict[str, Array]:
    """The declared parameters that have a value. These are all of them, in a part that also has a state."""
    return {key: value for key in _declarations(type(part)) if (value := getattr(part, key)) is not None}


def check_scalars(name: str, part: AbstractPart, keys: Iterable[str]) -> None:
    for key, value in part.parameter_values().items():
        if key in keys and jnp.ndim(value):
            raise InputError(f"{name}:{key} must be one number. For several values, add a part for each.")


class AbstractRule(AbstractPart):
    """A part with no state of its own, which says how others behave."""

    def __post_init__(self) -> None:
        # A whole number in a field that a user has annotated as float is a parameter too.
        for field in dataclasses.fields(self):
            if field.type in (float, "float") and not {"static", "parameter"} & field.metadata.keys():
                value = real(f"{type(self).__name__}:{field.name}", getattr(self, field.name))
                setattr(self, field.name, value)

    def validate_as(self, name: str) -> None:
        super().validate_as(name)
        check_scalars(name, self, declared_values(self))
