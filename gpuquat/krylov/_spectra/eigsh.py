"""A few eigenpairs of a Hermitian operator."""

import math
import numbers
from collections.abc import Callable
from typing import Any, Literal, TypedDict, Unpack, overload

import numpy as np

from ..._backend import HostArray, RealArray, on_operand_device, to_host
from ..._core.array import QArray
from ..._core.checks import check_choice
from ..._core.creation import eye
from ..._core.result import Callback, ConvergenceError, Info, is_out_of_range
from ..._core.types import QArrayLike
from ...linalg import eigh, lu_factor, lu_solve, norm
from ...sparse import Factorization, SparseQMatrix, diags
from ...sparse._analysis import Analysis
from .._operators import Operator, OperatorLike, explicit_matrix, is_matrix_free
from .._solvers import gmres
from .lanczos import RANKINGS
from .search import Ritz, Search, column_norms, start_vector

_PERTURBATION = 64 * float(np.finfo(float).eps)


def _norm_if_hermitian(A: Operator, Z: QArray) -> float:
    """At most the true one, from two steps on random columns."""
    Z = Z / norm(Z, axis=0)
    image = A.preserving(Z)
    if not math.isfinite(size := float(column_norms(image).max())):
        raise ValueError("A gave NaN or infinity")
    if not size:
        return 0.0
    # Zᴴ·(A² − AᴴA)·Z sums over the skew part, where Zᴴ·(A − Aᴴ)·Z would average it away.
    twice = A.preserving(image := image / size) / size
    if float(norm(Z.H @ twice - image.H @ image)) > float(np.finfo(Z.dtype).eps) ** 0.5 * 4:
        raise ValueError("A is not Hermitian; (A + A.H) / 2 is")
    return size * max(1.0, float(column_norms(twice).max()))


def _inverse(
    A: Any, product: Operator, sigma: float, size: float, rtol: float
) -> Callable[[QArray], QArray]:
    """Of ``A − σI``. Its diagonal is perturbed by a few roundings, so σ may be an eigenvalue."""
    if is_matrix_free(A):

        def iterated(X: QArray) -> Any:
            try:
                return gmres(
                    lambda Y: product.preserving(Y) - sigma * Y, X, rtol=rtol / 10, columnwise=True
                )
            except ConvergenceError as error:
                if is_out_of_range(error):
                    raise
                if error.info.history[-1] < 1e-3:  # the residuals of the eigenvectors will tell
                    return error.best
                message = "gmres cannot invert A − sigma·I; move sigma, or pass OPinv"
                raise ConvergenceError(message, None, error.info) from None

        return iterated
    matrix = A.to("cpu") if isinstance(A, SparseQMatrix) else A
    diagonal = to_host(matrix.diagonal().w).astype(float)
    scales = np.where(diagonal == 0, size or 1, abs(diagonal)) + abs(sigma)
    shift = diags(math.copysign(_PERTURBATION, np.sign(diagonal - sigma).sum()) * scales - sigma)
    if isinstance(matrix, SparseQMatrix):
        return Factorization(Analysis(matrix + shift))._unchecked
    factors = lu_factor(matrix + shift.to_dense().to(A.device))
    return lambda X: lu_solve(factors, X).astype(X.dtype)


class _Keywords(TypedDict, total=False):
    OPinv: OperatorLike | None
    v0: QArrayLike | None
    rtol: float | None
    max_iter: int | None
    callback: Callback | None


@overload
def eigsh(
    A: OperatorLike,
    k: int = ...,
    which: str = ...,
    sigma: float | None = ...,
    *,
    return_info: Literal[False] = ...,
    **options: Unpack[_Keywords],
) -> tuple[RealArray, QArray]: ...
@overload
def eigsh(
    A: OperatorLike,
    k: int = ...,
    which: str = ...,
    sigma: float | None = ...,
    *,
    return_info: Literal[True],
    **options: Unpack[_Keywords],
) -> tuple[RealArray, QArray, Info]: ...
@on_operand_device
def eigsh(
    A: OperatorLike,
    k: int = 6,
    which: str = "LM",
    sigma: float | None = None,
    *,
    v0: QArrayLike | None = None,
    OPinv: OperatorLike | None = None,
    rtol: float | None = None,
    max_iter: int | None = None,
    return_info: bool = False,
    callback: Callback | None = None,
) -> tuple[RealArray, QArray] | tuple[RealArray, QArray, Info]:
    """`k` eigenvalues of a Hermitian matrix and their vectors, with ``A @ V = V * w``.

    Each quaternion eigenvector comes once. A value that repeats comes as often as it does.

    Parameters
    ----------
    A : (n, n) QArray, sparse matrix or operator
        As in `gmres`. An operator is applied to several columns at once.
    k : int
    which : {"LM", "SM", "LA", "SA", "BE"}
        The largest or smallest in magnitude, or by sign, or half from each end.
    sigma : float, optional
        With it, `which` speaks of ``1/(w − sigma)``, so that "LM" gives those nearest to `sigma`.
        That takes a factorization, on the CPU if `A` is sparse, and far fewer steps. For the lowest
        of a positive semidefinite matrix, pass 0. For "LM", it may be an eigenvalue.
    v0 : (n,) QArray, optional
        A guess. For a function, it tells the length, dtype and device.
    OPinv : operator, optional
        Applies the inverse of ``A − sigma·I``. Without it, an operator is inverted by `gmres`.
    rtol : float, optional
        Success means a true residual ``‖A·v − v·w‖ ≤ rtol·‖A‖`` for each vector. The default is
        1e-10, and 2e-5 in float32.
    max_iter, return_info, callback
        As in `gmres`. By default as many steps as `A` has rows, and at least 1000.

    Returns
    -------
    w : (k,) real array
        Ascending.
    V : (n, k) QArray
        With orthonormal columns.

    Raises
    ------
    ConvergenceError
        Whose `best` is such a pair.

    Examples
    --------
    >>> j = gq.quaternion(0, y=1)
    >>> path = gq.sparse.diags([j, 2, -j], [-1, 0, 1], (999, 999))
    >>> w, V = gq.krylov.eigsh(path, 3, sigma=0)
    >>> np.allclose(w, 2 - 2 * np.cos(np.pi * np.arange(1, 4) / 1000)), gq.allclose(path @ V, V * w)
    (True, True)
    """
    check_choice(which, "which", ("SM", *RANKINGS))
    if sigma is not None and not (isinstance(sigma, numbers.Real) and math.isfinite(sigma)):
        raise ValueError(f"sigma must be a finite real number, not {sigma!r}")
    if OPinv is not None and sigma is None:
        raise ValueError("OPinv needs the sigma that it was made for")
    A = A if is_matrix_free(A) else explicit_matrix(A, "A")
    product = Operator(A, "A", start := start_vector(A, v0), vector_name="v0")
    search = Search("eigsh", start.astype(product.dtype), k, rtol, max_iter, callback)
    size, shift = _norm_if_hermitian(product, search.random(2)), float(sigma or 0)
    # The smallest in magnitude of a map are the largest of its inverse.
    is_inverted, end = (sigma is None) == (which == "SM"), which.replace("SM", "LM")

    def extract(V: QArray) -> Ritz:
        image = product.preserving(V)
        small = V.H @ image
        w, S = eigh(small / 2 + small.H / 2)
        values: HostArray = to_host(w).astype(float)
        if len(values) > k:
            with np.errstate(divide="ignore", over="ignore"):
                mapped = 1 / (values - shift) if is_inverted else values - shift
            ascending = np.argsort(mapped, kind="stable")
            chosen = np.sort(ascending[RANKINGS[end](mapped[ascending])[:k]]).tolist()
            w, S = w[chosen], S[:, chosen]
        V = V @ S
        return Ritz(
            (w, V), V, column_norms(image @ S - V * w) / (max(size, abs(values).max()) or 1)
        )

    def shifted(X: QArray) -> QArray:
        return product.preserving(X) - shift * X if shift else product.preserving(X)

    found, operators = None, [product]
    if not search.is_small and is_inverted and which == "SM" and is_matrix_free(A):
        # If A is semidefinite, its lowest values are the smallest, and no inverse is needed.
        lowest = search.run(shifted, "SA", extract)
        if lowest is not None and lowest.result[0][0] >= -search.rtol * size:
            found = lowest
    if found is None and not search.is_small:
        if is_inverted:
            inverse = _inverse(A, product, shift, size, search.rtol) if OPinv is None else OPinv
            operators.append(Operator(inverse, "OPinv", search.start, vector_name="v0"))
            uncertainty = _PERTURBATION * (size + abs(shift) or 1)
            found = search.run(operators[1].preserving, end, extract, uncertainty)
        else:
            found = search.run(shifted, end, extract)
    if found is None:
        found = extract(eye(len(start), None, product.dtype, start.device))
    info = search.finish(found, *operators)
    w, V = found.result
    return (w, V, info) if return_info else (w, V)
