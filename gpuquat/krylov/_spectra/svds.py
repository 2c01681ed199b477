"""The largest singular triplets of an operator."""

from typing import Literal, TypedDict, Unpack, overload

from ..._backend import RealArray, on_operand_device
from ..._core.array import QArray
from ..._core.creation import eye
from ..._core.result import Callback, Info
from ..._core.types import QArrayLike
from ...linalg import svd
from .._operators import Operator, OperatorLike, with_adjoint
from .search import Ritz, Search, column_norms, start_vector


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

    def extract(V: QArray) -> Ritz:
        U, S, Wh = svd(forward.preserving(V), full_matrices=False)
        U, S, V = U[:, :k], S[:k], V @ Wh[:k].H
        residuals = column_norms(back.preserving(U) - V * S) / (float(S[0]) or 1)
        return Ritz((V, S, U.H) if is_wide else (U, S, V.H), V, residuals)

    found = None
    if not search.is_small:
        probe = search.random(1) / (2 * len(start) ** 0.5)
        size = float(column_norms(forward.preserving(probe))[0]) or 1  # Its square might overflow.
        found = search.run(
            lambda X: back.preserving(forward.preserving(X) / size) / size, "LA", extract
        )
    found = found or extract(eye(len(start), None, start.dtype, start.device))
    info = search.finish(found, forward, back)
    U, S, Vh = found.result
    return (U, S, Vh, info) if return_info else (U, S, Vh)
