"""The largest singular triplets of an operator."""

from typing import Literal, TypedDict, Unpack, overload

import numpy as np

from ..._backend import HostArray, RealArray, on_operand_device, to_host
from ..._core.array import QArray
from ..._core.functions.joining import concatenate
from ..._core.result import Callback, Info
from ..._core.types import QArrayLike
from ...linalg import qr, svd
from ...random import normal
from .._operators import Operator, OperatorLike, with_adjoint
from .accuracy import Scales, column_norms, is_accurate, value_errors
from .lanczos import Target
from .search import Ritz, Search, start_vector


class _Keywords(TypedDict, total=False):
    adjoint: OperatorLike | None
    v0: QArrayLike | None
    rtol: float | None
    max_iter: int | None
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

    Examples
    --------
    >>> A = gq.sparse.diags(gq.quaternion(0, 1) * gq.from_components(1 / np.arange(1, 501)))
    >>> gq.krylov.svds(A, 2)[1].round(9)
    array([1. , 0.5])
    """
    A, adjoint = with_adjoint(A, adjoint)
    forward = Operator(A, "A", start := start_vector(A, v0), square=False, vector_name="v0")
    image = forward.preserving((start := start.astype(forward.dtype))[:, None])[:, 0]
    back = Operator(adjoint, "the adjoint of A", image, square=False, vector_name="v0")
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
            (V, S, U.H) if is_wide else (U, S, V.H),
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

    found = search.run(lambda: Target(gram, "LA", noise), extract)
    info = search.finish(found, forward, back)
    U, S, Vh = found.result
    return (U, S, Vh, info) if return_info else (U, S, Vh)
