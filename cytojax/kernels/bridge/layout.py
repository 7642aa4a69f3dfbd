"""How a table, a NamedTuple of columns and other tables, lies in a kernel's buffers.

Both sides of a call read this from the table's annotations. The first axis of a column counts its rows, and
the others are fixed by the target. A column with no axes is a plain number.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from cytojax.kernels.bridge.target import Target

Column = Any
"""A JAX array on one side of a call, and rows of numbers, vectors or matrices on the other."""


class Field(NamedTuple):
    dtype: np.dtype
    axes: tuple[str, ...]

    def row_shape(self, target: Target) -> tuple[int, ...]:
        terms = (axis.split("+") for axis in self.axes[1:])
        return tuple(sum(target.sizes.get(term) or int(term) for term in each) for each in terms)


def members(table: type) -> dict[str, Field | type]:
    return {
        name: Field(np.dtype(kind.dtype.__name__.lower()), tuple(kind.dim_str.split()))
        if hasattr(kind, "dim_str")
        else kind
        for name, kind in table.__annotations__.items()
    }


def fields(table: Field | type) -> Iterator[Field]:
    """One for each buffer, in the order of `jax.tree.leaves`."""
    if isinstance(table, Field):
        yield table
    else:
        for member in members(table).values():
            yield from fields(member)
