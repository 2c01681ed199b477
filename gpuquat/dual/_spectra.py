"""Eigenvalues and singular values.

Where primal values repeat, any basis of their space would do for the primal part. The dual part
picks the one in which its own block is diagonal.
"""

from collections.abc import Iterator

import numpy as np

from .. import linalg
from .._backend import HostArray, RealArray, on_operand_device, to_host
from .._core.array import QArray, wrap
from .._core.checks import check_real
from .._core.functions.logic import where
from .._core.stacks import identity
from .._core.types import QArrayLike
from ._array import DualQArray, DualReal, as_dual
from ._balance import Balanced


def _clustered(values: RealArray, rtol: float | None) -> HostArray:
    """On the host, with each run of nearly equal ones in a sorted row replaced by its mean."""
    eps = float(np.finfo(values.dtype).eps)
    share = eps**0.75 if rtol is None else max(check_real(rtol, "rtol", below=1), eps)
    rows = to_host(values).astype(float)
    widths = share * abs(rows).max(axis=1, keepdims=True, initial=0)
    labels = (abs(np.diff(rows, axis=1, prepend=np.inf)) > widths).cumsum() - 1
    means: HostArray = (np.bincount(labels, rows.ravel()) / np.bincount(labels))[labels]
    return means.reshape(rows.shape)


def _blocks(values: HostArray, chosen: HostArray, smallest: int) -> Iterator[tuple[HostArray, ...]]:
    """Indices of the diagonal blocks for the `chosen` runs of equal values, one size at a time."""
    firsts = np.flatnonzero(np.diff(values, axis=1, prepend=np.inf))
    sizes = np.diff(firsts, append=values.size) * chosen.ravel()[firsts]
    for size in np.unique(sizes[sizes >= smallest]).tolist():
        members, starts = np.divmod(firsts[sizes == size], values.shape[1])
        lines = starts[:, None] + np.arange(size)
        yield members[:, None, None], lines[:, :, None], lines[:, None]


def _identity(M: QArray) -> QArray:
    return wrap(identity(M._backend, len(M), M.shape[1], M.shape[2], M.dtype))


def _hermitian(M: QArray) -> QArray:
    return (M + M.H) / 2


def _over(M: QArray, divisors: HostArray) -> QArray:
    """The quotient, or zero where the divisor is zero."""
    factors = np.divide(1, divisors, np.zeros(divisors.shape, float), where=divisors != 0)
    return M * M._backend.xp.asarray(factors.astype(M.dtype))


def _values(D: Balanced, primal: HostArray, M: QArray) -> DualReal:
    return D.values(M._backend.xp.asarray(primal.astype(M.dtype)), M.diagonal().w)


@on_operand_device
def eigh(A: QArrayLike, *, rtol: float | None = None) -> tuple[DualReal, DualQArray]:
    """The eigenvalues and a unitary matrix of vectors of a Hermitian matrix: ``A @ V = V * w``.

    Parameters
    ----------
    A : (..., n, n) DualQArray
    rtol : float, optional
        Primal values count as equal if they differ by less than this share of the largest. The
        default, ``eps**0.75``, allows for rounding. Raise it if equal values were split by noise,
        as by few digits in a file: the dual vectors grow as one over the gaps.

    Returns
    -------
    w : DualReal
        A pair of real arrays, ascending by the primal part and then by the dual one.
    V : DualQArray

    Examples
    --------
    >>> w, V = gq.dual.eigh(gq.dual.DualQArray(gq.eye(2), gq.ones((2, 2))))
    >>> w.primal, w.dual.round(12) + 0
    (array([1., 1.]), array([0., 2.]))
    """
    given = as_dual(A, "A")
    D, eps = Balanced(given, square=True), float(np.finfo(given.dtype).eps)
    allowed = eps**0.5 * D.norms(D.E) + 16 * eps * D.primal_norms_in_dual_units()
    if (is_skew := D.norms(D.E - D.E.H) > allowed).any():
        name = D.given.locate(is_skew)
        raise ValueError(f"the dual part of {name} is not Hermitian; (A + A.H) / 2 is")
    found, U = linalg.eigh(D.given.to_qarray(D.given.stack))
    U = U.reshape(D.A.shape)
    w, M = _clustered(found.reshape(U.shape[:2]), rtol), _hermitian(U.H @ D.E @ U)
    if blocks := list(_blocks(w, np.ones(w.shape, bool), 2)):
        turn = _identity(M)
        for block in blocks:
            turn[block] = linalg.eigh(M[block]).eigenvectors
        U, M = U @ turn, _hermitian(turn.H @ M @ turn)
    return _values(D, w, M), D.restored(U, U @ _over(M, w[:, None] - w[:, :, None]), 0)


@on_operand_device
def svd(A: QArrayLike, *, rtol: float | None = None) -> tuple[DualQArray, DualReal, DualQArray]:
    """The thin singular value decomposition ``A = U * S @ Vh``.

    `S` is a pair of real arrays, descending by the primal part and then by the dual one. `rtol` is
    as in `eigh`, and also tells which primal values are zero. Their dual parts are not negative.

    Examples
    --------
    >>> U, S, Vh = gq.dual.svd(gq.dual.DualQArray(gq.diag(gq.from_components([2, 0])), -gq.eye(2)))
    >>> S
    DualReal(primal=array([2., 0.]), dual=array([-1.,  1.]))
    """
    given = as_dual(A, "A")
    if given.ndim > 1 and given.shape[-2] < given.shape[-1]:
        of_adjoint = svd(given.H, rtol=rtol)
        return of_adjoint[2].H, of_adjoint[1], of_adjoint[0].H
    D, xp = Balanced(given), given._backend.xp
    U, found, Vh = linalg.svd(D.A, full_matrices=False)
    padded = _clustered(
        xp.concatenate([found, xp.zeros((len(found), 1), found.dtype)], axis=1), rtol
    )
    is_zero = padded[:, :-1] == padded[:, -1:]
    s, V = np.where(is_zero, 0, padded[:, :-1]), Vh.H
    EV = D.E @ V
    if is_zero.any():  # any left vectors would do, so take those that span the image of V's under E
        columns = xp.asarray(is_zero[:, None])
        U = where(columns, linalg.qr(where(columns, EV, U)).Q, U)
    M = U.H @ EV
    repeated, vanished = list(_blocks(s, ~is_zero, 2)), list(_blocks(s, is_zero, 1))
    if repeated or vanished:
        left, right = _identity(M), _identity(M)
        for block in repeated:
            left[block] = right[block] = linalg.eigh(-_hermitian(M[block])).eigenvectors
        for block in vanished:
            u, _, vh = linalg.svd(M[block])
            left[block], right[block] = u, vh.H
        U, V, EV, M = U @ left, V @ right, EV @ right, left.H @ M @ right
    together = _over(_hermitian(M), s[:, None] - s[:, :, None])
    apart = _over((M - M.H) / 2, s[:, None] + s[:, :, None])
    dual_u = U @ (together + apart)
    if U.shape[1] > U.shape[2]:
        outside = EV - U @ M
        dual_u += _over(outside - U @ (U.H @ outside), s[:, None])
    return D.restored(U, dual_u, 0), _values(D, s, M), D.restored(V, V @ (together - apart), 0).H
