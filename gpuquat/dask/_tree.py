"""Tall matrices, chunked by rows, through a tree of QR factorizations.

Only small triangles travel between workers. The root has the singular values of the whole matrix,
so the rank is decided there, once.
"""

from dataclasses import dataclass
from functools import partial

import dask
import dask.array as da
from dask.delayed import Delayed

from .. import linalg
from .._backend import RealArray
from .._core.array import QArray
from .._core.creation import asarray
from .._core.functions.joining import concatenate
from .._core.types import QArrayLike
from ..linalg import Method

_FAN_IN = 4

# Equal calls get equal keys, so that the scheduler does their work once.
task = partial(dask.delayed, pure=True)


def to_chunk(array: QArray) -> RealArray:
    with array._backend.activate():
        return array._backend.xp.moveaxis(array.components, 0, -1).copy()


def _row_chunks(array: da.Array) -> list[Delayed]:
    return list(array.to_delayed().ravel())


def _groups(nodes: list[Delayed]) -> list[list[Delayed]]:
    return [nodes[first : first + _FAN_IN] for first in range(0, len(nodes), _FAN_IN)]


def _reduce_system(*systems: tuple[QArrayLike, QArrayLike]) -> tuple[QArray, QArray]:
    """Replace stacked ``(A, B)`` by ``(R, QᴴB)``, which has the same least-squares solutions."""
    Q, R = linalg.qr(concatenate([A for A, _ in systems]))
    return R, Q.H @ concatenate([B for _, B in systems])


def _solve_root(system: tuple[QArray, QArray], ridge: float, rtol: float) -> RealArray:
    return to_chunk(linalg.lstsq(*system, ridge=ridge, rtol=rtol))


def tree_lstsq(A: da.Array, B: da.Array, ridge: float, rtol: float) -> da.Array:
    reduce = task(_reduce_system)
    nodes = [reduce(pair) for pair in zip(_row_chunks(A), _row_chunks(B), strict=True)]
    while len(nodes) > 1:
        nodes = [reduce(*group) for group in _groups(nodes)]
    solution = task(_solve_root)(nodes[0], ridge, rtol)
    return da.from_delayed(solution, (A.shape[1], B.shape[1], 4), A.dtype, meta=A._meta)


@dataclass
class _Node:
    Q: Delayed
    R: Delayed
    rank_bound: int  # the rows of R
    children: list["_Node"]


def _factor(*blocks: QArrayLike) -> tuple[QArray, QArray]:
    Q, R = linalg.qr(concatenate(blocks))
    return Q, R


def _pinv_root(R: QArray, method: str | Method, rtol: float, max_iter: int | None) -> QArray:
    return linalg.pinv(R, method, rtol=rtol, max_iter=max_iter)


def _hand_down(X: QArray, Q: QArray, rows: slice) -> QArray:
    return X @ Q[rows].H


def tree_pinv(A: da.Array, method: str | Method, rtol: float, max_iter: int | None) -> da.Array:
    """``R†Qᴴ``, chunked by columns as `A` is by rows."""
    n = A.shape[1]

    def node(blocks: list[Delayed], rows: int, children: list[_Node]) -> _Node:
        Q, R = task(_factor, nout=2)(*blocks)
        return _Node(Q, R, min(rows, n), children)

    nodes = [
        node([task(asarray)(chunk)], rows, [])
        for chunk, rows in zip(_row_chunks(A), A.chunks[0], strict=True)
    ]
    while len(nodes) > 1:
        nodes = [
            node([c.R for c in group], sum(c.rank_bound for c in group), group)
            for group in _groups(nodes)
        ]

    def descend(parent: _Node, X: Delayed) -> list[Delayed]:
        if not parent.children:
            return [task(to_chunk)(task(_hand_down)(X, parent.Q, slice(None)))]
        leaves, first = [], 0
        for child in parent.children:
            leaves += descend(
                child, task(_hand_down)(X, parent.Q, slice(first, first + child.rank_bound))
            )
            first += child.rank_bound
        return leaves

    leaves = descend(nodes[0], task(_pinv_root)(nodes[0].R, method, rtol, max_iter))
    blocks = (
        da.from_delayed(leaf, (n, rows, 4), A.dtype, meta=A._meta)
        for leaf, rows in zip(leaves, A.chunks[0], strict=True)
    )
    return da.concatenate(list(blocks), axis=1)
