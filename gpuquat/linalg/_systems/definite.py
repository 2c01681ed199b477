"""Factor a positive definite matrix once, and solve with it many times."""

import numpy as np

from ..._backend import Result, Status, on_operand_device
from ..._core.array import QArray
from ..._core.batch import Batch, batch_of
from ..._core.rank import SINGULAR
from ..._core.types import QArrayLike
from .._driver import Driver
from .._factor.decompositions import cholesky
from .._factor.triangular import Triangle
from .._failures import error_for
from .._spectral.power import probes
from .substitution import substituted


@on_operand_device
def cho_factor(A: QArrayLike, lower: bool = False) -> tuple[QArray, bool]:
    """The pair ``(c, lower)`` for `cho_solve`, where `c` is the upper or lower Cholesky factor.

    Unlike SciPy, this reads both triangles of `A`.

    Raises
    ------
    ValueError
        If `A` is not Hermitian.
    ConvergenceError
        If `A` is not positive definite, or is singular to working precision.

    Examples
    --------
    >>> gq.linalg.cho_factor(4 * gq.eye(1))
    (QArray([[2+0i+0j+0k]]), False)
    """
    L = cholesky(A)
    factor = batch_of(L)
    backend, stack = factor.backend, factor.stack
    if stack.size:
        # This tells the trace of the inverse, in the units that give A a diagonal of ones.
        image = probes(backend, stack.shape[2], stack) * backend.euclidean_norm(stack, (0, 3))
        with np.errstate(all="ignore"):
            Triangle(backend, stack, lower=True).solve_in_place(image)
            is_singular = ~(backend.norms(image) < SINGULAR[stack.dtype] ** -0.5)
        if is_singular.any():
            raise error_for(Status.SINGULAR, factor.locate(is_singular), "cholesky")
    return (L, True) if lower else (L.H, False)


def cho_solve(c_and_lower: tuple[QArrayLike, bool], B: QArrayLike) -> QArray:
    """Solve ``A @ X = B`` with the result of ``cho_factor(A)``. One triangle of `c` is read.

    Examples
    --------
    >>> C, x = gq.random.normal((4, 6), rng=0), gq.random.normal(4, rng=1)
    >>> gq.allclose(gq.linalg.cho_solve(gq.linalg.cho_factor(C @ C.H), C @ C.H @ x), x)
    True
    """
    is_pair = isinstance(c_and_lower, tuple | list) and len(c_and_lower) == 2
    if not (is_pair and isinstance(c_and_lower[1], int | np.integer | np.bool_)):
        raise TypeError("c_and_lower must be the pair that cho_factor returns")
    X: QArray = _CHO_SOLVE(c_and_lower[0], B, name="c", lower=bool(c_and_lower[1])).arrays[0]
    return X


def _both_triangles(given: Batch, lower: bool) -> Result:
    halfway = substituted(given, "N" if lower else "C", lower, unit=False).X
    return substituted(given._replace(rhs=halfway), "C" if lower else "N", lower, unit=False)


_CHO_SOLVE = Driver(_both_triangles, scale=None, square=True)
