"""Dense, sparse and matrix-free operators behind one call."""

from collections.abc import Callable
from functools import partial
from typing import Any, Protocol, TypeAlias

import numpy as np

from .._backend import cpu, move, native_array
from .._core.array import QArray, wrap
from .._core.dtypes import is_sparse, real_array
from .._core.operands import as_operand, has_length, matrix_operand, operand_pair
from .._core.operators import can_solve
from .._core.scaling import finite_max_abs
from .._core.stacks import as_stack
from .._core.types import QArrayLike
from ..sparse import SparseQMatrix
from ..sparse._building import as_sparse


class MatrixFree(Protocol):
    """Such as SciPy's `LinearOperator`."""

    def matvec(self, x: QArray, /) -> QArrayLike: ...


class Multiplies(Protocol):
    """Such as a sparse matrix, or a preconditioner."""

    def __matmul__(self, x: QArray, /) -> QArrayLike: ...


OperatorLike: TypeAlias = QArrayLike | Multiplies | MatrixFree | Callable[[QArray], QArrayLike]


def is_matrix_free(operator: OperatorLike) -> bool:
    is_array = isinstance(operator, QArray) or hasattr(operator, "__array__") or is_sparse(operator)
    return not is_array and (
        callable(operator) or hasattr(operator, "matvec") or hasattr(operator, "__matmul__")
    )


def _library_of(operator: OperatorLike) -> str | None:
    """Of a `LinearOperator` that takes real arrays. One with its own `matvec` takes QArrays."""
    library = str(getattr(getattr(operator, "matvec", None), "__module__", "")).partition(".")[0]
    return library if library in ("scipy", "cupyx") else None


def _on_components(operator: Any, X: QArray) -> QArray:
    parts = X.components.swapaxes(0, 1).reshape(len(X), -1)
    image = operator.matmat(move(parts, cpu()) if _library_of(operator) == "scipy" else parts)
    found = move(real_array(native_array(image), "the operator's result"), X._backend)
    return wrap(found.reshape(len(found), 4, *X.shape[1:]).swapaxes(0, 1), X._backend)


def explicit_matrix(operator: Any, name: str, *, square: bool = True) -> QArray | SparseQMatrix:
    """One finite matrix, dense or sparse."""
    matrix: QArray | SparseQMatrix
    if is_sparse(operator):
        matrix = as_sparse(operator)
    else:
        dense = matrix_operand(operator, name)
        finite_max_abs(
            dense._backend, as_stack(dense._backend, dense.components, dense.shape[:-2]), name
        )
        matrix = wrap(dense._backend.xp.ascontiguousarray(dense.components))
    if len(matrix.shape) != 2 or (square and matrix.shape[0] != matrix.shape[-1]):
        raise ValueError(
            f"{name} must be one {'square ' if square else ''}matrix, not of shape {matrix.shape}"
        )
    return matrix


def matrix_with_entries(A: OperatorLike) -> QArray | SparseQMatrix:
    if is_matrix_free(A):
        raise TypeError("A must be a dense or sparse matrix: a preconditioner needs its entries")
    return explicit_matrix(A, "A")


def sparse_on_host(A: OperatorLike) -> SparseQMatrix:
    matrix = as_sparse(matrix_with_entries(A)).to("cpu")
    if not matrix.nnz:
        raise ValueError("A is zero, and has no approximate inverse")
    return matrix


def with_adjoint(A: OperatorLike, adjoint: Any) -> tuple[Any, Any]:
    if not is_matrix_free(A):
        A = explicit_matrix(A, "A", square=False)
    if adjoint is None and (adjoint := getattr(A, "H", getattr(A, "rmatvec", None))) is None:
        raise TypeError("A has neither .H nor rmatvec; pass a function for A.H as adjoint")
    return A, adjoint


def finite_block(value: object, name: str) -> QArray:
    block = as_operand(value, name)
    if block.ndim not in (1, 2):
        raise ValueError(f"{name} must be a vector or a matrix, not of shape {block.shape}")
    finite_max_abs(block._backend, block.components.reshape(4, 1, 1, block.size), name)
    return block


def right_hand_side(A: Any, B: QArrayLike) -> QArray:
    if is_sparse(A):
        B = as_operand(B, "B", fits=has_length(A.shape[0]))
    elif isinstance(A, QArray):
        _, B = operand_pair(lambda a, b: len(b) <= 2 and can_solve(a, b), A=A, B=B)
    return finite_block(B, "B")


class Operator:
    """Applies `operator` to arrays with as many rows as `B`, and counts how often."""

    def __init__(
        self, operator: Any, name: str, B: QArray, *, square: bool = True, vector_name: str = "B"
    ) -> None:
        self._name, self.applications = name, 0
        self.dtype, self._rows = B.dtype, len(B) if square else None
        self.explicit: QArray | SparseQMatrix | None = None
        if not is_matrix_free(operator):
            self.explicit = operator = explicit_matrix(operator, name, square=square)
            self.dtype = np.result_type(operator.dtype, B.dtype)
            if operator.device != B.device:
                devices = f"{operator.device} and {B.device}"
                raise ValueError(f"{name} and {vector_name} are on different devices, {devices}")
        shape = getattr(operator, "shape", None)
        if shape is not None and tuple(shape) != (len(B) if square else shape[0], len(B)):
            raise ValueError(f"{name} has shape {shape}, but {vector_name} has {len(B)} rows")
        self._apply: Any
        if _library_of(operator):
            if np.dtype(operator.dtype).kind == "c":
                raise TypeError(
                    f"{name} is a complex LinearOperator; pass a real one, or a function"
                )
            self._apply = partial(_on_components, operator)
        elif hasattr(operator, "matvec"):
            self._apply = operator.matvec
        else:
            self._apply = operator if callable(operator) else operator.__matmul__

    def in_double_precision(self, X: QArray) -> QArray | None:
        """None where that is no more exact than a call, or cannot be asked of the operator."""
        if self.explicit is None or X.dtype != np.float32:
            return None
        image: QArray = self.explicit @ X.astype(float)
        return image

    def __call__(self, X: QArray) -> QArray:
        self.applications += 1
        result = as_operand(self._apply(X), f"the result of {self._name}")
        if self._rows is None and result.ndim:
            self._rows = len(result)
        if (result.shape, result.device) != ((self._rows, *X.shape[1:]), X.device):
            raise ValueError(
                f"{self._name} turned shape {X.shape} on {X.device} into {result.shape} on "
                f"{result.device}"
            )
        return result if result.dtype == X.dtype else result.astype(X.dtype)

    def preserving(self, X: QArray) -> QArray:
        """For an `X` that is needed again: a function may write to what it is given."""
        return self(X) if self.explicit is not None else self(X.copy()).copy()
