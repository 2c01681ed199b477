"""Block Lanczos with thick restarts.

A block of b vectors finds each eigenvalue up to b times, where a single vector would find it once.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._backend import H, HostArray, Stack, Sum, cpu
from ..._core.array import QArray, wrap
from ...linalg import eigh, qr
from ...random import normal

# For ascending values, their indices with the most wanted first.
RANKINGS: dict[str, Callable[[HostArray], HostArray]] = {
    "LM": lambda values: np.argsort(-abs(values), kind="stable"),
    "LA": lambda values: np.arange(len(values))[::-1],
    "SA": lambda values: np.arange(len(values)),
    "BE": lambda values: np.argsort(-abs(np.arange(len(values)) - len(values) / 2 + 0.75)),
}


def basis_size(count: int, width: int) -> int:
    return 2 * count + 12 * width


@dataclass
class Lanczos:
    """For a Hermitian map, and a dimension well above `basis_size`."""

    apply: Callable[[QArray], QArray]
    which: str
    # Told after each step how far the worst residual is above its limit. False ends the run.
    goes_on: Callable[[float], bool]
    # If the map is an inverse: within what the eigenvalues of the matrix itself can be known.
    uncertainty: float = 0.0

    def run(
        self, known: QArray, start: QArray, count: int, rtol: float
    ) -> tuple[HostArray, QArray]:
        """The `count` most wanted values and their vectors, orthogonal to the `known` columns."""
        self._backend = backend = start._backend
        (n, width), skipped, xp = start.shape, known.shape[1], backend.xp
        room, eps = basis_size(count, width), float(np.finfo(start.dtype).eps)
        self._rng = np.random.default_rng(skipped)
        # The basis is kept as the rows of its adjoint, which the products read without a copy.
        rows = xp.empty((4, 1, skipped + room + width, n), dtype=start.dtype)
        rows[:, 0, :skipped], U = known.H.components, rows[:, :, skipped:]
        U[:, :, :width] = self._orthonormal(start.H.components[:, None], rows[:, :, :skipped])
        T, size, coupled = np.zeros((4, 1, room, room), float), width, 0
        while True:
            last = slice(size - width, size)
            image = self.apply(wrap(backend.adjoint(U[:, 0, last]), backend)).components[:, None]
            W, coefficients = backend.adjoint(image), backend.mul(U[:, :, coupled:size], image)
            backend.subtract_product(W, H(coefficients), U[:, :, coupled:size])
            if skipped:
                self._project(W, rows[:, :, :skipped])
            T[:, :, coupled:size, last] = backend.to_host(coefficients)
            if not np.isfinite(T[..., last]).all():
                raise ValueError("the operator gave NaN or infinity")
            U[:, :, size : size + width] = Q = self._orthonormal(W, rows[:, :, : skipped + size])
            below = backend.to_host(backend.mul(Q, H(W))).astype(float)

            values, S = _ritz_pairs(T[:, :, :size, :size])
            rests, order = cpu().mul(below, S[:, :, last]), RANKINGS[self.which](values)
            residuals = cpu().euclidean_norm(rests, (0, 2)).ravel()
            moduli = abs(values)
            limits = np.maximum(
                moduli * np.maximum(rtol, self.uncertainty * moduli), eps * moduli.max()
            )
            wanted, rivals = order[:count], self._rivals(order[count:])
            limits[rivals] = np.maximum(limits[rivals], moduli[wanted].min() - moduli[rivals])
            with np.errstate(divide="ignore", invalid="ignore"):
                excess = np.where(residuals > 0, residuals / limits, 0)[[*wanted, *rivals]].max()
            excess = float(excess) if size >= count else math.inf
            if (not self.goes_on(excess) or excess <= 1) and size >= count:
                break
            coupled = last.start
            if size + width > room:
                others = [j for j in order[count:] if j not in rivals]
                kept = [*wanted, *rivals, *others][: count + (room - count) // 3]
                U[:, :, : len(kept)] = self._combined(S[..., kept], U)
                size, coupled, T[...] = len(kept), 0, 0
                U[:, :, size : size + width], T[0, 0, :size, :size] = Q, np.diag(values[kept])
            size += width
        S = S[..., wanted]
        if (
            self.uncertainty
        ):  # one more step is free, and takes out what the matrix itself would magnify
            divisors = np.where(values[wanted] == 0, 1, values[wanted])
            S = np.concatenate([S, rests[..., wanted] / divisors], axis=2)
        return values[wanted], wrap(backend.adjoint(self._combined(S, U))[:, 0], backend)

    def _rivals(self, unwanted: HostArray) -> list[int]:
        """By magnitude, a value at the other end may yet overtake the wanted ones."""
        is_open = self.which == "LM" and len(unwanted)
        return sorted({int(unwanted.min()), int(unwanted.max())}) if is_open else []

    def _combined(self, S: Stack, U: Stack) -> Stack:
        """``Sᴴ·U``, for coefficients on the host."""
        on_device = self._backend.xp.asarray(np.ascontiguousarray(S, U.dtype))
        return self._backend.mul(H(on_device), U[:, :, : S.shape[2]])

    def _project(self, W: Stack, U: Stack) -> Stack:
        """Take the rows of `U` out of those of `W`, and tell how much that was."""
        overlap = self._backend.mul(U, H(W))
        self._backend.subtract_product(W, H(overlap), U)
        return overlap

    def _orthonormal(self, W: Stack, U: Stack) -> Stack:
        """Rows that are orthogonal to `U`, and with it span `W`. Any that lack are random."""
        backend, eps = self._backend, float(np.finfo(W.dtype).eps)
        while True:
            Q = backend.adjoint(qr(wrap(backend.adjoint(W), backend)).Q.components)
            if not U.size:
                return Q
            if (share := backend.norms(self._project(Q, U))[0]) < eps**0.5:
                return Q
            W = Q
            if share > 0.5:  # a row may be gone altogether
                noise = normal(Q.shape[1:], self._rng, Q.dtype, backend.device).components
                W = backend.copy(Sum(((1.0, Q), (eps / Q.shape[3] ** 0.5, noise))))


def _ritz_pairs(upper: Stack) -> tuple[HostArray, Stack]:
    above = np.triu(upper, 1)
    whole = above + cpu().adjoint(above)
    np.fill_diagonal(whole[0, 0], upper[0, 0].diagonal())
    values, vectors = eigh(wrap(whole))
    return values[0], vectors.components
