"""Least squares by LSMR (Fong and Saunders, 2011). All its coefficients are real."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._backend import HostArray
from .._core.array import QArray
from ._golub_kahan import bidiagonal
from ._monitor import NOT_FINITE, Monitor
from ._operators import Apply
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


def _iterates(A: Apply, AH: Apply, b: QArray, v: QArray, damp: float) -> Iterator[_Iterate]:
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

    def __init__(self, A: Apply, AH: Apply, b: QArray, v: QArray, damp: float) -> None:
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


def least_squares(
    A: Apply,
    AH: Apply,
    b: QArray,
    v: QArray,
    damp: float,
    enough: float,
    monitor: Monitor,
    whole: QArray,
) -> tuple[QArray, str | None]:
    """The last iterate, and why it is not good enough, if it is not.

    `b` has length 1, and is what a start leaves of the right-hand side `whole`. The tolerances are
    relative to that, and `enough` is the residual that passes.
    """
    eps, shortfalls, X = float(np.finfo(b.dtype).eps), 0, v * 0
    first, extent = (length(v), 1.0) if whole is b else (length(AH(whole)), length(whole))
    rtol, balance, aim = monitor.rtol, _Balance(A, AH, whole, v, damp), 1.0
    problem = "cannot tell its residual from rounding; raise rtol or damp"
    for X, residual, gradient, size in _iterates(A, AH, b, v, damp):
        monitor.record(residual, X.copy)
        if not math.isfinite(residual + gradient):
            return X, NOT_FINITE
        # Past the second of these, a singular A would turn rounding into a part of the solution.
        wanted, rounding = rtol * min(size * residual, first), eps * size * residual
        if residual <= aim * enough or gradient <= max(aim * wanted, rounding):
            R = b - A(X)
            left = math.hypot(length(R), damp * length(X))
            if left <= enough and balance.has_small_residual(R, enough / (extent or 1)):
                return X, None
            noise = size * min(
                monitor.loosest(b.dtype) * extent, 16 * eps * (extent + size * length(X))
            )
            slope = AH(R) - X * damp * damp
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
