"""What the solvers of square systems do before and after their cycles."""

import numpy as np

from .._core.array import QArray
from .._core.checks import check_choice, check_integer
from .._core.operands import matched
from .._core.result import Info
from .._core.scaling import refuse_underflow
from .._core.types import QArrayLike
from .._core.warning import warn
from ..sparse import SparseQMatrix
from ._conjugate import ConjugateGradients
from ._cycles import Cycles
from ._monitor import Monitor, Stopped
from ._operators import (
    Counted,
    OperatorLike,
    as_operator,
    flattened,
    initial_guess,
    right_hand_side,
)
from ._units import MARGIN, balanced_residual, row_norms
from ._vectors import length

BASIS_BYTES = 512 * 2**20
_HEADROOM = 24  # binary orders of magnitude below the largest float, so that no norm overflows
_LONGEST_CYCLE = 3000  # the small problem then takes about as much memory as the basis may
_ROUGH = 0.01  # A preconditioner may be this far from linear, as an inner iteration is.


def solve_square(
    A: OperatorLike,
    B: QArrayLike,
    M: OperatorLike | None,
    x0: QArrayLike | None,
    monitor: Monitor,
    relative_to: str,
    restart: int | None = None,
    side: str = "right",
    columnwise: bool = False,
) -> tuple[QArray, Info]:
    check_choice(side, "side", ("right", "left"))
    check_choice(relative_to, "relative_to", ("start", "B"))
    if restart is not None:
        check_integer(restart, "restart", 1)
    given = right_hand_side(A, B)
    operator = as_operator(A, "A", given.shape if given.ndim > 2 else given.shape[:1])
    rhs, shape = flattened(given, "B", operator)
    matrix, preconditioner = Counted(operator, "A", rhs), None
    if M is not None:
        space = shape[: len(shape) + 1 - rhs.ndim]
        preconditioner = Counted(as_operator(M, "M", space), "M", rhs)
    start = initial_guess(x0, shape, rhs)
    rhs, start = matched(rhs.astype(matrix.dtype), start.reshape(rhs.shape))

    maxima = rhs._backend.member_max_abs(rhs.components.reshape(4, 1, 1, rhs.size))
    refuse_underflow(rhs._backend, rhs.components, maxima, "B")
    is_huge = maxima[0] > np.finfo(rhs.dtype).max / 2**_HEADROOM
    factor = 2.0**-_HEADROOM if is_huge else 1.0
    monitor.present = lambda X: (X / factor).reshape(shape)
    # The coefficients of conjugate gradients are real in any case.
    is_real_linear = monitor.method != "cg" and (
        matrix.is_real_linear(rhs)
        or bool(preconditioner and preconditioner.is_real_linear(rhs, _ROUGH))
    )
    affordable = max(5, min(_LONGEST_CYCLE, BASIS_BYTES // max(1, rhs.components.nbytes)))
    systems = max(1, rhs.shape[1]) if columnwise and rhs.ndim == 2 else 1
    unknowns = rhs.size // systems * (4 if is_real_linear else 1)
    monitor.set_default_limit(10 * unknowns)
    cycles = (ConjugateGradients if monitor.method == "cg" else Cycles)(
        matrix,
        rhs * factor,
        systems,
        left=preconditioner if side == "left" else None,
        right=preconditioner if side == "right" else None,
        minimise=monitor.method != "fom",
        atol=monitor.atol * factor / systems**0.5,
        restart=min(restart or affordable, unknowns),
        monitor=monitor,
        improves_start=relative_to == "start",
        is_real_linear=is_real_linear,
    )
    try:
        with np.errstate(all="ignore"):  # a breakdown divides by zero; the residual test catches it
            X, problem = cycles.run(start * factor)
            result = monitor.present(X)
    except Stopped as stop:
        return stop.X, monitor.info(False, matrix, preconditioner)
    if not (problem or factor == 1 or X._backend.xp.isfinite(result.components).all()):
        problem = f"has a solution that overflows {X.dtype}; rescale B"
    info = monitor.finish(problem, result, matrix, preconditioner)
    if matrix.explicit is not None and rhs.size and not is_huge:
        _warn_of_small_rows(matrix.explicit, rhs, X, monitor)
    return result, info


def _warn_of_small_rows(A: QArray | SparseQMatrix, B: QArray, X: QArray, monitor: Monitor) -> None:
    if monitor.atol > monitor.rtol * length(B):
        return
    with np.errstate(all="ignore"):
        R, rows = B - A @ X, row_norms(A.__matmul__, X)
    reached = max(monitor.rtol, length(R) / (length(B) or 1))
    if (balanced := balanced_residual(R, B, rows)) > MARGIN * reached:
        warn(
            f"{monitor.method} reached rtol={monitor.rtol:g} only in the large rows of A; with all "
            f"rows on one scale, the residual is {balanced:.1g}. Scale them alike, or lower rtol",
            RuntimeWarning,
        )
