"""Run an iteration until its result can be trusted. docs/methods.md gives the reasoning.

Along a singular value σ, an iterate acts as ``t/σ``, and each step moves ``t`` from 0 toward 1.
While it is small, ``t = gain·σ²``, with a gain that is known without looking at the matrix.
``A`` is balanced, has no zero member, and has no more rows than columns.
"""

import math
from dataclasses import dataclass, fields
from functools import lru_cache

import numpy as np

from ...._backend import FloatDType, I, PerMember, Products, Result, Stack, Status, Sum
from ...._core.stacks import members, merge_result, times, with_members
from ..._spectral.power import spectral_norm
from ..run import Run, candidate
from ..verify import largest_missed, missed_threshold, verify
from .finishing import finish, onto_column_space, onto_row_space
from .method import Algebra, Method

LEEWAY = 3.0  # of the rank decision; the contract allows 10
_PLATEAU = 0.01  # every t is this close to 0 or to 1
_WARM_GROWTH = 1e3  # a start that needs more growth than this was not near


@dataclass
class _State:
    """What is known of each member that is still iterating."""

    index: PerMember
    top: PerMember  # largest singular value
    gain: PerMember  # 0 where unknown
    t_cutoff: PerMember  # t of a singular value at the cutoff
    bound: PerMember  # on ‖I − AX‖₂ in exact arithmetic
    missed: PerMember  # a singular value that the last probe found uninverted

    def keep(self, chosen: PerMember) -> "_State":
        return _State(*(getattr(self, field.name)[chosen] for field in fields(self)))


def cold_start(backend: Products, A: Stack, method: Method, run: Run) -> Result:
    alpha = 1 / backend.norms(A) ** 2
    return resume(backend, A, [times(backend, backend.adjoint(A), alpha)], alpha, method, run)


def warm_start(backend: Products, A: Stack, X: Stack, method: Method, run: Run) -> Result:
    """Iterate briefly from the pseudoinverse of a nearby matrix. The outcome may be untrusted."""
    m, n = A.shape[-2:]
    _, _, rank = backend.measured_product(Sum.of(A), Sum.of(X), Sum())
    run.products += 1
    # The steps keep the range and null space of X, which belong to the other matrix.
    deficient = (rank < m - 0.5).any()
    if deficient or m < n:
        X = onto_row_space(backend, A, X, run)
    if deficient:
        X = onto_column_space(backend, A, X, run)
    steps = _steps_needed(method, _WARM_GROWTH, A.dtype)
    return resume(backend, A, [X], np.zeros(len(rank), float), method, run, steps)


def resume(
    backend: Products,
    A: Stack,
    start: list[Stack],
    gain: PerMember,
    method: Method,
    run: Run,
    steps: int | None = None,
) -> Result:
    """Iterate from the stack in `start`, which is taken out so that its memory can be freed."""
    batch, m = A.shape[1:3]
    if steps is None:
        steps = run.max_iter or _steps_needed(
            method, m / float(np.finfo(A.dtype).eps) ** 2, A.dtype
        )
    top = spectral_norm(backend, A)
    state = _State(
        np.arange(batch),
        top,
        gain,
        gain * (run.rtol * top) ** 2,
        np.ones(batch, float),
        np.zeros(batch, float),
    )
    X, converged, needs_finish = _grow(backend, A, start, state, method, run, steps)

    outcome = candidate(X, np.full(batch, m), np.zeros(batch, bool))
    if converged.any():
        parts = members(backend, A, converged), members(backend, X, converged)
        estimate = verify(backend, *parts, outcome.rank[converged], run.rtol, leeway=LEEWAY)
        outcome.status[converged] = Status.INACCURATE.unless(estimate.trusted)
        needs_finish[converged] = ~estimate.trusted
    if needs_finish.any():
        part = finish(
            backend,
            members(backend, A, needs_finish),
            members(backend, X, needs_finish),
            run,
            LEEWAY,
        )
        merge_result(backend, outcome, needs_finish, part)
    return outcome


def _grow(
    backend: Products,
    A: Stack,
    start: list[Stack],
    state: _State,
    method: Method,
    run: Run,
    steps: int,
) -> tuple[Stack, PerMember, PerMember]:
    """The last iterates, which of them converged at full rank, and which are ready to finish."""
    X = start.pop()
    batch, m = A.shape[1:3]
    eps = float(np.finfo(A.dtype).eps)
    result, converged, ready = None, np.zeros(batch, bool), np.zeros(batch, bool)
    landing = _one_step_from_half(method)

    def retire(leaving: PerMember) -> None:
        nonlocal A, X, state, result
        if leaving.any():
            chosen = np.isin(np.arange(batch), state.index[leaving])
            result = with_members(backend, result, chosen, members(backend, X, leaving))
            state = state.keep(~leaving)
            if len(state.index):
                A, X = members(backend, A, ~leaving), members(backend, X, ~leaving)

    for _ in range(steps):
        if not len(state.index) or run.is_exhausted:
            break
        # Shrink X so that this step takes the cutoff to t = ½ exactly, where finishing splits.
        at_cutoff = (state.t_cutoff >= landing) & (state.bound >= 0.5)
        if at_cutoff.any():
            X = times(backend, X, np.where(at_cutoff, landing / state.t_cutoff, 1))
            state.bound[at_cutoff] = 1

        R, squares, trace = backend.measured_product(-Sum.of(A), Sum.of(X), I)
        run.products += 1
        norm = np.sqrt(squares)
        diverged = ~(squares < 100 * m)
        plateau = (
            _is_finished_plateau(backend, A, X, state, norm, trace - squares, run) & ~at_cutoff
        )
        ready[state.index[plateau]] = True
        staying = ~(plateau | diverged)
        retire(~staying)
        if not staying.any():
            break
        R, norm, at_cutoff = members(backend, R, staying), norm[staying], at_cutoff[staying]

        # A norm just under 1 may be 1 with a rounding error, and then bounds nothing.
        state.bound = method._residual_bound(np.minimum(state.bound, np.where(norm < 0.9, norm, 1)))
        state.gain = state.gain * method._gain
        state.t_cutoff = _advance(method, state.t_cutoff)
        done = state.bound <= eps
        # Mirroring a triangle drops the residual's skew part, which then grows with the gain.
        # The general steps at the end remove it, provided that its square is negligible.
        drift = state.gain * state.top**2 * eps
        halve = bool(((drift > 0) & (drift < math.sqrt(eps)) & ~done).all())
        X = method._step(Algebra(backend, Sum.of(A), halve), Sum.of(X), Sum.of(R)).matrix
        del R
        run.products += method.products_per_step - 1
        run.log_step(norm.max())

        converged[state.index[done]] = True
        ready[state.index[at_cutoff & ~done]] = True
        retire(done | at_cutoff)
    retire(np.ones(len(state.index), bool))
    assert result is not None
    return result, converged, ready


def _is_finished_plateau(
    backend: Products,
    A: Stack,
    X: Stack,
    state: _State,
    norm: PerMember,
    unsettled: PerMember,
    run: Run,
) -> PerMember:
    """Which members have inverted all that lies above the cutoff, though ``AX`` is not ``I``.

    `unsettled` is ``Σ t(1 − t)``. It is small in a gap of the spectrum too, so a probe decides.
    """
    t_missed = state.gain * state.missed**2
    still_growing = (t_missed > 0) & (t_missed < _PLATEAU)
    flat: PerMember = (norm > 0.5) & (abs(unsettled) < _PLATEAU) & ~still_growing
    if flat.any():
        passes = math.ceil(math.log(np.finfo(A.dtype).eps) / math.log(_PLATEAU))
        threshold = missed_threshold(run.rtol, A.dtype) * state.top[flat]
        missed = largest_missed(
            backend, members(backend, A, flat), members(backend, X, flat), threshold, passes
        )
        state.missed[flat] = missed
        flat[flat] = missed <= threshold
    return flat


def _advance(method: Method, t: PerMember | np.float64) -> PerMember:
    """One step's effect on ``t``, also where ``1 − t`` would round to 1."""
    return np.where(t < 1e-8, -np.expm1(-method._gain * t), 1 - method.residual_map(1 - t))


@lru_cache(maxsize=32)
def _one_step_from_half(method: Method) -> float:
    low, high = 0.25 / method._gain, 0.5
    for _ in range(40):
        middle = math.sqrt(low) * math.sqrt(high)
        low, high = (middle, high) if _advance(method, np.float64(middle)) < 0.5 else (low, middle)
    return low


def _steps_needed(method: Method, growth: float, dtype: FloatDType) -> int:
    """Steps to grow by this factor and then to converge, with a few to spare."""
    steps, r = math.ceil(math.log(growth) / math.log(method._gain)) + 3, 0.9
    if method.order == 1:
        return steps + math.ceil(-2 * math.log(np.finfo(dtype).eps) / method._linear_rate)
    while abs(r) > np.finfo(dtype).eps:
        steps, r = steps + 1, method.residual_map(r)
    return steps
