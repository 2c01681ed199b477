"""Elimination for a matrix in mixed units, or a triangle, whose peaks do not show its true scales.

Scaling changes nothing in LU but the choice of pivots. So those are chosen in a *guide*: the
matrix's diagonal blocks, in units of their own. This takes one member at a time, in float64.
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


def uneven_among(backend: Backend, A: Stack, chosen: PerMember) -> PerMember:
    """Those with a row or column whose entries are mostly far below the largest of the matrix."""
    uneven = chosen.copy()
    if chosen.any():
        sizes = backend.peak(members(backend, A, chosen), (0,))[0]
        is_large = sizes * 2**_HARMLESS > backend.peak(sizes, (1, 2))
        fewest = backend.xp.minimum(is_large.sum(axis=1), is_large.sum(axis=2)).min(axis=1)
        uneven[chosen] = 2 * backend.to_host(fewest) <= A.shape[2]
    return uneven


def member_on_host(backend: Backend, stack: Stack, member: int) -> Stack:
    return backend.to_host(stack[:, member : member + 1]).astype(float)


class Guide(NamedTuple):
    """Of one matrix. Without `units`, its zeros alone make it singular."""

    logs: HostArray
    units: MatchingScales | None

    @classmethod
    def of(cls, A: Stack) -> "Guide":
        logs = logarithms(abs(A).max(axis=(0, 1)))
        return cls(logs, matching_scales(logs))

    def matrix(self, A: Stack) -> Stack:
        assert self.units is not None
        rows, columns, within, _ = self.units
        return ldexp(cpu(), A * within, rows[:, None] + columns)

    def confirms(self, scaling: Equilibration, member: int) -> bool:
        """Whether that member's scaling was as good."""
        if self.units is None or not self.units.within.all():
            return False
        rows, columns = scaling.rows[member, :, 0], scaling.columns[member, 0]
        spread = np.ptp(self.units.rows - rows) + np.ptp(self.units.columns - columns)
        return bool(spread <= _HARMLESS)


class Guided(NamedTuple):
    scaling: Equilibration
    factors: LU


def guided_lu(A: Stack, guide: Guide, dtype: np.dtype[np.floating]) -> Guided | None:
    """None if a block is singular to the precision of `dtype`."""
    if guide.units is None:
        return None
    backend, blocks = cpu(), guide.matrix(A)
    leader = LU.of(backend, blocks, largest_pivots=True)
    probed = leader.solve(with_probes(backend, blocks[..., :0]))
    if is_singular(backend, blocks, backend.norms(blocks), probed * (np.finfo(dtype).eps / _EPS))[
        0
    ]:
        return None
    scaling = Equilibration(backend, A)
    if (guide.logs + scaling.rows + scaling.columns)[0, np.isfinite(guide.logs)].min() < -900:
        scaling.reset(A)
    try:
        return Guided(scaling, LU.with_pivots(backend, scaling.matrix, leader.pivots))
    except ZeroDivisionError:
        return None


def guided_solution(A: Stack, B: Stack, guide: Guide, dtype: np.dtype[np.floating]) -> Stack | None:
    """Refined until it solves a system whose every entry is within rounding of the given one.

    None if that fails, or if such rounding would leave a column of the result with no digit.
    """
    if (guided := guided_lu(A, guide, dtype)) is None:
        return None
    backend, (scaling, factors) = cpu(), guided
    matrix, (sides, own) = scaling.matrix, scaling.scaled_rhs(B)
    if not B.size:
        return sides
    residual_of = partial(backend.minus_product, sides, matrix)
    for X, residual in refinement_steps(factors.solve, residual_of, sides, _REFINEMENTS):
        rounding = _EPS * (backend.modulus(matrix) @ backend.modulus(X))
        if (backend.modulus(residual) <= 4 * rounding).all():
            break
    result = scaling.solution(X, own)
    if not np.isfinite(result).all():
        return result
    correction = factors.solve(residual)
    noise = factors.solve(rounding * np.random.default_rng(0).standard_normal(X.shape) / 2)
    size, error, doubt = (
        backend.euclidean_norm(scaling.solution(x, own), (0, 2)) for x in (X, correction, noise)
    )
    is_right = (16 * doubt <= size) & (error <= 16 * doubt + _EPS**0.7 * size)
    return result if is_right.all() else None


def is_sound(backend: Backend, A: Stack, X: Stack, B: Stack) -> PerMember:
    """Whether `X` is that good already: the test of Oettli and Prager, which knows no units."""
    residual = backend.modulus(backend.minus_product(B, A, X))
    rounding = np.finfo(A.dtype).eps * (backend.modulus(A) @ backend.modulus(X))
    holds = (residual <= 32 * rounding) & (rounding < np.inf)
    return backend.to_host(backend.xp.all(holds, axis=(1, 2)))


def put_back(backend: Backend, stack: Stack, member: int, values: Stack) -> None:
    stack[:, member : member + 1] = move(values.astype(stack.dtype), backend)
