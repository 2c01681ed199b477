"""Right eigenvalues, and the Hessenberg and Schur forms."""

from typing import NamedTuple

import numpy as np

from ..._backend import H, PerMember, Result, Stack, cpu
from ..._backend.complex_form import embed, from_columns
from ..._core.array import QArray
from ..._core.batch import Batch, scaled
from ..._core.equilibration.balancing import logarithms
from ..._core.scaling import ldexp
from ..._core.stacks import identity
from ..._core.types import QArrayLike
from .._driver import host_driver
from .._factor.householder import QR
from .similarity import Similarity

_EPS = float(np.finfo(float).eps)


class HessenbergResult(NamedTuple):
    """What `hessenberg` returns.

    Examples
    --------
    >>> gq.linalg.hessenberg(2 * gq.eye(1)).H
    QArray([[2+0i+0j+0k]])
    """

    H: QArray
    Z: QArray


class SchurResult(NamedTuple):
    """What `schur` returns.

    Examples
    --------
    >>> gq.linalg.schur([[[1, 0, 2, 0]]]).T
    QArray([[1+2i+0j+0k]])
    """

    T: QArray
    Z: QArray


class EigResult(NamedTuple):
    """What `eig` returns.

    Examples
    --------
    >>> gq.linalg.eig([[[1, 0, 0, -2]]]).eigenvalues
    QArray([1+2i+0j+0k])
    """

    eigenvalues: QArray
    eigenvectors: QArray


def hessenberg(A: QArrayLike) -> HessenbergResult:
    """``A = Z @ H @ Z.H``, where `Z` is unitary and `H` is zero below its first subdiagonal.

    It runs on the CPU, and the results return to the device of `A`.

    Examples
    --------
    >>> A = gq.random.normal((4, 4), rng=0)
    >>> H, Z = gq.linalg.hessenberg(A)
    >>> gq.allclose(Z @ H @ Z.H, A), H[2, 0]
    (True, QArray(0+0i+0j+0k))
    """
    return HessenbergResult(*_HESSENBERG(A).arrays)


def _hessenberg(given: Batch) -> Result:
    if not given.stack.size:
        return given.result(given.stack.copy(), given.stack.copy())
    return given.result(*cpu().hessenberg(given.stack))


def schur(A: QArrayLike) -> SchurResult:
    """``A = Z @ T @ Z.H``, where `Z` is unitary and `T` is upper triangular.

    The diagonal of `T` holds the eigenvalues, in the form of `eigvals`. It runs on the CPU, and the
    results return to the device of `A`.

    Examples
    --------
    >>> A = gq.random.normal((4, 4), rng=0)
    >>> T, Z = gq.linalg.schur(A)
    >>> gq.allclose(Z @ T @ Z.H, A), T[1, 0]
    (True, QArray(0+0i+0j+0k))
    """
    return SchurResult(*_SCHUR(A).arrays)


def _schur(given: Batch) -> Result:
    if not given.stack.size:
        return given.result(given.stack.copy(), given.stack.copy())
    form = Similarity.of(given.stack)
    plain, (T, Z) = form.unbalanced(), form.schur_form()
    for member in np.flatnonzero(form.exponents.any(axis=1)):
        one = slice(member, member + 1)
        T[:, one], Z[:, one] = _unitary_again(form.of_members(one), T[:, one], Z[:, one])
    return given.result(ldexp(cpu(), T, -plain.shift), form.in_order(Z, 2))


def _unitary_again(form: Similarity, T: Stack, Z: Stack) -> tuple[Stack, Stack]:
    """The columns of ``D·Z`` span the right spaces, but D has magnified their errors."""
    backend, plain, n = cpu(), form.unbalanced(), T.shape[2]
    rows = (-form.exponents[0]).argsort()  # reflections keep small rows' digits if those come last
    Q = np.empty(Z.shape, float)
    Q[:, :, rows] = QR(backend, _unbalanced(form, Z)[:, :, rows]).Q(n)
    full = backend.mul(H(Q), backend.mul(plain.matrix, Q))
    values = ldexp(backend, T.diagonal(0, 2, 3), (plain.shift - form.shift)[:, 0])
    rounding, error = _EPS * backend.norms(full)[0], np.zeros(n, float)
    allowed = max(4, 2 * n**0.5) * rounding  # Mending a column takes as long as all the rest.
    for j in range(n):
        rest, value = full[:, :, j:, j:], values[:, :, None, j : j + 1]
        first = identity(backend, 1, n - j, 1, full.dtype)
        if backend.norms(rest[..., :1] - backend.hamilton(first, value)) > allowed:
            _mend(rest, value, first, np.array([rounding]))
            G = QR(backend, first).Q(n - j)
            full[:, :, j:] = backend.mul(H(G), full[:, :, j:])
            full[..., j:], Q[..., j:] = backend.mul(full[..., j:], G), backend.mul(Q[..., j:], G)
        wanted = backend.hamilton(identity(backend, 1, n - j, 1, full.dtype), value)
        error[j], rest[..., :1] = backend.norms(rest[..., :1] - wanted)[0], wanted
    return (full, Q) if np.linalg.norm(error) <= (8 + 2 * n) * rounding else plain.schur_form()


def _unbalanced(form: Similarity, columns: Stack) -> Stack:
    """``D·columns``, each with length 1."""
    exponents = form.exponents[:, :, None]
    maxima = (logarithms(abs(columns).max(axis=0)) + exponents).max(axis=1, keepdims=True)
    columns = ldexp(cpu(), columns, exponents - maxima.astype(int))
    return columns / cpu().euclidean_norm(columns, (0, 2))


def _eigenvalues(form: Similarity, T: Stack) -> Stack:
    return ldexp(cpu(), T.diagonal(0, 2, 3)[..., None].copy(), -form.shift)


def eigvals(A: QArrayLike) -> QArray:
    """The right eigenvalues, in no particular order.

    If ``A @ v = v * w``, every quaternion that is similar to `w` is an eigenvalue too. Of those,
    this gives the one with no j or k and with i ≥ 0. It runs on the CPU.

    Examples
    --------
    >>> gq.linalg.eigvals([[[1, 0, 3, 4]]])
    QArray([1+5i+0j+0k])
    """
    values: QArray = _EIGVALS(A).arrays[0]
    return values[..., 0]


def _eigvals(given: Batch) -> Result:
    if not given.stack.size:
        return given.result(np.zeros((*given.stack.shape[:3], 1), float))
    form = Similarity.of(given.stack)
    return given.result(_eigenvalues(form, form.schur_form(vectors=False)[0]))


def eig(A: QArrayLike) -> EigResult:
    """The eigenvalues `w` of `eigvals`, and columns `V` of length 1 with ``A @ V = V * w``.

    The columns are independent if `A` is diagonalizable, also where eigenvalues repeat. For a
    defective matrix some are parallel, as in NumPy; use `schur` then. It runs on the CPU.

    Examples
    --------
    >>> A = gq.random.normal((4, 4), rng=0)
    >>> w, V = gq.linalg.eig(A)
    >>> gq.allclose(A @ V, V * w)
    True
    """
    values, V = _EIG(A).arrays
    return EigResult(values[..., 0], V)


def _eig(given: Batch) -> Result:
    if not given.stack.size:
        return given.result(_eigvals(given).X, given.stack.copy())
    backend, form = cpu(), Similarity.of(given.stack)
    T, Z = form.schur_form()
    V = backend.mul(Z, backend.triangular_eigenvectors(T, form.block_norms))
    if form.exponents.any():
        V, plain = _unbalanced(form, V), form.unbalanced()
        values = ldexp(backend, T.diagonal(0, 2, 3)[:, :, None], plain.shift - form.shift)
        _mend(plain.matrix, values, V, _EPS * backend.norms(plain.matrix))
    return given.result(_eigenvalues(form, T), form.in_order(V, 2))


def _mend(A: Stack, values: Stack, V: Stack, rounding: PerMember) -> None:
    """Undoing D can magnify a vector's errors. Inverse iteration then shrinks its residual."""
    from scipy.linalg import schur, solve_triangular

    backend = cpu()
    residuals = backend.minus_product(backend.hamilton(V, values), A, V)
    sizes = backend.euclidean_norm(residuals, (0, 2))[0, :, 0]
    spoilt = sizes > 4 * A.shape[2] ** 0.25 * rounding[:, None]
    for member in spoilt.any(axis=1).nonzero()[0]:
        T, Z = schur(embed(backend, A[:, member : member + 1])[0], "complex")
        diagonal, least = T.diagonal().copy(), rounding[member]
        for j in spoilt[member].nonzero()[0]:
            gaps = diagonal - complex(*values[:2, member, 0, j])
            np.fill_diagonal(T, np.where(abs(gaps) > least, gaps, least))
            column = V[:, member : member + 1, :, j : j + 1]
            x = Z.conj().T @ embed(backend, column)[0, :, 0]
            with np.errstate(all="ignore"):
                for trans in "CN":
                    x = solve_triangular(T, x, trans, check_finite=False)
                    x /= np.hypot.reduce(abs(x))
            if np.linalg.norm(T @ x) < sizes[member, j]:
                column[...] = from_columns(backend, (Z @ x)[None, :, None])


_HESSENBERG = host_driver(_hessenberg, powers=(1,), scale=scaled)
_SCHUR, _EIGVALS, _EIG = map(host_driver, (_schur, _eigvals, _eig))
