"""Shows the reference the functions that are made from a table, which it takes for variables."""

import inspect
from typing import Any

import griffe


class MadeFunctions(griffe.Extension):
    def on_attribute_instance(self, *, attr: griffe.Attribute, **_: Any) -> None:
        is_candidate = attr.parent.path == "gpuquat" or attr.path.startswith("gpuquat._core.")
        if not (is_candidate and attr.parent.is_module and attr.name[0] != "_"):
            return
        if not inspect.isfunction(value := griffe.dynamic_import(attr.path)):
            return
        parameters = (
            griffe.Parameter(
                p.name,
                kind=griffe.ParameterKind[p.kind.name.lower()],
                default=None if p.default is p.empty else repr(p.default),
            )
            for p in inspect.signature(value).parameters.values()
        )
        function = griffe.Function(
            attr.name,
            parameters=griffe.Parameters(*parameters),
            docstring=griffe.Docstring(value.__doc__, parser="numpy"),
        )
        function.docstring.parent = function
        attr.parent.set_member(attr.name, function)
