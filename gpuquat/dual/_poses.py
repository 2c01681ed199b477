"""Rigid motions."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import rotation
from .._backend import RealArray, move, on_operand_device
from .._core.array import QArray
from .._core.creation import from_components
from .._core.dtypes import is_array_like, is_scipys, real_like
from .._core.functions import entrywise
from .._core.functions.logic import where
from .._core.operands import is_plain_real
from .._core.types import QArrayLike
from .._core.warning import warn
from ..rotation._rotations import as_units, canonical, coordinates_like, real_operand
from ._array import DualQArray, as_dual


def pure(vectors: RealArray) -> QArray:
    return from_components(None, vectors[..., 0], vectors[..., 1], vectors[..., 2])


def as_pose(value: object, name: str) -> DualQArray:
    """As `as_dual`. A homogeneous matrix would pass for four quaternions, so it gives a warning."""
    given = as_dual(value, name)
    is_plain = is_array_like(value) and is_plain_real(value)
    if is_plain and given.shape[-1:] == (4,) and given.size:
        rows = given.primal.to_numpy()
        R = rows[..., :3, :3]
        if np.allclose(rows[..., 3, :], [0, 0, 0, 1]) and np.allclose(
            R @ R.mT, np.eye(3), atol=1e-3
        ):
            warn(
                f"{name} is read as four quaternions, but looks like a homogeneous matrix; pass "
                f"gpuquat.dual.from_matrix({name}) for that, or gpuquat.asarray({name}) for those"
            )
    return given


@on_operand_device
def from_pose(q: QArrayLike, t: ArrayLike) -> DualQArray:
    """The motions that turn by `q`, and then move by the vectors `t` ``(..., 3)``. They broadcast.

    Examples
    --------
    >>> gq.dual.from_pose([1, 0, 0, 0], [2, 4, 6]).dual
    QArray(0+1i+2j+3k)
    """
    units = as_units(q)
    return DualQArray(units, pure(coordinates_like(units, t, "t") / 2) * units)


@on_operand_device
def to_pose(d: QArrayLike) -> tuple[QArray, RealArray]:
    """The unit quaternions and the translations ``(..., 3)``.

    Examples
    --------
    >>> gq.dual.to_pose(3 * gq.dual.from_pose([0, 1, 0, 0], [2, 4, 6]))
    (QArray(0+1i+0j+0k), array([2., 4., 6.]))
    """
    given = as_pose(d, "d")
    units = as_units(given.primal, "the primal part of d")
    return units, (given.dual / given.primal).imag.copy() * 2


@on_operand_device
def from_matrix(matrix: ArrayLike) -> DualQArray:
    """The poses of homogeneous matrices ``(..., 4, 4)``, such as those of SciPy's `RigidTransform`.

    Their rotations are read as by `gpuquat.rotation.from_matrix`.

    Examples
    --------
    >>> gq.dual.from_matrix(np.eye(4) + 2 * np.eye(4, k=3)).dual
    QArray(0+1i+0j+0k)
    """
    if is_scipys(matrix, "RigidTransform"):
        return as_dual(matrix, "matrix")
    given = real_operand(matrix, "matrix", (4, 4))
    turns = rotation.from_matrix(given[..., :3, :3])
    if (abs(given[..., 3, :] - move(np.eye(4)[3], turns._backend)) > 1e-5).any():
        raise ValueError("the last row of matrix must be 0, 0, 0, 1; is it transposed?")
    return from_pose(turns, given[..., :3, 3])


@on_operand_device
def to_matrix(d: QArrayLike) -> RealArray:
    """The homogeneous matrices ``(..., 4, 4)``.

    Examples
    --------
    >>> gq.dual.to_matrix(gq.dual.from_pose([1, 0, 0, 0], [2, 4, 6]))[:, 3]
    array([2., 4., 6., 1.])
    """
    q, t = to_pose(d)
    matrix = q._backend.xp.zeros((*q.shape, 4, 4), dtype=q.dtype)
    matrix[..., :3, :3], matrix[..., :3, 3], matrix[..., 3, 3] = rotation.to_matrix(q), t, 1
    return matrix


@on_operand_device
def transform(d: QArrayLike, points: ArrayLike) -> Any:
    """Move points ``(..., 3)``, which broadcast against `d`. A QArray of them gives a QArray.

    Examples
    --------
    >>> gq.dual.transform(gq.dual.from_pose([1, 0, 0, 1], [0, 0, 5]), [1, 2, 3]).round(12)
    array([-2.,  1.,  8.])
    """
    q, t = to_pose(d)
    return rotation.rotate(q, points) + (pure(t) if isinstance(points, QArray) else t)


def _change(along: QArray, axes: QArray, slopes: QArray, ratios: RealArray) -> QArray:
    """The derivative of a function: its slope in the plane of 1 and the axis, else `ratios`."""
    in_plane = along.w - axes * (axes * along).w
    return along * ratios + (slopes - ratios) * in_plane


@on_operand_device
def exp(d: QArrayLike) -> DualQArray:
    """The exponential of each entry.

    That of ``(ω + ε·v)/2``, for pure `ω` and `v`, is the pose with these twist coordinates.

    Examples
    --------
    >>> gq.dual.exp(gq.dual.DualQArray(gq.zeros(()), gq.quaternion(0, 3))).dual
    QArray(0+3i+0j+0k)
    """
    given = as_dual(d, "d")
    xp, vectors, primal = given._backend.xp, pure(given.primal.imag), entrywise.exp(given.primal)
    angles = abs(vectors)
    ratios = xp.exp(given.primal.w) * xp.where(
        angles == 0, 1, xp.sin(angles) / (angles + (angles == 0))
    )
    return DualQArray(primal, _change(given.dual, entrywise.sign(vectors), primal, ratios))


@on_operand_device
def log(d: QArrayLike) -> DualQArray:
    """The logarithm of each entry, so that ``exp(log(d))`` is `d`, with its sign.

    For a pose that is half its twist. If ``d.primal.w`` is negative, the twist turns the long way
    round, and that of `-d` the short way.

    Examples
    --------
    >>> gq.dual.log(gq.dual.from_pose([1, 0, 0, 0], [6, 0, 0])).dual
    QArray(0+3i+0j+0k)
    """
    given = as_dual(d, "d")
    a, b, xp = given.primal, given.dual, given._backend.xp
    slopes, primal, vectors = a.inverse(), entrywise.log(a), pure(a.imag)
    lengths = abs(vectors)
    # Beside a full turn, the axis is rounding, and the exact logarithm would lose the translation.
    is_real = (lengths == 0) | (
        (lengths < -a.w * np.finfo(a.dtype).eps ** 0.5) & (pure(b.imag) != 0)
    )
    vectors = where(is_real, 0, vectors)
    ratios = xp.where(is_real, slopes.w, abs(pure(primal.imag)) / (lengths + is_real))
    dual = _change(b, entrywise.sign(vectors), slopes, ratios)
    if (
        is_full_turn := is_real & (a.w < 0)
    ).any():  # Its screw axis must lie along its translation.
        axes = entrywise.sign(pure(b.imag))
        primal = where(is_full_turn & (axes != 0), primal.w + np.pi * axes, primal)
    return DualQArray(primal, dual)


@on_operand_device
def sclerp(p: QArrayLike, q: QArrayLike, t: ArrayLike) -> DualQArray:
    """Move along a screw from `p` at ``t = 0`` to `q` at ``t = 1``, evenly and the short way.

    All three broadcast.

    Examples
    --------
    >>> start, end = gq.dual.from_pose([1, 0, 0, 0], [[0, 0, 0], [4, 0, 0]])
    >>> gq.dual.to_pose(gq.dual.sclerp(start, -end, 0.25))[1] + 0
    array([1., 0., 0.])
    """
    start = from_pose(*to_pose(as_pose(p, "p")))
    turn, shift = to_pose(start.conj() * as_pose(q, "q"))
    return start * exp(log(from_pose(canonical(turn), shift)) * real_like(turn.components, t, "t"))
