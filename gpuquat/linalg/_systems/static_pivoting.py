"""LU with static pivoting, for a matrix whose largest entries do not show its true scales.

Scaling changes nothing in LU but the choice of pivots. So the pivots are chosen in the matrix's
irreducible blocks, scaled by a maximum matching, and then used on the matrix itself. This takes one
member at a time, on the host and in float64.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from ..._backend import Backend, FloatDType, HostArray, PerMember, Stack, cpu, move
from ..._core.equilibration.balancing import logarithms
from ..._core.equilibration.matching import MatchingScales, matching_scales
from ..._core.equilibration.max_abs import Equilibration
from ..._core.refinement import refinement_steps
from ..._core.scaling import ldexp
from ..._core.stacks import members
from .._factor.lu import LU
from .stability import is_singular, with_probes

_HARMLESS = 8  # binary orders of magnitude
_EPS = float(np.finfo(float).eps)
_REFINEMENTS = 4
_TRUSTED: dict[FloatDType, float] = {np.dtype(t): float(np.finfo(t).eps) ** 0.4 for t in "fd"}


def trusted_condition(A: Stack) -> float:
    """Up to this ``‖A‖_F·‖A⁻¹‖_F``, an error that is relative to the norms does no harm."""
    return 1 / trusted_cutoff(None, A.shape, A.dtype)


def trusted_cutoff(_rtol: float | None, shape: tuple[int, ...], dtype: FloatDType) -> float:
    return _TRUSTED[dtype] / (shape[-1] or 1)


def badly_scaled_among(backend: Backend, A: Stack, chosen: PerMember) -> PerMember:
    """The chosen members with a row or column that is mostly far below the largest entry."""
    uneven = chosen.copy()
    if chosen.any():
        sizes = backend.max_abs(members(backend, A, chosen), (0,))[0]
        is_large = sizes * 2**_HARMLESS > backend.max_abs(sizes, (1, 2))
        fewest = backend.xp.minimum(is_large.sum(axis=1), is_large.sum(axis=2)).min(axis=1)
        uneven[chosen] = 2 * backend.to_host(fewest) <= A.shape[2]
    return uneven


def member_on_host(backend: Backend, stack: Stack, member: int) -> Stack:
    return backend.to_host(stack[:, member : member + 1]).astype(float)


class Matching(NamedTuple):
    """The scales of one matrix. They are None if its zeros alone make it singular."""

    logs: HostArray
    scales: MatchingScales | None

    @classmethod
    def of(cls, A: Stack) -> "Matching":
        logs = logarithms(abs(A).max(axis=(0, 1)))
        return cls(logs, matching_scales(logs))

    def matrix(self, A: Stack) -> Stack:
        assert self.scales is not None
        rows, columns, within, _ = self.scales
        return ldexp(cpu(), A * within, rows[:, None] + columns)

    def confirms(self, scaling: Equilibration, member: int) -> bool:
        """Whether `scaling` has found nearly the same scales for that member."""
        if self.scales is None or not self.scales.within.all():
            return False
        rows, columns = scaling.rows[member, :, 0], scaling.columns[member, 0]
        spread = np.ptp(self.scales.rows - rows) + np.ptp(self.scales.columns - columns)
        return bool(spread <= _HARMLESS)


class StaticLU(NamedTuple):
    scaling: Equilibration
    factors: LU


def static_pivoting_lu(
    A: Stack, matching: Matching, dtype: np.dtype[np.floating]
) -> StaticLU | None:
    """None if a block is singular to the precision of `dtype`."""
    if matching.scales is None:
        return None
    backend, blocks = cpu(), matching.matrix(A)
    of_blocks = LU.of(backend, blocks, largest_pivots=True)
    probed = of_blocks.solve(with_probes(backend, blocks[..., :0]))
    if is_singular(backend, blocks, backend.norms(blocks), probed * (np.finfo(dtype).eps / _EPS))[
        0
    ]:
        return None
    scaling = Equilibration(backend, A)
    if (matching.logs + scaling.rows + scaling.columns)[0, np.isfinite(matching.logs)].min() < -900:
        scaling.reset(A)
    try:
        return StaticLU(scaling, LU.with_pivots(backend, scaling.matrix, of_blocks.pivots))
    except ZeroDivisionError:
        return None


def static_pivoting_solve(
    A: Stack, B: Stack, matching: Matching, dtype: np.dtype[np.floating]
) -> Stack | None:
    """Refined until it solves a system whose every entry is within rounding of the given one.

    None if that fails, or if such rounding would leave a column of the result with no digit.
    """
    if (found := static_pivoting_lu(A, matching, dtype)) is None:
        return None
    backend, (scaling, factors) = cpu(), found
    matrix, (rhs, rhs_exponents) = scaling.matrix, scaling.scaled_rhs(B)
    if not B.size:
        return rhs
    residual_of = partial(backend.minus_product, rhs, matrix)
    for X, residual in refinement_steps(factors.solve, residual_of, rhs, _REFINEMENTS):
        rounding = _EPS * (backend.modulus(matrix) @ backend.modulus(X))
        if (backend.modulus(residual) <= 4 * rounding).all():
            break
    result = scaling.solution(X, rhs_exponents)
    if not np.isfinite(result).all():
        return result
    correction = factors.solve(residual)
    noise = factors.solve(rounding * np.random.default_rng(0).standard_normal(X.shape) / 2)
    size, error, noise_level = (
        backend.euclidean_norm(scaling.solution(x, rhs_exponents), (0, 2))
        for x in (X, correction, noise)
    )
    is_right = (16 * noise_level <= size) & (error <= 16 * noise_level + _EPS**0.7 * size)
    return result if is_right.all() else None


def is_componentwise_stable(backend: Backend, A: Stack, X: Stack, B: Stack) -> PerMember:
    """Whether `X` solves a system whose every entry is within rounding (Oettli and Prager)."""
    residual = backend.modulus(backend.minus_product(B, A, X))
    rounding = np.finfo(A.dtype).eps * (backend.modulus(A) @ backend.modulus(X))
    holds = (residual <= 32 * rounding) & (rounding < np.inf)
    return backend.to_host(backend.xp.all(holds, axis=(1, 2)))


def store_member(backend: Backend, stack: Stack, member: int, values: Stack) -> None:
    stack[:, member : member + 1] = move(values.astype(stack.dtype), backend)
