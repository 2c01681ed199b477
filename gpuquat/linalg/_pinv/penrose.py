"""The residuals of the four Penrose equations."""

from typing import NamedTuple

from ..._backend import on_operand_device
from ..._core.array import QArray, wrap
from ..._core.functions.joining import concatenate
from ..._core.operands import matched, matrix_operand
from ..._core.types import QArrayLike, Reals
from .._factor.decompositions import qr
from .._spectral.norms import norm


class PenroseResiduals(NamedTuple):
    """Frobenius norms of ``AXA − A``, ``XAX − X``, ``(AX)ᴴ − AX`` and ``(XA)ᴴ − XA``.

    Examples
    --------
    >>> float(gq.penrose_residuals(gq.eye(1), 3 * gq.eye(1)).E2)
    6.0
    """

    E1: Reals
    E2: Reals
    E3: Reals
    E4: Reals


@on_operand_device
def penrose_residuals(A: QArrayLike, X: QArrayLike) -> PenroseResiduals:
    """How far `X` is from the pseudoinverse of `A`: the paper's E1 to E4, for each matrix.

    Examples
    --------
    >>> A = gq.random.normal((5, 3), rng=0)
    >>> bool(max(gq.penrose_residuals(A, gq.pinv(A))) < 1e-13)
    True
    """
    a, x = matched(matrix_operand(A, "A"), matrix_operand(X, "X"))
    if x.shape[-2:] != a.shape[:-3:-1]:
        raise ValueError(f"X must have shape (..., {a.shape[-1]}, {a.shape[-2]}), not {x.shape}")
    if a.shape[-2] > a.shape[-1]:
        second, first, fourth, third = _residuals(x, a)
        return PenroseResiduals(first, second, third, fourth)
    return PenroseResiduals(*_residuals(a, x))


def _residuals(wide: QArray, tall: QArray) -> list[Reals]:
    def size(matrix: QArray) -> Reals:
        value: Reals = norm(matrix, "fro")
        return value

    small = wide @ tall
    sizes = [size(small @ wide - wide), size(tall @ small - tall), size(small.H - small)]
    m, n = wide.shape[-2:]
    if (
        n > 4 * m
        and wide.shape[:-2] == tall.shape[:-2]
        and all(_is_finite(q) for q in (wide, tall))
    ):
        # The n×n product lives in the span of both factors, so measure it in a basis of that span.
        basis = qr(concatenate([_unit(tall), _unit(wide.H)], axis=-1)).Q
        tall, wide = basis.H @ tall, wide @ basis
    large = tall @ wide
    return [*sizes, size(large.H - large)]


def _is_finite(matrix: QArray) -> bool:
    return bool(matrix._backend.xp.isfinite(matrix.components).all())


def _unit(matrix: QArray) -> QArray:
    size = norm(matrix, "fro", keepdims=True)
    return wrap(matrix.components / (size + (size == 0)))
