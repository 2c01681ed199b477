"""A float64 system by float32 factors and iterative refinement, as in LAPACK's ``zcgesv``."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..._backend import Backend, Stack
from ..._core.refinement import refinement_steps
from .._factor.lu import LU, SmallPivot
from .stability import with_probes

# Products of smaller entries are subnormal in float32, which makes some processors very slow.
_SMALLEST = 2.0**-60
_LEAST_PIVOT = 1e-5  # of the largest. Below it, float32 would leave too few digits to refine.
_LEAST_GAIN, _MOST_STEPS = 10, 16  # Each step must divide the error by this.
# The probes' residual estimates a norm of a power of I − A·M, where M applies the factors. Below 1,
# that shows A to be regular. The margin is for the estimate.
_PROBE_RESIDUAL = 0.1
# Backward errors in units of eps: the aim, and what the rounding of the residual may leave.
_BACKWARD_ERROR, _ROUNDING = 1, 4


def _refined(
    backend: Backend,
    A: Stack,
    B: Stack,
    factors: LU,
    error_of: Callable[[Stack, Stack], float],
    aim: float,
) -> tuple[Stack, float]:
    """Refine until the error is within `aim`, or no longer falls fast."""

    def solve(rhs: Stack) -> Stack:
        return factors.solve(rhs.astype(np.float32)).astype(np.float64)

    residual_of = partial(backend.minus_product, B, A)
    earlier = error_of(backend.xp.zeros_like(B), B)
    for X, residual in refinement_steps(solve, residual_of, B, _MOST_STEPS):
        error = error_of(X, residual)
        if error <= aim or not error * _LEAST_GAIN < earlier:
            break
        earlier = error
    return X, error


def mixed_solve(backend: Backend, A: Stack, B: Stack) -> Stack | None:
    """The solution for `with_probes(B)`, or None as soon as float64 factors look the better way.

    `A` is equilibrated. Each equation is judged by itself (Oettli and Prager), so the result is as
    good as one from float64 factors also where the unknowns differ in size. The probes get only a
    digit or two.
    """
    xp, moduli, limits = backend.xp, backend.modulus(A), np.finfo(np.float64)
    has_small = backend.to_host(moduli.min()) < _SMALLEST
    if has_small and backend.to_host(xp.any((moduli < _SMALLEST) & (moduli > 0))):
        return None
    try:
        rounded = backend.to_float32(A)
        factors = LU.of(backend, rounded, fast=True, least_pivot=_LEAST_PIVOT, overwrite=True)
    except SmallPivot:
        return None

    def norm(_: Stack, residual: Stack) -> float:
        return float(backend.norms(residual).max())

    sizes = sums = xp.zeros(B.shape[1:], dtype=B.dtype)

    def backward_error(X: Stack, residual: Stack) -> float:
        nonlocal sizes, sums
        # The sums |A|·|X| need no more than two digits, so the later steps share them.
        found = backend.modulus(X)
        if backend.to_host(xp.any(abs(found - sizes) > sizes / 100)):
            # Not by BLAS, whose threads would go on spinning beside ours.
            sums = xp.einsum("bij,bkj->bki", moduli, found.swapaxes(1, 2).copy()).swapaxes(1, 2)
            sizes = found
        ratios = backend.modulus(residual) / xp.maximum(limits.eps * sums, limits.tiny)
        return float(backend.to_host(ratios.max()))

    probes = with_probes(backend, B[..., :0])
    probed, error = _refined(backend, A, probes, factors, norm, _PROBE_RESIDUAL)
    if not error <= _PROBE_RESIDUAL:
        return None
    X, error = _refined(backend, A, B, factors, backward_error, _BACKWARD_ERROR)
    return xp.concatenate([X, probed], axis=3) if error <= _ROUNDING else None
