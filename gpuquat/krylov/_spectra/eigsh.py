"""A few eigenpairs of a Hermitian operator."""

import math
import numbers
from typing import Literal, TypedDict, Unpack, overload

from ..._backend import RealArray, on_operand_device
from ..._core.array import QArray
from ..._core.checks import check_choice
from ..._core.result import Callback, Info
from ..._core.types import QArrayLike
from .._operators import OperatorLike
from .eigenproblem import Eigenproblem
from .lanczos import RANKINGS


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
    problem = Eigenproblem(
        A, k, which, sigma, v0=v0, OPinv=OPinv, rtol=rtol, max_iter=max_iter, callback=callback
    )
    found = problem.solve()
    remedy = ", or pass a sigma" if sigma is None and which != "SM" else ""
    info = problem.search.finish(found, *problem.operators, remedy=remedy)
    w, V = found.result
    return (w, V, info) if return_info else (w, V)
