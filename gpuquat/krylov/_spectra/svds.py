"""The largest singular triplets of an operator."""

from typing import Literal, TypedDict, Unpack, overload

import numpy as np

from ..._backend import HostArray, RealArray, on_operand_device, to_host
from ..._core.array import QArray
from ..._core.functions.joining import concatenate
from ..._core.operands import as_operand
from ..._core.result import Callback, Info
from ..._core.types import QArrayLike
from ...linalg import qr, svd
from ...operators._foreign import function_of
from ...random import normal
from .._monitor import either_limit
from .._operators import Counted, OperatorLike, adjoint_operator, as_operator, is_bare
from .accuracy import Scales, column_norms, is_accurate, value_errors
from .lanczos import Target
from .real_linear import gathered, left_vectors, real_matrix, spread
from .search import Ritz, Search, bare_start, start_vector


class _Keywords(TypedDict, total=False):
    adjoint: OperatorLike | None
    v0: QArrayLike | None
    rtol: float | None
    max_iter: int | None
    maxiter: int | None
    callback: Callback | None


@overload
def svds(
    A: OperatorLike,
    k: int = ...,
    *,
    return_info: Literal[False] = ...,
    **options: Unpack[_Keywords],
) -> tuple[QArray, RealArray, QArray]: ...
@overload
def svds(
    A: OperatorLike, k: int = ..., *, return_info: Literal[True], **options: Unpack[_Keywords]
) -> tuple[QArray, RealArray, QArray, Info]: ...
@on_operand_device
def svds(
    A: OperatorLike,
    k: int = 6,
    *,
    adjoint: OperatorLike | None = None,
    v0: QArrayLike | None = None,
    rtol: float | None = None,
    max_iter: int | None = None,
    maxiter: int | None = None,
    return_info: bool = False,
    callback: Callback | None = None,
) -> tuple[QArray, RealArray, QArray] | tuple[QArray, RealArray, QArray, Info]:
    """The `k` largest singular values and their vectors, with ``A @ Vh.H = U * S``.

    `A` and `adjoint` are as in `lsmr`, and the other parameters as in `eigsh`. Success means a
    true residual ``‖Aᴴ·u − v·s‖ ≤ rtol·‖A‖`` for each triplet, and likewise for ``A·v − u·s``.
    It warns, as `eigsh` does, of a value that much larger entries may hide.

    Returns
    -------
    U : (m, k) QArray
    S : (k,) real array
        Descending, unlike SciPy's.
    Vh : (k, n) QArray
        For a `LinearOperator`, its shapes take the places of m and n.

    Examples
    --------
    >>> A = gq.sparse.diags(gq.quaternion(0, 1) * gq.from_components(1 / np.arange(1, 501)))
    >>> gq.krylov.svds(A, 2)[1].round(9)
    array([1. , 0.5])
    """
    if is_bare(A):
        first = bare_start(v0)
        trial = first if first.ndim > 1 else first[:, None]  # A function on vectors gets columns.
        image = as_operand(function_of(A, "A")(trial.copy()), "the result of A")
        codomain = image.shape if first.ndim > 1 else image.shape[:-1]
        operator = as_operator(A, "A", first.shape, codomain, square=False)
    else:
        operator = as_operator(A, "A", (), square=False)
    forward = Counted(operator, "A", start := start_vector(operator, v0), "v0")
    image = forward.preserving((start := start.astype(forward.dtype))[:, None])[:, 0]
    back = Counted(adjoint_operator(operator, adjoint), "the adjoint of A", image, "A·v0")
    options = k, rtol, either_limit(max_iter, maxiter), callback
    if forward.is_real_linear(start[:, None]):
        start, image = spread(start), spread(image)
        real, transposed = (
            Counted(real_matrix(forward), "A", start),
            Counted(real_matrix(back), "A", image),
        )
        search, found = _triplets(real, transposed, start, image, *options)
        V = gathered(found.result[2])
        U, S = left_vectors(forward.preserving(V)), found.result[1]
    else:
        search, found = _triplets(forward, back, start, image, *options)
        U, S, V = found.result
    U, Vh = U.reshape((*operator.codomain, k)), V.H.reshape((k, *operator.domain))
    info = search.finish(found._replace(result=(U, S, Vh)), forward, back)
    return (U, S, Vh, info) if return_info else (U, S, Vh)


def _triplets(
    forward: Counted,
    back: Counted,
    start: QArray,
    image: QArray,
    k: int,
    rtol: float | None,
    max_iter: int | None,
    callback: Callback | None,
) -> tuple[Search, Ritz]:
    """The result holds U, S and V. `image` is that of `start`."""
    if is_wide := len(image) < len(start):  # the basis is kept on the shorter side
        forward, back, start = back, forward, image
    search = Search("svds", start, k, rtol, max_iter, callback)
    probes = forward.preserving(search.unit_columns(2))
    size = float(column_norms(probes).max()) or 1.0
    largest = max(size, float(column_norms(back.preserving(probes / size)).max()))
    others = normal((len(probes), 2), 0, start.dtype, start.device) / (2 * len(probes) ** 0.5)
    ordinary = min(
        Scales.of(largest, probes, len(start)).ordinary,
        Scales.of(largest, back.preserving(others), len(others)).ordinary,
    )

    def extract(known: QArray, new: QArray) -> Ritz:
        Wh = svd(forward.preserving(new), full_matrices=False).Vh
        V = concatenate([known, new @ Wh[:k].H], axis=1)
        # With the large columns first, QR keeps their rounding out of the small values.
        U, R = qr(images := forward.preserving(V))
        order = np.argsort(-to_host(abs(R.diagonal())), kind="stable").tolist()
        U, S, V = U[:, order], R.diagonal().w[order], V[:, order]
        values, image = to_host(S).astype(float), back.preserving(U)
        misfits = column_norms(image - V * S), column_norms(images[:, order] - U * S)
        errors = value_errors(image, V, V.H @ image, values)
        return Ritz(
            (V, S, U) if is_wide else (U, S, V),
            V,
            values,
            np.maximum(*misfits) / (values[0] or 1),
            is_accurate(values, errors, ordinary, search.eps, search.rtol),
        )

    def gram(X: QArray) -> QArray:  # The square of the norm might overflow.
        return back.preserving(forward.preserving(X) / largest) / largest

    def noise(squares: HostArray) -> HostArray:
        rounding = search.eps * ordinary / largest
        return rounding * (np.sqrt(squares) + rounding)

    return search, search.run(lambda: Target(gram, "LA", noise), extract)
