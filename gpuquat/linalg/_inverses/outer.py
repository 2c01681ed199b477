"""The outer inverse with a given range and null space."""

import numpy as np

from ..._backend import on_operand_device
from ..._core.array import QArray
from ..._core.batch import scaled_batch
from ..._core.rank import relative_cutoff
from ..._core.types import QArrayLike
from .._pinv.entry import resolve_method
from .._pinv.iterations.method import Method
from .bases import (
    MARGIN,
    SLACK,
    as_batch,
    common_batch,
    frobenius,
    inverted,
    last_kept,
    require,
    rounding,
    spaces,
)


@on_operand_device
def outer_inverse(
    A: QArrayLike, G: QArrayLike, method: str | Method = "auto", *, rtol: float | None = None
) -> QArray:
    """The `X` with ``X @ A @ X = X`` that has the range and the null space of `G`.

    ``G = A.H`` gives the pseudoinverse, and a high power of `A` gives the Drazin inverse.

    Parameters
    ----------
    A : (..., m, n) QArray or array_like
    G : (..., n, m) QArray or array_like
    method : str or Method
        As in `pinv`, for inverting `A` between the two spaces.
    rtol : float, optional
        The cutoff for the rank of `G`, as in `pinv`.

    Raises
    ------
    ConvergenceError
        If there is no such inverse: ``G @ A @ G`` has a lower rank than `G`, to working precision.

    Examples
    --------
    >>> A = gq.random.normal((5, 4), rng=0)
    >>> G = gq.random.normal((4, 2), rng=1) @ gq.random.normal((2, 5), rng=2)
    >>> X = gq.linalg.outer_inverse(A, G)
    >>> gq.allclose(X @ A @ X, X), gq.allclose(X @ A @ G, G)
    (True, True)
    """
    resolve_method(method)
    first, second = common_batch(A=A, G=G)
    if first.shape[-2:] != second.T.shape[-2:]:
        raise ValueError(f"G must have the shape of A.T, {first.T.shape}, not {second.shape}")
    given, cutoff = scaled_batch(first), relative_cutoff(rtol, first.shape, first.dtype)
    a, g = as_batch(given), as_batch(scaled_batch(second, "G"))
    if not a.size:
        return second.copy()
    U, values, V, ranks = spaces(g, cutoff)
    core, found = inverted(V.H @ a @ U, method)
    X = U @ core @ V.H
    XA, AX = X @ a, a @ X
    # Rounding turns the two spaces by eps·κ(G), which matters as far as the projectors are oblique.
    slant = frobenius(XA - U @ U.H) + frobenius(AX - V @ V.H)
    growth = frobenius(a) * frobenius(X)
    doubt = growth / np.sqrt(np.maximum(ranks, 1)) + slant * values[:, 0] / last_kept(values, ranks)
    exists = (found == ranks) & (MARGIN * np.finfo(a.dtype).eps * doubt < 1)
    problem = "{A} has no outer inverse with the spaces of G: G @ A @ G loses rank"
    require(exists, given, "outer_inverse", problem)
    allowed = SLACK * rounding(a) * growth
    holds = frobenius(XA @ X - X) <= allowed * frobenius(X)
    holds &= frobenius(XA @ U - U) + frobenius(V.H @ AX - V.H) <= allowed
    require(holds, given, "outer_inverse", "the outer inverse of {A} fails its equations")
    return given.to_qarray(X.components, power=-1)
