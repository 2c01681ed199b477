"""Equilibration by the largest entry of each row and then of each column, as LAPACK's geequb."""

from ..._backend import Backend, HostArray, Stack
from ..scaling import (
    EACH_COLUMN,
    EACH_ROW,
    HARMLESS_EXPONENT,
    finite_max_abs_along,
    ldexp,
    rhs_exponents,
    worthwhile_exponents,
)


def _are_even(maxima: HostArray) -> bool:
    return bool((maxima >= maxima.max(axis=(1, 2), keepdims=True) / 2**HARMLESS_EXPONENT).all())


class Equilibration:
    """``matrix = 2^rows · A · 2^columns``, whose largest entry is near 1. `A` is not empty.

    With `uniform`, or if that is all that `A` needs, each member has a single exponent.
    """

    def __init__(self, backend: Backend, A: Stack, *, uniform: bool = False) -> None:
        self._backend = backend
        of_rows = finite_max_abs_along(backend, A, EACH_ROW, "A")
        self.is_uniform = uniform or (
            _are_even(of_rows) and _are_even(finite_max_abs_along(backend, A, EACH_COLUMN, "A"))
        )
        if self.is_uniform:
            self.rows = worthwhile_exponents(of_rows.max(axis=(1, 2), keepdims=True))
            self.columns = 0 * self.rows
        else:
            self.rows = worthwhile_exponents(of_rows)
            of_columns = finite_max_abs_along(
                backend, ldexp(backend, A, self.rows), EACH_COLUMN, "A"
            )
            self.columns = worthwhile_exponents(of_columns)
        self.matrix = ldexp(backend, A, self.rows + self.columns)

    def reset(self, A: Stack) -> None:
        """Leave `A` as it is after all."""
        self.rows, self.columns, self.matrix = 0 * self.rows, 0 * self.columns, A

    def scaled_rhs(self, B: Stack) -> tuple[Stack, HostArray]:
        """Right-hand sides for `matrix`, and the further exponent that each column has got."""
        exponents = rhs_exponents(self._backend, B, self.rows)
        return ldexp(self._backend, B, self.rows + exponents), exponents

    def solution(self, X: Stack, exponents: HostArray) -> Stack:
        """Undo the scaling, for right-hand sides that have got these exponents."""
        return ldexp(self._backend, X, self.columns.swapaxes(1, 2) - exponents)
