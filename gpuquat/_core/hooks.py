"""Calls from a lower layer to an upper one.

Imports point only downward. Where a lower layer needs an upper one, it calls a hook, and
`gpuquat/_extensions.py` registers the implementation when the package is imported.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any, Generic, ParamSpec, TypeVar

from .._backend import Backend, FloatDType

_P = ParamSpec("_P")
_R = TypeVar("_R")


class Hook(Generic[_P, _R]):
    """A function that is declared by its signature, and implemented elsewhere."""

    def __init__(self, declaration: Callable[_P, _R]) -> None:
        self._implementation = declaration

    def register(self, implementation: Callable[_P, _R]) -> None:
        self._implementation = implementation

    def __call__(self, *args: _P.args, **kwargs: _P.kwargs) -> _R:
        return self._implementation(*args, **kwargs)


# Any other hook stands beside its caller. These hooks' caller, `gpuquat.dual`, is imported late.
@Hook
def read_poses(path: Path, dtype: FloatDType | None, backend: Backend, **options: object) -> object:
    """The file's contents, as a `DualQArray` if they are poses."""
    raise NotImplementedError


@Hook
def read_graph(path: Path, encoding: str | None) -> object:
    """A g2o file's `PoseGraph`."""
    raise NotImplementedError


@Hook
def write_graph(path: Path, graph: Any) -> None:
    """The other way."""
    raise NotImplementedError
