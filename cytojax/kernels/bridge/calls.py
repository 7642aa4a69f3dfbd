"""Calling a kernel from JAX."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import ClosedJaxpr, Jaxpr, Primitive
from jax.interpreters import batching, mlir
from jaxtyping import Array, PyTree

from cytojax.kernels.bridge.layout import Field, fields, members
from cytojax.kernels.bridge.library import Library

Table = TypeVar("Table")


def blank(library: Library, table: type[Table], /, **rows: int) -> Table:
    """A table for a kernel to fill, with these numbers of rows. It holds whatever was in that memory."""

    def column(member: Field | type) -> Any:
        if not isinstance(member, Field):
            return blank(library, member, **rows)
        count = int(member.axes[0]) if member.axes[0].isdigit() else max(rows[member.axes[0]], 1)
        return jax.ShapeDtypeStruct((count, *member.row_shape(library.target)), member.dtype)

    return table(*map(column, members(table).values()))


def flat(table: Table) -> Table:
    """A blank table that only kernels will read. In a loop, XLA copies every array that is reshaped."""
    return jax.tree.map(lambda column: jax.ShapeDtypeStruct((column.size,), column.dtype), table)


def _columns(table: Any) -> list[Any]:
    kinds = members(type(table)).values()
    pairs = zip(kinds, table, strict=True)
    return [
        leaf for kind, value in pairs for leaf in ([value] if isinstance(kind, Field) else _columns(value))
    ]


def _buffer(field: Field, column: Any, library: Library) -> Array | np.ndarray:
    array = (jnp if isinstance(column, jax.Array) else np).asarray(column, field.dtype)
    if not field.axes:
        return array.reshape(())
    # jaxlib 0.10 mishandles empty arrays in a loop, so an empty column gets one row that is never read.
    return (
        array.reshape(-1) if array.size else np.zeros(math.prod(field.row_shape(library.target)), field.dtype)
    )


def call(library: Library, kernel: str, *tables: Any) -> Any:
    """The tables that the kernel writes, after it has run. Their arrays are changed in place if XLA can."""
    names, writes = library.signatures[kernel]
    if [type(table).__name__ for table in tables] != names:
        raise TypeError(f"The kernel {kernel} takes the tables {names}.")
    results: list[jax.ShapeDtypeStruct] = []
    operands, aliases, shapes = [], {}, []
    for number, table in enumerate(tables):
        for field, column in zip(fields(type(table)), _columns(table), strict=True):
            given = not isinstance(column, jax.ShapeDtypeStruct)
            if given:
                operands.append(_buffer(field, column, library))
            if number >= len(tables) - writes:
                if given:
                    aliases[len(operands) - 1] = len(results)
                shapes.append(column.shape)
                results.append(jax.ShapeDtypeStruct((math.prod(column.shape),), field.dtype))
    function = jax.ffi.ffi_call(
        library.name_in_xla(kernel), results, input_output_aliases=aliases, vmap_method="sequential"
    )
    arrays = [array.reshape(shape) for array, shape in zip(function(*operands), shapes, strict=True)]
    written = jax.tree.unflatten(jax.tree.structure(tables[-writes:]), arrays)
    return written if writes > 1 else written[0]


Flat = Callable[..., list[Array]]
_on_cpu = Primitive("cytojax_on_cpu")
_on_cpu.multiple_results = True
_on_cpu.def_impl(
    lambda *arrays, **functions: jax.jit(lambda *given: _on_cpu.bind(*given, **functions))(*arrays)
)
_on_cpu.def_abstract_eval(lambda *_, kernels, twin, results: results)
mlir.register_lowering(
    _on_cpu, mlir.lower_fun(lambda *arrays, kernels, **_: kernels(*arrays)), platform="cpu"
)
mlir.register_lowering(_on_cpu, mlir.lower_fun(lambda *arrays, twin, **_: twin(*arrays)))


def _for_each_member(
    arrays: list[Array], axes: list[int | None], *, kernels: Flat, twin: Flat, results: tuple[Any, ...]
) -> tuple[list[Array], list[int]]:
    """Under vmap the kernels take one member at a time, so that none waits for another or depends on it."""
    arrays = [
        array if axis is None else jnp.moveaxis(array, axis, 0)
        for array, axis in zip(arrays, axes, strict=True)
    ]
    mapped = [number for number, axis in enumerate(axes) if axis is not None]

    def in_turn(*given: Array) -> list[Array]:
        def one(member: dict[int, Array]) -> list[Array]:
            return kernels(*(member.get(number, array) for number, array in enumerate(given)))

        return lax.map(one, {number: given[number] for number in mapped})

    together = jax.vmap(twin, tuple(None if axis is None else 0 for axis in axes))
    stacked = tuple(
        jax.core.ShapedArray((len(arrays[mapped[0]]), *each.shape), each.dtype) for each in results
    )
    return _on_cpu.bind(*arrays, kernels=in_turn, twin=together, results=stacked), [0] * len(results)


batching.primitive_batchers[_on_cpu] = _for_each_member


def with_own_dots(
    function: Callable[..., Array], dot: Callable[[Array, Array], Array], *arrays: Array
) -> Array:
    """`function(*arrays)`, with `dot` for each product of two vectors, however deep in its loops."""
    scalar = (jax.core.ShapedArray((), arrays[0].dtype),)
    instead = {
        "kernels": lambda *pair: [dot(*pair)],
        "twin": lambda *pair: [jnp.vdot(*pair)],
        "results": scalar,
    }

    def rewritten(value: Any) -> Any:
        if isinstance(value, Jaxpr):
            return value.replace(eqns=list(map(equation, value.eqns)))
        if isinstance(value, ClosedJaxpr):
            return value.map_jaxpr(rewritten)
        return type(value)(*map(rewritten, value)) if hasattr(value, "_fields") else value

    def equation(old: Any) -> Any:
        if old.primitive is lax.dot_general_p and not old.outvars[0].aval.shape:
            return old.replace(primitive=_on_cpu, params=instead)
        return old.replace(params={key: rewritten(value) for key, value in old.params.items()})

    traced = rewritten(jax.make_jaxpr(function)(*arrays))
    return jax.core.eval_jaxpr(traced.jaxpr, traced.consts, *arrays)[0]


def on_cpu(kernels: Callable[..., PyTree], twin: Callable[..., PyTree], *arguments: PyTree) -> PyTree:
    """`kernels` on a CPU and `twin` elsewhere, with no derivative.

    `lax.platform_dependent` would trace both, and tracing the twin takes seconds.
    """
    arrays, structure = jax.tree.flatten(lax.stop_gradient(arguments))
    traced, shapes = jax.make_jaxpr(
        lambda *given: kernels(*jax.tree.unflatten(structure, given)), return_shape=True
    )(*arrays)
    # What a user's function closes over may be traced too, and so has to be an operand.
    constants = lax.stop_gradient(traced.consts)
    results = tuple(jax.core.ShapedArray(each.shape, each.dtype) for each in traced.out_avals)

    def by_kernels(*given: Array) -> list[Array]:
        return jax.core.eval_jaxpr(traced.jaxpr, list(given[len(arrays) :]), *given[: len(arrays)])

    def by_twin(*given: Array) -> list[Array]:
        found = jax.tree.leaves(twin(*jax.tree.unflatten(structure, given[: len(arrays)])))
        return [jnp.asarray(array, each.dtype) for array, each in zip(found, results, strict=True)]

    found = _on_cpu.bind(*arrays, *constants, kernels=by_kernels, twin=by_twin, results=results)
    return jax.tree.unflatten(jax.tree.structure(shapes), found)
