"""What a route or an iteration hands back to `pinv`."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from ..._backend import PerMember, Products, Stack
from ..._core.result import Callback
from ..._core.stacks import with_members


@dataclass
class Outcome:
    """A stack of candidate pseudoinverses with, on the host, each one's rank and verdict."""

    candidates: Stack | None  # None until a route has given one
    rank: PerMember
    trusted: PerMember

    @property
    def X(self) -> Stack:
        assert self.candidates is not None
        return self.candidates

    @staticmethod
    def pending(batch: int) -> "Outcome":
        return Outcome(None, np.zeros(batch, int), np.zeros(batch, bool))

    def fill(self, backend: Products, chosen: PerMember, part: "Outcome") -> None:
        """Take over the outcome of the chosen members."""
        if len(part.rank) == len(self.rank) and part.candidates is not None:
            self.candidates = part.candidates
            self.rank, self.trusted = part.rank.copy(), part.trusted.copy()
            return
        if part.candidates is not None:
            self.candidates = with_members(backend, self.candidates, chosen, part.X)
        self.rank[chosen], self.trusted[chosen] = part.rank, part.trusted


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

    def log_step(self, residual: float) -> None:
        self.history.append(float(residual))
        if self.callback is not None:
            self.callback(len(self.history), float(residual))

    @property
    def is_exhausted(self) -> bool:
        return self.max_iter is not None and len(self.history) >= self.max_iter
