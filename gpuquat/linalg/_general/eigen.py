"""Right eigenvalues, and the Hessenberg and Schur forms."""

from typing import Any, NamedTuple

import numpy as np

from ..._backend import HostArray, Stack, on_operand_device
from ..._core.array import QArray
from .francis import schur_form
from .host import OnHost
from .recurrences import eigenvectors

_WORTH_BALANCING = 16  # the factor by which it must lower the norm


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


@on_operand_device
def hessenberg(A: Any) -> HessenbergResult:
    """``A = Z @ H @ Z.H``, where `Z` is unitary and `H` is zero below its first subdiagonal.

    It runs on the CPU, and the results return to the device of `A`.

    Examples
    --------
    >>> A = gq.random.normal((4, 4), rng=0)
    >>> H, Z = gq.linalg.hessenberg(A)
    >>> gq.allclose(Z @ H @ Z.H, A), H[2, 0]
    (True, QArray(0+0i+0j+0k))
    """
    operand = OnHost(A)
    stack = operand.stack
    H, Z = operand.backend.hessenberg(stack) if stack.size else (stack.copy(), stack.copy())
    return HessenbergResult(operand.result(H, power=1), operand.result(Z))


@on_operand_device
def schur(A: Any) -> SchurResult:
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
    operand = OnHost(A)
    T, Z = schur_form(operand.backend, operand.stack)
    return SchurResult(operand.result(T, power=1), operand.result(Z))


def _evened(operand: OnHost) -> tuple[Stack, HostArray]:
    """``D⁻¹·A·D`` and ``D``, where that lowers the norm, and with it the eigenvalues' errors."""
    from scipy.linalg.lapack import dgebal

    moduli = operand.backend.modulus(operand.stack)
    scales = np.ones(moduli.shape[:2])
    for member, matrix in enumerate(moduli if moduli.size else ()):
        evened, _, _, scale, _ = dgebal(matrix, scale=1, permute=0)
        if _WORTH_BALANCING * evened.max() < matrix.max():
            scales[member] = scale
    return operand.stack / scales[:, :, None] * scales[:, None], scales


def _eigenvalues(operand: OnHost, T: Stack) -> QArray:
    return operand.result(T.diagonal(0, 2, 3)[..., None].copy(), power=1)[..., 0]


@on_operand_device
def eigvals(A: Any) -> QArray:
    """The right eigenvalues, in no particular order.

    If ``A @ v = v * w``, every quaternion that is similar to `w` is an eigenvalue too. Of those,
    this gives the one with no j or k and with i ≥ 0. It runs on the CPU.

    Examples
    --------
    >>> gq.linalg.eigvals([[[1, 0, 3, 4]]])
    QArray([1+5i+0j+0k])
    """
    operand = OnHost(A)
    return _eigenvalues(operand, schur_form(operand.backend, _evened(operand)[0], vectors=False)[0])


@on_operand_device
def eig(A: Any) -> EigResult:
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
    operand = OnHost(A)
    backend, A = operand.backend, operand.stack
    if not A.size:
        return EigResult(_eigenvalues(operand, A), operand.result(A.copy()))

    def pairs(matrix: Stack, scales: HostArray) -> tuple[Stack, Stack]:
        T, Z = schur_form(backend, matrix)
        V = backend.mul(Z, eigenvectors(backend, T)) * scales[:, :, None]
        return T, V / backend.euclidean_norm(V, (0, 2))

    evened, scales = _evened(operand)
    T, V = pairs(evened, scales)
    if (scales != 1).any():
        # Undoing the scales can magnify the vectors' errors. Without them, the residual is small.
        images = backend.hamilton(V, T.diagonal(0, 2, 3)[:, :, None])
        allowed = 10 * A.shape[2] * np.finfo(float).eps * backend.norms(A)
        if (spoilt := ~(backend.norms(backend.minus_product(images, A, V)) <= allowed)).any():
            T[:, spoilt], V[:, spoilt] = pairs(A[:, spoilt], np.ones_like(scales[spoilt]))
    return EigResult(_eigenvalues(operand, T), operand.result(V))
