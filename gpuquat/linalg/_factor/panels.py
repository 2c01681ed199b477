"""What the column-by-column kernels of LU and QR share.

A panel is a few columns in the layout ``(batch, column, component, row)``. There, multiplying
columns on the right by quaternions is one real matrix product.
"""

import numpy as np

from ..._backend import Backend, FloatDType, RealArray, Stack
from ..._backend.hamilton import TABLE


def to_panel(stack: Stack) -> RealArray:
    return stack.transpose(1, 3, 0, 2)


def from_panel(panel: RealArray) -> Stack:
    return panel.transpose(2, 0, 3, 1)


def right_table(backend: Backend, like: Stack) -> RealArray:
    """``(q @ table).reshape(4, 4)`` is the real matrix of ``p ↦ p·q``."""
    return backend.xp.asarray(TABLE.reshape(16, 4).T.astype(like.dtype, order="C"))


def negligible(dtype: FloatDType) -> float:
    """A squared modulus below this has underflowed; in a balanced matrix it counts as zero."""
    return float(np.finfo(dtype).tiny / np.finfo(dtype).eps)


def split(start: int, stop: int, unit: int) -> int:
    """A point near the middle that leaves whole leaves on its left."""
    return start + unit * max(1, round((stop - start) / (2 * unit)))
