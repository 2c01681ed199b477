"""The record that every solver gives, and the error that carries it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

Callback: TypeAlias = Callable[[int, float], object]


@dataclass(frozen=True, kw_only=True)
class Info:
    """How a solver reached its result.

    Attributes
    ----------
    method : str
        The route that ran. If the members of a batch took different routes, they are joined by "+".
    converged : bool
        Whether the result passed the solver's check. Only a `ConvergenceError` carries False, and
        a Krylov solver that its callback has stopped.
    iterations : int
        Steps taken; for a batch, by the member that needed most.
    products : int
        Matrix products in those steps and in finishing, or, for a Krylov solver, applications of
        ``A`` and ``M``. Factorizations and the thin products of checks are not counted.
    precisions : dict
        For `pinv`, how many of those products were in ``"tf32"``, ``"float32"`` and ``"float64"``.
    history : list
        For `pinv`, ``‖I − AX‖_F`` on the smaller side, before each step; it levels off at the root
        of the rank deficiency. For a Krylov solver, the relative residual, starting at 1.
        For `image.complete` with a reference, ``(psnr, ssim)`` after each round.
    rank : int, ndarray or None
        The numerical rank; for a batch, an array of its shape.
    warm_start : bool
        Whether `pinv` could use the `x0` that it was given.
    misfits, outliers : ndarray or None
        For `synchronize` and `hand_eye`: how far the result is from each measurement, and which of
        those were found to be false.

    Examples
    --------
    >>> X, info = gq.pinv(gq.random.normal((5, 3), rng=0), method="qsai", return_info=True)
    >>> info.method, info.converged, info.rank
    ('qsai', True, 3)
    """

    method: str
    converged: bool
    iterations: int = 0
    products: int = 0
    history: list[Any] = field(default_factory=list, repr=False)
    rank: Any = None
    warm_start: bool = False
    precisions: dict[str, int] = field(default_factory=dict, repr=False)
    misfits: Any = field(default=None, repr=False)
    outliers: Any = field(default=None, repr=False)

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update({"precisions": {}} | state)  # Older pickles lack this field.


class ConvergenceError(np.linalg.LinAlgError):
    """There is no answer that can be trusted.

    Attributes
    ----------
    best : QArray or None
        The best iterate, if there is one. It does not meet the accuracy contract.
    info : Info
        The record of the run.

    Examples
    --------
    >>> try:
    ...     gq.pinv(gq.random.normal((9, 9), rng=0), method="qns", max_iter=2)
    ... except gq.ConvergenceError as error:
    ...     error.best.shape, error.info.iterations
    ((9, 9), 2)
    """

    def __init__(self, message: str, best: Any, info: Info) -> None:
        super().__init__(message)
        self.best = best
        self.info = info

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (str(self), self.best, self.info)


_RESCALING = "rescaling"


def out_of_range(message: str) -> ConvergenceError:
    """For a result that the dtype cannot hold. There is then no best iterate, and no history."""
    return ConvergenceError(message, None, Info(method=_RESCALING, converged=False))


def is_out_of_range(error: ConvergenceError) -> bool:
    return error.info.method == _RESCALING
