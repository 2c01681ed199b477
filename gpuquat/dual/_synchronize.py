"""Poses from a graph of measured motions: the rotations, then the translations, then both."""

from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple, TypedDict, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike

from .. import rotation
from .._backend import HostArray, to_host
from .._core.checks import check_callback
from .._core.creation import zeros
from .._core.dtypes import real_array
from .._core.functions.constants import ones
from .._core.result import Callback, Info
from .._core.types import QArrayLike
from .._core.warning import warn
from ..rotation import _outliers as outliers
from ..rotation._graph import Graph, read_edges, require_connected
from ..rotation._synchronize import checked_orientations, orientations
from ..sparse import factorize, from_coo
from ..sparse._building import indices_below
from ._array import DualQArray
from ._optimize import Edges, NormalEquations, Poses, optimum
from ._poses import as_pose, from_pose, pure, to_pose

_MOST_ROUNDS = 6
_TOLERANCE = 1e-6  # the share of the cost that a further step must promise to save
_LEFT_OUT = 1e-13  # the weight of a false edge in the cost
_FAINTEST = 1e-6  # the least weight in the first guess, of an edge that has little to say


def _on_host(poses: DualQArray, name: str, remedy: str = "") -> Poses:
    turns, places = to_pose(poses.to("cpu").astype(float))
    if not (np.isfinite(turns.components).all() and np.isfinite(places).all()):
        raise ValueError(f"{name} contains NaN or infinity{remedy}")
    return Poses(turns, np.asarray(places))


def _semidefinite(information: HostArray) -> tuple[HostArray, HostArray]:
    """Without their negative eigenvalues; and which had one that is more than rounding."""
    roots = np.sqrt(abs(information.diagonal(0, 1, 2)))
    roots[roots == 0] = 1
    scales = roots[:, :, None] * roots[:, None]
    unit = information / scales  # Metres and radians may differ by any factor.
    if (is_skew := abs(unit - unit.mT).max(axis=(1, 2)) > 1e-4).any():
        raise ValueError(f"information[{is_skew.argmax()}] is not symmetric")
    unit = (unit + unit.mT) / 2
    try:
        np.linalg.cholesky(unit + 1e-14 * np.eye(6))
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(unit)
        return (vectors * values.clip(0)[:, None]) @ vectors.mT * scales, values[:, 0] < -1e-5
    return unit * scales, np.zeros(len(unit), bool)


def _read_information(information: ArrayLike, count: int) -> HostArray:
    given = to_host(real_array(information, "information")).astype(float)
    if given.shape not in ((6, 6), (count, 6, 6)):
        raise ValueError(f"information must have shape {(count, 6, 6)}, not {given.shape}")
    if not np.isfinite(given).all():
        raise ValueError("information contains NaN or infinity")
    matrices, is_indefinite = _semidefinite(np.broadcast_to(given, (count, 6, 6)))
    if is_indefinite.any():
        warn(
            f"{is_indefinite.sum()} information matrices are not positive definite, first that of "
            f"edge {is_indefinite.argmax()}, counted from 0; negative eigenvalues are taken as 0",
            RuntimeWarning,
        )
    return matrices


def _positions(graph: Graph, steps: HostArray) -> HostArray:
    """By least squares, from the differences along the edges. The first is at the origin."""
    count, places = len(steps), zeros(graph.size)
    ends = np.append(graph.starts, graph.ends), np.tile(np.arange(count), 2)
    gather = from_coo(np.append(-graph.weights, graph.weights), ends, (graph.size, count))[1:]
    factors = factorize(graph.laplacian(ones(count))[1:, 1:])
    for _ in range(2):  # the second pass wins back what the normal equations lose on a long chain
        misfits = pure(steps) - (places[graph.ends] - places[graph.starts])
        places[1:] += factors.solve(gather @ misfits)
    return np.asarray(places.imag)


def _checked_positions(
    graph: Graph, steps: HostArray, eps: float, *, robust: bool
) -> tuple[HostArray, HostArray]:
    """As `checked_orientations`."""

    def distances(places: HostArray) -> HostArray:
        return np.asarray(np.linalg.norm(places[graph.ends] - places[graph.starts] - steps, axis=1))

    def misfits(places: HostArray) -> HostArray:
        return np.asarray(distances(places) * np.sqrt(graph.weights))

    def refit(_: HostArray, weights: HostArray) -> HostArray:
        return _positions(graph.reweighted(weights), steps)

    places, lengths = _positions(graph, steps), np.linalg.norm(steps, axis=1)
    large, floor = float(np.median(lengths)), 1e3 * eps * (float(abs(places).max()) or 1)
    is_large = distances(places) > large / 4
    if not (robust or outliers.are_suspect(misfits(places), is_large, graph.redundant, floor)):
        return places, np.zeros(len(steps), bool)
    fit, ratios = outliers.robust_fit(places, misfits, refit, graph.redundant, floor)
    if not robust:
        return places, outliers.are_plainly_false(ratios, distances(fit) > large)
    is_false = ratios > outliers.FALSE
    return _positions(graph.without(is_false), steps), is_false


class _Problem(NamedTuple):
    edges: Edges
    held: Poses  # for each pose that is not free, where it stays; the identity for the others
    is_free: HostArray

    def first_guess(
        self, eps: float, callback: Callback | None, *, robust: bool, is_start: bool
    ) -> tuple[Poses, HostArray]:
        """Also gives the edges that are false. All the poses that are held count as one."""
        i, j, measured, information = self.edges
        numbers = np.where(self.is_free, self.is_free.cumsum(), 0)
        used = np.flatnonzero(numbers[i] != numbers[j])
        first, last = self.held.at(i[used]), self.held.at(j[used])
        turns, moves = first.then(measured.at(used)).then(last.until(Poses(ones(()), np.zeros(3))))
        diagonals = information[used].diagonal(0, 1, 2)
        for_moves, for_turns = (
            Graph(
                int(numbers.max()) + 1,
                numbers[i[used]],
                numbers[j[used]],
                _shares(part, diagonals),
                used,
            )
            for part in (diagonals[:, :3], diagonals[:, 3:])
        )
        q, has_false_turn = checked_orientations(
            for_turns, turns, eps, callback, robust=robust, is_start=is_start
        )
        if robust:
            for_moves = for_moves.without(has_false_turn)
        steps = rotation.rotate(q[for_moves.starts], moves)
        places, has_false_move = _checked_positions(for_moves, steps, eps, robust=robust)
        if robust and (has_false_move & ~has_false_turn).any():
            kept = for_turns.without(has_false_turn | has_false_move)
            q = orientations(kept, turns, callback)
            steps = rotation.rotate(q[for_moves.starts], moves)
            places = _positions(for_moves.without(has_false_turn | has_false_move), steps)
        is_false = np.zeros(len(i), bool)
        is_false[used] = has_false_turn | has_false_move
        return Poses(q, places).at(numbers).then(self.held), is_false

    def best(
        self,
        guess: Poses,
        is_false: HostArray,
        start: Poses | None,
        record: Callable[[float], None],
        *,
        robust: bool,
    ) -> tuple[Poses, HostArray]:
        """The optimum. The full cost has the last word on which edges are false."""
        system, edges = NormalEquations(self.edges, self.is_free), self.edges
        redundant, tolerance = len(is_false) - int(self.is_free.sum()), _TOLERANCE
        for remaining in reversed(range(_MOST_ROUNDS)):
            if robust:
                weights = np.where(is_false, _LEFT_OUT, 1)[:, None, None]
                edges = edges._replace(information=self.edges.information * weights)
            else:
                # Where false edges pull at the poses, the steps crawl, and more digits are no use.
                tolerance = 1e-2 if is_false.any() else _TOLERANCE
            guess = optimum(system, edges, guess, tolerance, record)
            if not (remaining and (robust or is_false.any())):
                break
            misfits, floor = np.sqrt(self.edges.costs(guess)), 100 * edges.rounding(guess) ** 0.5
            earlier = is_false
            if robust:
                is_false = misfits > outliers.FALSE * outliers.typical(misfits, redundant, floor)
            elif not outliers.are_suspect(misfits, is_false, redundant, floor):
                is_false = np.zeros_like(is_false)
            if np.array_equal(is_false, earlier):
                break
        if start is not None and edges.costs(start).sum() < edges.costs(guess).sum():
            guess = optimum(system, edges, start, tolerance, record)
        return guess, is_false


def _shares(part: HostArray, whole: HostArray) -> HostArray:
    """One weight for each edge, from a part of the diagonal of its information."""
    weights = part.sum(axis=1) + _FAINTEST * (part.sum(axis=1) == 0) * whole.sum(axis=1)
    return np.asarray(weights / weights.max(initial=0))


def free_poses(names: Sequence[int], pairs: HostArray, fixed: ArrayLike | None) -> HostArray:
    """Those that have an edge and are not fixed. If none with an edge is fixed, the first is."""
    is_free = np.bincount(pairs[pairs[:, 0] != pairs[:, 1]].ravel(), None, len(names)) > 0
    named = indices_below([] if fixed is None else fixed, len(names), "fixed").ravel()
    anchors = named[is_free[named]] if is_free[named].any() else np.array([is_free.argmax()])
    is_free[anchors] = False
    require_connected(names, pairs, np.append(anchors, np.flatnonzero(~is_free)))
    return is_free


def edge_costs(
    pairs: HostArray, relative: DualQArray, information: HostArray, poses: DualQArray
) -> HostArray:
    matrices = _semidefinite(information)[0]
    edges = Edges(pairs[:, 0], pairs[:, 1], _on_host(relative, "relative"), matrices)
    return edges.costs(_on_host(poses, "poses"))


def _held(
    pairs: HostArray, size: int, start: Poses | None, fixed: ArrayLike | None
) -> tuple[Poses, HostArray]:
    """The poses that stay, and which are free. `pairs` are the edges that count."""
    if start is None:
        if fixed is not None:
            raise TypeError("fixed needs a start, which tells where those poses stay")
        require_connected(range(size), pairs, np.zeros(1, int))
        return Poses(ones(size), np.zeros((size, 3))), np.arange(size) > 0
    is_free = free_poses(range(size), pairs, fixed)
    turns = start.turns.copy()
    turns[is_free] = 1
    return Poses(turns, np.where(is_free[:, None], 0, start.places)), is_free


class _Keywords(TypedDict, total=False):
    start: QArrayLike | None
    fixed: ArrayLike | None
    callback: Callback | None


@overload
def synchronize(
    edges: ArrayLike,
    relative: QArrayLike,
    weights: ArrayLike | None = ...,
    information: ArrayLike | None = ...,
    robust: bool = ...,
    return_info: Literal[False] = ...,
    **options: Unpack[_Keywords],
) -> DualQArray: ...
@overload
def synchronize(
    edges: ArrayLike,
    relative: QArrayLike,
    weights: ArrayLike | None = ...,
    information: ArrayLike | None = ...,
    robust: bool = ...,
    *,
    return_info: Literal[True],
    **options: Unpack[_Keywords],
) -> tuple[DualQArray, Info]: ...
def synchronize(
    edges: ArrayLike,
    relative: QArrayLike,
    weights: ArrayLike | None = None,
    information: ArrayLike | None = None,
    robust: bool = False,
    return_info: bool = False,
    *,
    start: QArrayLike | None = None,
    fixed: ArrayLike | None = None,
    callback: Callback | None = None,
) -> DualQArray | tuple[DualQArray, Info]:
    """Poses with ``P[j] ≈ P[i] * relative[e]`` for ``(i, j) = edges[e]``, and ``P[0] = 1``.

    The orientations are those of `gpuquat.rotation.synchronize`, and the positions then fit the
    edges by least squares. With `information`, both are refined together to the least cost.

    Parameters
    ----------
    edges, weights, robust, callback
        As in `gpuquat.rotation.synchronize`. A false edge may also show by its translation.
    relative : (E,) DualQArray, or SciPy's RigidTransform
    information : (E, 6, 6) or (6, 6) array_like, optional
        As in g2o, an edge costs ``e @ information @ e``. The six numbers of `e` are the translation
        and the vector part of the quaternion of ``relative⁻¹ * P[i]⁻¹ * P[j]``. `weights` multiply
        it. An edge whose information is zero is ignored.
    return_info : bool
        Also return an `Info`. Its `misfits` are the roots of the edges' costs, `outliers` marks the
        false edges, and `history` has the cost after each step.
    start : (n,) DualQArray, optional
        Known poses. The first that has an edge stays where it is, and so does any that has none.
        With `information`, the result never costs more than `start`.
    fixed : array_like of int, optional
        The poses of `start` that stay where they are, in place of the first.

    Examples
    --------
    >>> steps = gq.dual.from_pose([1, 0, 0, 0], [[1, 0, 0], [1, 0, 0], [2.3, 0, 0]])
    >>> gq.dual.to_pose(gq.dual.synchronize([(0, 1), (1, 2), (0, 2)], steps))[1][:, 0].round(9)
    array([0. , 1.1, 2.2])
    """
    check_callback(callback)
    given = as_pose(relative, "relative")
    pairs, factors = read_edges(edges, weights, given.shape)
    matrices = np.eye(6) if information is None else _read_information(information, len(pairs))
    unit = float(factors.max()) or 1.0
    matrices = matrices * (factors / unit)[:, None, None]
    used = np.flatnonzero(matrices.any(axis=(1, 2)) & (pairs[:, 0] != pairs[:, 1]))
    known, size = (
        None if start is None else _on_host(as_pose(start, "start"), "start"),
        int(pairs.max()) + 1,
    )
    if known is not None and (known.turns.ndim != 1 or len(known.turns) < size):
        raise ValueError(
            f"start must hold at least {size} poses, not the shape {known.turns.shape}"
        )
    held, is_free = _held(pairs[used], size if known is None else len(known.turns), known, fixed)
    measured = _on_host(given.to("cpu")[used], "relative", "; give those edges the weight 0")
    counted = Edges(pairs[used, 0], pairs[used, 1], measured, matrices[used])
    problem, history = _Problem(counted, held, is_free), list[float]()

    def record(cost: float) -> None:
        history.append(cost * unit)
        if callback is not None:
            callback(len(history), history[-1])

    poses, is_false = held, np.zeros(len(used), bool)
    if is_free.any():
        eps, is_start = float(np.finfo(given.dtype).eps), information is not None
        poses, is_false = problem.first_guess(eps, callback, robust=robust, is_start=is_start)
    if is_free.any() and information is not None:
        poses, is_false = problem.best(poses, is_false, known, record, robust=robust)
    if not robust:
        outliers.warn_of_outliers(used[is_false], "edges")
    result = from_pose(*poses).astype(given.dtype).to(given.device)
    if not return_info:
        return result
    misfits, marks = np.zeros(len(pairs)), np.zeros(len(pairs), bool)
    misfits[used], marks[used] = np.sqrt(counted.costs(poses) * unit), is_false
    return result, Info(
        method="synchronize",
        converged=True,
        iterations=max(len(history) - 1, 0),
        history=history,
        misfits=misfits,
        outliers=marks,
    )
