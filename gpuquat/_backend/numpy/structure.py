"""The triangular and Hermitian structure of a product, which lets parts be skipped."""

from typing import NamedTuple

from ..sums import Sum

Span = tuple[int, int]


class ProductStructure(NamedTuple):
    """Whether each factor is lower or upper triangular (None: full), and the result Hermitian."""

    lower_left: bool | None
    lower_right: bool | None
    hermitian: bool

    @staticmethod
    def of(left: Sum, right: Sum, hermitian: bool) -> "ProductStructure":
        return ProductStructure(_is_lower(left), _is_lower(right), hermitian)

    def inner(self, rows: Span, columns: Span, k: int) -> Span:
        """The inner indices at which neither factor is known to be zero."""
        first = max(
            rows[0] if self.lower_left is False else 0, columns[0] if self.lower_right else 0
        )
        last = min(
            rows[1] if self.lower_left else k, columns[1] if self.lower_right is False else k
        )
        return first, last


def _is_lower(operand: Sum) -> bool | None:
    return None if operand.lower is None else operand.lower != operand.adjoint
