"""The iterates exactly as the paper publishes them."""

from collections.abc import Iterator

import numpy as np

from ..._backend import Stack, Sum, on_operand_device
from ..._core.array import QArray
from ..._core.batch import Batch, scaled_batch
from ..._core.checks import check_choice, check_real
from ..._core.scaling import ldexp_members
from ..._core.stacks import times
from ..._core.types import QArrayLike
from .entry import ITERATIONS, resolve_method, scaled_start
from .iterations.method import Algebra, Method


@on_operand_device
def iterate(
    A: QArrayLike, method: str | Method, alpha: float | None = None, *, x0: QArrayLike | None = None
) -> Iterator[QArray]:
    """Yield ``X₁, X₂, …`` from ``X₀ = alpha·Aᴴ``, without end and without safeguards.

    Below full rank the iterates converge and then drift away, as rounding errors grow in the null
    spaces. Use `pinv` for an answer.

    Parameters
    ----------
    A : (..., m, n) QArray or array_like
    method : Method or {"qsai", "qhpi19", "qrapid", "qns"}
    alpha : float, optional
        The iteration converges for ``0 < alpha < 2/σ₁²``. Default: ``1/‖A‖_F²``.
    x0 : (..., n, m) QArray or array_like, optional
        Another ``X₀``. Unless it has the range and the null space of ``Aᴴ``, the limit is another
        generalized inverse.

    Examples
    --------
    >>> from itertools import islice
    >>> [float(X.w[0, 0]) for X in islice(gq.iterate(gq.eye(1), "qns", alpha=0.5), 3)]
    [0.75, 0.9375, 0.99609375]
    """
    if isinstance(method, str):
        check_choice(method, "method", ITERATIONS)
    resolved = resolve_method(method)
    assert isinstance(resolved, Method)
    given = scaled_batch(A)
    backend = given.backend
    if x0 is not None:
        if alpha is not None:
            raise TypeError("pass alpha or x0, not both")
        return _iterates(given, resolved, scaled_start(x0, given))
    if alpha is None:
        scale = 1 / np.where(given.is_zero, 1, backend.norms(given.stack)) ** 2
    else:
        scale = np.ldexp(check_real(alpha, "alpha", allow_zero=False), -2 * given.exponents)
    return _iterates(given, resolved, times(backend, backend.adjoint(given.stack), scale))


def _iterates(given: Batch, method: Method, start: Stack) -> Iterator[QArray]:
    backend = given.backend
    # For a tall matrix, the same iterates come from residuals on the smaller side.
    tall = given.stack.shape[2] > given.stack.shape[3]
    with backend.activate():
        A = backend.adjoint(given.stack) if tall else given.stack.copy()
        X = Sum.of(backend.adjoint(start) if tall else start)
    del start  # or the generator would hold this matrix for as long as it lives
    algebra = Algebra(backend, Sum.of(A))
    while True:
        with backend.activate():
            X = method._step(algebra, X, algebra.residual(X))
            copy = backend.adjoint(X.matrix) if tall else X.matrix.copy()
            result = given.to_qarray(ldexp_members(backend, copy, given.exponents))
        yield result
