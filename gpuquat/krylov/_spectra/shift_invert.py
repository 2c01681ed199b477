"""The inverse of ``A − σI``, also where σ is an eigenvalue."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._backend import HostArray, to_host
from ..._core.array import QArray, wrap
from ..._core.equilibration.max_abs import Equilibration
from ..._core.result import ConvergenceError, is_out_of_range
from ...linalg._factor.lu import LU
from ...linalg._rank.deflation import raise_pivots
from ...operators import LinearOperator
from ...operators._linear import OWN
from ...sparse import Factorization, SparseQMatrix, diags
from ...sparse._analysis import Analysis
from ...sparse._building import as_sparse
from ...sparse._rows import entry_rows
from .._operators import Apply
from .._solvers import gmres
from .accuracy import Scales

_EPS = float(np.finfo(float).eps)
PERTURBATION = 64 * _EPS  # of the diagonal, which keeps a semidefinite matrix definite
_MOST_SPREAD = 20  # binary orders of magnitude between the rows of a dense matrix


class Inverse(NamedTuple):
    apply: Callable[[QArray], QArray]
    sigma: float  # It may have moved off an eigenvalue.


def _sparse_inverse(A: SparseQMatrix, shift: HostArray) -> Callable[[QArray], QArray]:
    values, columns, starts = A._rows
    if len(on_diagonal := np.flatnonzero(entry_rows(starts) == columns)) == len(shift):
        values = values.astype(float)  # The pattern stays, which saves SciPy's sum.
        values[on_diagonal, 0] += shift
        shifted = A._with_values(values)
    else:
        shifted = A + diags(shift)
    return Factorization(Analysis(shifted))._unchecked


def _dense_inverse(A: QArray, shift: HostArray) -> Callable[[QArray], QArray] | None:
    """None for rows of very different sizes, which the sparse solver scales more carefully."""
    backend = A._backend
    shifted = A + diags(shift).to_dense().to(A.device)
    scaling = Equilibration(backend, shifted.components[:, None])
    if np.ptp(scaling.rows) > _MOST_SPREAD:
        return None
    with np.errstate(all="ignore"):
        factors = LU.of(backend, scaling.matrix)
    # As in inverse iteration, a tiny pivot does no harm. It only has to be more than zero.
    raise_pivots(backend, factors.packed, _EPS * backend.member_max_abs(scaling.matrix)[0] or 1)

    def solve(X: QArray) -> QArray:
        rhs, exponents = scaling.scaled_rhs(X.components[:, None].astype(float))
        return wrap(scaling.solution(factors.solve(rhs), exponents)[:, 0], backend).astype(X.dtype)

    return solve


def factored_inverse(A: QArray | SparseQMatrix, sigma: float, scales: Scales) -> Inverse:
    diagonal = to_host(A.diagonal().w).astype(float)
    step = math.copysign(PERTURBATION, np.sign(diagonal - sigma).sum())
    # A huge entry, or a zero one, is left alone if possible: small values may depend on it.
    gentle = step * (np.minimum(abs(diagonal), scales.ordinary) + abs(sigma)) - sigma
    if isinstance(A, QArray) and (inverse := _dense_inverse(A, gentle)):
        return Inverse(inverse, sigma)
    matrix = as_sparse(A.to("cpu"))
    with suppress(ConvergenceError):
        return Inverse(_sparse_inverse(matrix, gentle), sigma)
    sizes = np.where(diagonal == 0, scales.rows if scales.norm else 1, abs(diagonal))
    return Inverse(_sparse_inverse(matrix, step * (sizes + abs(sigma)) - sigma), sigma)


def _by_gmres(shifted: Apply, rtol: float, X: QArray) -> QArray:
    try:
        return gmres(LinearOperator(shifted, len(X))._with(OWN), X, rtol=rtol / 10, columnwise=True)
    except ConvergenceError as error:
        if is_out_of_range(error):
            raise
        if error.info.history[-1] < 1e-3:  # the residuals of the eigenvectors will tell
            best: QArray = error.best
            return best
        message = "gmres cannot invert A − sigma·I; move sigma, or pass OPinv"
        raise ConvergenceError(message, None, error.info) from None


def iterated_inverse(
    shifted: Callable[[float], Apply],
    sigma: float,
    scales: Scales,
    rtol: float,
    probe: QArray,
    *,
    may_move: bool,
) -> Inverse:
    """GMRES fails on a singular operator. Then σ is lowered a little, if it `may_move`."""
    if may_move:
        try:
            _by_gmres(shifted(sigma), rtol, probe)
        except ConvergenceError:
            sigma -= float(np.finfo(probe.dtype).eps) ** 0.5 * (scales.ordinary + abs(sigma) or 1)
    return Inverse(partial(_by_gmres, shifted(sigma), rtol), sigma)
