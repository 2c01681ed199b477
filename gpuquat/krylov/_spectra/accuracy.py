"""Whether each value that was found is right by its own size.

A residual that is small beside ‖A‖ proves little: one huge entry makes every vector pass. So a
value must be accurate beside itself, or else beside the ordinary rows of the matrix, whose rounding
decides what can be told from zero.
"""

from typing import NamedTuple

import numpy as np

from ..._backend import HostArray, to_host
from ..._core.array import QArray
from ...linalg import norm


def column_norms(X: QArray) -> HostArray:
    return to_host(norm(X, axis=0)).astype(float)


class Scales(NamedTuple):
    norm: float  # at most ‖A‖
    rows: HostArray  # for each row, the norm that A would have if all rows were like it

    @classmethod
    def of(cls, size: float, image: QArray) -> "Scales":
        """From A times a few random columns of length 1."""
        rows = column_norms(image.T) / image.shape[1] ** 0.5
        nonzero = rows[rows > 0]
        ordinary = np.quantile(nonzero, 0.1) if len(nonzero) else 0.0
        with np.errstate(over="ignore"):
            rows = np.where(rows > 0, np.minimum(rows, ordinary), ordinary) * len(rows)
        return cls(size, np.minimum(rows, size))

    @property
    def ordinary(self) -> float:
        """The norm without the rows that stand out. Nine in ten may do so."""
        return float(self.rows.max(initial=0))

    def where(self, V: QArray) -> HostArray:
        """For each unit column, the same over the rows in which it lies."""
        scales: HostArray = self.rows @ to_host(abs(V)).astype(float) ** 2
        return scales


def value_errors(image: QArray, V: QArray, coupling: QArray, values: HostArray) -> HostArray:
    """Bounds, from ``image ≈ V * values`` and ``coupling = Vᴴ·image``.

    The part of a residual along another vector of `V` counts only by its square over their gap.
    """
    inside = to_host(abs(coupling)).astype(float)
    np.fill_diagonal(inside, 0)
    gaps = np.maximum(abs(values[:, None] - values), inside)
    shifts = inside * (inside / np.where(gaps > 0, gaps, 1))
    errors: HostArray = column_norms(image - V @ coupling) + shifts.sum(axis=0)
    return errors


def is_accurate(values: HostArray, errors: HostArray, floors: HostArray, rtol: float) -> HostArray:
    """For errors that are bounds. The true ones are about their squares over the values."""
    accurate: HostArray = errors <= np.maximum(rtol**0.4 * abs(values), floors)
    return accurate
