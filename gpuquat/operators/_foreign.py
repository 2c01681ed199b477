"""How to apply a matrix, a function, or an operator of another library."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any, TypeAlias

import numpy as np

from .._backend import cpu, move, native_array
from .._core.array import QArray, wrap
from .._core.dtypes import is_sparse, real_array
from .._core.operands import matrix_operand
from .._core.scaling import finite_max_abs
from .._core.stacks import as_stack
from .._core.types import QArrayLike
from ..sparse import SparseQMatrix
from ..sparse._building import as_sparse

Function: TypeAlias = Callable[[QArray], QArrayLike]


def is_matrix_free(A: object) -> bool:
    is_array = isinstance(A, QArray) or hasattr(A, "__array__") or is_sparse(A)
    return not is_array and (callable(A) or hasattr(A, "matvec") or hasattr(A, "__matmul__"))


def explicit_matrix(A: Any, name: str, *, square: bool = True) -> QArray | SparseQMatrix:
    """One finite matrix, dense or sparse."""
    matrix: QArray | SparseQMatrix
    if is_sparse(A):
        matrix = as_sparse(A)
    else:
        dense = matrix_operand(A, name)
        backend = dense._backend
        with backend.activate():
            finite_max_abs(backend, as_stack(backend, dense.components, dense.shape[:-2]), name)
            matrix = wrap(backend.xp.ascontiguousarray(dense.components))
    if len(matrix.shape) != 2 or (square and matrix.shape[0] != matrix.shape[-1]):
        raise ValueError(
            f"{name} must be one {'square ' if square else ''}matrix, not of shape {matrix.shape}"
        )
    return matrix


def library_of(A: object) -> str | None:
    """Of a `LinearOperator` that takes real arrays. One with its own `matvec` takes QArrays."""
    library = str(getattr(getattr(A, "matvec", None), "__module__", "")).partition(".")[0]
    return library if library in ("scipy", "cupyx") else None


def _on_components(A: Any, X: QArray) -> QArray:
    parts = X.components.swapaxes(0, 1).reshape(len(X), -1)
    image = A.matmat(move(parts, cpu()) if library_of(A) == "scipy" else parts)
    found = move(real_array(native_array(image), "the operator's result"), X._backend)
    return wrap(found.reshape(len(found), 4, *X.shape[1:]).swapaxes(0, 1), X._backend)


def function_of(A: Any, name: str) -> Function:
    """How to apply anything that stands for an operator."""
    if not is_matrix_free(A):
        return explicit_matrix(A, name, square=False).__matmul__
    if library_of(A):
        if np.dtype(A.dtype).kind == "c":
            raise TypeError(f"{name} is a complex LinearOperator; pass a real one, or a function")
        return partial(_on_components, A)
    function: Function = getattr(A, "matvec", None) or (A if callable(A) else A.__matmul__)
    return function


def adjoint_of(A: Any, name: str) -> Function | None:
    """For a matrix-free object of another kind. Its adjoint is looked up on first use."""
    if not any(
        hasattr(type(A), key) or key in getattr(A, "__dict__", ()) for key in ("H", "rmatvec")
    ):
        return None
    found = cache(lambda: function_of(A.H if hasattr(A, "H") else A.rmatvec, name))
    return lambda Y: found()(Y)
