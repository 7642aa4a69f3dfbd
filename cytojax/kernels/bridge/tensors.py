"""Small vectors and matrices for Numba, held in registers, with one lane for each fiber of a tile.

LLVM does not vectorise a short recurrence by itself, so a tensor's entries can be machine vectors. Operations
are written in NumPy, and run at compile time on arrays of `Entry`, which emit one instruction each.
"""

import functools
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import lower_constant
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import lower_builtin, lower_cast, models, register_model, typeof_impl

from cytojax.kernels.bridge.target import being_compiled

LANES = being_compiled().lanes
DOUBLE = ir.DoubleType()
PACK = ir.VectorType(DOUBLE, LANES)
_FUSING = ["contract"]  # and no more, since other liberties remove the checks for NaN


class TensorType(types.Type):
    def __init__(self, shape: tuple[int, ...], laned: bool) -> None:
        self.shape, self.laned = shape, laned
        self.llvm = ir.ArrayType(PACK if laned else DOUBLE, math.prod(shape))
        super().__init__(f"Tensor({shape}, {laned})")

    def unify(self, context: Any, other: types.Type) -> types.Type | None:
        same = _is_numeric(other) and _shape(other) == self.shape
        return tensor_type(self.shape, self.laned or _is_laned(other)) if same else None


register_model(TensorType)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.llvm))


def tensor_type(shape: tuple[int, ...], laned: bool) -> types.Type:
    return TensorType(shape, laned) if shape or laned else types.float64


def _is_numeric(kind: types.Type) -> bool:
    return isinstance(kind, TensorType | types.Number | types.Boolean)


def _shape(kind: types.Type) -> tuple[int, ...]:
    return kind.shape if isinstance(kind, TensorType) else ()


def _is_laned(kind: types.Type) -> bool:
    return isinstance(kind, TensorType) and kind.laned


def _number(kind: ir.Type, number: float) -> ir.Constant:
    return kind([float(number)] * LANES) if kind == PACK else kind(float(number))


class Entry:
    """One number of a tensor, or one for each lane. A comparison gives 0 or 1."""

    def __init__(self, builder: ir.IRBuilder, value: ir.Value) -> None:
        self.builder, self.value = builder, value

    def _raw(self, other: "Entry | float") -> ir.Value:
        return other.value if isinstance(other, Entry) else _number(self.value.type, other)

    def _emit(self, instruction: str, left: "Entry | float", right: "Entry | float") -> "Entry":
        operands = self._raw(left), self._raw(right)
        return Entry(self.builder, getattr(self.builder, instruction)(*operands, flags=_FUSING))

    def _intrinsic(self, name: str) -> "Entry":
        kind = self.value.type
        full_name = f"llvm.{name}.{f'v{LANES}' if kind == PACK else ''}f64"
        function = cgutils.get_or_insert_function(
            self.builder.module, ir.FunctionType(kind, [kind]), full_name
        )
        return Entry(self.builder, self.builder.call(function, [self.value]))

    def choose(
        self, relation: str, other: "Entry | float", yes: "Entry | float", no: "Entry | float"
    ) -> "Entry":
        holds = self.builder.fcmp_ordered(relation, self.value, self._raw(other))
        return Entry(self.builder, self.builder.select(holds, self._raw(yes), self._raw(no)))

    def __add__(self, other: "Entry | float") -> "Entry":
        return self if other == 0 else self._emit("fadd", self, other)

    def __mul__(self, other: "Entry | float") -> "Entry | float":
        return 0.0 if other == 0 else self if other == 1 else self._emit("fmul", self, other)

    __radd__, __rmul__ = __add__, __mul__

    def __sub__(self, other: "Entry | float") -> "Entry":
        return self if other == 0 else self._emit("fsub", self, other)

    def __rsub__(self, other: float) -> "Entry":
        return -self if other == 0 else self._emit("fsub", other, self)

    def __truediv__(self, other: "Entry | float") -> "Entry":
        return self._emit("fdiv", self, other)

    def __rtruediv__(self, other: float) -> "Entry":
        return self._emit("fdiv", other, self)

    def __neg__(self) -> "Entry":
        return Entry(self.builder, self.builder.fneg(self.value))

    def __abs__(self) -> "Entry":
        return self._intrinsic("fabs")

    def sqrt(self) -> "Entry":
        return self._intrinsic("sqrt")

    def rint(self) -> "Entry":
        return self._intrinsic("rint")

    def floor(self) -> "Entry":
        return self._intrinsic("floor")

    def lanes(self) -> list["Entry"]:
        if self.value.type != PACK:
            return [self]
        numbers = (ir.IntType(32)(lane) for lane in range(LANES))
        return [Entry(self.builder, self.builder.extract_element(self.value, lane)) for lane in numbers]


def entries(
    context: Any, builder: ir.IRBuilder, kind: types.Type, value: ir.Value, laned: bool
) -> np.ndarray:
    """A number or a tensor as an array of `Entry`. With `laned`, a single value goes to every lane."""
    if isinstance(kind, TensorType):
        raw = [builder.extract_value(value, k) for k in range(kind.llvm.count)]
    else:
        raw = [context.cast(builder, value, kind, types.float64)]
    if laned and not _is_laned(kind):
        first = [builder.insert_element(PACK(ir.Undefined), each, ir.IntType(32)(0)) for each in raw]
        raw = [
            builder.shuffle_vector(each, each, ir.VectorType(ir.IntType(32), LANES)(None)) for each in first
        ]
    return np.array([Entry(builder, each) for each in raw], object).reshape(_shape(kind))


def assembled(builder: ir.IRBuilder, kind: types.Type, array: Any) -> ir.Value:
    element = PACK if _is_laned(kind) else DOUBLE
    flat = np.broadcast_to(np.asarray(array, object), _shape(kind)).flat
    raw = [each.value if isinstance(each, Entry) else _number(element, each) for each in flat]
    return cgutils.pack_array(builder, raw, element) if isinstance(kind, TensorType) else raw[0]


@lower_cast(types.Number, TensorType)
@lower_cast(TensorType, TensorType)
def _to_lanes(
    context: Any, builder: ir.IRBuilder, old: types.Type, new: TensorType, value: ir.Value
) -> ir.Value:
    return assembled(builder, new, entries(context, builder, old, value, new.laned))


def _define(
    key: Callable[..., Any], function: Callable[..., Any], patterns: Sequence[tuple[Any, ...]]
) -> None:
    """Make `key` in a kernel stand for the instructions that `function` emits."""

    @functools.cache
    def result_type(kinds: tuple[types.Type, ...]) -> types.Type:
        scrap = ir.IRBuilder(
            ir.Function(ir.Module(), ir.FunctionType(DOUBLE, []), "scrap").append_basic_block()
        )
        unknown = Entry(scrap, (PACK if any(map(_is_laned, kinds)) else DOUBLE)(ir.Undefined))
        result = np.asarray(function(*(np.full(_shape(kind), unknown, object) for kind in kinds)), object)
        laned = any(isinstance(each, Entry) and each.value.type == PACK for each in result.flat)
        return tensor_type(result.shape, laned)

    def generic(_: Any, kinds: tuple[types.Type, ...], keywords: Any) -> Any:
        if all(map(_is_numeric, kinds)) and (
            key is function or any(isinstance(kind, TensorType) for kind in kinds)
        ):
            return signature(result_type(tuple(kinds)), *kinds)
        return None

    def emit(context: Any, builder: ir.IRBuilder, call: Any, values: Sequence[ir.Value]) -> ir.Value:
        laned = any(map(_is_laned, call.args))
        arrays = (entries(context, builder, *pair, laned) for pair in zip(call.args, values, strict=True))
        return assembled(builder, call.return_type, function(*arrays))

    infer_global(
        key, types.Function(type(key.__name__, (AbstractTemplate,), {"key": key, "generic": generic}))
    )
    for pattern in patterns:
        lower_builtin(key, *pattern)(emit)


def unrolled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Lets kernels call a NumPy function on numbers and tensors. Its loops run at compile time."""
    _define(function, function, [(types.VarArg(types.Any),)])
    return function


def elementwise(function: Callable[..., Any]) -> Callable[..., Any]:
    """Like `unrolled`, for a function of single entries that broadcasts."""
    each = np.frompyfunc(function, function.__code__.co_argcount, 1)
    return unrolled(functools.wraps(function)(lambda *arrays: each(*arrays)))


def _comparison(relation: str) -> Callable[..., Any]:
    return np.frompyfunc(lambda left, right: left.choose(relation, right, 1.0, 0.0), 2, 1)


def _divide(left: np.ndarray, right: np.ndarray) -> Any:
    # One division is enough for a whole vector.
    return left * (1.0 / right.item()) if left.size > right.size == 1 else left / right


_BINARY: dict[Callable[..., Any], Callable[..., Any]] = {
    operator.add: np.add,
    operator.iadd: np.add,
    operator.sub: np.subtract,
    operator.isub: np.subtract,
    operator.mul: np.multiply,
    operator.imul: np.multiply,
    operator.truediv: _divide,
    operator.matmul: np.matmul,
    operator.gt: _comparison(">"),
    operator.ge: _comparison(">="),
    operator.lt: _comparison("<"),
    operator.le: _comparison("<="),
}
_PLAIN = (types.Number, types.Boolean)
_PAIRS = [
    (TensorType, TensorType),
    *((TensorType, each) for each in _PLAIN),
    *((each, TensorType) for each in _PLAIN),
]
for _key, _function in _BINARY.items():
    _define(_key, _function, _PAIRS)
_define(operator.neg, np.negative, [(TensorType,)])
_define(abs, np.abs, [(TensorType,)])


class _Constant:
    def __init__(self, array: np.ndarray) -> None:
        self.array = array


def constant(array: np.ndarray) -> Any:
    """A global that kernels see as a tensor."""
    return _Constant(array)


typeof_impl.register(_Constant)(lambda value, _: tensor_type(value.array.shape, False))
lower_constant(TensorType)(lambda _, builder, kind, value: assembled(builder, kind, value.array))
