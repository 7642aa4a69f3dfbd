"""Lets mkdocstrings show the arguments of Equinox modules, and defaults as their values."""

import inspect
from collections.abc import Callable

import griffe

import cytojax
from cytojax.parts import AbstractPart

_BUILT_BY_METHODS = (cytojax.Fibers, cytojax.Singles)


def _parameters(function: Callable[..., object]) -> griffe.Parameters:
    return griffe.Parameters(
        *(
            griffe.Parameter(
                each.name,
                kind=griffe.ParameterKind[each.kind.name.lower()],
                default=None if each.default is each.empty else repr(each.default),
            )
            for each in inspect.signature(function).parameters.values()
        )
    )


def _spell_out_defaults(described: griffe.Function, function: Callable[..., object]) -> None:
    for parameter in _parameters(function):
        if parameter.default and parameter.name in described.parameters:
            described.parameters[parameter.name].default = parameter.default


class RuntimeSignatures(griffe.Extension):
    def on_package(self, *, pkg: griffe.Module, **_: object) -> None:
        for name in cytojax.__all__:  # type: ignore[attr-defined]
            described, public = pkg[name].final_target, getattr(cytojax, name)
            if described.is_function:
                _spell_out_defaults(described, public)
                continue
            for method in described.functions.values():
                _spell_out_defaults(method, getattr(public, method.name))
            is_part = issubclass(public, AbstractPart) and not inspect.isabstract(public)
            if is_part and "__init__" not in described.members and public not in _BUILT_BY_METHODS:
                arguments = _parameters(public.__init__)
                described.set_member("__init__", griffe.Function("__init__", parameters=arguments))
