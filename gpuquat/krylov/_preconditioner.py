"""The QSAI preconditioner."""

from itertools import islice
from typing import Any

from .._backend import on_operand_device
from .._core.array import QArray
from .._core.checks import check_integer
from ..linalg import iterate, pinv
from ..sparse import SparseQMatrix, from_components
from ._operators import explicit_matrix, is_matrix_free

LARGEST_DENSE = 1000
DEFAULT_FILL = 30


@on_operand_device
def qsai_preconditioner(
    A: Any, steps: int | None = None, *, fill: int | None = None
) -> QArray | SparseQMatrix:
    """An approximate inverse of `A` from QSAI steps, to pass as ``M`` to `gmres` or `fom`.

    Parameters
    ----------
    A : (n, n) QArray or sparse matrix
    steps : int, optional
        By default, a dense result is iterated until it has converged, and a sparse one for as
        long as a step improves it and its rows have room. Too few steps can make a system
        harder: the first ones only square its condition number.
    fill : int, optional
        The most entries in a row of a sparse result; the smallest are dropped after every product.
        The result is sparse if `fill` is given, or if `A` is sparse with over 1000 rows, when it
        defaults to 30. A sparse result is built on the CPU and then moved to the device of `A`.

    Examples
    --------
    >>> A = gq.random.normal((20, 20), rng=0)
    >>> gq.allclose(A @ gq.krylov.qsai_preconditioner(A), gq.eye(20))
    True
    """
    for name, value in (("steps", steps), ("fill", fill)):
        if value is not None:
            check_integer(value, name, 1)
    if is_matrix_free(A):
        raise TypeError("A must be a dense or sparse matrix: QSAI needs its entries")
    matrix = explicit_matrix(A, "A")
    if fill is not None or (isinstance(matrix, SparseQMatrix) and matrix.shape[0] > LARGEST_DENSE):
        from scipy.sparse import csr_array

        from ._sparse_qsai import sparse_qsai

        parts = (
            matrix.to_scipy()
            if isinstance(matrix, SparseQMatrix)
            else map(csr_array, matrix.to_numpy(axis=0))
        )
        return from_components(*sparse_qsai(*parts, steps=steps, fill=fill or DEFAULT_FILL)).to(
            matrix.device
        )
    dense = matrix.to_dense() if isinstance(matrix, SparseQMatrix) else matrix
    return (
        pinv(dense, "qsai")
        if steps is None
        else next(islice(iterate(dense, "qsai"), steps - 1, None))
    )
