"""Powers, the exponential, the logarithm and the square root of a matrix."""

import numbers
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._backend import ComplexArray, H, NumpyBackend, Stack, on_operand_device
from ..._backend.complex_form import embed, nearest_quaternion
from ..._core.array import QArray, wrap
from ..._core.result import ConvergenceError, Info
from ..._core.stacks import as_stack, identity, times
from .._operands import finite_peaks, matrix_operand
from .._scaling import require_finite
from .._solve import inv
from .complex_frame import through_complex_frame
from .francis import schur_form
from .host import OnHost
from .recurrences import complex_diagonal, square_root

_NEAR_THE_CUT = 3.0  # radians


@on_operand_device
def matrix_power(A: Any, n: int) -> QArray:
    """The product of `n` copies of `A`, or of its inverse if `n` is negative.

    Examples
    --------
    >>> gq.linalg.matrix_power([[[0, 0, 2, 0]]], -2)
    QArray([[-0.25+0i+0j+0k]])
    """
    if isinstance(n, bool) or not isinstance(n, numbers.Integral):
        raise TypeError(f"n must be an integer, not {n!r}")
    array = matrix_operand(A, square=True)
    backend, shape = array._backend, array.shape
    base = as_stack(backend, (inv(array) if n < 0 else array).components, shape[:-2])
    finite_peaks(backend, base, "A")
    result = backend.copy(base) if n else identity(backend, *base.shape[1:], base.dtype)
    with np.errstate(all="ignore"):
        for bit in f"{abs(n):b}"[1:]:
            result = backend.mul(result, result)
            result = backend.mul(result, base) if bit == "1" else result
    return wrap(require_finite(backend, result).reshape(4, *shape), backend)


def _exponential(backend: NumpyBackend, A: Stack) -> Stack:
    from scipy.linalg import expm

    with np.errstate(all="ignore"):
        return nearest_quaternion(backend, expm(embed(backend, A))) if A.size else A.copy()


@on_operand_device
def expm(A: Any) -> QArray:
    """The matrix exponential, by SciPy's scaling and squaring on the CPU.

    Examples
    --------
    >>> gq.allclose(gq.linalg.expm([[[0, 0, np.pi, 0]]]), -1)
    True
    """
    operand = OnHost(A)
    unscaled = times(operand.backend, operand.stack, 1 / operand.given.factors)
    return operand.result(_exponential(operand.backend, unscaled))


def _none(operand: OnHost, member: int, name: str) -> ConvergenceError:
    where = operand.given.locate(np.arange(operand.stack.shape[1]) == member)
    message = f"{where} has no {name}, or none that can be computed accurately"
    return ConvergenceError(message, None, Info(method="schur", converged=False))


def _is_singular(operand: OnHost, member: int) -> bool:
    try:
        inv(wrap(operand.stack[:, member].astype(operand.array.dtype)))
    except ConvergenceError:
        return True
    return False


def _inverse_function(
    operand: OnHost,
    name: str,
    of_triangle: Callable[[NumpyBackend, Stack], Stack],
    of_complex: Callable[[ComplexArray, float], ComplexArray],
    undo: Callable[[Stack], Stack],
) -> Stack:
    """X with ``undo(X) = A``. `of_complex(C, angle)` has its branch cut at that angle."""
    backend, A = operand.backend, operand.stack
    if not A.size:
        return A.copy()
    eps = float(np.finfo(operand.array.dtype).eps)

    def is_valid(X: Stack, A: Stack) -> Any:
        return backend.norms(undo(X) - A) <= A.shape[2] * eps**0.7 * backend.norms(A)

    T, Z = schur_form(backend, A)
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # SciPy's own doubts; the residual decides
        X = backend.mul(backend.mul(Z, of_triangle(backend, T)), H(Z))
        for member in (~is_valid(X, A)).nonzero()[0]:
            one = np.s_[:, member : member + 1]
            found = through_complex_frame(backend, A[one], complex_diagonal(T[one])[0], of_complex)
            if found is None or not is_valid(found, A[one])[0]:
                raise _none(operand, member, name)
            X[one] = found
    return X


def _complex_root(C: ComplexArray, angle: float) -> Any:
    from scipy.linalg import sqrtm

    turn = np.exp(0.5j * (angle - np.pi))
    return turn * sqrtm(C / turn**2)


@on_operand_device
def sqrtm(A: Any) -> QArray:
    """The square root whose eigenvalues have no negative real part. It runs on the CPU.

    A negative real eigenvalue has a whole sphere of roots, and gets one of them.

    Raises
    ------
    ConvergenceError
        If there is no such root, as for a nilpotent matrix, or it is too ill-conditioned to check.

    Examples
    --------
    >>> A = gq.random.normal((4, 4), rng=0)
    >>> X = gq.linalg.sqrtm(A)
    >>> gq.allclose(X @ X, A)
    True
    """
    operand = OnHost(A)
    square = operand.backend.mul
    X = _inverse_function(
        operand, "square root", square_root, _complex_root, lambda X: square(X, X)
    )
    # Only a singular matrix can lack a root, and rounding then makes a huge one.
    norms, eps = operand.backend.norms, float(np.finfo(operand.array.dtype).eps)
    is_huge = norms(X) ** 2 > eps**-0.4 * np.sqrt(X.shape[2]) * norms(operand.stack)
    for member in is_huge.nonzero()[0]:
        if _is_singular(operand, member):
            raise _none(operand, member, "square root")
    return operand.result(X, power=0.5)


def _complex_logarithm(C: ComplexArray, angle: float) -> Any:
    from scipy.linalg import logm

    turn = 1j * (angle - np.pi)
    return logm(C / np.exp(turn)) + turn * np.eye(len(C))


def _triangular_logarithm(backend: NumpyBackend, T: Stack) -> Stack:
    from scipy.linalg import logm

    # On the cut, LAPACK's two copies of an eigenvalue would not get conjugate logarithms. A root
    # moves them off it.
    halves = np.angle(complex_diagonal(T)).max(axis=1) > _NEAR_THE_CUT
    T = np.where(halves[:, None, None], square_root(backend, T), T) if halves.any() else T
    logarithms = [
        logm(z) if np.isfinite(z).all() and z.diagonal().all() else np.full_like(z, np.nan)
        for z in embed(backend, T, interleaved=True)
    ]
    found = nearest_quaternion(backend, np.array(logarithms, complex), interleaved=True)
    return times(backend, found, 1.0 + halves)


@on_operand_device
def logm(A: Any) -> QArray:
    """The logarithm whose eigenvalues have vector parts of at most π. It runs on the CPU.

    A negative real eigenvalue has a whole sphere of logarithms, and gets one of them.

    Raises
    ------
    ConvergenceError
        If `A` is singular, and so has none, or if it is too ill-conditioned to check.

    Examples
    --------
    >>> A = gq.random.normal((4, 4), rng=0)
    >>> gq.allclose(gq.linalg.expm(gq.linalg.logm(A)), A)
    True
    """
    operand = OnHost(A)
    backend = operand.backend
    for member in range(operand.stack.shape[1]):
        if _is_singular(operand, member):
            raise _none(operand, member, "logarithm")
    X = _inverse_function(
        operand,
        "logarithm",
        _triangular_logarithm,
        _complex_logarithm,
        lambda X: _exponential(backend, X),
    )
    X[0] -= np.log(operand.given.factors)[:, None, None] * np.eye(X.shape[2])
    return operand.result(X)
