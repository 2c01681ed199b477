"""The weighted pseudoinverse."""

import numpy as np

from ..._backend import on_operand_device
from ..._core.array import QArray
from ..._core.batch import scaled_batch
from ..._core.creation import zeros
from ..._core.rank import relative_cutoff
from ..._core.types import QArrayLike
from .._factor.decompositions import positive_factor
from .._pinv.entry import resolve_method
from .._pinv.iterations.method import Method
from .._systems.substitution import solve_triangular
from .bases import (
    SLACK,
    as_batch,
    as_real_array,
    common_batch,
    frobenius,
    inverted,
    require,
    rounding,
    spaces,
)


@on_operand_device
def weighted_pinv(
    A: QArrayLike,
    M: QArrayLike,
    N: QArrayLike,
    method: str | Method = "auto",
    *,
    rtol: float | None = None,
) -> QArray:
    """The pseudoinverse for the norms ``√(rᴴ·M·r)`` of residuals and ``√(xᴴ·N·x)`` of solutions.

    It has ``AXA = A`` and ``XAX = X``, and ``MAX`` and ``NXA`` are Hermitian.

    Parameters
    ----------
    A : (..., m, n) QArray or array_like
    M : (..., m, m) QArray or array_like, or None
    N : (..., n, n) QArray or array_like, or None
        Hermitian and positive definite. None stands for the identity.
    method : str or Method
        As in `pinv`, for the two weighted least-squares problems.
    rtol : float, optional
        The cutoff for the rank of `A`, as in `pinv`. The weights have no say in the rank.

    Raises
    ------
    ConvergenceError
        If a weight is not positive definite, or is too close to singular where `A` needs it.

    Examples
    --------
    >>> A, M = gq.ones((2, 1)), gq.diag(gq.from_components([3, 1]))
    >>> gq.linalg.weighted_pinv(A, M, None).w.round(12)
    array([[0.75, 0.25]])
    """
    resolve_method(method)
    weights = {name: W for name, W in (("M", M), ("N", N)) if W is not None}
    array, *others = common_batch(A=A, **weights)
    given, cutoff = scaled_batch(array), relative_cutoff(rtol, array.shape, array.dtype)
    a, factors = as_batch(given), {}
    for name, W in zip(weights, others, strict=True):
        side = a.shape[1 if name == "M" else 2]
        if W.shape[-2:] != (side, side):
            raise ValueError(f"{name} must have shape {(side, side)}, not {W.shape[-2:]}")
        factors[name] = as_batch(scaled_batch(positive_factor(W, name)))
    if not a.size:
        return zeros(array.T.shape, a.dtype, a.device)
    U, values, V, ranks = spaces(a, cutoff)
    # A left inverse of U and a right one of Vᴴ. The weights matter only if there are several.
    of_u, of_v, holds = U.H, V, np.ones(len(a), bool)
    if "M" in factors and ranks.min() < a.shape[1]:
        root = factors["M"].H
        inverse, found = inverted(root @ U, method)
        of_u, holds = inverse @ root, holds & (found == ranks)
    if "N" in factors and ranks.min() < a.shape[2]:
        root = factors["N"]
        inverse, found = inverted(solve_triangular(root, V, lower=True), method)
        of_v = solve_triangular(root, inverse.H, "C", lower=True)
        holds &= found == ranks
    kept = np.where(np.arange(U.shape[2]) < ranks[:, None], values[:, : U.shape[2]], np.inf)
    X = (of_v / as_real_array(a, kept)[:, None]) @ of_u
    allowed = (
        SLACK * rounding(a) * (1 + frobenius(a) * frobenius(X)) + 2 * cutoff * a.shape[2] ** 0.5
    )
    XA = X @ a
    holds &= frobenius(a @ XA - a) <= allowed * frobenius(a)
    holds &= frobenius(XA @ X - X) <= allowed * frobenius(X)
    for name, root in factors.items():
        projector = a @ X if name == "M" else XA
        weighted, size = root @ (root.H @ projector), frobenius(root) ** 2 * frobenius(projector)
        holds &= frobenius(weighted - weighted.H) <= allowed * size
    problem = "the weights of {A} are too close to singular for working precision"
    require(holds, given, "weighted_pinv", problem)
    return given.to_qarray(X.components, power=-1)
