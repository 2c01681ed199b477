"""The error for each `Status` of a failed member."""

from .._backend import Status
from .._core.result import ConvergenceError, Info

_NO_FUNCTION = "{where} has no %s, or none that can be computed accurately"
_MESSAGES = {
    Status.SINGULAR: "{where} is singular to working precision; use lstsq or pinv",
    Status.INDEFINITE: "{where} is not positive definite; use eigh, or add a multiple of eye",
    Status.INDEFINITE_WEIGHT: "{where} is not positive definite; add a multiple of eye",
    Status.PIVOT_GROWTH: "the pivots of {where} grow too much; use solve",
    Status.FACTORS_UNDERFLOW: "the factors of {where} underflow; use solve",
    Status.INACCURATE: (
        "{method} cannot reach the promised accuracy on {where}, which is too ill-conditioned for "
        "it; raise rtol or use method='auto'"
    ),
    Status.MAX_ITER: (
        "{method} did not converge on {where} within max_iter={max_iter}; raise max_iter or use "
        "method='auto'"
    ),
    Status.NO_EXPONENTIAL: _NO_FUNCTION % "exponential",
    Status.NO_LOGARITHM: _NO_FUNCTION % "logarithm",
    Status.NO_SQUARE_ROOT: _NO_FUNCTION % "square root",
}


def error_for(
    status: Status, where: str, info: Info | str, best: object = None, max_iter: int | None = None
) -> ConvergenceError:
    """`where` names the member. A direct method may pass its name in place of an `Info`."""
    if isinstance(info, str):
        info = Info(method=info, converged=False)
    message = _MESSAGES[status].format(where=where, method=info.method, max_iter=max_iter)
    return ConvergenceError(message, best, info)
