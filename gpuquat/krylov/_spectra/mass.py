"""The mass matrix of a generalized eigenproblem ``A·v = M·v·w``."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ..._backend import HostArray, move, to_host
from ..._core.array import QArray
from ..._core.result import ConvergenceError
from ...linalg import cho_factor, cho_solve
from ...operators import LinearOperator, aslinearoperator
from ...sparse import SparseQMatrix, diags
from ...sparse._analysis import Analysis
from ...sparse._factorization import regular_factors
from ...sparse._rows import entry_rows
from .._operators import Apply, Counted
from .._solvers import cg

NOT_DEFINITE = "M must be Hermitian and positive definite"


class Mass(NamedTuple):
    product: Counted
    solve: Apply


def unit_diagonal_factors(M: LinearOperator) -> HostArray | None:
    """They make the mass matrix of a mesh well conditioned, however uneven its cells are."""
    if M._matrix is None:
        return None
    diagonal = to_host(M._matrix.diagonal().w).astype(float)
    if not (diagonal > 0).all():
        raise ValueError(NOT_DEFINITE)
    return np.asarray(diagonal**-0.5)


def is_diagonal(M: LinearOperator) -> bool:
    """For a matrix whose diagonal has positive real parts."""
    return isinstance(M._matrix, SparseQMatrix) and M._matrix.nnz == M.shape[0]


def scaled(A: LinearOperator, factors: HostArray, like: QArray) -> LinearOperator:
    """``D·A·D``, in the dtype and on the device of `like`."""
    matrix = A._matrix
    if isinstance(matrix, SparseQMatrix):
        values, columns, starts = matrix._rows
        both = factors[entry_rows(starts)] * factors[columns]
        return aslinearoperator(matrix._with_values((values * both[:, None]).astype(like.dtype)))
    if matrix is not None:
        both = move(np.outer(factors, factors), matrix._backend)
        return aslinearoperator((matrix * both).astype(like.dtype))
    D = aslinearoperator(diags(factors).astype(like.dtype).to(like.device))
    product: LinearOperator = D @ A @ D
    return product


def _by_cg(M: Counted, rtol: float, X: QArray) -> QArray:
    try:
        return cg(M.preserving, X, rtol=rtol)
    except ConvergenceError as error:
        raise ValueError(f"{NOT_DEFINITE}, and conjugate gradients cannot invert it") from error


def factored(M: Counted, like: QArray) -> Mass:
    if M.explicit is None:
        return Mass(M, partial(_by_cg, M, 30 * float(np.finfo(like.dtype).eps)))
    if isinstance(M.explicit, QArray):
        try:
            return Mass(M, partial(cho_solve, cho_factor(M.explicit)))
        except ValueError as error:
            raise ValueError(NOT_DEFINITE) from error
    analysis = Analysis(M.explicit.to("cpu"))
    try:
        factors = regular_factors(analysis) if analysis.may_be_definite else None
    except ConvergenceError:
        factors = None
    if factors is None or factors.method != "cholesky":
        raise ValueError(NOT_DEFINITE)
    return Mass(M, factors._unchecked)
