"""Least squares by LSMR (Fong and Saunders, 2011). All its coefficients are real."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Literal, NamedTuple, TypedDict, Unpack, overload

import numpy as np

from .._backend import HostArray, on_operand_device
from .._core.array import QArray
from .._core.batch import scaled_batch
from .._core.checks import check_real
from .._core.creation import zeros
from .._core.result import Callback, Info
from .._core.types import QArrayLike
from ._golub_kahan import bidiagonal
from ._monitor import NOT_FINITE, Monitor
from ._operators import Operator, OperatorLike, right_hand_side, with_adjoint
from ._units import MARGIN, balanced_residual, row_moduli, row_norms, term_sizes
from ._vectors import combined, length

_SHORTFALLS = 3  # how often the true residuals may belie the recurrence's


class _Iterate(NamedTuple):
    """The norms are those of the recurrences, for the damped problem."""

    X: QArray
    residual: float
    gradient: float
    size: float  # at most the norm of A


def _rotation(a: float, b: float) -> tuple[float, float, float]:
    radius = math.hypot(a, b)
    return (a / radius, b / radius, radius) if radius else (1.0, 0.0, 0.0)


def _iterates(A: Operator, AH: Operator, b: QArray, v: QArray, damp: float) -> Iterator[_Iterate]:
    """For a unit `b` and ``v = Aᴴ·b``. The names are those of the paper."""
    alpha_bar = zeta_bar = size = length(v)
    rho = rho_bar = c_bar = rho_dot = beta_ddot = 1.0
    s_bar = zeta = beta_dot = theta_tilde = tau_tilde = damped = 0.0
    X = h_bar = v * 0
    h = v / size
    for beta, alpha, following, of_v in bidiagonal(A, AH, b, v):
        c_hat, s_hat, alpha_hat = _rotation(alpha_bar, damp)
        earlier_rho, earlier_rho_bar, earlier_zeta = rho, rho_bar, zeta
        c, s, rho = _rotation(alpha_hat, beta)
        theta, alpha_bar, theta_bar = s * alpha, c * alpha, s_bar * rho
        c_bar, s_bar, rho_bar = _rotation(c_bar * rho, theta)
        if not rho_bar:
            return
        zeta, zeta_bar = c_bar * zeta_bar, -s_bar * zeta_bar
        h_bar = combined(1, h, -theta_bar / earlier_rho_bar * (rho / earlier_rho), h_bar)
        X = combined(1, X, zeta / rho / rho_bar, h_bar)
        h = combined(1 / (of_v or 1), following, -theta / rho, h)

        damped, beta_hat = math.hypot(damped, s_hat * beta_ddot), c * c_hat * beta_ddot
        beta_ddot *= -s * c_hat
        c_tilde, s_tilde, rho_tilde = _rotation(rho_dot, theta_bar)
        tau_tilde = (earlier_zeta - theta_tilde * tau_tilde) / rho_tilde
        theta_tilde, rho_dot = s_tilde * rho_bar, c_tilde * rho_bar
        beta_dot = c_tilde * beta_hat - s_tilde * beta_dot
        tau_dot = (zeta - theta_tilde * tau_tilde) / rho_dot
        size = max(size, math.hypot(alpha, beta), damp)
        yield _Iterate(X, math.hypot(damped, beta_dot - tau_dot, beta_ddot), abs(zeta_bar), size)


class _Balance:
    """The tests of success once more, with the rows or the columns of A brought to one scale.

    In the plain norms, a large row or column hides whatever is wrong in the others.
    """

    def __init__(self, A: Operator, AH: Operator, b: QArray, v: QArray, damp: float) -> None:
        self._A, self._AH, self._b, self._v, self._damp = A, AH, b, v, damp
        self._eps = float(np.finfo(b.dtype).eps)

    @cached_property
    def _rows(self) -> HostArray:
        return row_norms(self._A, self._v)

    @cached_property
    def _columns(self) -> HostArray:
        return np.asarray(np.hypot(row_norms(self._AH, self._b), self._damp))

    def has_small_residual(self, R: QArray, tolerance: float) -> bool:
        return balanced_residual(R, self._b, self._rows) <= MARGIN * tolerance

    def has_small_gradient(self, gradient: QArray, X: QArray, allowed: float, least: float) -> bool:
        """`allowed` is for a column of norm 1. One below `least` of the largest counts as zero."""
        counts = self._columns > least * self._columns.max()
        columns, slopes = self._columns[counts], row_moduli(gradient)[counts]
        limit = 30 * allowed * len(columns) ** 0.5
        if np.linalg.norm(slopes / columns) <= limit:
            return True
        terms = term_sizes(self._A, X) + self._b
        rounding = 100 * self._eps * row_moduli(term_sizes(self._AH, terms))[counts]
        return bool(np.linalg.norm(np.maximum(slopes - rounding, 0) / columns) <= limit)


def _least_squares(
    A: Operator,
    AH: Operator,
    b: QArray,
    v: QArray,
    damp: float,
    enough: float,
    monitor: Monitor,
) -> tuple[QArray, str | None]:
    """For a unit `b`: the last iterate, and why it is not good enough, if it is not."""
    eps, first, shortfalls, X = float(np.finfo(b.dtype).eps), length(v), 0, v * 0
    rtol, balance, aim = monitor.rtol, _Balance(A, AH, b, v, damp), 1.0
    problem = "cannot tell its residual from rounding; raise rtol or damp"
    for X, residual, gradient, size in _iterates(A, AH, b, v, damp):
        monitor.record(residual)
        if not math.isfinite(residual + gradient):
            return X, NOT_FINITE
        # Past the second of these, a singular A would turn rounding into a part of the solution.
        wanted, rounding = rtol * min(size * residual, first), eps * size * residual
        if residual <= aim * enough or gradient <= max(aim * wanted, rounding):
            R = b - A.preserving(X)
            left = math.hypot(length(R), damp * length(X))
            if left <= enough and balance.has_small_residual(R, enough):
                return X, None
            noise = size * min(monitor.loosest(b.dtype), 16 * eps * (1 + size * length(X)))
            slope = AH.preserving(R) - X * damp * damp
            if left <= enough or length(slope) <= max(wanted, noise):
                least = 0 if left <= enough else 16 * eps  # Such columns are zeros to `pinv` too.
                if balance.has_small_gradient(slope, X, rtol * left, least):
                    return X, None
                problem = "cannot resolve the small rows or columns of A; scale them all alike"
            else:
                shortfalls += 1
            if shortfalls > _SHORTFALLS or gradient <= rounding:
                break
            aim /= 4
        if not monitor.steps_left:
            return X, monitor.out_of_steps(", or scale the columns of A alike")
    return X, problem


class _Keywords(TypedDict, total=False):
    adjoint: OperatorLike | None
    max_iter: int | None
    atol: float
    callback: Callback | None


@overload
def lsmr(
    A: OperatorLike,
    B: QArrayLike,
    damp: float = ...,
    rtol: float | None = ...,
    *,
    return_info: Literal[False] = ...,
    **options: Unpack[_Keywords],
) -> QArray: ...
@overload
def lsmr(
    A: OperatorLike,
    B: QArrayLike,
    damp: float = ...,
    rtol: float | None = ...,
    *,
    return_info: Literal[True],
    **options: Unpack[_Keywords],
) -> tuple[QArray, Info]: ...
@on_operand_device
def lsmr(
    A: OperatorLike,
    B: QArrayLike,
    damp: float = 0,
    rtol: float | None = None,
    *,
    adjoint: OperatorLike | None = None,
    max_iter: int | None = None,
    return_info: bool = False,
    atol: float = 0.0,
    callback: Callback | None = None,
) -> QArray | tuple[QArray, Info]:
    """``pinv(A) @ B`` for a matrix of any shape and rank, by products with `A` and its adjoint.

    That is the `X` of least norm among those that minimise ``‖B − AX‖² + damp²·‖X‖²``.

    Parameters
    ----------
    A : (m, n) QArray, sparse matrix or operator
        As in `gmres`. An operator needs ``.H`` or ``rmatvec``, or else `adjoint`.
    B : (m,) or (m, s) QArray or array_like
    damp : float
    rtol, atol : float
        With the true residual ``R = B − AX``, success means ``‖R‖ ≤ max(rtol·‖B‖, atol)``, or else
        ``‖Aᴴ·R − damp²·X‖ ≤ rtol·‖A‖·‖R‖``. Where rounding hides that, ``rtol·‖A‖·‖B‖`` is the
        limit. Either must also hold, roughly, with the rows or the columns of `A` brought to one
        scale. Singular values below `rtol` times the largest may still be taken for zeros. The
        default `rtol` is that of `gmres`.
    adjoint : callable, optional
        Applies ``A.H``.
    max_iter, return_info, callback
        As in `gmres`. The residual levels off where the system has no exact solution.

    Returns
    -------
    (n,) or (n, s) QArray

    Raises
    ------
    ConvergenceError
        With the last iterate, if neither test can be met.

    Examples
    --------
    >>> A = gq.random.normal((30, 4), rng=0) @ gq.random.normal((4, 20), rng=1)
    >>> b = gq.random.normal(30, rng=2)
    >>> gq.allclose(gq.krylov.lsmr(A, b, rtol=1e-10), gq.pinv(A) @ b)
    True
    """
    damp, atol = check_real(damp, "damp"), check_real(atol, "atol")
    monitor = Monitor("lsmr", rtol, max_iter, callback)
    rhs, (A, adjoint) = right_hand_side(A, B), with_adjoint(A, adjoint)
    if hasattr(A, "shape") and A.shape[0] != len(rhs):
        raise ValueError(f"A has shape {A.shape}, but B has {len(rhs)} rows")
    AH = Operator(adjoint, "the adjoint of A", rhs, square=False)
    monitor.set_default_limit(10 * len(rhs))
    monitor.history.append(1.0)
    given = scaled_batch(rhs.astype(AH.dtype).reshape(1, rhs.size), "B")
    b = given.to_qarray(given.stack).reshape(rhs.shape)
    size = length(b) if b.size else 0.0
    v = AH.preserving(b := b / (size or 1))
    forward, enough = (
        Operator(A, "A", v, square=False),
        atol * 2.0 ** int(given.exponents[0]) / (size or 1),
    )

    X, problem = zeros(v.shape, v.dtype, v.device), None
    if v.size and length(v) != 0:
        with np.errstate(all="ignore"):  # the residual test catches a breakdown
            X, problem = _least_squares(forward, AH, b, v, damp, max(monitor.rtol, enough), monitor)
        X = given.to_qarray((X * size).components.reshape(4, 1, 1, -1), 1).reshape(v.shape)
    info = monitor.finish(problem, X, forward, AH)
    return (X, info) if return_info else X
