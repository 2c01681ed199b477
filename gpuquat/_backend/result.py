"""The result of a kernel or an algorithm on a stack, with a status for each member."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum, auto
from functools import lru_cache

import numpy as np

from .arrays import DeviceArray, PerMember, Stack

SMALL_MATRIX = "small-matrix kernel"  # as the name of a route
ONLY_SMALL_MATRIX = (SMALL_MATRIX,)


class Status(IntEnum):
    """`linalg/_failures.py` has the message for each failure."""

    OK = 0
    PENDING = auto()  # no route has solved it yet, or a small-matrix kernel has deferred it
    SINGULAR = auto()
    INDEFINITE = auto()
    INDEFINITE_WEIGHT = auto()
    PIVOT_GROWTH = auto()
    FACTORS_UNDERFLOW = auto()
    INACCURATE = auto()
    MAX_ITER = auto()
    NO_EXPONENTIAL = auto()
    NO_LOGARITHM = auto()
    NO_SQUARE_ROOT = auto()

    def unless(self, succeeded: PerMember) -> PerMember:
        """This status for each member that has not succeeded, and OK for the others."""
        return np.where(succeeded, Status.OK, self)


@lru_cache(maxsize=4)
def _all_ok(count: int) -> PerMember:
    """Read-only and shared, which saves small calls an allocation."""
    return np.broadcast_to(int(Status.OK), count)


@dataclass(slots=True)
class Result:
    """`arrays` holds stacks, and real arrays whose first axis is the batch.

    A member's arrays and rank can be trusted only if its status is OK.
    """

    arrays: list[DeviceArray]
    status: PerMember
    rank: PerMember
    routes: Sequence[str] = ()  # the names of the methods that were used, for `Info.method`
    condition: PerMember | float = 1.0  # in the Frobenius norm, where a route has estimated it
    exponents: PerMember | None = None  # the arrays belong to ``A·2^exponents``; None for zeros

    @staticmethod
    def pending(count: int) -> "Result":
        return Result([], np.full(count, Status.PENDING), np.zeros(count, int))

    @staticmethod
    def of_kernel(arrays: list[DeviceArray], rank: PerMember, defers_none: bool) -> "Result":
        """A small-matrix kernel has one integer for a member: its rank, or −1 to defer it."""
        if defers_none:
            return Result(arrays, _all_ok(len(rank)), rank, ONLY_SMALL_MATRIX)
        return Result(arrays, Status.PENDING.unless(rank >= 0), np.maximum(rank, 0))

    @property
    def X(self) -> Stack:
        """The first array, such as a solution."""
        return self.arrays[0]

    @property
    def ok(self) -> PerMember:
        ok: PerMember = self.status == Status.OK
        return ok

    @property
    def all_ok(self) -> bool:
        return self.routes is ONLY_SMALL_MATRIX or not np.count_nonzero(self.status)
