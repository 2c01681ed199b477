"""QR with column pivoting, in which each step takes the longest column that is left.

Cholesky with diagonal pivoting takes the same columns from the Gram matrix. So the order is found
there first, and the factorization is an ordinary blocked one. The Gram matrix loses the digits of
a column that has shrunk much; it is then formed again, from what is left.
"""

from typing import NamedTuple

import numpy as np

from ..._backend import Backend, H, HostArray, IndexArray, Stack
from .cholesky import pivoted_cholesky
from .householder import QR, Reflectors, triangularize

_LEAST_SHARE = 1e-6  # of a squared length, which then still has ten digits
_LEAST_SQUARE = 1e-250  # relative to the largest; far from underflow
_WIDEST = 8  # columns for each row, above which the Gram matrix costs more than it saves


class _Pivots(NamedTuple):
    order: HostArray  # of all the columns of each member
    steps: int  # how many leading columns are surely in their place


class PivotedQR(QR):
    """Of ``A[:, order]``."""

    order: IndexArray

    def _triangularize(self, work: Stack) -> list[Reflectors]:
        backend, (batch, m, n) = self._backend, work.shape[1:]
        order, blocks, start = np.tile(np.arange(n), (batch, 1)), [], 0
        choose = _by_gram if n <= _WIDEST * m else _by_lengths
        while batch and start < min(m, n):
            rest = work[:, :, start:, start:]
            pivots = choose(backend, rest)
            reorder_columns(backend, work[..., start:], pivots.order)
            order[:, start:] = np.take_along_axis(order[:, start:], pivots.order, axis=1)
            for block in triangularize(backend, rest, steps=pivots.steps):
                blocks.append(block._replace(start=start + block.start))
            start += pivots.steps
        self.order = backend.xp.asarray(order)
        return blocks


def reorder_columns(backend: Backend, A: Stack, order: HostArray) -> None:
    """Overwrite each member with ``A[:, order]``."""
    backend.permute_columns(A, backend.xp.asarray(order.argsort(axis=1)))


def _by_lengths(backend: Backend, A: Stack) -> _Pivots:
    lengths = backend.to_host(backend.euclidean_norm(A, (0, 2)))[0, :, 0]
    return _Pivots((-lengths).argsort(axis=1, kind="stable"), 1)


def _by_gram(backend: Backend, A: Stack) -> _Pivots:
    batch, m, n = A.shape[1:]
    A = A.astype(float, copy=False)
    A = A / backend.scale(A, (0, 2, 3))
    G = backend.mul(H(A), A, hermitian=True)
    squares = backend.to_host(G[0].diagonal(0, 1, 2).copy())
    F, on_device = pivoted_cholesky(backend, G, min(m, n), _LEAST_SQUARE)
    pivots = backend.to_host(on_device)
    member, step = (pivots >= 0).nonzero()

    places = np.tile(n + np.arange(n), (batch, 1))
    places[member, pivots[member, step]] = step
    order = places.argsort(axis=1)

    # A step is sure if its pivot stands above the rounding errors of all the columns that are left.
    diagonal = np.zeros((batch, n))
    diagonal[member, step] = backend.to_host(F[0])[member, step, pivots[member, step]]
    backwards = np.take_along_axis(squares, order, axis=1)[:, ::-1]
    largest_left = np.maximum.accumulate(backwards, axis=1)[:, ::-1]
    is_zero = ~squares.any(axis=1, keepdims=True)
    is_sure = ((diagonal**2 > _LEAST_SHARE * largest_left) | is_zero).all(axis=0)
    return _Pivots(order, min(m, n if is_sure.all() else int(is_sure.argmin())))
