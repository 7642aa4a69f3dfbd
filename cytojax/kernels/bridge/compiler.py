"""Compiling kernels to an object file. It runs as a program, so that a simulation never has to import Numba.

python -m cytojax.kernels.bridge.compiler FILE MODULE...
"""

import importlib
import inspect
import json
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import llvmlite.binding as llvm
import numba

from cytojax.kernels.bridge.columns import TableType
from cytojax.kernels.bridge.layout import fields
from cytojax.kernels.bridge.library import HANDLER, processor

Function = TypeVar("Function", bound=Callable[..., Any])

# Without Numba's runtime a kernel cannot allocate, and its code needs nothing but the C maths library.
_OPTIONS: dict[str, Any] = {
    "_nrt": False,
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    "error_model": "numpy",
}


def compiled(function: Function) -> Function:
    """A function that kernels call. Its results do not depend on whether it is inlined."""
    return numba.njit(**_OPTIONS)(function)


def inlined(function: Function) -> Function:
    """Like `compiled`, for the body of a hot loop."""
    return numba.njit(forceinline=True, **_OPTIONS)(function)


class Kernel(NamedTuple):
    function: Callable[..., None]
    writes: int


def kernel(writes: int) -> Callable[[Callable[..., None]], Kernel]:
    """A function that JAX calls. Its arguments are tables, of which it may change only the last `writes`."""
    return lambda function: Kernel(function, writes)


# XLA's structs, from xla/ffi/api/c_api.h. A handler that finds a smaller frame than this does nothing, which
# the self-test notices. XLA's first call only asks for the version of the interface: 0.3, with no traits.
_PREAMBLE = """
%List = type { i64, ptr, i64, ptr, ptr }
%Frame = type { i64, ptr, ptr, ptr, i32, %List, %List }
%Extension = type { i64, i32, ptr, ptr }
%Metadata = type { i64, i64, ptr, i32, i32, i32 }
%Api = type { i64, ptr, i64, ptr, i32, i32, ptr, ptr }
%Error = type { i64, ptr, ptr, i32 }
@message = private constant [38 x i8] c"a kernel's index is outside its array\\00"

define internal i1 @has_work(ptr %frame) {
  %size = load i64, ptr %frame
  %known = icmp uge i64 %size, 120
  br i1 %known, label %look, label %idle
look:
  %extension = load ptr, ptr %frame.1
  %plain = icmp eq ptr %extension, null
  br i1 %plain, label %work, label %extended
extended:
  %kind = load i32, ptr %extension.1
  %asks = icmp eq i32 %kind, 1
  br i1 %asks, label %answer, label %work
answer:
  %metadata = load ptr, ptr %extension.3
  store i32 0, ptr %metadata.3
  store i32 3, ptr %metadata.4
  store i32 0, ptr %metadata.5
  br label %idle
idle:
  ret i1 false
work:
  ret i1 true
}

define internal ptr @failure(ptr %frame) {
  %error = alloca %Error
  store %Error { i64 28, ptr null, ptr @message, i32 13 }, ptr %error
  %api = load ptr, ptr %frame.2
  %create = load ptr, ptr %api.7
  %made = call ptr %create(ptr %error)
  ret ptr %made
}
"""
_ENTRY = """
declare i32 @"{inner}"(ptr, ptr, {types})
define ptr @{outer}(ptr %frame) {{
  %unused = alloca [2 x ptr]
  %wanted = call i1 @has_work(ptr %frame)
  br i1 %wanted, label %run, label %done
run:
  %reads = load ptr, ptr %frame.5.4
  %writes = load ptr, ptr %frame.6.4
  {tables}
  %raised = getelementptr ptr, ptr %unused, i64 1
  %status = call i32 @"{inner}"(ptr %unused, ptr %raised, {arguments})
  %failed = icmp sgt i32 %status, 0
  br i1 %failed, label %fail, label %done
fail:
  %error = call ptr @failure(ptr %frame)
  ret ptr %error
done:
  ret ptr null
}}
"""


def _with_fields(text: str) -> str:
    """Spells out `%frame.5.4`, the address of a field of a struct, on the line before its use."""
    lines = []
    for line in text.splitlines():
        word = line.rpartition(" ")[2]
        struct, *path = word.split(".")
        if struct.startswith("%") and path and all(map(str.isdigit, path)):
            indices = "".join(f", i32 {index}" for index in path)
            lines.append(f"  {word} = getelementptr {struct.title()}, ptr {struct}, i32 0{indices}")
        lines.append(line)
    return "\n".join(lines)


def _entry(outer: str, inner: str, tables: list[type], writes: int) -> str:
    lines, used = [], {"reads": 0, "writes": 0}
    for number, table in enumerate(tables):
        side = "writes" if number >= len(tables) - writes else "reads"
        lines.append(f"%table{number} = getelementptr ptr, ptr %{side}, i64 {used[side]}")
        used[side] += len(list(fields(table)))
    return _ENTRY.format(
        outer=outer,
        inner=inner,
        tables="\n  ".join(lines),
        types=", ".join(["ptr, i64"] * len(tables)),
        arguments=", ".join(f"ptr %table{number}, i64 0" for number in range(len(tables))),
    )


def _machine_code(module: llvm.ModuleRef) -> bytes:
    for value in (*module.functions, *module.global_variables):
        if not value.is_declaration and not value.name.startswith(HANDLER):
            value.linkage = "internal"
    name, features = processor()
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
        cpu=name, features=features, opt=3, codemodel="jitdefault", jit=True
    )
    options = llvm.create_pipeline_tuning_options(speed_level=3)
    options.loop_vectorization, options.slp_vectorization = True, True
    passes = llvm.create_pass_builder(machine, options)
    passes.getModulePassManager().run(module, passes)
    return machine.emit_object(module)


def main(path: str, *modules: str) -> None:
    """Writes a line of JSON, with the names of each kernel's tables, and then the object code."""
    sources = [importlib.import_module(f"cytojax.kernels.native.{name}") for name in modules]
    text, bodies, contents = _PREAMBLE, [], {}
    for name, found in (pair for source in sources for pair in vars(source).items()):
        if type(found).__name__ == Kernel.__name__:
            tables = [each.annotation for each in inspect.signature(found.function).parameters.values()]
            kinds = tuple(map(TableType, tables))
            function: Any = numba.njit(numba.void(*kinds), **_OPTIONS)(found.function)
            bodies.append(function.inspect_llvm(kinds))
            text += _entry(
                HANDLER + name, function.overloads[kinds].fndesc.mangled_name, tables, found.writes
            )
            contents[name] = [[table.__name__ for table in tables], found.writes]
    module = llvm.parse_assembly(_with_fields(text))
    for body in map(llvm.parse_assembly, bodies):
        module.triple, module.data_layout = body.triple, body.data_layout
        module.link_in(body)
    Path(path).write_bytes(json.dumps(contents).encode() + b"\n" + _machine_code(module))


if __name__ == "__main__":
    main(*sys.argv[1:])
