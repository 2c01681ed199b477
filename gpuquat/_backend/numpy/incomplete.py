"""The reference for the incomplete factorization and its solves, with a loop over the entries."""

import heapq
from typing import Any

import numpy as np

from ..arrays import HostArray, ScipySparse, Triangles
from ..hamilton import CONJUGATE, TABLE

_LEAST_PIVOT = 0.01  # of the largest square, for the diagonal to stay the pivot
_VANISHED, _SUBSTITUTE = 1e-28, 1e-8  # squares, of the row's largest
_TIMES = TABLE.transpose(1, 2, 0).reshape(4, 16)  # q @ _TIMES multiplies rows by q on the left


def _squares(entries: HostArray) -> Any:
    return (entries * entries).sum(axis=-1)


class Eliminator:
    """Until the end, entries go by their columns in A, since pivoting moves their positions."""

    def __init__(self, stacked: ScipySparse) -> None:
        self._matrix, n = stacked, stacked.shape[1]
        self._row, self._last_row = np.zeros((n, 4), float), np.full(n, -1)
        self._order, self._position = np.arange(n), np.arange(n)
        self._inverses = np.zeros((n, 4), float)
        self._halves: list[tuple[HostArray, HostArray]] = []
        self._pending: list[int] = []
        self._upper: list[int] = []

    def run(
        self, rows: HostArray, tolerance: float, room: int
    ) -> tuple[Triangles, HostArray, HostArray]:
        least = threshold = tolerance**2
        read = used = 0
        for i, row in enumerate(rows):
            count, max_abs = self._read_row(i, row)
            lower, lower_sizes = self._eliminate(i, threshold, max_abs)
            upper, upper_sizes = self._choose_pivot(i, max_abs)
            read, sizes = read + count, np.concatenate([lower_sizes, upper_sizes])
            earned = int(room * (read / max(self._matrix.nnz, 1)))
            while (kept := np.count_nonzero(sizes > threshold)) > earned - used:
                threshold = 2 * threshold or _VANISHED
            times = (self._inverses[i] @ _TIMES).reshape(4, 4)
            for columns in (lower[lower_sizes > threshold], upper[upper_sizes > threshold]):
                self._halves.append((columns, self._row[columns] @ times))
            used, threshold = used + int(kept), max(least, 0.75 * threshold)
        starts = np.cumsum([0, *(len(columns) for columns, _ in self._halves)])
        columns, values = map(np.concatenate, zip(*self._halves, strict=True))
        triangles = Triangles(values, self._position[columns].astype(np.int32), starts)
        return triangles, self._inverses, self._order

    def _enter(self, i: int, columns: HostArray) -> None:
        for column in columns[self._last_row[columns] != i].tolist():
            self._last_row[column], self._row[column] = i, 0
            if (position := int(self._position[column])) < i:
                heapq.heappush(self._pending, position)
            else:
                self._upper.append(column)

    def _read_row(self, i: int, row: int) -> tuple[int, float]:
        matrix, count, self._upper = self._matrix, 0, []
        self._enter(i, self._order[i : i + 1])
        max_abs = 0.0
        for c in range(4):
            stored = slice(*matrix.indptr[c * len(self._row) + row :][:2])
            self._enter(i, columns := matrix.indices[stored])
            self._row[columns, c] = matrix.data[stored]
            count, max_abs = count + len(columns), _squares(self._row[columns]).max(initial=max_abs)
        return count, max_abs or 1.0

    def _eliminate(self, i: int, threshold: float, max_abs: float) -> tuple[HostArray, HostArray]:
        lower, sizes = [], []
        while self._pending:
            k = heapq.heappop(self._pending)
            factor, inverse = self._row[self._order[k]], self._inverses[k]
            if (size := factor @ factor * max(1 / max_abs, inverse @ inverse)) > threshold:
                lower.append(self._order[k])
                sizes.append(size)
                columns, values = self._halves[2 * k + 1]
                self._enter(i, columns)
                self._row[columns] -= values @ (factor @ _TIMES).reshape(4, 4)
        return np.array(lower, int), np.array(sizes)

    def _choose_pivot(self, i: int, max_abs: float) -> tuple[HostArray, HostArray]:
        upper = np.array(self._upper)
        squares = _squares(self._row[upper])
        best = squares.argmax()
        if squares[best] <= _VANISHED * max_abs:
            squares[0] = _SUBSTITUTE * max_abs
            self._row[upper[0]] = squares[0] ** 0.5, 0, 0, 0
        elif squares[0] < _LEAST_PIVOT * squares[best]:
            upper[[0, best]], squares[[0, best]] = upper[[best, 0]], squares[[best, 0]]
            positions = [i, self._position[upper[0]]]
            self._order[positions], self._position[upper[[0, best]]] = upper[[0, best]], positions
        self._inverses[i] = self._row[upper[0]] * CONJUGATE / squares[0]
        return upper[1:], squares[1:] / min(squares[0], max_abs)


def substitute(triangles: Triangles, rhs: HostArray) -> None:
    """On the real representation, whose triangles have ones on their diagonals too."""
    from scipy.sparse import bsr_array
    from scipy.sparse.linalg import spsolve_triangular

    (count, n, _), lengths = rhs.shape, np.diff(triangles.starts)
    halves, x = np.repeat(np.arange(2 * n) % 2, lengths), rhs.reshape(count, 4 * n).T
    for half in (0, 1):
        blocks = (triangles.values[halves == half] @ _TIMES).reshape(-1, 4, 4).mT
        arrays = blocks, triangles.columns[halves == half], np.r_[0, lengths[half::2].cumsum()]
        matrix = bsr_array(arrays, (4 * n, 4 * n)).tocsr()
        matrix.indices, matrix.indptr = matrix.indices.astype("i"), matrix.indptr.astype("i")
        x = spsolve_triangular(matrix, x, lower=not half, overwrite_A=True, unit_diagonal=True)
    rhs[...] = x.T.reshape(rhs.shape)
