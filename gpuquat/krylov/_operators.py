"""Dense, sparse and matrix-free operators behind one call."""

from typing import Any

import numpy as np

from .._backend import cpu, sparse_backend
from .._core.array import QArray, wrap
from .._core.creation import as_operand
from .._core.stacks import as_stack
from ..linalg._gate.operands import finite_peaks, matrix_operand
from ..sparse import SparseQMatrix, from_components


def is_matrix_free(operator: Any) -> bool:
    is_array = isinstance(operator, QArray | SparseQMatrix) or hasattr(operator, "__array__")
    is_array = is_array or sparse_backend(operator) is not None
    return not is_array and (
        callable(operator) or hasattr(operator, "matvec") or hasattr(operator, "__matmul__")
    )


def explicit_matrix(operator: Any, name: str) -> QArray | SparseQMatrix:
    """One finite square matrix, dense or sparse."""
    matrix: QArray | SparseQMatrix
    if isinstance(operator, SparseQMatrix):
        matrix = operator
    elif sparse_backend(operator) is not None:
        matrix = from_components(operator)
    else:
        dense = matrix_operand(operator, name)
        finite_peaks(
            dense._backend, as_stack(dense._backend, dense.components, dense.shape[:-2]), name
        )
        matrix = wrap(dense._backend.xp.ascontiguousarray(dense.components))
    if len(matrix.shape) != 2 or matrix.shape[0] != matrix.shape[-1]:
        raise ValueError(f"{name} must be one square matrix, not of shape {matrix.shape}")
    return matrix


def matrix_with_entries(A: Any) -> QArray | SparseQMatrix:
    if is_matrix_free(A):
        raise TypeError("A must be a dense or sparse matrix: a preconditioner needs its entries")
    return explicit_matrix(A, "A")


def stacked_on_host(A: Any) -> Any:
    """SciPy's CSR matrix with the four components one below another."""
    matrix = matrix_with_entries(A)
    if isinstance(matrix, SparseQMatrix):
        return matrix._on_host()
    return cpu().sparse_from_host(matrix.to_numpy(axis=0).reshape(4 * len(matrix), len(matrix)))


class Operator:
    """Applies `operator` to arrays shaped like `B`, and counts how often."""

    def __init__(self, operator: Any, name: str, B: QArray) -> None:
        self._name, self.applications = name, 0
        self.dtype, self._matrix = B.dtype, None
        if not is_matrix_free(operator):
            self._matrix = operator = explicit_matrix(operator, name)
            self.dtype = np.result_type(operator.dtype, B.dtype)
            if operator.device != B.device:
                raise ValueError(
                    f"{name} and B are on different devices, {operator.device} and {B.device}"
                )
        shape = getattr(operator, "shape", None)
        if shape is not None and tuple(shape) != (len(B), len(B)):
            raise ValueError(f"{name} has shape {shape}, but B has {len(B)} rows")
        if hasattr(operator, "matvec"):
            self._apply = operator.matvec
        else:
            self._apply = operator if callable(operator) else operator.__matmul__

    def in_double_precision(self, X: QArray) -> QArray | None:
        """None where that is no more exact than a call, or cannot be asked of the operator."""
        if self._matrix is None or X.dtype != np.float32:
            return None
        image: QArray = self._matrix @ X.astype(float)
        return image

    def __call__(self, X: QArray) -> QArray:
        self.applications += 1
        result = as_operand(self._apply(X), f"the result of {self._name}")
        if (result.shape, result.device) != (X.shape, X.device):
            raise ValueError(
                f"{self._name} turned shape {X.shape} on {X.device} into {result.shape} on "
                f"{result.device}"
            )
        return result if result.dtype == X.dtype else result.astype(X.dtype)
