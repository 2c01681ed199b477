"""The incomplete LU preconditioner."""

from collections.abc import Mapping

import numpy as np

from ..._backend import HostArray, Triangles, cpu, move, on_operand_device, to_host
from ..._core.array import QArray, wrap
from ..._core.checks import check_real
from ..._core.equilibration.sinkhorn import sinkhorn_factors
from ..._core.operands import as_operand, has_length
from ..._core.result import ConvergenceError, Info
from ...sparse._equilibration import magnitudes, matched_scaling, scaled
from ...sparse._ordering import incomplete_order, inverse_permutation
from .._operators import OperatorLike, sparse_on_host

# The dtype of each array that is saved.
FIELDS = {
    "values": "f8",
    "columns": "i4",
    "starts": "i8",
    "row_order": "i8",
    "row_factors": "f8",
    "column_order": "i8",
    "column_factors": "f8",
}


class IncompleteLU:
    """An approximate inverse, as `ilu_preconditioner` returns it. Apply it with ``@``.

    It keeps its factors on the CPU in float64. An operand on a GPU is copied there and back.

    Examples
    --------
    >>> M = gq.krylov.ilu_preconditioner(gq.from_components(0, [[0, 2], [4, 0]]))
    >>> M @ gq.from_components(0, [8, 8])
    QArray([2+0i+0j+0k, 4+0i+0j+0k])
    """

    __array_ufunc__ = None

    def __init__(self, _arrays: Mapping[str, HostArray]) -> None:
        self._arrays = {name: np.ascontiguousarray(_arrays[name]) for name in FIELDS}

    @property
    def shape(self) -> tuple[int, int]:
        return (n := len(self._arrays["row_order"])), n

    @property
    def nnz(self) -> int:
        """The number of quaternions in the factors."""
        return len(self._arrays["columns"]) + self.shape[0]

    @on_operand_device
    def __matmul__(self, other: object) -> QArray:
        n, own, host = self.shape[0], self._arrays, cpu()
        B = as_operand(other, "the right operand", fits=has_length(n))
        if B.ndim not in (1, 2) or len(B) != n:
            raise ValueError(f"cannot multiply shapes {self.shape} and {B.shape}")
        if not B.size:
            return B.copy()
        columns = to_host(B.components).astype(float, copy=False).reshape(4, n, -1).swapaxes(1, 2)
        picked = columns.take(own["row_order"], axis=2)
        rhs = host.hamilton(own["row_factors"].T[:, None], picked).transpose(1, 2, 0).copy()
        host.substitute(Triangles(own["values"], own["columns"], own["starts"]), rhs)
        solved = rhs.take(own["column_order"], axis=1).T
        result = np.empty(solved.shape, B.dtype)
        np.multiply(solved, own["column_factors"][:, None], out=result)
        return wrap(move(result.reshape(4, *B.shape), B._backend), B._backend)

    def __reduce__(self) -> tuple[object, ...]:
        return IncompleteLU, (self._arrays,)

    def __repr__(self) -> str:
        return f"IncompleteLU(shape={self.shape}, nnz={self.nnz})"


def from_saved(arrays: Mapping[str, HostArray]) -> IncompleteLU:
    """Raises `ValueError` unless the arrays describe two triangles and two permutations."""
    n, count = arrays["row_order"].size, arrays["columns"].size
    shapes = [(count, 4), (count,), (2 * n + 1,), (n,), (n, 4), (n,), (n,)]
    for (name, dtype), shape in zip(FIELDS.items(), shapes, strict=True):
        array = arrays[name]
        if array.dtype != dtype or array.shape != shape or not np.isfinite(array).all():
            raise ValueError(
                f"its entry {name!r} must be finite {np.dtype(dtype)} of shape {shape}"
            )
    for name in ("row_order", "column_order"):
        if not np.array_equal(np.sort(arrays[name]), np.arange(n)):
            raise ValueError(f"its entry {name!r} is no permutation")
    starts, columns = arrays["starts"], arrays["columns"]
    if starts[0] or starts[-1] != count or (starts[1:] < starts[:-1]).any():
        raise ValueError("its entry 'starts' does not rise from 0 to the number of entries")
    rows, is_upper = np.divmod(np.repeat(np.arange(2 * n), np.diff(starts)), 2)
    if not ((np.sign(columns - rows) == 2 * is_upper - 1) & (columns >= 0) & (columns < n)).all():
        raise ValueError("its factors are not triangular")
    return IncompleteLU(arrays)


@on_operand_device
def ilu_preconditioner(
    A: OperatorLike, *, drop_tol: float = 1e-4, fill_factor: float = 20
) -> IncompleteLU:
    """An incomplete LU factorization, to pass as ``M`` to `gmres` or `fom`.

    The matrix is equilibrated, ordered to keep the factors sparse, and factored with pivoting in
    quaternion arithmetic, on the CPU. The result is never singular, and `gq.save` keeps it.

    Parameters
    ----------
    A : (n, n) sparse matrix or QArray
    drop_tol : float
        Entries below this share of their row's largest are dropped. Lower it for fewer steps of the
        solver, at the cost of larger factors.
    fill_factor : float
        The factors hold at most this many times as many entries as `A`, besides the pivots.

    Raises
    ------
    ConvergenceError
        If the factors overflow.

    Examples
    --------
    >>> from scipy.sparse import diags_array
    >>> line = diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(500, 500))
    >>> A, b = gq.sparse.from_components(line, 0.5 * line), gq.ones(500)
    >>> gq.krylov.gmres(A, b, gq.krylov.ilu_preconditioner(A), return_info=True)[1].iterations
    1
    """
    check_real(drop_tol, "drop_tol", below=1)
    check_real(fill_factor, "fill_factor")
    given = sparse_on_host(A)
    n, sizes, stacked = given.shape[0], magnitudes(given), given._stacked()
    of_rows, of_columns = sinkhorn_factors(sizes)
    matched = matched_scaling(sizes, of_rows, of_columns).matched
    columns = incomplete_order(sizes, matched)
    rows = matched[columns]
    matrix, labels = scaled(stacked, of_rows, of_columns), inverse_permutation(columns)
    matrix.indices = labels[matrix.indices]
    room = int(min(fill_factor * sizes.nnz, 2.0 * n * n))
    with np.errstate(all="ignore"):
        triangles, inverses, order = cpu().factor_incompletely(matrix, rows, drop_tol, room)
        arrays = triangles._asdict() | {
            "row_order": rows,
            "row_factors": inverses * of_rows[rows, None],
            "column_order": inverse_permutation(order)[labels],
            "column_factors": of_columns,
        }
        if not np.isfinite(triangles.values.sum() + arrays["row_factors"].max()):
            message = "the incomplete factors of A overflow; lower drop_tol, or raise fill_factor"
            raise ConvergenceError(message, None, Info(method="ilu", converged=False))
    return IncompleteLU(arrays)
