"""A few eigenpairs of a Hermitian operator."""

import math
import numbers
from typing import Literal, TypedDict, Unpack, overload

from ..._backend import RealArray, move, on_operand_device
from ..._core.array import QArray
from ..._core.checks import check_choice
from ..._core.result import Callback, Info
from ..._core.types import QArrayLike
from .._monitor import either_limit
from .._operators import Counted, OperatorLike, as_operator, is_bare
from .eigenproblem import Eigenproblem
from .lanczos import RANKINGS
from .mass import factored, is_diagonal, scaled, unit_diagonal_factors
from .real_linear import gathered, real_matrix, spread
from .search import bare_start, start_vector


class _Keywords(TypedDict, total=False):
    M: OperatorLike | None
    OPinv: OperatorLike | None
    v0: QArrayLike | None
    rtol: float | None
    max_iter: int | None
    maxiter: int | None
    callback: Callback | None


@overload
def eigsh(
    A: OperatorLike,
    k: int = ...,
    which: str = ...,
    sigma: float | None = ...,
    *,
    return_eigenvectors: Literal[True] = ...,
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
    return_eigenvectors: Literal[True] = ...,
    return_info: Literal[True],
    **options: Unpack[_Keywords],
) -> tuple[RealArray, QArray, Info]: ...
@overload
def eigsh(
    A: OperatorLike,
    k: int = ...,
    which: str = ...,
    sigma: float | None = ...,
    *,
    return_eigenvectors: Literal[False],
    return_info: Literal[False] = ...,
    **options: Unpack[_Keywords],
) -> RealArray: ...
@overload
def eigsh(
    A: OperatorLike,
    k: int = ...,
    which: str = ...,
    sigma: float | None = ...,
    *,
    return_eigenvectors: Literal[False],
    return_info: Literal[True],
    **options: Unpack[_Keywords],
) -> tuple[RealArray, Info]: ...
@on_operand_device
def eigsh(
    A: OperatorLike,
    k: int = 6,
    which: str = "LM",
    sigma: float | None = None,
    *,
    M: OperatorLike | None = None,
    v0: QArrayLike | None = None,
    OPinv: OperatorLike | None = None,
    rtol: float | None = None,
    max_iter: int | None = None,
    maxiter: int | None = None,
    return_eigenvectors: bool = True,
    return_info: bool = False,
    callback: Callback | None = None,
) -> RealArray | tuple[RealArray | QArray | Info, ...]:
    """`k` eigenvalues of a Hermitian matrix and their vectors, with ``A @ V = V * w``.

    Each quaternion eigenvector comes once. A value that repeats comes as often as it does.

    Parameters
    ----------
    A : (n, n) QArray, sparse matrix or operator
        As in `gmres`. A function on vectors is applied to several columns at once. An operator that
        is linear only over the reals has 4n values, and vectors that are orthonormal over those.
    k : int
    which : {"LM", "SM", "LA", "SA", "BE"}
        The largest or smallest in magnitude, or by sign, or half from each end.
    sigma : float, optional
        With it, `which` speaks of ``1/(w − sigma)``, so that "LM" gives those nearest to `sigma`.
        That takes a factorization, on the CPU if `A` is sparse, and far fewer steps. For the lowest
        of a positive semidefinite matrix, pass 0. For "LM", it may be an eigenvalue.
    M : like `A`, optional
        A Hermitian positive definite mass matrix. Then ``A @ V = M @ V * w`` and
        ``V.H @ M @ V = I``, and `M` takes the place of ``I`` in `OPinv`.
    v0 : (n,) QArray, optional
        A guess. For a function, it tells the length, dtype and device.
    OPinv : operator, optional
        Applies the inverse of ``A − sigma·I``. Without it, an operator is inverted by `gmres`.
    rtol : float, optional
        Success means a true residual ``‖A·v − v·w‖ ≤ rtol·‖A‖`` for each vector. The default is
        1e-10, and 2e-5 in float32.
    max_iter, maxiter, return_info, callback
        As in `gmres`. By default as many steps as `A` has rows, and at least 1000. The callback
        gets the step and the residual.
    return_eigenvectors : bool
        Without it, only `w` is returned.

    Returns
    -------
    w : (k,) real array
        Ascending.
    V : (n, k) QArray
        With orthonormal columns. For a `LinearOperator`, of the shape ``(*A.domain, k)``.

    Raises
    ------
    ConvergenceError
        Whose `best` is such a pair.

    Warns
    -----
    RuntimeWarning
        If a value is accurate neither beside its own size nor beside the ordinary rows of `A`.
        That takes some entries far above the rest, and a `sigma` often cures it.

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
    operator = as_operator(A, "A", bare_start(v0).shape if is_bare(A) else ())
    domain, start = operator.domain, start_vector(operator, v0)
    product = Counted(operator, "A", start, "v0")
    start, factors, mass = start.astype(product.dtype), None, None
    inverse = None if OPinv is None else as_operator(OPinv, "OPinv", domain)
    if is_real_linear := product.is_real_linear(start[:, None]):
        if M is not None:
            raise ValueError("A is linear only over the reals, and such an operator takes no M")
        inverse = inverse and real_matrix(Counted(inverse, "OPinv", start, "v0"))
        operator, start = real_matrix(product), spread(start)
    if M is not None:
        weights = Counted(as_operator(M, "M", domain), "M", start, "A")
        start, weight = start.astype(weights.dtype), weights.operator
        if (factors := unit_diagonal_factors(weight)) is not None:
            inverse = inverse and scaled(inverse, 1 / factors, start)
            operator, weight = scaled(operator, factors, start), scaled(weight, factors, start)
            start = start / move(factors.astype(start.dtype), start._backend)
        if not is_diagonal(weight):
            mass = factored(Counted(weight, "M", start), start)
    limit = either_limit(max_iter, maxiter)
    problem = Eigenproblem(
        operator,
        k,
        which,
        sigma,
        mass=mass,
        v0=start,
        OPinv=inverse,
        rtol=rtol,
        max_iter=limit,
        callback=callback,
    )
    found = problem.solve()
    w, V = found.result
    if factors is not None:
        V = V * move(factors.astype(V.dtype)[:, None], V._backend)
    V = (gathered(V) if is_real_linear else V).reshape((*domain, k))
    remedy = ", or pass a sigma" if sigma is None and which != "SM" else ""
    info = problem.search.finish(found._replace(result=(w, V)), *problem.operators, remedy=remedy)
    if not return_eigenvectors:
        return (w, info) if return_info else w
    return (w, V, info) if return_info else (w, V)
