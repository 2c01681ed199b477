"""What the routes and iterations of `pinv` share."""

from collections import Counter
from dataclasses import dataclass, field

from ..._backend import PerMember, Result, Stack, Status
from ..._core.result import Callback


@dataclass
class Run:
    """The settings of one call of `pinv`, and the log of its work."""

    rtol: float
    max_iter: int | None = None
    callback: Callback | None = None
    products: int = 0
    cheaper: Counter[str] = field(default_factory=Counter)  # those of them in a lower precision
    history: list[float] = field(default_factory=list)
    routes: list[str] = field(default_factory=list)
    warm_start: bool = False
    lacks_gap: bool = False  # a route has found many singular values close to the cutoff

    def log_step(self, residual: float) -> None:
        self.history.append(float(residual))
        if self.callback is not None:
            self.callback(len(self.history), float(residual))

    @property
    def is_exhausted(self) -> bool:
        return self.max_iter is not None and len(self.history) >= self.max_iter


def candidate(X: Stack, rank: PerMember, is_verified: PerMember) -> Result:
    return Result([X], Status.INACCURATE.unless(is_verified), rank)
