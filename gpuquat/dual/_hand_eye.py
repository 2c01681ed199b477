"""The fixed pose between two moving frames. Its rotation comes first, and the rest is linear."""

from typing import Literal, NamedTuple, overload

import numpy as np

from .. import rotation
from .._backend import HostArray
from .._core.batch import locate
from .._core.result import ConvergenceError, Info
from .._core.types import QArrayLike
from .._core.warning import warn
from ..rotation import _outliers as outliers
from ..rotation._rotations import canonical
from ._array import DualQArray
from ._poses import as_pose, from_pose, to_matrix


def _matrices(poses: DualQArray, name: str) -> tuple[HostArray, HostArray]:
    matrices = to_matrix(poses.to("cpu").astype(float))
    if not np.isfinite(matrices).all():
        raise ValueError(f"{name} contains NaN or infinity")
    return matrices[..., :3, :3], matrices[..., :3, 3]


class _Motions(NamedTuple):
    """K pairs of them, as matrices and vectors, with any batch axes in front."""

    RA: HostArray
    tA: HostArray
    RB: HostArray
    tB: HostArray

    def turn(self, weights: HostArray) -> tuple[HostArray, HostArray]:
        """X's rotation, and the singular values of its equations."""
        batch, unit = weights.shape[:-1], np.eye(3)
        # Matrices have no sign, and RA·R = R·RB is linear in the nine entries of R.
        system = np.einsum("...ik,jl->...ijkl", self.RA, unit)
        system = system - np.einsum("ik,...lj->...ijkl", unit, self.RB)
        system *= np.sqrt(weights)[..., None, None, None, None]
        _, sizes, vectors = np.linalg.svd(
            system.reshape(*batch, 9 * weights.shape[-1], 9), full_matrices=False
        )
        U, _, Vh = np.linalg.svd(vectors[..., -1, :].reshape(*batch, 3, 3))
        return U @ Vh * np.linalg.det(U @ Vh)[..., None, None], sizes

    def solved(self, sides: HostArray, weights: HostArray) -> HostArray:
        """The t that brings each ``(RA − I)·t`` nearest to its side."""
        roots, (*batch, count) = np.sqrt(weights)[..., None], weights.shape
        system = ((self.RA - np.eye(3)) * roots[..., None]).reshape(*batch, 3 * count, 3)
        return np.asarray(np.linalg.pinv(system) @ (sides * roots).reshape(*batch, 3 * count, 1))[
            ..., 0
        ]

    def unexplained(self, sides: HostArray, t: HostArray) -> HostArray:
        return np.asarray(sides - np.einsum("...kij,...j->...ki", self.RA - np.eye(3), t))

    def seen_moves(self, R: HostArray) -> HostArray:
        """B's translations, in the frame of A."""
        return np.asarray(self.tB @ R.swapaxes(-1, -2))

    def angles(self, R: HostArray) -> HostArray:
        R = R[..., None, :, :]
        chords = np.linalg.norm(self.RA @ R - R @ self.RB, axis=(-2, -1))
        return np.asarray(2 * np.arcsin(np.minimum(chords / 8**0.5, 1)))

    def fit(self, weights: HostArray) -> tuple[HostArray, HostArray]:
        R = self.turn(weights)[0]
        return R, self.solved(self.seen_moves(R) - self.tA, weights)

    def misfits(self, R: HostArray, t: HostArray) -> HostArray:
        """For each motion, an angle and a distance."""
        distances = np.linalg.norm(self.unexplained(self.seen_moves(R) - self.tA, t), axis=-1)
        return np.stack([self.angles(R), distances], axis=-1)


def _robust_ratios(motions: _Motions, eps: float) -> HostArray:
    """Of one calibration: ``(K, 2)`` misfits of a robust fit, in units of the typical ones."""
    every, spare = np.ones(len(motions.RA)), len(motions.RA) - 2
    R, turns = outliers.robust_fit(
        motions.turn(every)[0], motions.angles, lambda _, w: motions.turn(w)[0], spare, 1e3 * eps
    )
    sides = motions.seen_moves(R) - motions.tA
    kept = np.where(turns > outliers.FALSE, outliers.FAINT, 1)
    _, moves = outliers.robust_fit(
        motions.solved(sides, kept),
        lambda t: np.linalg.norm(motions.unexplained(sides, t), axis=1),
        lambda _, w: motions.solved(sides, w * kept),
        spare,
        1e3 * eps * (float(abs(sides).max()) or 1),
    )
    return np.column_stack([turns, moves])


def _false_motions(motions: _Motions, eps: float, *, robust: bool) -> HostArray:
    """Those to leave out; or without `robust`, those that are plainly false and do harm."""
    shape = motions.tA.shape[:-1]
    is_false = np.zeros(shape, bool)
    if shape[-1] < 3:
        return is_false
    plain = motions.misfits(*motions.fit(np.ones(shape)))
    lengths = np.median(np.linalg.norm([motions.tA, motions.tB], axis=-1), axis=(0, -1))
    large = np.stack([np.full_like(lengths, outliers.LARGE_ANGLE), lengths / 4], axis=-1)[
        ..., None, :
    ]
    limits = np.maximum(large / 2, 2 * np.median(plain, axis=-2, keepdims=True))
    for member in map(tuple, np.argwhere(robust | (plain > limits).any(axis=(-2, -1)))):
        own = _Motions(*(part[member] for part in motions))
        ratios = _robust_ratios(own, eps)
        is_left_out = (ratios > outliers.FALSE).any(axis=1)
        misfits = own.misfits(*own.fit(np.where(is_left_out, 0.0, 1.0)))
        do_harm = (np.median(plain[member], axis=0) > 1.5 * np.median(misfits, axis=0)).any()
        are_plain = outliers.are_plainly_false(ratios, misfits > large[member]).any(axis=1)
        is_false[member] = is_left_out if robust else are_plain & do_harm
    return is_false


def _check_translations(motions: _Motions, R: HostArray, weights: HostArray, eps: float) -> None:
    """What X's translation cannot explain of A's translations must equal the same of B's."""
    given = np.array([motions.tA, motions.seen_moves(R)])
    a, b = (motions.unexplained(part, motions.solved(part, weights)) for part in given)
    size_a, size_b, misfit, whole_a, whole_b = (
        np.linalg.norm(part * np.sqrt(weights)[..., None], axis=(-2, -1))
        for part in (a, b, a - b, *given)
    )
    whole, batch = np.maximum(whole_a, whole_b), weights.shape[:-1]
    are_parallel = np.einsum("...k,...ki,...ki", weights, a, b) > 0.9 * size_a * size_b
    are_unequal = (
        abs(size_a - size_b) > 0.2 * np.maximum(size_a, size_b) + (eps**0.5 + 0.02) * whole
    )
    if (is_suspect := are_parallel & are_unequal).any():
        ratio = float((size_b[is_suspect] / size_a[is_suspect])[0])
        problem = f"are {ratio:.3g} times as long in B as in A; are they in the same unit?"
    elif (is_suspect := misfit > whole / 2).any():
        problem = "in A and B contradict each other; is one of the two the inverse motion?"
    else:
        return
    warn(
        f"X cannot be trusted: the translations {locate(batch, is_suspect)} {problem}",
        RuntimeWarning,
    )


@overload
def hand_eye(
    A: QArrayLike, B: QArrayLike, *, robust: bool = ..., return_info: Literal[False] = ...
) -> DualQArray: ...
@overload
def hand_eye(
    A: QArrayLike, B: QArrayLike, *, robust: bool = ..., return_info: Literal[True]
) -> tuple[DualQArray, Info]: ...
def hand_eye(
    A: QArrayLike, B: QArrayLike, *, robust: bool = False, return_info: bool = False
) -> DualQArray | tuple[DualQArray, Info]:
    """The pose `X` with ``A[k] * X ≈ X * B[k]``, by least squares on the CPU.

    Parameters
    ----------
    A, B : (..., K) DualQArray, or SciPy's RigidTransform
        The same motions, as seen by two frames that are fixed to each other, such as a robot's hand
        and a camera. Their signs do not matter. From absolute poses, take the motions between all
        pairs: those between neighbours alone are small beside their noise.
    robust : bool
        Leave out the motions whose misfit is many times the typical one. Without it, those that
        are plainly false and distort `X` give a warning.
    return_info : bool
        Also return an `Info`. Its `misfits` are ``(..., K, 2)``: for each motion, an angle in
        radians and a distance. Its `outliers` marks the false motions.

    Raises
    ------
    ConvergenceError
        If the motions leave `X` open, as when all turn about one axis, to within their misfit.

    Warns
    -----
    RuntimeWarning
        If the translations of `A` and `B` contradict each other, as when their units differ.

    Examples
    --------
    >>> X = gq.dual.from_pose([1, 1, 0, 0], [1, 2, 3])
    >>> A = gq.dual.from_pose(gq.random.normal(3, rng=0), np.eye(3))
    >>> gq.dual.to_pose(gq.dual.hand_eye(A, X.conj() * A * X))[1].round(9)
    array([1., 2., 3.])
    """
    first, second = as_pose(A, "A"), as_pose(B, "B")
    if first.shape != second.shape or not first.ndim or first.shape[-1] < 2:
        raise ValueError(
            f"A and B must hold the same number of motions, at least two, not shapes {first.shape} "
            f"and {second.shape}"
        )
    (*batch, count), dtype = first.shape, np.result_type(first.dtype, second.dtype)
    motions, eps = (
        _Motions(*_matrices(first, "A"), *_matrices(second, "B")),
        float(np.finfo(dtype).eps),
    )
    is_false = _false_motions(motions, eps, robust=robust)
    weights = np.where(is_false, 0.0, 1.0) if robust else np.ones(first.shape)
    if not robust:
        outliers.warn_of_outliers(np.nonzero(is_false)[-1], "motions")
    R, sizes = motions.turn(weights)
    # The last value is the misfit. From few motions, it may be small by luck.
    noise = sizes[..., -1] * (2 + 40 / count**2) + 1e3 * eps * count**0.5
    if (is_open := sizes[..., -2] <= noise).any():
        raise ConvergenceError(
            f"the motions {locate(tuple(batch), is_open)} do not determine X: they must turn about "
            "two different axes, by clearly more than they disagree with B",
            None,
            Info(method="hand_eye", converged=False),
        )
    _check_translations(motions, R, weights * ~is_false, eps)
    t = motions.solved(motions.seen_moves(R) - motions.tA, weights)
    X = from_pose(canonical(rotation.from_matrix(R)), t).astype(dtype).to(first.device)
    if not return_info:
        return X
    return X, Info(
        method="hand_eye", converged=True, misfits=motions.misfits(R, t), outliers=is_false
    )
