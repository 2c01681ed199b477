"""The accelerated iteration: Chebyshev steps of degree five, in low precision where that is safe.

A hyperpower step holds the eigenvalues ``t`` of ``AX`` at 1 once they get there. These steps let
them swing between about 0.2 and 1, and in return multiply the small ones by 23 for 4 products,
where QHPI19 gives 19 for 7. The polynomial is the same at every step, so no bound on the smallest
singular value is needed: a probe tells when none is left below the swing.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from ...._backend import ZERO, H, I, PerMember, Products, Result, Stack, Sum
from ...._core.stacks import members, merge_result, times, with_members
from ..._spectral.power import probes
from ..run import Run
from .finishing import onto_row_space, polish
from .qsai import QSAI
from .stopping import cold_start, resume

_DESIGN_LOW = 0.01  # a growth step lifts every t from here up into the swing
_CEILING = 0.98  # of the swing: an overshoot past 1 would grow twentyfold a step
_SWING_LOW = 0.2
_SMALLEST_IN_SINGLE = 128  # rows; below this a product's time is overhead, not arithmetic
_MOST_GROWTH_IN_TF32 = 1e6  # an error in AX is about its root times 2⁻¹¹, and must stay below 1


@dataclass(frozen=True)
class _Limits:
    """On the total growth, which reaches about κ²."""

    growth: float
    hermitian_growth: float  # mirroring drops a skew part of about eps times the growth
    gap: float  # a t below this counts as zero
    lagging: float = 0.02  # the count of t below the swing that passes for none


@cache
def _multiplier(low: float, ceiling: float | None) -> tuple[float, ...]:
    """The quartic ``q``, in powers of ``2t − 1``, that brings ``t·q(t)`` closest to 1 on [low, 1].

    With a `ceiling`, it is scaled so that ``t·q(t)`` peaks there.
    """
    chebyshev = Chebyshev.basis(5, domain=[low, 1]).convert(kind=Polynomial)
    at_zero = float(chebyshev.coef[0])
    scale = 1 if ceiling is None else ceiling / (1 + 1 / abs(at_zero))
    in_t = Polynomial([-scale * float(c) / at_zero for c in chebyshev.coef[1:]])
    return tuple(float(c) for c in in_t.convert(domain=[0, 1]).coef)


def _slope(coefficients: tuple[float, ...]) -> float:
    return float(Polynomial(coefficients)(-1))


def _step(
    backend: Products,
    X: Stack,
    S: Stack,
    coefficients: tuple[float, ...],
    hermitian: bool,
    run: Run,
) -> Stack:
    """``X·q(S)`` for ``S = 2AX − I``."""
    c0, c1, c2, c3, c4 = coefficients
    S1, S2 = Sum.of(S), Sum.of(backend.mul(S, S, hermitian=hermitian))
    run.products += 3
    return backend.mul(
        X, backend.mul(S2, c4 * S2 + c3 * S1 + c2 * I, c1 * S1 + c0 * I, hermitian=hermitian)
    )


def _survey(backend: Products, S: Stack, gap: float) -> tuple[PerMember, PerMember, PerMember]:
    """Estimate how many ``t`` lie below the swing, how large they are, and ``‖I − AX‖_F``."""
    # Chebyshev's recurrence on a matrix that maps the swing to [−1, 1], and t = 0 to `outside`.
    outside = (1 + _SWING_LOW) / (1 - _SWING_LOW)
    slope, shift = -1 / (1 - _SWING_LOW), _SWING_LOW / (1 - _SWING_LOW)
    degree = math.ceil(math.acosh(100 / gap) / math.acosh(outside))
    z = probes(backend, S.shape[-1], S)
    older, newer = z, backend.mul(slope * Sum.of(S), z, shift * Sum.of(z))
    for _ in range(degree - 1):
        older, newer = (
            newer,
            backend.mul(2 * slope * Sum.of(S), newer, 2 * shift * Sum.of(newer) - Sum.of(older)),
        )
    below = newer / math.cosh(degree * math.acosh(outside))
    measured = below, backend.mul(S, below, below), backend.minus_product(z, S, z)
    count, twice_t, twice_r = backend.to_host(
        backend.xp.stack([backend.squared_norms(v) for v in measured])
    )
    return count, np.sqrt(twice_t / count) / 2, np.sqrt(twice_r) / 2


def _scaled_steps(
    exact: Products, A: Stack, limits: _Limits, run: Run, quick: Products | None = None
) -> tuple[Stack, PerMember, PerMember]:
    """An iterate with each ``t`` within 2% of 1 or below the swing; its gain; whether all are 1."""
    batch, backend, products = A.shape[1], quick or exact, run.products
    gram, _, trace = backend.measured_product(Sum.of(A), H(A), ZERO, hermitian=True)
    gram = times(backend, gram, 1 / trace)
    _, fourth_powers, _ = backend.measured_product(Sum.of(gram), Sum.of(gram), ZERO, hermitian=True)
    run.products += 2
    scale = _CEILING / fourth_powers**0.25  # of the eigenvalues, so no t can exceed the ceiling
    gain = scale / trace
    X, S = times(backend, backend.adjoint(A), gain), times(backend, gram, 2 * scale)
    S[0] -= backend.xp.eye(A.shape[2], dtype=A.dtype)
    del gram

    growing, narrowing = _multiplier(_DESIGN_LOW, _CEILING), _multiplier(_SWING_LOW, None)
    result, full_rank, active, growth = None, np.zeros(batch, bool), np.ones(batch, bool), 1.0
    while True:
        count, t_below, residual = _survey(backend, S, limits.gap)
        run.log_step(residual.max())
        full_rank[active] = count < limits.lagging
        leaving = (
            full_rank[active]
            | ~(t_below > limits.gap)
            | (growth > limits.growth)
            | run.is_exhausted
        )
        if leaving.any():
            chosen = active.copy()
            chosen[active] = leaving
            last = _step(
                backend,
                members(backend, X, leaving),
                members(backend, S, leaving),
                narrowing,
                growth < limits.hermitian_growth,
                run,
            )
            result = with_members(backend, result, chosen, last)
            gain[chosen] *= growth * _slope(narrowing)
            active &= ~chosen
            if leaving.all():
                if backend is quick:
                    run.cheaper["tf32"] += run.products - products
                return result, gain, full_rank
            A, X, S = (members(backend, stack, ~leaving) for stack in (A, X, S))
        X = _step(backend, X, S, growing, growth < limits.hermitian_growth, run)
        growth *= _slope(growing)
        if backend is quick and growth > _MOST_GROWTH_IN_TF32:
            run.cheaper["tf32"] += run.products - products
            backend = exact
        S = backend.mul(2 * Sum.of(A), X, -I, hermitian=growth < limits.hermitian_growth)
        run.products += 1


def in_lower_precision(backend: Products, A: Stack, run: Run, quick: Products | None) -> Result:
    """Full rank and moderate condition only: there, later steps cure the early ones' errors."""
    m, n = A.shape[-2:]
    single, before = A.astype(np.float32, copy=False), run.products - run.cheaper.total()
    # A wide matrix's iterate must be put back into the row space, which squares the condition.
    growth = 1e9 if m == n else 1e2 if quick else 1e4
    limits = _Limits(growth, hermitian_growth=10 if quick else 1e5, gap=1e-5, lagging=1e-4)
    X, _, full_rank = _scaled_steps(backend, single, limits, run, quick)
    if full_rank.any():
        part, X = members(backend, single, full_rank), members(backend, X, full_rank)
        X = backend.mul(X, backend.minus_product(I, part, X), X).astype(A.dtype, copy=False)
        run.products += 2
    if single.dtype != A.dtype:
        run.cheaper["float32"] += run.products - run.cheaper.total() - before
    outcome = Result.pending(A.shape[1])
    if full_rank.any():
        A = members(backend, A, full_rank)
        if m < n:
            X = onto_row_space(backend, A, X, run)
        merge_result(
            backend,
            outcome,
            full_rank,
            polish(backend, A, X, np.full(A.shape[1], m), run, leeway=1),
        )
    return outcome


def accelerated(backend: Products, A: Stack, run: Run) -> Result:
    if run.rtol > 0.03:  # one scaled step could carry a value past so high a cutoff
        return cold_start(backend, A, QSAI(), run)
    outcome = Result.pending(A.shape[1])
    if A.shape[2] >= _SMALLEST_IN_SINGLE and ((quick := backend.tensor_cores()) or A.itemsize == 8):
        outcome = in_lower_precision(backend, A, run, quick)
    pending = ~outcome.ok
    if pending.any() and not (run.is_exhausted and outcome.arrays):
        A, eps = members(backend, A, pending), float(np.finfo(A.dtype).eps)
        limits = _Limits(
            1e-3 / max(run.rtol, eps) ** 2, hermitian_growth=eps**-0.5 / 25, gap=eps**0.4
        )
        *start, gain, _ = _scaled_steps(backend, A, limits, run)
        merge_result(backend, outcome, pending, resume(backend, A, start, gain, QSAI(), run))
    return outcome
