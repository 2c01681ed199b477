"""Orientations from noisy relative ones, by the lowest eigenvector of the graph's Laplacian."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Literal, overload

import numpy as np
from numpy.typing import ArrayLike

from .._backend import HostArray
from .._core.array import QArray
from .._core.checks import check_callback
from .._core.creation import from_components, zeros
from .._core.functions.constants import ones
from .._core.functions.entrywise import sign
from .._core.functions.joining import concatenate
from .._core.functions.logic import where
from .._core.operands import as_operand
from .._core.result import Callback, ConvergenceError, Info
from .._core.types import QArrayLike
from ..sparse import Factorization, SparseQMatrix, eye, factorize, from_coo
from ..sparse._analysis import Analysis
from . import _outliers as outliers
from ._graph import Graph, graph_of, read_edges
from ._rotations import as_units, from_matrix, from_rotvec, to_matrix, to_rotvec

_CLEAR = 0.5  # the cosine of half the misfit, from which the sign of an edge is in no doubt
_MOST_ROUNDS = 30
_MOST_TRIANGLES = 16  # that are tried for an edge
_AIM, _ACCEPTED = 1e-13, 1e-10  # residuals of the eigenvectors
_QUICK_STEPS = 12  # of Lanczos, which suffice for most graphs
_FAINT = 1e-4  # of the largest entry of an eigenvector
_UNDERFLOWING = 1e-200  # of the largest entry of a solution
_SHORTEST_STRETCH = 2000  # poses
_NO_GAP = 1e3 * float(np.finfo(float).eps)


def _along_tree(graph: Graph, rotations: QArray) -> QArray:
    """The products of the rotations from the first pose on. Each pass doubles their reach."""
    parents, edges = graph.tree()
    steps = where(graph.starts[edges] == parents, rotations[edges], rotations[edges].conj())
    products, parents = concatenate([ones(1), steps]), np.append(0, parents)
    while parents.any():
        products, parents = products[parents] * products, parents[parents]
    return sign(products)


def _filled_in(
    L: SparseQMatrix,
    units: QArray,
    distances: HostArray,
    normalized: Callable[[QArray], QArray],
) -> QArray:
    """Solve ``L @ x = 0`` for the poses at a distance above 0, given the `units` of the others.

    `units` has a row for each pose, with one entry for each of the pose's rows in `L`. A solution
    keeps its digits as it fades along the graph, until it underflows. Then the work goes on from
    there, a stretch at a time.
    """
    width = units.shape[1]
    unsure = np.argsort(distances, kind="stable")[(distances == 0).sum() :]
    count = len(unsure)
    while len(unsure):
        stretch, rest = unsure[:count], unsure[count:]
        indices = (width * stretch[:, None] + np.arange(width)).ravel()
        rows = L[indices]
        v = factorize(rows[:, indices]).solve(-(rows @ units.ravel())).reshape(-1, width)
        sizes = abs(v).max(axis=1)
        is_sure = sizes >= _UNDERFLOWING * sizes.max()
        if len(rest):  # The far half feels that the graph was cut off.
            is_sure[count // 2 :] = False
        units[stretch[is_sure]] = normalized(v[is_sure])
        unsure = np.concatenate([stretch[~is_sure], rest])
        count = max(4 * int(is_sure.sum()), _SHORTEST_STRETCH) if is_sure.any() else 2 * count
    return units


def _distances(L: SparseQMatrix, sources: HostArray) -> HostArray:
    """For each pose, the number of edges to the nearest source."""
    from scipy.sparse.csgraph import dijkstra

    return np.asarray(dijkstra(abs(L), indices=sources, unweighted=True, min_only=True))


def _nearest_rotations(rows: QArray) -> QArray:
    """Of 3×3 matrices, whose rows are the vector parts of three quaternions."""
    U, _, Vh = np.linalg.svd(rows.imag)
    U[..., 2] *= np.linalg.det(U @ Vh)[:, None]
    return from_components(None, *np.moveaxis(U @ Vh, 2, 0))


def _by_matrices(graph: Graph, rotations: QArray) -> QArray:
    """Least squares on 3×3 matrices, which have no sign to choose. The first is the identity."""
    n, axes = 3 * graph.size, np.arange(3)
    links = -graph.weights[:, None, None] * to_matrix(rotations)
    rows = np.broadcast_to(3 * graph.starts[:, None, None] + axes[:, None], links.shape).ravel()
    columns = np.broadcast_to(3 * graph.ends[:, None, None] + axes, links.shape).ravel()
    W = from_coo(links.ravel(), (rows, columns), (n, n))
    plain = graph.laplacian(ones(len(links)))
    L = W + W.H + from_coo(plain.diagonal().w.repeat(3), (np.arange(n),) * 2)
    first = zeros((graph.size, 3))
    first[0] = from_components(0, *np.eye(3))
    found = _filled_in(L, first, _distances(plain, np.zeros(1, int)), _nearest_rotations)
    return from_matrix(found.imag.swapaxes(1, 2))


def _directions(L: SparseQMatrix, v: QArray) -> QArray:
    """Entries far below the eigenvector's largest are rounding, so they are solved for."""
    is_sure = abs(v) >= _FAINT * abs(v).max()
    units: QArray = sign(v) * is_sure
    if is_sure.all():
        return units
    return _filled_in(L, units[:, None], _distances(L, np.flatnonzero(is_sure)), sign)[:, 0]


def _shift_below(
    L: SparseQMatrix, estimate: float
) -> tuple[float, Callable[[QArray], QArray] | None]:
    """A shift with its inverse. A Cholesky factor proves that no eigenvalue lies below it."""
    for sigma in (0.97 * estimate, 0.8 * estimate):
        with suppress(ConvergenceError):
            if (factors := factorize(L - sigma * eye(L.shape[0]))).method == "cholesky":
                return sigma, factors._unchecked
    return 0.0, None


def _lowest_pairs(
    L: SparseQMatrix, guess: QArray, callback: Callback | None
) -> tuple[HostArray, QArray]:
    """As `eigsh`, whose warnings and advice would not fit: the caller checks the gap itself."""
    from ..krylov._spectra.eigenproblem import Eigenproblem

    search = partial(Eigenproblem, L, 2, rtol=_AIM, callback=callback)
    found = search(sigma=0, v0=guess, max_iter=_QUICK_STEPS).solve()
    if not (found.residuals <= _ACCEPTED).all():
        # The lowest values of a large noisy graph crowd together. A shift just below spreads them.
        sigma, inverse = _shift_below(L, float(found.values[0]))
        found = search(sigma=sigma, v0=found.vectors[:, 0], OPinv=inverse).solve()
    if not (found.residuals <= _ACCEPTED).all():
        raise _undetermined("too many solutions fit them about equally well")
    return found.values, found.vectors


def _undetermined(reason: str) -> ConvergenceError:
    info = Info(method="synchronize", converged=False)
    return ConvergenceError(f"the edges do not determine the orientations: {reason}", None, info)


def _lowest_vector(L: SparseQMatrix, guess: QArray, callback: Callback | None) -> QArray:
    w, V = _lowest_pairs(L, guess, callback)
    if w[1] - w[0] < _NO_GAP * L.diagonal().w.max():
        raise _undetermined("some weights are lost in the rounding of the others")
    return V[:, 0]


def orientations(
    graph: Graph, rotations: QArray, callback: Callback | None, *, is_start: bool = False
) -> QArray:
    """From unit quaternions on the host, in float64.

    To start an optimization, a solve with the first pose held is as good as the eigenvector.
    """
    if graph.size == 1:
        return ones(1)
    # What is left to find, beyond the tree, is small. So a long chain loses no digits.
    i, j, guess = graph.starts, graph.ends, _along_tree(graph, rotations)
    rotations = guess[i] * rotations * guess[j].conj()
    if graph.weights.size == graph.size - 1:
        return guess
    rest = ones(graph.size) if (abs(rotations.w) > _CLEAR).all() else _by_matrices(graph, rotations)
    signs: HostArray | None = None
    for _ in range(_MOST_ROUNDS):
        earlier, signs = signs, np.copysign(1, (rest[i] * rotations * rest[j].conj()).w)
        if earlier is not None and np.array_equal(earlier, signs):
            break
        L = graph.laplacian(rotations * signs)
        if is_start:
            v = from_components(np.arange(graph.size) == 0)
        else:
            v = _lowest_vector(L, rest.conj(), callback)
        if (abs(L @ rest.conj()) <= _NO_GAP * L.diagonal().w).all():
            break  # The edges agree to rounding, and an eigenvector would only add its own.
        rest = _directions(L, v).conj()
    else:
        raise _undetermined("they contradict each other too much to settle their signs")
    found = sign(rest[0].conj() * rest * guess)
    found[0] = 1
    return found


def _errors(graph: Graph, rotations: QArray, q: QArray) -> HostArray:
    """For each edge, the rotation vector by which it misses its second pose, in the fixed frame."""
    return np.asarray(to_rotvec(q[graph.starts] * rotations * q[graph.ends].conj()))


def _corrected(graph: Graph, rotations: QArray, q: QArray) -> QArray:
    """A Gauss–Newton step, whose matrix is the plain Laplacian (Chatterjee and Govindu, 2013)."""
    pulls = _errors(graph, rotations, q) * graph.weights[:, None]
    ends, steps = np.append(graph.ends, graph.starts), np.zeros((graph.size, 3))
    sums = [np.bincount(ends, np.append(pull, -pull), graph.size)[1:] for pull in pulls.T]
    factors = Factorization(Analysis(graph.laplacian(ones(len(pulls)))[1:, 1:]))
    steps[1:] = factors._unchecked(from_components(None, *sums)).imag
    return from_rotvec(steps) * q


def _trust(graph: Graph, rotations: QArray) -> HostArray:
    """A weight for each edge, before any fit: high if it closes a triangle, or follows the path.

    Poses are nearly always numbered along the path, whose edges are seldom false.
    """
    n, rng = graph.size, np.random.default_rng(0)
    keys = np.append(graph.starts * n + graph.ends, graph.ends * n + graph.starts)
    turns, keys = concatenate([rotations, rotations.conj()])[keys.argsort()], np.sort(keys)
    bounds = keys.searchsorted(np.arange(n + 1) * n)
    degrees, offsets = np.diff(bounds)[graph.ends], rng.integers(n, size=len(rotations))
    least = np.full(len(rotations), np.inf)
    for trial in range(min(_MOST_TRIANGLES, degrees.max())):
        second = bounds[graph.ends] + (offsets + trial) % degrees
        closing = keys[second] % n * n + graph.starts
        third = keys.searchsorted(closing).clip(max=len(keys) - 1)
        angles = np.linalg.norm(to_rotvec(rotations * turns[second] * turns[third]), axis=1)
        least = np.where(keys[third] == closing, np.minimum(least, angles), least)
    is_tested = np.isfinite(least)
    noise = np.median(least[is_tested]) if is_tested.any() else 0.0
    weights = np.where(is_tested, np.where(least <= 5 * noise + 1e-6, 1, 1e-6), 1e-4)
    return np.asarray(weights * np.where(abs(graph.ends - graph.starts) == 1, 1e3, 1))


def checked_orientations(
    graph: Graph,
    rotations: QArray,
    eps: float,
    callback: Callback | None,
    *,
    robust: bool,
    is_start: bool = False,
) -> tuple[QArray, HostArray]:
    """Also tells the false edges: those that `robust` has left out, or else the plain ones."""

    def angles(q: QArray) -> HostArray:
        return np.asarray(np.linalg.norm(_errors(graph, rotations, q), axis=1))

    def misfits(q: QArray) -> HostArray:
        return np.asarray(angles(q) * np.sqrt(graph.weights))

    def refit(q: QArray, weights: HostArray) -> QArray:
        return _corrected(graph.reweighted(weights), rotations, q)

    floor, none = 1e3 * eps, np.zeros(len(rotations), bool)
    if not graph.redundant:
        return orientations(graph, rotations, callback), none
    if robust:
        fitted = partial(
            outliers.robust_fit,
            misfits_of=misfits,
            refit=refit,
            redundant=graph.redundant,
            floor=floor,
        )
        q, ratios = fitted(_by_matrices(graph, rotations))
        # Where few edges cross, false ones can twist a whole part. So a second start competes.
        if (ratios > outliers.FALSE).any():
            trusted = graph.reweighted(_trust(graph, rotations))
            rival, its_ratios = fitted(_by_matrices(trusted, rotations), is_near=True)
            ours, theirs = outliers.truncated_costs(
                graph.redundant, floor, misfits(q), misfits(rival)
            )
            ratios = its_ratios if theirs < ours + 0.5 else ratios
        is_false = ratios > outliers.FALSE
        return orientations(graph.without(is_false), rotations, callback), is_false
    q = orientations(graph, rotations, callback, is_start=is_start)
    if not outliers.are_suspect(
        misfits(q), angles(q) > outliers.LARGE_ANGLE / 2, graph.redundant, floor
    ):
        return q, none
    fit, ratios = outliers.robust_fit(q, misfits, refit, graph.redundant, floor)
    return q, outliers.are_plainly_false(ratios, angles(fit) > outliers.LARGE_ANGLE)


@overload
def synchronize(
    edges: ArrayLike,
    relative: QArrayLike,
    weights: ArrayLike | None = ...,
    *,
    robust: bool = ...,
    return_info: Literal[False] = ...,
    callback: Callback | None = ...,
) -> QArray: ...
@overload
def synchronize(
    edges: ArrayLike,
    relative: QArrayLike,
    weights: ArrayLike | None = ...,
    *,
    robust: bool = ...,
    return_info: Literal[True],
    callback: Callback | None = ...,
) -> tuple[QArray, Info]: ...
def synchronize(
    edges: ArrayLike,
    relative: QArrayLike,
    weights: ArrayLike | None = None,
    *,
    robust: bool = False,
    return_info: bool = False,
    callback: Callback | None = None,
) -> QArray | tuple[QArray, Info]:
    """Orientations with ``q[j] ≈ q[i] * relative[e]`` for ``(i, j) = edges[e]``, and ``q[0] = 1``.

    The misfits are spread over all edges, nearly as least squares would. The work is done on the
    CPU, also for operands on a GPU.

    Parameters
    ----------
    edges : (E, 2) array_like of int
        Poses count from 0. A pair may come several times, and in either direction.
    relative : (E,) QArray, array_like, or SciPy's Rotation
        Their signs and lengths do not matter.
    weights : (E,) array_like, optional
        One over the variance of each. An edge of weight 0 is ignored, whatever it holds.
    robust : bool
        Leave out the edges that are false: those whose misfit is many times the typical one. Most
        loops of the graph must be true. Without it, edges that are plainly false give a warning.
    return_info : bool
        Also return an `Info`. Its `misfits` are the edges' angles in radians, with 0 for one that
        is ignored, and its `outliers` marks the false edges.
    callback : callable, optional
        As in `gpuquat.krylov.eigsh`.

    Raises
    ------
    ValueError
        If the graph falls apart.
    ConvergenceError
        If its parts are joined only by weights that rounding hides, or the signs do not settle.

    Examples
    --------
    >>> turns = gq.rotation.from_rotvec([[0, 0, 30], [0, 0, 30], [0, 0, 63]], degrees=True)
    >>> q = gq.rotation.synchronize([(0, 1), (1, 2), (0, 2)], turns)
    >>> gq.rotation.to_rotvec(q, degrees=True)[:, 2].round(6)
    array([ 0., 31., 62.])
    """
    check_callback(callback)
    given = as_operand(relative, "relative")
    graph = graph_of(*read_edges(edges, weights, given.shape))
    rotations = as_units(given.to("cpu")[graph.used].astype(float), "relative")
    if not np.isfinite(rotations.components).all():
        raise ValueError("relative contains NaN or infinity; give those edges the weight 0")
    eps = float(np.finfo(given.dtype).eps)
    q, is_false = checked_orientations(graph, rotations, eps, callback, robust=robust)
    if not robust:
        outliers.warn_of_outliers(graph.used[is_false], "edges")
    result = q.astype(given.dtype).to(given.device)
    if not return_info:
        return result
    misfits, marks = np.zeros(given.shape), np.zeros(given.shape, bool)
    misfits[graph.used] = np.linalg.norm(_errors(graph, rotations, q), axis=1)
    marks[graph.used] = is_false
    return result, Info(method="synchronize", converged=True, misfits=misfits, outliers=marks)
