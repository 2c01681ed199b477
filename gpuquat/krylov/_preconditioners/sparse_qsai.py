"""QSAI on sparse matrices, keeping only the largest entries of each row after every product.

A matrix is held as the upper half ``[w + xi, y + zi]`` of its complex representation.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..._backend import ZERO, ScipySparse, Sum, cpu
from ...linalg import QSAI
from ...linalg._pinv.iterations.method import Algebra

_NEGLIGIBLE = 1e-4  # of the largest entry in its row
_BLOCK_ENTRIES = 2**21  # of a product at a time, before dropping
_MOST_STEPS = 8
_NEARLY_FULL = 0.9


def _full(upper: ScipySparse) -> ScipySparse:
    n = upper.shape[0]
    lower = sparse.hstack([-upper[:, n:], upper[:, :n]], format="csr").conj()
    return sparse.vstack([upper, lower], format="csr")


def _squared_moduli(upper: ScipySparse) -> ScipySparse:
    squares, n = abs(upper).power(2), upper.shape[1] // 2
    return squares[:, :n] + squares[:, n:]


def _thinned(upper: ScipySparse, fill: int) -> ScipySparse:
    moduli = _squared_moduli(upper).tocoo()
    largest = np.zeros(upper.shape[0], float)
    np.maximum.at(largest, moduli.row, moduli.data)
    share = moduli.data / largest[moduli.row]
    candidates = np.flatnonzero(share > _NEGLIGIBLE**2)
    ranked = candidates[np.argsort(2.0 * moduli.row[candidates] - np.sqrt(share[candidates]))]
    rows = moduli.row[ranked]
    kept = ranked[np.arange(len(rows)) - np.searchsorted(rows, rows) < fill]
    mask = sparse.csr_array(
        (np.ones(len(kept), bool), (moduli.row[kept], moduli.col[kept])), moduli.shape
    )
    return upper.multiply(sparse.hstack([mask, mask], format="csr"))


@dataclass
class _DroppingAlgebra(Algebra):
    fill: int = 1

    def _value(self, operand: Sum) -> ScipySparse:
        identity = sparse.eye_array(*self.A.matrix.shape, format="csr", dtype=self.A.matrix.dtype)
        return sum(
            (weight * matrix for weight, matrix in operand.terms), operand.identity * identity
        )

    def _product(
        self, left: Sum, right: Sum, plus: Sum = ZERO, *, hermitian: bool = False
    ) -> ScipySparse:
        a, b, c = self._value(left), _full(self._value(right)), self._value(plus)
        n = a.shape[0]
        per_row = min(2 * n, 1 + a.nnz * b.nnz // (2 * n * n))
        rows = max(1, _BLOCK_ENTRIES // per_row)
        blocks = (a[top : top + rows] @ b + c[top : top + rows] for top in range(0, n, rows))
        return sparse.vstack([_thinned(block, self.fill) for block in blocks], format="csr")


def _starts(A: ScipySparse) -> list[ScipySparse]:
    """The published ``αAᴴ``, and the inverse diagonal, which dropping harms much less."""
    n, moduli = A.shape[0], _squared_moduli(A).sqrt()
    alpha = 1 / (moduli.sum(axis=0).max() * moduli.sum(axis=1).max())  # at most 1/σ₁²
    starts = [alpha * _full(A).conj().T.tocsr()[:n]]
    first, second = A.diagonal(), A.diagonal(n)
    squares = abs(first) ** 2 + abs(second) ** 2
    if squares.all():
        halves = [sparse.diags_array(part / squares) for part in (first.conj(), -second)]
        starts.append(sparse.hstack(halves, format="csr"))
    return starts


def sparse_qsai(
    w: ScipySparse, x: ScipySparse, y: ScipySparse, z: ScipySparse, *, steps: int | None, fill: int
) -> list[ScipySparse]:
    """For an equilibrated matrix, an approximate inverse with at most `fill` entries in a row."""
    A = sparse.hstack([w + 1j * x, y + 1j * z], format="csr").astype(complex)
    n = A.shape[0]
    algebra, full = _DroppingAlgebra(cpu(), Sum.of(A), fill=fill), _full(A)
    z = np.random.default_rng(0).standard_normal((2 * n, 4))

    def defect(X: ScipySparse) -> float:
        """How far ``AX`` is from a multiple of ``I``, which is all that a Krylov solver notices."""
        image = full @ (_full(X) @ z)
        return float(
            np.sqrt(
                max(
                    0,
                    1 - np.vdot(z, image).real ** 2 / (np.vdot(image, image).real * np.vdot(z, z)),
                )
            )
        )

    X = min((_thinned(start, fill) for start in _starts(A)), key=defect)
    current = defect(X)
    for _ in range(steps or _MOST_STEPS):
        with np.errstate(all="ignore"):
            following = QSAI()._step(algebra, Sum.of(X), algebra.residual(Sum.of(X))).matrix
            previous, current = current, defect(following)
        if steps or current < previous:
            X = following
        # Once the rows are full, a step costs most and dropping undoes what it gains.
        has_room = _squared_moduli(X).nnz < _NEARLY_FULL * fill * n or fill >= n
        if not steps and not (has_room and 10 * _NEGLIGIBLE < current < previous):
            break
    return [part for half in (X[:, :n], X[:, n:]) for part in (half.real, half.imag)]
