"""An equilibrated sparse matrix with its factors: refinement, and estimates of the error."""

import itertools
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._backend import HostArray, ScipySparse, SparseFactors, SparseRows, Stack, cpu
from .._backend.machine import memory_limit
from .._core.refinement import refinement_steps
from .._core.result import Callback
from .._core.scaling import ldexp
from ._analysis import Analysis
from ._equilibration import Scaling

_EPS, _TINY = float(np.finfo(float).eps), float(np.finfo(float).tiny)
_ENTRY_BYTES = 32
_MOST_REFINEMENTS, _POWER_STEPS = 12, 6


def require_room(entries: float) -> None:
    if (needed := entries * _ENTRY_BYTES) > (limit := memory_limit()):
        raise MemoryError(
            f"the factors of A would need {needed / 2**30:,.1f} GiB of memory, and there is "
            f"{limit / 2**30:,.1f} GiB; use an iteration from gpuquat.krylov"
        )


def _scaled_values(given: Analysis, scaling: Scaling, sign: float) -> HostArray:
    values = given.A._rows.values
    of_rows, of_columns = scaling.row_exponents, scaling.column_exponents
    if max(abs(of_rows).max(), abs(of_columns).max()) > 500:  # The factors themselves may overflow.
        exponents = of_rows[given.rows] + of_columns[given.columns]
        return np.ascontiguousarray(ldexp(cpu(), sign * values.astype(float), exponents[:, None]))
    factors = np.ldexp(sign, of_rows).take(given.rows)
    factors *= np.ldexp(1.0, of_columns).take(given.columns)
    return np.asarray(np.einsum("ec,e->ec", values, factors, order="C"))


def _noise(sizes: HostArray) -> Stack:
    """Random quaternions whose moduli are about `sizes`, which is ``(n, columns)``."""
    noise: Stack = np.random.default_rng(0).uniform(-(3**0.5) / 2, 3**0.5 / 2, (4, 1, *sizes.shape))
    noise *= sizes
    return noise


def _moduli(X: Stack) -> HostArray:
    return np.asarray(cpu().modulus(X)[0])


class Refined(NamedTuple):
    X: Stack
    residual: Stack
    rounding: HostArray  # for each entry of the residual, ``eps·(|A|·|X| + |B|)``
    is_stable: bool  # whether X solves a system whose every entry is within rounding


class ScaledSystem:
    def __init__(
        self, matrix: SparseRows, factors: SparseFactors, scaling: Scaling, sign: float
    ) -> None:
        self.matrix, self.factors, self.scaling, self.sign = matrix, factors, scaling, sign
        self._scale_factors: tuple[HostArray, HostArray] | None = None

    @classmethod
    def factored(
        cls, given: Analysis, *, is_definite: bool, callback: Callback | None
    ) -> "ScaledSystem | None":
        """None if the matrix is singular, or is not definite as promised."""
        scaling = given.symmetric_scaling if is_definite else given.general_scaling
        if scaling.is_structurally_singular:
            return None
        plan = given.symmetric_plan if is_definite else given.general_plan
        require_room(plan.entries_needed(1 if is_definite else 2))
        sign = -1.0 if is_definite and given.diagonal[0] < 0 else 1.0
        values = _scaled_values(given, scaling, sign)
        steps = itertools.count(1)

        def progress(share: float) -> None:
            if callback is not None:
                callback(next(steps), share)

        if (factors := plan.factor(values, is_definite, progress)) is None:
            return None
        return cls(given.A._rows._replace(values=values), factors, scaling, sign)

    @property
    def size(self) -> int:
        return len(self.matrix.starts) - 1

    def scale_factors(self, columns: int) -> tuple[HostArray, HostArray]:
        """For right-hand sides and solutions, in full: NumPy is slow to broadcast a few columns."""
        if self._scale_factors is None or self._scale_factors[0].shape[1] != columns:
            of_rows = np.ldexp(self.sign, self.scaling.row_exponents[:, None])
            of_columns = np.ldexp(1.0, self.scaling.column_exponents[:, None])
            self._scale_factors = np.tile(of_rows, columns), np.tile(of_columns, columns)
        return self._scale_factors

    @cached_property
    def _absolute(self) -> ScipySparse:
        from scipy.sparse import csr_array

        values, columns, starts = self.matrix
        return csr_array((cpu().modulus(values.T), columns, starts), (self.size, self.size))

    def _residual(self, rhs: Stack, X: Stack) -> Stack:
        return rhs - cpu().sparse_product(self.matrix, X[:, 0])[:, None]

    def refined(self, rhs: Stack) -> Refined:
        """Refine on the componentwise backward error of Oettli and Prager, while that falls."""
        longest = np.diff(self.matrix.starts).max()
        of_rhs, errors = _moduli(rhs), [np.inf, np.inf]
        for X, residual in refinement_steps(
            self.factors.solve, lambda X: self._residual(rhs, X), rhs, _MOST_REFINEMENTS
        ):
            rounding = _EPS * (self._absolute @ _moduli(X) + of_rhs) + _TINY
            errors.append(float((_moduli(residual) / rounding).max()))
            # While an entry has no correct digit, its row's error stays at 1/eps. So wait a little.
            if not 4 < errors[-1] < errors[-3] / 2:
                break
        return Refined(X, residual, rounding, errors[-1] <= 16 + longest**0.5)

    def errors(self, found: Refined) -> tuple[Stack, Stack]:
        """About what the residual adds to the error, and what a rounding of each entry would."""
        return self.factors.solve(found.residual), self.factors.solve(_noise(found.rounding))

    def condition(self) -> float:
        """A random right-hand side estimates the norm of the inverse."""
        ones = np.ones((self.size, 1))
        by_rows, by_columns = (self._absolute @ ones).max(), (self._absolute.T @ ones).max()
        inverse = cpu().norms(self.factors.solve(_noise(ones)))[0]
        return float((by_rows * by_columns) ** 0.5 * inverse)

    def contraction(self) -> float:
        """The share of a random solution that one step of refinement still changes."""
        X = self.factors.solve(rhs := _noise(np.ones((self.size, 1))))
        return float(cpu().norms(self.factors.solve(self._residual(rhs, X)))[0] / cpu().norms(X)[0])

    def is_regular_in_some_units(self, limit: float) -> bool:
        """Whether any scaling brings the condition number below `limit`.

        The least there can be is the spectral radius of ``|A⁻¹|·|A|`` (Bauer, 1963). For a positive
        vector, the largest ratio of its image to itself is a bound on that.
        """
        weights = np.ones((self.size, 1))
        for _ in range(_POWER_STEPS):
            found = self.refined(_noise(np.tile(self._absolute @ weights, 2)))
            image = np.maximum(_moduli(found.X).max(axis=1, keepdims=True), weights)
            if not np.isfinite(image).all():
                return False
            # The entries of the image are not summed, so allow for as many as there are.
            if found.is_stable and (image / weights).max() * self.size**0.5 < limit:
                return True
            weights = image / (image.max() ** 0.5 * image.min() ** 0.5)
        return False
