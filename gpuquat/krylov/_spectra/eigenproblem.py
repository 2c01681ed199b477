"""What `eigsh` iterates with, and how it gets eigenpairs from a subspace."""

import math

import numpy as np

from ..._backend import HostArray, move, to_host
from ..._core.array import QArray
from ..._core.functions.joining import concatenate
from ..._core.result import Callback
from ..._core.types import QArrayLike
from ...linalg import eigh, norm
from ...operators._linear import OWN
from ...sparse import SparseQMatrix, eye
from .._operators import Apply, Counted, OperatorLike, as_operator
from .accuracy import Scales, column_norms, is_accurate, value_errors
from .lanczos import RANKINGS, Target
from .mass import Mass
from .search import Ritz, Search, start_vector
from .shift_invert import PERTURBATION, factored_inverse, iterated_inverse


def _scales_if_hermitian(A: Counted, Z: QArray) -> Scales:
    """From two steps on random columns."""
    Z = Z / norm(Z, axis=0)
    image = A.preserving(Z)
    if not math.isfinite(size := float(column_norms(image).max())):
        raise ValueError("A gave NaN or infinity")
    if not size:
        return Scales.of(0.0, image, len(Z))
    # Zᴴ·(A² − AᴴA)·Z sums over the skew part, where Zᴴ·(A − Aᴴ)·Z would average it away.
    twice = A.preserving(once := image / size) / size
    if float(norm(Z.H @ twice - once.H @ once)) > float(np.finfo(Z.dtype).eps) ** 0.5 * 4:
        raise ValueError("A is not Hermitian; (A + A.H) / 2 is")
    return Scales.of(size * max(1.0, float(column_norms(twice).max())), image, len(Z))


class Eigenproblem:
    """The arguments are those of `eigsh`, whose checks they have passed. `A` has a shape."""

    def __init__(
        self,
        A: OperatorLike,
        k: int,
        which: str = "LM",
        sigma: float | None = None,
        *,
        mass: Mass | None = None,
        v0: QArrayLike | None = None,
        OPinv: OperatorLike | None = None,
        rtol: float | None = None,
        max_iter: int | None = None,
        callback: Callback | None = None,
    ) -> None:
        operator = as_operator(A, "A", ())
        start = start_vector(operator, v0)
        self._product, self._matrix = Counted(operator, "A", start, "v0"), operator._matrix
        start, self._mass = start.astype(self._product.dtype), mass
        weigh = None if mass is None else mass.product.preserving
        self.search = Search("eigsh", start, k, rtol, max_iter, callback, weigh)
        self._scales = _scales_if_hermitian(self._product, self.search.unit_columns(2))
        self._which, self._sigma, self._OPinv = which, float(sigma or 0), OPinv
        # The smallest in magnitude of a map are the largest of its inverse.
        self._is_inverted = (sigma is None) == (which == "SM")
        self._end = which.replace("SM", "LM")
        self._inverse: Counted | None = None
        self._pole = self._sigma  # of the inverse

    @property
    def operators(self) -> list[Counted]:
        return [self._product] if self._inverse is None else [self._product, self._inverse]

    def solve(self) -> Ritz:
        search = self.search
        if not self._is_inverted:
            return search.run(lambda: self._shifted(self._end), self._extract)
        if self._which == "SM" and self._matrix is None and not search.is_small:
            # If A is semidefinite, its lowest values are the smallest, and no inverse is needed.
            lowest = search.run(lambda: self._shifted("SA"), self._extract)
            if lowest.values[0] >= -search.rtol * self._scales.ordinary:
                return lowest
        return search.run(self._inverted, self._extract)

    def _pencil(self, sigma: float) -> Apply:
        """``A − σ·M``."""

        def apply(X: QArray) -> QArray:
            image = self._product.preserving(X)
            return image - sigma * self.search.inner.times_mass(X) if sigma else image

        return apply

    def _shifted(self, end: str) -> Target:
        pencil, mass = self._pencil(self._sigma), self._mass
        apply = pencil if mass is None else lambda X: mass.solve(pencil(X))
        eps, scales = self.search.eps, self._scales
        noise = eps * (scales.ordinary + abs(self._sigma) + eps * scales.norm)
        return Target(apply, end, lambda moduli: np.full(len(moduli), noise))

    def _inverted(self) -> Target:
        search, scales, apply = self.search, self._scales, self._OPinv
        if apply is None and (matrix := self._explicit_pencil()) is not None:
            apply, self._pole = factored_inverse(matrix, self._sigma, scales)
        elif apply is None:
            probe, may_move = search.unit_columns(1), self._end == "LM"
            apply, self._pole = iterated_inverse(
                self._pencil, self._sigma, scales, search.rtol, probe, may_move=may_move
            )
        operator = as_operator(apply, "OPinv", search.start.shape)
        if self._OPinv is None:
            operator._with(OWN)
        self._inverse = inverse = Counted(operator, "OPinv", search.start, "v0")
        size = float(scales.rows.min()) + abs(self._sigma) or 1

        def noise(moduli: HostArray) -> HostArray:
            # A change δ of the matrix becomes one of δ·θ² in a value θ of its inverse.
            rounding = np.minimum(PERTURBATION * size * moduli, 0.01)
            # The residual in A is that in the inverse over θ², so it passes much sooner.
            allowed = search.rtol / 2 * np.minimum(scales.ordinary * moduli, 1000)
            return np.asarray(np.maximum(rounding, allowed) * moduli)

        def target(X: QArray) -> QArray:
            return inverse.preserving(search.inner.times_mass(X))

        return Target(target, self._end, noise, is_inverse=True)

    def _explicit_pencil(self) -> QArray | SparseQMatrix | None:
        """The matrix that gives ``A − σ·M`` when σ is taken off its diagonal."""
        if self._matrix is None or self._mass is None or not self._sigma:
            return self._matrix
        if (M := self._mass.product.explicit) is None:
            return None
        pencil: QArray | SparseQMatrix = self._matrix.astype(float) - self._sigma * (
            M - eye(M.shape[0], device=M.device)
        )
        return pencil

    def _rotated(self, V: QArray) -> QArray:
        """The Ritz vectors within its span, or of more than k the most wanted."""
        small = V.H @ self._product.preserving(V)
        w, S = eigh(small / 2 + small.H / 2)
        if len(w) > self.search.count:
            shifted = to_host(w).astype(float) - self._sigma
            with np.errstate(divide="ignore", over="ignore"):
                mapped = 1 / shifted if self._is_inverted else shifted
            ascending = np.argsort(mapped, kind="stable")
            S = S[
                :, ascending[RANKINGS[self._end](mapped[ascending])[: self.search.count]].tolist()
            ]
        return V @ S

    def _extract(self, known: QArray, new: QArray) -> Ritz:
        """Each value is its own vector's Rayleigh quotient, free of the larger ones' rounding."""
        V, scales, rtol = (
            concatenate([known, self._rotated(new)], axis=1),
            self._scales,
            self.search.rtol,
        )
        image = None if self._inverse is None else self._product.in_double_precision(V)
        image = self._product.preserving(V) if image is None else image
        coupling, MV = V.H @ image, self.search.inner.times_mass(V)
        values = to_host(coupling.diagonal().w).astype(float)
        w = move(values.astype(V.dtype), V._backend)
        residuals = column_norms(image - MV * w) / (max(scales.norm, abs(values).max()) or 1)
        errors, sizes = (
            value_errors(image, MV, coupling, values),
            scales.where(V) + abs(self._sigma),
        )
        accurate = is_accurate(values, errors, sizes, self.search.eps, rtol)
        if self._inverse is not None and not accurate.all():
            gaps = abs(values - self._values_by_inverse(self._inverse, MV))
            accurate |= gaps <= rtol**0.6 * abs(values) + 4 * PERTURBATION * sizes
        order = np.argsort(values, kind="stable")
        w, V = w[order.tolist()], V[:, order.tolist()]
        return Ritz((w, V), V, values[order], residuals[order], accurate[order])

    def _values_by_inverse(self, inverse: Counted, MV: QArray) -> HostArray:
        """The harmonic mean of the values in each vector, which only a right one shares with A."""
        quotients = to_host((MV.H @ inverse.preserving(MV)).diagonal().w).astype(float)
        with np.errstate(divide="ignore", over="ignore"):
            return np.asarray(self._pole + 1 / quotients)
