"""The QSAI preconditioner."""

import math
from itertools import islice

from ..._backend import on_operand_device
from ..._core.array import QArray
from ..._core.checks import check_integer
from ..._core.creation import eye
from ..._core.equilibration.sinkhorn import sinkhorn_factors
from ..._core.functions.constants import ones
from ..._core.result import ConvergenceError, is_out_of_range
from ...linalg import iterate, pinv
from ...random import normal
from ...sparse import SparseQMatrix, from_components
from ...sparse._equilibration import magnitudes, scaled
from .._operators import OperatorLike, matrix_with_entries, sparse_on_host
from .._solvers import gmres

LARGEST_DENSE = 1000
DEFAULT_FILL = 30

_TRIAL_STEPS = 400
_LEAST_GAIN = 1.25


@on_operand_device
def qsai_preconditioner(
    A: OperatorLike, steps: int | None = None, *, fill: int | None = None
) -> QArray | SparseQMatrix:
    """An approximate inverse of `A` from QSAI steps, to pass as ``M`` to `gmres` or `fom`.

    By default, the rows and columns are first brought to one scale, and the result is not singular
    even if `A` is. A sparse result must also win trial solves, or the inverse diagonal or the
    identity takes its place. For a sparse matrix, `ilu_preconditioner` is usually much better.

    Parameters
    ----------
    A : (n, n) QArray or sparse matrix
    steps : int, optional
        By default, a dense result is iterated until it has converged, and a sparse one for as
        long as a step improves it and its rows have room. With `steps`, you get that iterate
        unchecked; a dense one is the paper's. Too few steps can make a system harder: the first
        ones only square its condition number.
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
    matrix = matrix_with_entries(A)
    if fill is not None or (isinstance(matrix, SparseQMatrix) and matrix.shape[0] > LARGEST_DENSE):
        return _sparse(sparse_on_host(matrix), steps, fill or DEFAULT_FILL).to(matrix.device)
    dense = matrix.to_dense() if isinstance(matrix, SparseQMatrix) else matrix
    if steps is not None:
        return next(islice(iterate(dense, "qsai"), steps - 1, None))
    return _converged(dense) if dense.size else dense.copy()


def _converged(A: QArray) -> QArray:
    backend, n = A._backend, len(A)
    sizes = backend.to_host(backend.max_abs(A.components, (0,)))[0].astype(float)
    rows, columns = (backend.xp.asarray(factors) for factors in sinkhorn_factors(sizes))
    matrix = (A * columns * rows[:, None]).astype(A.dtype)
    try:
        X, info = pinv(matrix, "qsai", return_info=True)
        is_inverse = info.rank == n
    except ConvergenceError as error:
        if is_out_of_range(error):
            raise
        X, is_inverse = error.best, False
    if not is_inverse:
        # Whatever X annihilates is sent at random to what it cannot reach. A·X stays as it is.
        unit, link = eye(n, n, A.dtype, A.device), normal((n, n), 0, A.dtype, A.device) / n**0.5
        X = X + (unit - X @ matrix) @ link @ (unit - matrix @ X)
    result: QArray = (X * rows * columns[:, None]).astype(A.dtype)
    return result


def _sparse(A: SparseQMatrix, steps: int | None, fill: int) -> SparseQMatrix:
    from scipy.sparse import diags_array, eye_array

    from .sparse_qsai import sparse_qsai

    rows, columns = sinkhorn_factors(magnitudes(A))
    parts = sparse_qsai(
        *(scaled(part, rows, columns) for part in A.to_scipy()), steps=steps, fill=fill
    )
    M = from_components(*(scaled(part, columns, rows).astype(A.dtype) for part in parts))
    if steps is not None or _helps(M, A):
        return M
    diagonal = A.diagonal()
    if (diagonal != 0).all():
        M = from_components(*map(diags_array, diagonal.inverse().components))
        if _helps(M, A):
            return M
    return from_components(eye_array(A.shape[0], dtype=A.dtype))


def _helps(M: SparseQMatrix, A: SparseQMatrix) -> bool:
    """Dropping leaves no bound on M, so it has to win trials against no preconditioner.

    A singular M would leave about 1/√n of a random right-hand side, and so cannot. A smooth one is
    tried too, since dropping breaks the symmetries that make it easy.
    """
    n = A.shape[0]

    def steps(b: QArray, preconditioner: SparseQMatrix | None, most: int) -> float:
        try:
            _, info = gmres(
                A, b, preconditioner, rtol=1e-2 / n**0.5, max_iter=most, return_info=True
            )
        except ConvergenceError:
            return math.inf
        return float(info.iterations)

    def wins(b: QArray) -> bool:
        helped = steps(b, M, _TRIAL_STEPS)
        if helped in (1, math.inf):
            return helped == 1
        return steps(b, None, int(_LEAST_GAIN * helped)) == math.inf

    return wins(normal(n, 0)) and wins(ones(n))
