"""Checking the arguments that users give, and turning them into arrays."""

import difflib
import enum
from collections.abc import Iterable, Mapping, Sequence
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float, Integer, PRNGKeyArray, Scalar

from cytojax.errors import InputError
from cytojax.numerics.arrays import norm_and_unit
from cytojax.numerics.precision import require_float64

Values: TypeAlias = ArrayLike | Sequence["Values"]
"""A number, an array, or nested sequences of these."""
Indices: TypeAlias = int | Sequence[int] | Integer[ArrayLike, "..."]
"""One whole number, or several."""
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


def concrete(value: Values | None) -> np.ndarray | None:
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


def optional(name: str, value: Values | None) -> Float[Array, "..."] | None:
    return None if value is None else real(name, value)


def whole_number(name: str, value: object, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise InputError(f"{name} must be a whole number, {least} or more, but is {value!r}.")
    return int(value)


def one_of(name: str, value: object, options: Sequence[object]) -> None:
    if not isinstance(value, str | int | None) or value not in options:
        raise InputError(f"{name} must be one of {', '.join(map(repr, options))}, but is {value!r}.")


def check_each(name: str, value: Array, count: int, item: tuple[int, ...] = ()) -> None:
    """Accept one item for all, or one for each of `count`."""
    if value.shape not in (item, (1, *item), (count, *item)):
        what = f"vector of {item[0]} coordinates" if item else "number"
        raise InputError(
            f"{name} must be one {what}, or one for each of {count}, but has shape {value.shape}."
        )


def layout(
    owner: str,
    numbers: Mapping[str, Values],
    vectors: Mapping[str, Values | None],
    count: int | None,
    dim: int | None,
) -> tuple[int, int]:
    """The count and the dimension that all the given values agree on. Vectors may be None."""
    scalars = {key: real(f"{owner}:{key}", value) for key, value in numbers.items()}
    arrays = {key: real(f"{owner}:{key}", value) for key, value in vectors.items() if value is not None}
    if count is None:
        sizes = [len(value) for value in scalars.values() if value.ndim == 1]
        sizes += [len(value) for value in arrays.values() if value.ndim == 2]
        count = max(sizes, default=1)
    if dim is None:
        dim = next((value.shape[-1] for value in arrays.values() if value.ndim), 2)
    count = whole_number(f"{owner}:count", count, 1)
    if dim not in (2, 3):
        raise InputError(f"{owner} must be in 2 or 3 dimensions, not {dim!r}.")
    for key, value in scalars.items():
        check_each(f"{owner}:{key}", value, count)
    for key, value in arrays.items():
        check_each(f"{owner}:{key}", value, count, (dim,))
        check_range(f"{owner}:{key}", value, Range.FINITE)
    return count, dim


def unit_vectors(name: str, directions: Values) -> Float[Array, "... dim"]:
    norm, unit = norm_and_unit(jnp.atleast_1d(real(name, directions)))
    check_range(f"The norm of {name}", norm, Range.POSITIVE)
    return unit


def as_key(key: PRNGKeyArray | int) -> PRNGKeyArray:
    """Typed keys, from typed keys, raw keys or a seed."""
    if isinstance(key, jax.Array) and jnp.issubdtype(key.dtype, jax.dtypes.prng_key):
        return key
    if isinstance(key, int | np.integer | np.ndarray | jax.Array) and jnp.issubdtype(
        jnp.result_type(key), jnp.integer
    ):
        if jnp.shape(key)[-1:] == (2,) and jnp.result_type(key) == jnp.uint32:
            return jax.random.wrap_key_data(jnp.asarray(key))
        seeds = jnp.asarray(key)
        return jax.vmap(jax.random.key)(seeds.ravel()).reshape(seeds.shape)
    raise InputError(f"The key must be a whole number or come from jax.random.key(), but is {key!r}.")


def suggestion(name: str, known: Iterable[str]) -> str:
    options = sorted(known)
    close = difflib.get_close_matches(str(name), options, n=1)
    return f"Did you mean {close[0]!r}?" if close else f"There are: {', '.join(options) or 'none'}."
