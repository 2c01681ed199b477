"""Square linear systems and inverses."""

from collections.abc import Callable
from functools import partial
from typing import Literal, overload

import numpy as np

from ..._backend import Backend, PerMember, Result, Stack, Status, Task
from ..._backend.complex_form import lapack_solve
from ..._core.array import QArray, wrap
from ..._core.batch import Batch
from ..._core.dispatch import OperatorBase
from ..._core.dtypes import is_sparse
from ..._core.equilibration.max_abs import Equilibration
from ..._core.hooks import Hook
from ..._core.operands import DenseOrSparse
from ..._core.rank import SINGULAR
from ..._core.refinement import refinement_steps
from ..._core.result import Info
from ..._core.scaling import require_finite
from ..._core.stacks import every, identity, members, with_members
from ..._core.types import QArrayLike
from .._driver import Driver
from .._factor.householder import QR
from .._factor.lu import LU
from .._factor.triangular import Triangle
from .._pinv.entry import pinv
from .mixed_precision import mixed_solve
from .stability import is_singular, is_unstable, with_probes
from .static_pivoting import (
    Matching,
    badly_scaled_among,
    is_componentwise_stable,
    member_on_host,
    static_pivoting_solve,
    store_member,
    trusted_condition,
    trusted_cutoff,
)


def _stable_solve(
    backend: Backend, A: Stack, rhs: Stack, size: PerMember
) -> tuple[Stack, list[str]]:
    """By LU, or by QR where that is unstable. Also names the routes. `size` is ``‖A‖_F``."""
    quick = backend.emulating_if_faster(A)  # for the factors, and never for a residual
    takes_lapack = quick.prefers(
        "solve",
        (*A.shape[1:3], *rhs.shape[2:]),
        A.dtype,
        lambda a, b: LU.of(quick, a, fast=True).solve(b),
        partial(lapack_solve, backend),
    )
    solver: Callable[[Stack], Stack]
    if takes_lapack:  # It keeps no factors, so refinement would cost a second solve.
        routes, solver, steps = ["lapack"], partial(lapack_solve, backend, A), 0
    else:
        routes, solver, steps = ["lu"], LU.of(quick, A, fast=True).solve, 1
    for X, residual in refinement_steps(solver, partial(backend.minus_product, rhs, A), rhs, steps):
        if not (unstable := is_unstable(backend, size, X, residual)).any():
            break
    if unstable.any():
        routes = ["qr"] if every(unstable) else [*routes, "qr"]
        factors = QR(backend, members(backend, A, unstable))
        part = factors.coordinates(members(backend, rhs, unstable))
        Triangle(backend, factors.R, lower=False).solve_in_place(part)
        X = with_members(backend, X, unstable, part)
    return X, routes


def _solve_scaled(backend: Backend, A: Stack, B: Stack) -> Result:
    (n, columns), size = B.shape[2:], backend.norms(A)
    X = mixed_solve(backend, A, B) if backend.prefers_float32_factors(A, B) else None
    routes = ["lu"]
    if X is None:
        X, routes = _stable_solve(backend, A, with_probes(backend, B), size)
    singular = is_singular(backend, A, size, X[..., columns:])
    condition = size * backend.norms(X[..., columns:])
    status, rank = Status.SINGULAR.unless(~singular), np.full(len(singular), n)
    return Result([X[..., :columns].copy()], status, rank, routes, condition)


def equilibrated(
    backend: Backend,
    A: Stack,
    attempt: Callable[[Equilibration], Result],
    fallback: Callable[[int, Matching], Stack | None],
    B: Stack | None = None,
) -> Result:
    """Call `attempt` on the equilibrated stack, and `fallback` on badly scaled members.

    The second call is skipped for a member whose result solves ``A·X = B`` entry by entry.
    """
    scaling = Equilibration(backend, A)
    with np.errstate(all="ignore"):  # a failed attempt overflows, and the checks catch that
        result = attempt(scaling)
        X, status = result.X, result.status
        is_ill = ~result.ok | ~(result.condition < trusted_condition(A))
        suspect = badly_scaled_among(backend, scaling.matrix, is_ill | (not scaling.is_uniform))
        if B is not None and (solved := suspect & result.ok).any():
            suspect[solved] = ~is_componentwise_stable(
                backend, *(members(backend, s, solved) for s in (A, X, B))
            )
        for member in suspect.nonzero()[0].tolist():
            matching = Matching.of(member_on_host(backend, A, member))
            if matching.confirms(scaling, member):
                continue
            if (solution := fallback(member, matching)) is not None:
                store_member(backend, X, member, solution)
                status[member], result.rank[member] = Status.OK, A.shape[2]
                result.routes = [*result.routes, "lu"]
            elif is_ill[member] and status[member] != Status.PIVOT_GROWTH:
                status[member] = Status.SINGULAR
                break  # one singular member makes the call fail
    if result.all_ok:
        require_finite(backend, X)
    return result


def _solver(backend: Backend, A: Stack, B: Stack) -> Callable[[int, Matching], Stack | None]:
    def solve_member(member: int, matching: Matching) -> Stack | None:
        operands = (
            member_on_host(backend, A, member),
            member_on_host(backend, B, member % B.shape[1]),
        )
        return static_pivoting_solve(*operands, matching, A.dtype)

    return solve_member


def _solve(given: Batch) -> Result:
    backend, A, B = given.backend, given.stack, given.rhs
    if not A.size:
        return given.result(B.copy(), routes=["lu"])
    # One singular member makes the call fail, so the others need not be solved.
    if (test := backend.small_matrix(Task.SINGULAR, A)) is not None:
        may_be_regular = ~test.ok | (test.rank > 0)
        if not may_be_regular.all():
            return given.result(B, status=Status.SINGULAR.unless(may_be_regular), routes=["lu"])

    def attempt(scaling: Equilibration) -> Result:
        rhs, exponents = scaling.scaled_rhs(B)
        result = _solve_scaled(backend, scaling.matrix, rhs)
        result.arrays = [scaling.solution(result.X, exponents)]
        return result

    return equilibrated(backend, A, attempt, _solver(backend, A, B), B)


_SOLVE = Driver(_solve, Task.SOLVE, scale=None, square=True, cutoff=trusted_cutoff)


@Hook
def solve_sparse(A: DenseOrSparse, B: QArrayLike) -> tuple[QArray, Info]:
    """`solve` for a sparse `A`."""
    raise NotImplementedError


@Hook
def solve_operator(A: OperatorBase, B: QArrayLike) -> tuple[QArray, Info]:
    """`solve` for a periodic convolution."""
    raise NotImplementedError


@overload
def solve(
    A: DenseOrSparse | OperatorBase, B: QArrayLike, *, return_info: Literal[False] = ...
) -> QArray: ...
@overload
def solve(
    A: DenseOrSparse | OperatorBase, B: QArrayLike, *, return_info: Literal[True]
) -> tuple[QArray, Info]: ...
def solve(
    A: DenseOrSparse | OperatorBase, B: QArrayLike, *, return_info: bool = False
) -> QArray | tuple[QArray, Info]:
    """Solve ``A @ X = B`` for a square `A` and a vector or matrix `B`.

    The rows and columns of `A`, and the columns of `B`, may each have a scale of their own. Every
    column's residual is checked. Where pivot growth spoils LU, QR takes over. A sparse `A` goes to
    `gpuquat.sparse.factorize`, and a circulant or periodic convolution is solved by FFT.

    Raises
    ------
    ConvergenceError
        If `A` is singular to working precision: with its rows and columns brought to one scale,
        an irreducible block has a condition number above about ``1/(16·eps)``, or rounding the
        entries would leave the result no digit.

    Examples
    --------
    >>> A, x = gq.random.normal((4, 4), rng=0), gq.random.normal(4, rng=1)
    >>> gq.allclose(gq.linalg.solve(A, A @ x), x)
    True
    """
    if type(A) is not QArray and (is_sparse(A) or isinstance(A, OperatorBase)):
        X, info = solve_operator(A, B) if isinstance(A, OperatorBase) else solve_sparse(A, B)
        return (X, info) if return_info else X
    output = _SOLVE(A, B)
    X = output.arrays[0]
    return (X, output.info("lu")) if return_info else X


def inv(A: QArrayLike) -> QArray:
    """The inverse of a square matrix, by the verified routes of `pinv`.

    Raises
    ------
    ConvergenceError
        If `A` is singular to working precision, as in `solve`.

    Examples
    --------
    >>> gq.linalg.inv([[[0, 2, 0, 0]]])
    QArray([[0-0.5i+0j+0k]])
    """
    X: QArray = _INV(A).arrays[0]
    return X


def _inverses(given: Batch) -> Result:
    backend, A = given.backend, given.stack
    if not A.size:
        return given.result(A.copy())

    def attempt(scaling: Equilibration) -> Result:
        X, info = pinv(wrap(scaling.matrix, backend), rtol=SINGULAR[A.dtype], return_info=True)
        condition = backend.norms(scaling.matrix) * backend.norms(X.components)
        unscaled = scaling.solution(X.components, -scaling.rows.swapaxes(1, 2))
        status = Status.SINGULAR.unless(info.rank == A.shape[2])
        return Result([unscaled], status, info.rank, [info.method], condition)

    ones = backend.xp.broadcast_to(identity(backend, 1, *A.shape[2:], A.dtype), A.shape)
    return equilibrated(backend, A, attempt, _solver(backend, A, ones), ones)


_INV = Driver(_inverses, Task.PINV, scale=None, square=True, cutoff=trusted_cutoff, has_best=True)
