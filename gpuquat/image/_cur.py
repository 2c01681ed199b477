"""The quaternion CUR decomposition, and the paper's completion loop on it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._backend import ZERO, Backend, DeviceArray, HostArray, Sum, on_operand_device
from .._core.array import QArray, wrap
from .._core.checks import check_choice, check_integer
from .._core.operands import matrix_operand
from .._core.scaling import finite_max_abs
from .._core.types import QArrayLike
from ..linalg import Method, norm, pinv, qr, randomized_svd
from ..linalg._factor.lu import LU
from ..linalg._pinv.entry import resolve_method
from ._smooth import gaussian_taps

_CROSS_CUTOFFS = (None, 1e-3, 3e-3, 1e-2, 3e-2, 1e-1)


class CURResult(NamedTuple):
    """What `cur` returns.

    Examples
    --------
    >>> gq.image.cur(gq.eye(2), 2).rows
    array([0, 1])
    """

    C: QArray
    U: QArray
    R: QArray
    rows: HostArray
    columns: HostArray


@on_operand_device
def cur(
    A: QArrayLike,
    rank: int,
    *,
    form: str = "optimal",
    indices: str = "pivoted",
    method: str | Method = "auto",
    rtol: float | None = None,
    rng: int | np.random.Generator | None = None,
) -> CURResult:
    """Approximate ``A ≈ C @ U @ R`` with `rank` of its own columns and rows.

    Parameters
    ----------
    A : (m, n) QArray or array_like
    rank : int
    form : {"optimal", "cross"}
        ``U = C†AR†``, or the pseudoinverse of the entries where `C` and `R` cross.
    indices : {"pivoted", "random"}
        Pivoting on the leading singular vectors, or a draw from each of `rank` equal stretches.
    method, rtol
        For the pseudoinverses, as in `pinv`. A random crossing is so ill-conditioned that it needs
        a cutoff, so without `rtol` the one that fits best is taken.
    rng : int or numpy.random.Generator, optional

    Returns
    -------
    C, U, R : QArray
    rows, columns : ndarray of int

    Examples
    --------
    >>> A = gq.random.normal((20, 3), rng=0) @ gq.random.normal((3, 30), rng=1)
    >>> C, U, R, rows, columns = gq.image.cur(A, 3, form="cross", rng=0)
    >>> gq.allclose(C @ U @ R, A)
    True
    """
    check_choice(form, "form", ("optimal", "cross"))
    check_choice(indices, "indices", ("pivoted", "random"))
    resolve_method(method)
    matrix = matrix_operand(A)
    if matrix.ndim != 2 or check_integer(rank, "rank", 1) > min(matrix.shape):
        raise ValueError(
            f"A must be one matrix with at least rank={rank} rows and columns, not {matrix.shape}"
        )
    finite_max_abs(matrix._backend, matrix.components[:, None], "A")
    generator = np.random.default_rng(rng)
    if indices == "random":
        rows, columns = (_spread(size, rank, generator) for size in matrix.shape)
    else:
        left, _, right = randomized_svd(matrix, rank, rng=generator)
        columns = _pivot_rows(right.H)
        # The crossing is well-conditioned only if the rows suit the very columns that were taken.
        rows = _pivot_rows(qr(matrix[:, columns]).Q if form == "cross" else left)
    C, R = matrix[:, columns], matrix[rows]
    if form == "optimal":
        U = _optimal_core(C, matrix, R, method, rtol)
    elif indices == "random" and rtol is None:
        cores = (pinv(C[rows], method, rtol=cutoff) for cutoff in _CROSS_CUTOFFS)
        U = min(cores, key=lambda core: float(norm(C @ core @ R - matrix)))
    else:
        U = pinv(C[rows], method, rtol=rtol)
    return CURResult(C, U, R, rows, columns)


def _optimal_core(
    C: QArray, A: QArray, R: QArray, method: str | Method, rtol: float | None = None
) -> QArray:
    return pinv(C, method, rtol=rtol) @ A @ pinv(R, method, rtol=rtol)


def _spread(size: int, count: int, rng: np.random.Generator) -> DeviceArray:
    """Neighbouring lines of an image are alike, so a draw that may clump wastes rank."""
    edges = np.arange(count + 1) * size // count
    return rng.integers(edges[:-1], edges[1:])


def _pivot_rows(basis: QArray) -> DeviceArray:
    order = basis._backend.to_host(LU.of(basis._backend, basis.components[:, None]).order)
    return np.sort(order[0, : basis.shape[1]])


def cur_estimates(
    backend: Backend,
    planes: DeviceArray,
    known: HostArray,
    rank: int,
    sigma: float,
    method: str | Method,
    rng: np.random.Generator,
) -> Iterator[DeviceArray]:
    """Impute and reconstruct, without end. Three channels are the parts i, j and k."""
    xp, known = backend.xp, backend.xp.asarray(known)
    channels = slice(1, 4) if len(planes) == 3 else slice(len(planes))
    filled = xp.zeros((4, *known.shape), dtype=planes.dtype)
    mean = planes.sum(axis=(1, 2), keepdims=True) / int(known.sum())
    filled[channels] = xp.where(known, planes, mean)
    missing, taps = (~known).astype(planes.dtype), gaussian_taps(sigma, 4)
    low_rank = xp.empty((4, 1, *known.shape), dtype=planes.dtype)
    while True:
        # Fresh indices every time: fixed ones cost about 1 dB.
        rows, columns = (_spread(size, min(rank, *known.shape), rng) for size in known.shape)
        C, R = (
            wrap(xp.take(filled, xp.asarray(at), axis)) for axis, at in ((2, columns), (1, rows))
        )
        right = _optimal_core(C, wrap(filled), R, method) @ R
        first, second = (Sum.of(M.components[:, None]) for M in (C, right))
        backend.product(first, second, ZERO, out=low_rank)
        estimate = low_rank[channels, 0]
        estimate *= missing
        estimate += planes
        # Blurring the filled-in matrix, not the low-rank one, is what gives the paper's figure.
        backend.blur(estimate, taps, filled[channels])
        yield filled[channels]
