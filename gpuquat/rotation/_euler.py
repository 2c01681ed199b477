"""Euler angles, with SciPy's conventions."""

import re
from functools import reduce
from operator import mul

import numpy as np
from numpy.typing import ArrayLike

from .._backend import RealArray, backend_of, on_operand_device
from .._core.array import QArray, wrap
from .._core.dtypes import real_array
from .._core.types import QArrayLike
from ._rotations import as_units

_LOCKED = 16  # in eps: the distance of the middle angle from where the outer axes coincide


def _axes(seq: str, fewest: int) -> tuple[list[int], bool]:
    """The components of the rotation axes, and whether the rotations are intrinsic."""
    is_valid = isinstance(seq, str) and re.fullmatch(r"(?!.*(.)\1)([xyz]+|[XYZ]+)", seq)
    if not (is_valid and fewest <= len(seq) <= 3):
        raise ValueError(
            f"seq must be {'up to ' if fewest < 3 else ''}three axes, "
            "no two neighbours alike, such as "
            f"'xyz' for fixed axes or 'ZYX' for axes that turn along; not {seq!r}"
        )
    return ["wxyz".index(letter) for letter in seq.lower()], seq.isupper()


@on_operand_device
def from_euler(seq: str, angles: ArrayLike, degrees: bool = False) -> QArray:
    """The unit quaternions of up to three turns, with `angles` of shape ``(..., len(seq))``.

    Small letters in `seq` are axes that stay fixed, and capitals are axes that turn along with
    the body. The angles, also a data frame's columns, are taken in the order of `seq`. For one
    axis, they need no last axis of length 1.

    Examples
    --------
    >>> q = gq.rotation.from_euler("ZYX", [90, 0, 0], degrees=True)  # yaw, pitch and roll
    >>> gq.rotation.rotate(q, [1, 0, 0]).round(12)
    array([0., 1., 0.])
    """
    (axes, turn_along), given = _axes(seq, 1), real_array(angles, "angles")
    given = given[..., None] if len(axes) == 1 and given.shape[-1:] != (1,) else given
    if given.shape[-1:] != (len(axes),):
        raise ValueError(f"angles must have shape (..., {len(axes)}), not {given.shape}")
    xp, halves = backend_of(given).xp, given * (np.pi / 360 if degrees else 0.5)
    turns = xp.zeros((len(axes), 4, *given.shape[:-1]), dtype=given.dtype)
    for n, axis in enumerate(axes):
        turns[n, 0], turns[n, axis] = xp.cos(halves[..., n]), xp.sin(halves[..., n])
    result: QArray = reduce(mul, map(wrap, turns if turn_along else turns[::-1]))
    return result


@on_operand_device
def to_euler(q: QArrayLike, seq: str, degrees: bool = False) -> RealArray:
    """The three angles that `from_euler` turns back into each rotation.

    The outer two lie in [−π, π]. The middle one lies in [0, π] if the outer axes are the same, and
    otherwise in [−π/2, π/2]. At either end of that range the outer turns are about one axis, and
    the third angle is then 0.

    Examples
    --------
    >>> gq.rotation.to_euler([1, 0, 0, 1], "ZYX", degrees=True).round(12)
    array([90.,  0.,  0.])
    """
    # The method of Bernardes and Viollet (PLoS ONE, 2022), which needs no matrix.
    axes, turn_along = _axes(seq, 3)
    units = as_units(q)
    xp, parts = units._backend.xp, units.components
    i, j, last = axes[::-1] if turn_along else axes
    k = 6 - i - j
    handedness = (i - j) * (j - k) * (k - i) // 2
    a, b, c, d = parts[0], parts[i], parts[j], parts[k] * handedness
    if last != i:
        a, b, c, d = a - c, b + d, c + a, d - b
    middle = 2 * xp.arctan2(xp.hypot(c, d), xp.hypot(a, b))
    half_sum, half_difference = xp.arctan2(b, a), xp.arctan2(d, c)
    near, free = _LOCKED * np.finfo(units.dtype).eps, 1 if turn_along else -1
    half_difference = xp.where(middle < near, free * half_sum, half_difference)
    half_sum = xp.where(middle > np.pi - near, free * half_difference, half_sum)
    first, third = half_sum - half_difference, half_sum + half_difference
    if last != i:
        middle, third = middle - np.pi / 2, third * handedness
    angles = xp.stack([third, middle, first] if turn_along else [first, middle, third], axis=-1)
    angles = xp.where(abs(angles) > np.pi, angles - xp.sign(angles) * (2 * np.pi), angles) + 0
    return angles * (180 / np.pi) if degrees else angles
