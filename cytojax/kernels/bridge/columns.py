"""Tables and their columns as Numba sees them: pointers into the buffers of one XLA call.

`column[row]` is a number or a tensor. Where the last axis is `lanes`, that has all the lanes of a tile, and
`column[row, lane]` has one. A column of whole numbers is flat. There is no counting of references, and an
index never wraps round.
"""

import math
import operator
from collections.abc import Sequence
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_global, signature
from numba.extending import (
    infer_getattr,
    intrinsic,
    lower_builtin,
    lower_getattr_generic,
    models,
    register_model,
)

from cytojax.kernels.bridge.layout import Field, fields, members
from cytojax.kernels.bridge.target import being_compiled
from cytojax.kernels.bridge.tensors import DOUBLE, LANES, PACK, Entry, assembled, entries, tensor_type

_TARGET = being_compiled()
_intrinsic: Any = intrinsic  # Kernels call these without the typing context, which mypy cannot know.
_WORD = ir.IntType(64)
_DATA, _DIMS = 3, 5  # the words of an XLA_FFI_Buffer


class ColumnType(types.Type):
    def __init__(self, dtype: np.dtype, shape: tuple[int, ...], laned: bool) -> None:
        self.stored, self.shape, self.laned = numba.from_dtype(dtype), shape, laned
        self.width = math.prod(shape) * (LANES if laned else 1)
        super().__init__(f"Column({dtype}, {shape}, {laned})")

    @classmethod
    def of(cls, field: Field) -> "ColumnType":
        shape, laned = field.row_shape(_TARGET), field.axes[-1:] == ("lanes",)
        if field.dtype != float:
            return cls(field.dtype, (), False)
        return cls(field.dtype, shape[:-1] if laned else shape, laned)

    def row_type(self, one_lane: bool) -> types.Type:
        if self.stored == types.float64:
            return tensor_type(self.shape, self.laned and not one_lane)
        return types.int64 if self.stored == types.int32 else self.stored


class TableType(types.Type):
    def __init__(self, table: type) -> None:
        self.table = table
        super().__init__(f"Table({table.__name__})")


@register_model(ColumnType)
@register_model(TableType)
class _PointerAndRow(models.StructModel):
    """A column's data and its count of rows, or a table's buffers and the row that its columns start at."""

    def __init__(self, manager: Any, kind: types.Type) -> None:
        super().__init__(manager, kind, [("pointer", types.voidptr), ("row", types.int64)])


def _pair(builder: ir.IRBuilder, pointer: ir.Value, row: ir.Value) -> ir.Value:
    return cgutils.make_anonymous_struct(builder, [builder.bitcast(pointer, cgutils.voidptr_t), row])


def _element(builder: ir.IRBuilder, pointer: ir.Value, kind: ir.Type, index: ir.Value) -> ir.Value:
    return builder.gep(builder.bitcast(pointer, kind.as_pointer()), [index], inbounds=True)


def _fixed(builder: ir.IRBuilder, pointer: ir.Value, kind: ir.Type, index: int) -> ir.Value:
    """A load of what does not change during a call, which LLVM may therefore move out of loops."""
    value = builder.load(_element(builder, pointer, kind, _WORD(index)))
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


def _widened(context: Any, builder: ir.IRBuilder, kind: ColumnType, stored: ir.Value) -> ir.Value:
    value = context.data_model_manager[kind.stored].from_data(builder, stored)
    return context.cast(builder, value, kind.stored, kind.row_type(False))


@infer_getattr
class _Members(AttributeTemplate):
    key = TableType

    def generic_resolve(self, kind: TableType, name: str) -> types.Type | None:  # type: ignore[override]
        member = members(kind.table).get(name)
        if isinstance(member, Field):
            return ColumnType.of(member) if member.axes else ColumnType.of(member).row_type(False)
        return None if member is None else TableType(member)


@lower_getattr_generic(TableType)
def _member(context: Any, builder: ir.IRBuilder, kind: TableType, table: ir.Value, name: str) -> ir.Value:
    known, (buffers, start) = members(kind.table), cgutils.unpack_tuple(builder, table, 2)
    position = sum(len(list(fields(known[other]))) for other in list(known)[: list(known).index(name)])
    if not isinstance(field := known[name], Field):
        return _pair(builder, _element(builder, buffers, cgutils.voidptr_t, _WORD(position)), start)
    column, buffer = ColumnType.of(field), _fixed(builder, buffers, cgutils.voidptr_t, position)
    data, element = _fixed(builder, buffer, cgutils.voidptr_t, _DATA), context.get_data_type(column.stored)
    if not field.axes:
        return _widened(context, builder, column, _fixed(builder, data, element, 0))
    numbers = _fixed(builder, _fixed(builder, buffer, cgutils.voidptr_t, _DIMS), _WORD, 0)
    first = _element(builder, data, element, builder.mul(start, _WORD(column.width)))
    return _pair(builder, first, builder.sub(builder.udiv(numbers, _WORD(column.width)), start))


def _addresses(context: Any, builder: ir.IRBuilder, call: Any, values: Sequence[ir.Value]) -> list[ir.Value]:
    """Of each entry of the row that `values[1]` names."""
    (kind, index), (data, rows) = call.args[:2], cgutils.unpack_tuple(builder, values[0], 2)
    one_lane = isinstance(index, types.BaseTuple)
    pairs = (
        zip(index, cgutils.unpack_tuple(builder, values[1]), strict=True)
        if one_lane
        else [(index, values[1])]
    )
    row, lane, *_ = [*(context.cast(builder, value, old, types.int64) for old, value in pairs), _WORD(0)]
    if _TARGET.checked:
        outside = builder.or_(
            builder.icmp_unsigned(">=", row, rows), builder.icmp_signed("<", rows, _WORD(0))
        )
        with builder.if_then(
            builder.or_(outside, builder.icmp_unsigned(">=", lane, _WORD(LANES))), likely=False
        ):
            context.call_conv.return_user_exc(builder, IndexError)
    element = context.get_data_type(kind.stored)
    first = _element(builder, data, element, builder.add(builder.mul(row, _WORD(kind.width)), lane))
    found = [
        builder.gep(first, [_WORD(k)], inbounds=True)
        for k in range(0, kind.width, LANES if kind.laned else 1)
    ]
    return (
        [builder.bitcast(each, PACK.as_pointer()) for each in found] if kind.laned and not one_lane else found
    )


@infer_global(operator.getitem)
class _Read(AbstractTemplate):
    def generic(self, kinds: tuple[types.Type, ...], keywords: Any) -> Any:
        if isinstance(kinds[0], ColumnType):
            return signature(kinds[0].row_type(isinstance(kinds[1], types.BaseTuple)), *kinds)
        return None


@infer_global(operator.setitem)
class _Write(AbstractTemplate):
    def generic(self, kinds: tuple[types.Type, ...], keywords: Any) -> Any:
        return signature(types.none, *kinds) if isinstance(kinds[0], ColumnType) else None


@lower_builtin(operator.getitem, ColumnType, types.Any)
def _read(context: Any, builder: ir.IRBuilder, call: Any, values: Sequence[ir.Value]) -> ir.Value:
    kind, addresses = call.args[0], _addresses(context, builder, call, values)
    if kind.stored != types.float64:
        return _widened(context, builder, kind, builder.load(addresses[0]))
    loaded = [Entry(builder, builder.load(address, align=8)) for address in addresses]
    return assembled(builder, call.return_type, np.array(loaded, object).reshape(kind.shape))


@lower_builtin(operator.setitem, ColumnType, types.Any, types.Any)
def _write(context: Any, builder: ir.IRBuilder, call: Any, values: Sequence[ir.Value]) -> ir.Value:
    kind, addresses = call.args[0], _addresses(context, builder, call, values)
    if kind.stored != types.float64:
        value = context.cast(builder, values[2], call.args[2], kind.stored)
        builder.store(context.data_model_manager[kind.stored].as_data(builder, value), addresses[0])
    else:
        row = entries(context, builder, call.args[2], values[2], addresses[0].type.pointee != DOUBLE)
        for entry, address in zip(np.broadcast_to(row, kind.shape).flat, addresses, strict=True):
            builder.store(entry.value, address, align=8)
    return context.get_dummy_value()


@_intrinsic
def rows_in(_: Any, column: ColumnType) -> Any:
    return types.int64(column), lambda _c, builder, _s, values: builder.extract_value(values[0], 1)


@_intrinsic
def from_row(_: Any, table: TableType, row: types.Integer) -> Any:
    """The table with `row` as the first of all its columns."""

    def emit(context: Any, builder: ir.IRBuilder, call: Any, values: Sequence[ir.Value]) -> ir.Value:
        buffers, start = cgutils.unpack_tuple(builder, values[0], 2)
        return _pair(builder, buffers, builder.add(start, values[1]))

    return table(table, types.int64), emit


@_intrinsic
def flattened(_: Any, column: ColumnType) -> Any:
    """The same memory as a column of plain numbers."""

    def emit(context: Any, builder: ir.IRBuilder, call: Any, values: Sequence[ir.Value]) -> ir.Value:
        data, rows = cgutils.unpack_tuple(builder, values[0], 2)
        return _pair(builder, data, builder.mul(rows, _WORD(column.width)))

    return ColumnType(np.dtype(float), (), False)(column), emit


@_intrinsic
def reinterpreted(_: Any, number: types.Number) -> Any:
    """The bits of a float32 as an int32, or the reverse."""
    other = types.int32 if number == types.float32 else types.float32
    return other(number), lambda context, builder, _s, values: builder.bitcast(
        values[0], context.get_value_type(other)
    )
