"""From the arguments of a solver to operators on vectors, or on columns of them."""

import math
from collections.abc import Callable
from typing import Any, Protocol, TypeAlias

import numpy as np

from .._core.array import QArray
from .._core.creation import zeros
from .._core.dtypes import is_sparse
from .._core.operands import as_operand, has_length, operand_pair
from .._core.operators import can_solve
from .._core.scaling import finite_max_abs
from .._core.types import QArrayLike
from ..operators import LinearOperator
from ..operators._foreign import adjoint_of, explicit_matrix, function_of, is_matrix_free
from ..operators._linear import Shape, Traits, converted, is_shaped
from ..sparse import SparseQMatrix
from ..sparse._building import as_sparse
from ._vectors import length, random_like


class MatrixFree(Protocol):
    """Such as SciPy's `LinearOperator`."""

    def matvec(self, x: QArray, /) -> QArrayLike: ...


class Multiplies(Protocol):
    """Such as a sparse matrix, or a preconditioner."""

    def __matmul__(self, x: QArray, /) -> QArrayLike: ...


OperatorLike: TypeAlias = QArrayLike | Multiplies | MatrixFree | Callable[[QArray], QArrayLike]
Apply: TypeAlias = Callable[[QArray], QArray]
_NO_ADJOINT = "A has neither .H nor rmatvec; pass a function for A.H as adjoint"
_TURN = 0.5, -0.1, 0.7, 0.5  # a unit quaternion that commutes with no likely coefficient


def matrix_with_entries(A: OperatorLike) -> QArray | SparseQMatrix:
    if isinstance(A, LinearOperator) and A._matrix is not None:
        A = A._matrix
    if is_matrix_free(A):
        raise TypeError("A must be a dense or sparse matrix: a preconditioner needs its entries")
    return explicit_matrix(A, "A")


def sparse_on_host(A: OperatorLike) -> SparseQMatrix:
    matrix = as_sparse(matrix_with_entries(A)).to("cpu")
    if not matrix.nnz:
        raise ValueError("A is zero, and has no approximate inverse")
    return matrix


def is_bare(A: object) -> bool:
    """Whether it is a function, which does not tell what shapes it takes."""
    return is_matrix_free(A) and not hasattr(A, "shape")


def as_operator(
    A: OperatorLike,
    name: str,
    domain: Shape,
    codomain: Shape | None = None,
    *,
    square: bool = True,
) -> LinearOperator:
    """The shapes are for a bare function. If they have one axis, it also gets columns at once."""
    if not is_bare(A):
        operator = converted(A, name, square=square)
        if square and operator.shape[0] != operator.shape[1]:
            raise ValueError(f"{name} must be square, but has shape {operator.shape}")
        return operator
    adjoint = adjoint_of(A, f"the adjoint of {name}")
    operator = LinearOperator(function_of(A, name), domain, codomain, adjoint)
    takes_columns = len(operator.domain) == len(operator.codomain) == 1
    return operator._with(Traits(takes_columns), name)


def adjoint_function(A: OperatorLike, adjoint: OperatorLike | None) -> Apply:
    """For a bare function, whose shapes have to be found by trying it."""
    name = "the adjoint of A"
    function = adjoint_of(A, name) if adjoint is None else function_of(adjoint, name)
    if function is None:
        raise TypeError(_NO_ADJOINT)
    return lambda Y: as_operand(function(Y.copy()), f"the result of {name}")


def adjoint_operator(A: LinearOperator, adjoint: OperatorLike | None) -> LinearOperator:
    if adjoint is not None:
        given = as_operator(adjoint, "the adjoint of A", A.codomain, A.domain, square=False)
        if given.shape != A.shape[::-1]:
            raise ValueError(f"A has shape {A.shape}, so its adjoint cannot have {given.shape}")
        return given
    if A._backward is None:
        raise TypeError(_NO_ADJOINT)
    return A.H


def finite_array(value: object, name: str) -> QArray:
    array = as_operand(value, name)
    finite_max_abs(array._backend, array.components.reshape(4, 1, 1, array.size), name)
    return array


def initial_guess(x0: QArrayLike | None, shape: Shape, like: QArray) -> QArray:
    """The checked `x0`, or else zeros with the dtype and the device of `like`."""
    start = zeros(shape, like.dtype, like.device) if x0 is None else finite_array(x0, "x0")
    if start.shape != shape:
        raise ValueError(f"x0 must have the shape of the solution, {shape}, not {start.shape}")
    return start


def right_hand_side(A: Any, B: QArrayLike) -> QArray:
    if isinstance(A, LinearOperator):
        B = as_operand(B, "B", fits=lambda shape: is_shaped(shape, A.codomain))
    elif is_sparse(A):
        B = as_operand(B, "B", fits=has_length(A.shape[0]))
    elif isinstance(A, QArray):
        _, B = operand_pair(lambda a, b: len(b) <= 2 and can_solve(a, b), A=A, B=B)
    if not (rhs := finite_array(B, "B")).ndim:
        raise ValueError("B must be a vector or a matrix, not of shape ()")
    return rhs


def flattened(X: QArray, name: str, A: LinearOperator) -> tuple[QArray, Shape]:
    """An image of `A` as a vector or as columns; and the shape that its preimage should have."""
    (m, n), space = A.shape, A.codomain
    if is_shaped(X.shape, space):
        columns = X.shape[len(space) :]
        return X.reshape((m, *columns)), A.domain + columns
    if is_shaped(X.shape, (m,)):
        return X, (n, *X.shape[1:])
    if len(space) != 1:
        raise ValueError(f"A gives the shape {space}, so {name} cannot have shape {X.shape}")
    if X.ndim > 2:
        raise ValueError(f"{name} must be a vector or a matrix, not of shape {X.shape}")
    raise ValueError(f"A has shape {A.shape}, but {name} has {len(X)} rows")


class Counted:
    """Applies an operator to flat arrays such as `like`, in their dtype, and counts how often."""

    def __init__(
        self, operator: LinearOperator, name: str, like: QArray, like_name: str = "B"
    ) -> None:
        self.operator, self.explicit, self.applications = operator, operator._matrix, 0
        self.dtype = np.result_type(operator.dtype or like.dtype, like.dtype)
        if self.explicit is not None and self.explicit.device != like.device:
            devices = f"{self.explicit.device} and {like.device}"
            raise ValueError(f"{name} and {like_name} are on different devices, {devices}")
        if operator.shape[1] != len(like):
            raise ValueError(
                f"{name} has shape {operator.shape}, but {like_name} has {len(like)} rows"
            )

    def __call__(self, X: QArray) -> QArray:
        """For an `X` that is not needed again, and a result that is used before the next call."""
        return self._image(X, may_overwrite=True)

    def preserving(self, X: QArray) -> QArray:
        return self._image(X, may_overwrite=False)

    def _image(self, X: QArray, *, may_overwrite: bool) -> QArray:
        self.applications += 1
        result = self.operator._apply_flat(X, may_overwrite=may_overwrite)
        return result if result.dtype == X.dtype else result.astype(X.dtype)

    def in_double_precision(self, X: QArray) -> QArray | None:
        """None where that is no more exact than a call, or cannot be asked of the operator."""
        if self.explicit is None or X.dtype != np.float32:
            return None
        image: QArray = self.explicit @ X.astype(float)
        return image

    def is_real_linear(self, like: QArray, tolerance: float | None = None) -> bool:
        """Whether it fails to commute with quaternions, by its own word or in a test."""
        if self.operator.linear == "real" or self.operator._traits.is_checked or not like.size:
            return self.operator.linear == "real"
        X = random_like(like)
        turn = QArray(np.array(_TURN, like.dtype)).to(like.device)
        with np.errstate(all="ignore"):
            expected = self.preserving(X) * turn
            distance = length(self(X * turn) - expected)
        # Less than this is rounding, or so little that restarts make up for it.
        return distance > (tolerance or math.cbrt(np.finfo(like.dtype).eps)) * length(expected)
