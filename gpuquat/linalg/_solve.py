"""Square linear systems and inverses."""

from collections.abc import Callable
from functools import partial
from typing import Any, Literal, cast, overload

import numpy as np

from .._backend import Backend, PerMember, Stack, on_operand_device
from .._backend.complex_form import lapack_solve
from .._core.array import QArray, wrap
from .._core.result import ConvergenceError, Info
from .._core.stacks import as_stack, every, members, with_members
from ._factor.householder import QR
from ._factor.lu import LU
from ._factor.triangular import Triangle
from ._operands import SINGULAR, locate, matrix_operand
from ._pinv.check import spectral_norm
from ._pinv.entry import pinv
from ._scaling import ORDERS, Scaling, require_finite
from ._small import all_at_once, one_system
from ._system import Solution, linear_system, with_probes

_BACKWARD_EPS = 16  # the residual that a stable solver leaves, relative to ‖A‖·‖x‖


def singular_error(where: str, method: str, best: QArray | None = None) -> ConvergenceError:
    message = f"{where} is singular to working precision; use lstsq or pinv"
    return ConvergenceError(message, best, Info(method=method, converged=False))


def is_unstable(backend: Backend, size: PerMember, X: Stack, residual: Stack) -> PerMember:
    """Which members have a column whose residual is more than rounding. `size` is ``‖A‖_F``."""
    left, length = (
        backend.to_host(backend.euclidean_norm(s, (0, 2)))[0, :, 0] for s in (residual, X)
    )
    allowed = _BACKWARD_EPS * np.finfo(X.dtype).eps * size[:, None] * length
    return np.atleast_1d(~((left <= allowed) & (allowed < np.inf)).all(axis=1))


def is_singular(backend: Backend, A: Stack, size: PerMember, probed: Stack) -> PerMember:
    """From the solutions for the probes."""
    reach = SINGULAR[A.dtype] * backend.norms(probed)
    singular: PerMember = ~(reach * size < 1)
    return ~(reach * spectral_norm(backend, A) < 1) if singular.any() else singular


def _solve_scaled(backend: Backend, A: Stack, B: Stack) -> Solution:
    """A singular member gets the rank −1."""
    n, columns = B.shape[2:]
    rhs, size = with_probes(backend, B), backend.norms(A)
    if backend.prefers_lapack(
        "solve",
        rhs.shape[1:],
        A.dtype,
        lambda: LU.of(backend, A, fast=True).solve(rhs),
        lambda: lapack_solve(backend, A, rhs),
    ):
        routes, solver = (
            ["lapack"],
            cast(Callable[[Stack], Stack], partial(lapack_solve, backend, A)),
        )
    else:
        routes, solver = ["lu"], LU.of(backend, A, fast=True).solve
    X = solver(rhs)
    residual = backend.minus_product(rhs, A, X)
    unstable = is_unstable(backend, size, X, residual)
    if unstable.any() and routes == ["lu"]:  # the factors are at hand, so refining is cheap
        X += solver(residual)
        unstable = is_unstable(backend, size, X, backend.minus_product(rhs, A, X))
    if unstable.any():
        routes = ["qr"] if every(unstable) else [*routes, "qr"]
        factors = QR(backend, members(backend, A, unstable))
        part = factors.coordinates(members(backend, rhs, unstable))
        Triangle(backend, factors.R, lower=False).solve_in_place(part)
        X = with_members(backend, X, unstable, part)
    singular = is_singular(backend, A, size, X[..., columns:])
    return Solution(X[..., :columns].copy(), np.where(singular, -1, n), routes)


def equilibrated(
    backend: Backend, A: Stack, attempt: Callable[[Scaling, PerMember], Solution]
) -> Solution:
    """Call ``attempt(scaling, chosen)`` with each scaling, on the members that seem singular."""
    X, rank, routes = None, np.full(A.shape[1], -1), []
    for order in ORDERS:
        pending = rank < A.shape[2]
        scaling = Scaling(backend, members(backend, A, pending), order)
        with np.errstate(all="ignore"):  # a failed attempt overflows, and the checks catch that
            part = attempt(scaling, pending)
        X, rank[pending] = with_members(backend, X, pending, part.X), part.rank
        routes += part.routes
        if scaling.is_uniform or every(rank == A.shape[2]):
            break
    assert X is not None
    return Solution(require_finite(backend, X) if every(rank == A.shape[2]) else X, rank, routes)


def _solve_stacks(backend: Backend, A: Stack, B: Stack) -> Solution:
    if not A.size:
        return Solution(B.copy(), np.zeros(A.shape[1], int), ["lu"])
    # One singular member makes the call fail, so the others need not be solved.
    if (verdict := backend.whole("singular", A)) and (verdict[1] == 0).any():
        return Solution(B, np.where(verdict[1] == 0, -1, A.shape[2]), ["lu"])

    def attempt(scaling: Scaling, chosen: PerMember) -> Solution:
        sides, own = scaling.sides(members(backend, B, chosen))
        found = _solve_scaled(backend, scaling.matrix, sides)
        return found._replace(X=scaling.solution(found.X, own))

    return equilibrated(backend, A, attempt)


@overload
def solve(A: Any, B: Any, *, return_info: Literal[False] = ...) -> QArray: ...
@overload
def solve(A: Any, B: Any, *, return_info: Literal[True]) -> tuple[QArray, Info]: ...
@on_operand_device
def solve(A: Any, B: Any, *, return_info: bool = False) -> QArray | tuple[QArray, Info]:
    """Solve ``A @ X = B`` for a square `A` and a vector or matrix `B`.

    The rows and columns of `A`, and the columns of `B`, may each have a scale of their own. Every
    column's residual is checked. Where pivot growth spoils LU, QR takes over.

    Raises
    ------
    ConvergenceError
        If `A` is singular to working precision: with its rows and columns brought to one scale,
        its condition number is above about ``1/(16·eps)``.

    Examples
    --------
    >>> A, x = gq.random.normal((4, 4), rng=0), gq.random.normal(4, rng=1)
    >>> gq.allclose(gq.linalg.solve(A, A @ x), x)
    True
    """
    if not return_info and (small := one_system(A, B)) is not None:
        return small
    system = linear_system(A, B, square=True)
    found = system.solve("solve", "lu", 0.0, partial(_solve_stacks, system.backend))
    if np.count_nonzero(singular := found.rank < 0):
        raise singular_error(locate(system.batch_shape, singular), found.routes[-1])
    result = system.result(found.X)
    return (result, system.info(found)) if return_info else result


@on_operand_device
def inv(A: Any) -> QArray:
    """The inverse of a square matrix, by the verified routes of `pinv`.

    Raises
    ------
    ConvergenceError
        If `A` is singular to working precision: with its rows and columns brought to one scale,
        its condition number is above ``1/(16·eps)``.

    Examples
    --------
    >>> gq.linalg.inv([[[0, 2, 0, 0]]])
    QArray([[0-0.5i+0j+0k]])
    """
    array = matrix_operand(A, square=True)
    backend, cutoff = array._backend, SINGULAR[array.dtype]
    if small := all_at_once("pinv", array, cutoff):
        inverse: QArray = small[0]
        return inverse
    if not array.size:
        return array.copy()

    def attempt(scaling: Scaling, _: PerMember) -> Solution:
        X, info = pinv(wrap(scaling.matrix, backend), rtol=cutoff, return_info=True)
        unscaled = scaling.solution(X.components, -scaling.rows.swapaxes(1, 2))
        return Solution(unscaled, info.rank, [info.method])

    found = equilibrated(backend, as_stack(backend, array.components, array.shape[:-2]), attempt)
    singular = found.rank < array.shape[-1]
    result = wrap(found.X.reshape(4, *array.shape), backend)
    if singular.any():
        raise singular_error(locate(array.shape[:-2], singular), found.routes[-1], result)
    return result
