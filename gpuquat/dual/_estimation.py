"""Poses from measured motions. The rotations come first, and the translations are then linear."""

import numpy as np
from numpy.typing import ArrayLike

from .. import rotation
from .._backend import HostArray
from .._core.batch import locate
from .._core.creation import zeros
from .._core.functions.constants import ones
from .._core.result import Callback, ConvergenceError, Info
from .._core.types import QArrayLike
from ..rotation._graph import read_graph
from ..rotation._rotations import canonical
from ..rotation._synchronize import orientations
from ..sparse import factorize, from_coo
from ._array import DualQArray, as_dual
from ._poses import from_pose, pure, to_matrix, to_pose


def _matrices(poses: DualQArray, name: str) -> tuple[HostArray, HostArray]:
    matrices = to_matrix(poses.to("cpu").astype(float))
    if not np.isfinite(matrices).all():
        raise ValueError(f"{name} contains NaN or infinity")
    return matrices[..., :3, :3], matrices[..., :3, 3:]


def hand_eye(A: QArrayLike, B: QArrayLike) -> DualQArray:
    """The pose `X` with ``A[k] * X ≈ X * B[k]``, by least squares on the CPU.

    Parameters
    ----------
    A, B : (..., K) DualQArray
        The same motions, as seen by two frames that are fixed to each other, such as a robot's hand
        and a camera. Their signs do not matter. From absolute poses, take the motions between all
        pairs: those between neighbours alone are small beside their noise.

    Raises
    ------
    ConvergenceError
        If the motions leave `X` open, as when all turn about one axis, to within their misfit.

    Examples
    --------
    >>> X = gq.dual.from_pose([1, 1, 0, 0], [1, 2, 3])
    >>> A = gq.dual.from_pose(gq.random.normal(3, rng=0), np.eye(3))
    >>> gq.dual.to_pose(gq.dual.hand_eye(A, X.conj() * A * X))[1].round(9)
    array([1., 2., 3.])
    """
    first, second = as_dual(A, "A"), as_dual(B, "B")
    if first.shape != second.shape or not first.ndim or first.shape[-1] < 2:
        raise ValueError(
            f"A and B must hold the same number of motions, at least two, not shapes {first.shape} "
            f"and {second.shape}"
        )
    (*batch, count), dtype = first.shape, np.result_type(first.dtype, second.dtype)
    (RA, tA), (RB, tB), unit = _matrices(first, "A"), _matrices(second, "B"), np.eye(3)
    # Matrices have no sign, and RA·R = R·RB is linear in the nine entries of R.
    system = np.einsum("...ik,jl->...ijkl", RA, unit) - np.einsum("ik,...lj->...ijkl", unit, RB)
    _, sizes, vectors = np.linalg.svd(system.reshape(*batch, 9 * count, 9), full_matrices=False)
    # The last value is the misfit. From few motions, it may be small by luck.
    noise = sizes[..., -1] * (2 + 40 / count**2) + 1e3 * np.finfo(dtype).eps * count**0.5
    if (is_open := sizes[..., -2] <= noise).any():
        raise ConvergenceError(
            f"the motions {locate(tuple(batch), is_open)} do not determine X: they must turn about "
            "two different axes, by clearly more than they disagree with B",
            None,
            Info(method="hand_eye", converged=False),
        )
    U, _, Vh = np.linalg.svd(vectors[..., -1, :].reshape(*batch, 3, 3))
    R = U @ Vh * np.linalg.det(U @ Vh)[..., None, None]
    moved = (R[..., None, :, :] @ tB - tA).reshape(*batch, 3 * count, 1)
    t = np.linalg.pinv((RA - unit).reshape(*batch, 3 * count, 3)) @ moved
    return from_pose(canonical(rotation.from_matrix(R)), t[..., 0]).astype(dtype).to(first.device)


def synchronize(
    edges: ArrayLike,
    relative: QArrayLike,
    weights: ArrayLike | None = None,
    *,
    callback: Callback | None = None,
) -> DualQArray:
    """Poses with ``P[j] ≈ P[i] * relative[e]`` for ``(i, j) = edges[e]``, and ``P[0] = 1``.

    The arguments, the errors and the orientations are those of `gpuquat.rotation.synchronize`. The
    positions then fit the edges by least squares. A full optimizer would also let the translations
    correct the orientations, so this is a start for one, and not its equal.

    Examples
    --------
    >>> steps = gq.dual.from_pose([1, 0, 0, 0], [[1, 0, 0], [1, 0, 0], [2.3, 0, 0]])
    >>> gq.dual.to_pose(gq.dual.synchronize([(0, 1), (1, 2), (0, 2)], steps))[1][:, 0].round(9)
    array([0. , 1.1, 2.2])
    """
    given = as_dual(relative, "relative")
    graph = read_graph(edges, weights, given.shape)
    q, count = orientations(graph, given.primal, callback), len(graph.used)
    if not np.isfinite(moves := to_pose(given.to("cpu")[graph.used].astype(float))[1]).all():
        raise ValueError("relative contains NaN or infinity; give those edges the weight 0")
    steps, places = pure(rotation.rotate(q[graph.starts], moves)), zeros(graph.size)
    ends = np.append(graph.starts, graph.ends), np.tile(np.arange(count), 2)
    gather = from_coo(np.append(-graph.weights, graph.weights), ends, (graph.size, count))[1:]
    factors = factorize(graph.laplacian(ones(count))[1:, 1:])
    for _ in range(2):  # the second pass wins back what the normal equations lose on a long chain
        places[1:] += factors.solve(gather @ (steps - (places[graph.ends] - places[graph.starts])))
    return from_pose(q, places.imag).astype(given.dtype).to(given.device)
