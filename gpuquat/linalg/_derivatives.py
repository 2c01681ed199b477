"""How results change along a direction `E`: for PyTorch's gradients, and for dual matrices.

The formulas need only the operators of `Matrix`, which a QArray has, and a tensor is lent.
"""

from collections.abc import Callable
from typing import Any, Protocol, Self, TypeVar


class Matrix(Protocol):
    @property
    def H(self) -> Self: ...
    @property
    def shape(self) -> tuple[int, ...]: ...
    def __matmul__(self, other: Self, /) -> Self: ...
    def __add__(self, other: Self, /) -> Self: ...
    def __sub__(self, other: Self, /) -> Self: ...
    def __mul__(self, factors: Any, /) -> Self: ...


_M = TypeVar("_M", bound=Matrix)


def of_solution(solve: Callable[[_M], _M], X: _M, E: _M, F: _M) -> _M:
    """Of ``X = A⁻¹·B``, where `A` changes by `E` and `B` by `F`."""
    return solve(F - E @ X)


def of_pinv(A: _M, X: _M, E: _M, cut: tuple[_M, Callable[[_M, _M, _M], _M]] | None = None) -> _M:
    """Of ``X = pinv(A)``, by Golub and Pereyra, while the rank stays the same.

    If singular values were cut off, `cut` holds that part of `A`, and a solver for
    ``W = C + P·W·Q``. The vectors that are kept then turn toward those as well.
    """
    if A.shape[-2] < A.shape[-1]:  # so that every square product is formed on the smaller side
        return of_pinv(A.H, X.H, E.H, cut and (cut[0].H, cut[1])).H
    XE, gram = X @ E, X @ X.H
    outside = E.H - XE.H @ A.H  # Eᴴ·(I − AX)
    turn = XE.H - (X @ A) @ XE.H  # (I − XA)·Eᴴ·Xᴴ
    if cut:
        N, stein = cut
        turn = stein(N.H @ N, gram, turn + (N.H @ E) @ gram)
        outside = outside + turn.H @ N.H
    return (turn - XE) @ X + gram @ outside


def of_spectral_function(
    U: _M, Vh: _M, E: _M, by_difference: Any, by_sum: Any, by_value: Any
) -> _M:
    """Of ``U·f(S)·Vh``, for a thin SVD.

    The real factors are ``(fᵢ − fⱼ)/(sᵢ − sⱼ)``, ``(fᵢ + fⱼ)/(sᵢ + sⱼ)`` and the row ``fⱼ/sⱼ``.
    """
    if U.shape[-2] < Vh.shape[-1]:
        return of_spectral_function(Vh.H, U.H, E.H, by_difference, by_sum, by_value).H
    EV = E @ Vh.H
    M = U.H @ EV
    inside: _M = M * ((by_difference + by_sum) / 2 - by_value) + M.H * (
        (by_difference - by_sum) / 2
    )
    outside: _M = EV * by_value
    return (U @ inside + outside) @ Vh
