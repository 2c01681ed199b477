"""Record the products of a user's step, by calling it once on symbols."""

import math
import numbers
from collections.abc import Callable
from typing import Any, NamedTuple

MOST_PRODUCTS = 100
# The matrices of a formula have numbers: these three, and then the products in their order.
IDENTITY, ITERATE, RESIDUAL, FIRST_PRODUCT = range(4)

Terms = tuple[tuple[int, float], ...]  # a sum of matrices, each with its weight


class Formula(NamedTuple):
    products: tuple[tuple[Terms, Terms], ...]  # the left and the right factor of each
    result: Terms


class Symbol:
    """A sum of matrices. It has the shape of X, or else it is a square polynomial in R."""

    __array_ufunc__ = None

    def __init__(
        self, weights: dict[int, float], is_square: bool, products: list[tuple[Terms, Terms]]
    ) -> None:
        self.terms: Terms = tuple(sorted(pair for pair in weights.items() if pair[1] != 0))
        self.is_square, self._products = is_square, products

    def __add__(self, other: object) -> "Symbol":
        if not isinstance(other, Symbol):
            if isinstance(other, int) and other == 0:  # as Python's sum begins
                return self
            raise TypeError("a step can add only X, R, I and their products; for 1, write I")
        if other.is_square != self.is_square:
            raise TypeError("a step cannot add a term that has X to one that has not")
        weights = dict(self.terms)
        for number, weight in other.terms:
            weights[number] = weights.get(number, 0) + weight
        return Symbol(weights, self.is_square, self._products)

    __radd__ = __add__

    def __mul__(self, factor: object) -> "Symbol":
        if not isinstance(factor, numbers.Real) or not math.isfinite(factor):
            raise TypeError("in a step, * and / take a finite real number; for a product, write @")
        weights = {number: float(factor) * weight for number, weight in self.terms}
        return Symbol(weights, self.is_square, self._products)

    __rmul__ = __mul__

    def __truediv__(self, divisor: object) -> "Symbol":
        return self * (1 / float(divisor) if isinstance(divisor, numbers.Real) else divisor)

    def __neg__(self) -> "Symbol":
        return self * -1

    def __sub__(self, other: object) -> "Symbol":
        return -(-self + other)

    def __rsub__(self, other: object) -> "Symbol":
        return -self + other

    def _multiple_of_identity(self) -> float | None:
        weights = dict(self.terms)
        return weights.get(IDENTITY, 0.0) if weights.keys() <= {IDENTITY} else None

    def __matmul__(self, other: object) -> "Symbol":
        if not isinstance(other, Symbol):
            raise TypeError("a step can multiply only X, R, I and what it has made of them")
        if not other.is_square:
            raise TypeError("R = I − A·X, so X must stand on the left of each product in a step")
        if (factor := other._multiple_of_identity()) is not None:
            return self * factor
        if (factor := self._multiple_of_identity()) is not None:
            return Symbol(dict((other * factor).terms), self.is_square, self._products)
        if (factors := (self.terms, other.terms)) not in self._products:
            if len(self._products) == MOST_PRODUCTS:
                raise ValueError(f"a step may take at most {MOST_PRODUCTS} products")
            self._products.append(factors)
        number = FIRST_PRODUCT + self._products.index(factors)
        return Symbol({number: 1.0}, self.is_square, self._products)

    def __pow__(self, exponent: object) -> "Symbol":
        """A matrix power, by repeated squaring."""
        if not (self.is_square and isinstance(exponent, numbers.Integral) and int(exponent) >= 0):
            raise TypeError("in a step, ** takes a polynomial in R and a whole number")
        power = Symbol({IDENTITY: 1.0}, True, self._products)
        for digit in bin(int(exponent))[2:]:
            power = power @ power
            if digit == "1":
                power = power @ self
        return power


def traced(step: Callable[[Any, Any, Any], Any]) -> Formula:
    products: list[tuple[Terms, Terms]] = []
    X, R, I = (
        Symbol({number: 1.0}, number != ITERATE, products)
        for number in (ITERATE, RESIDUAL, IDENTITY)
    )
    result = step(X, R, I)
    if not isinstance(result, Symbol) or result.is_square:
        raise TypeError("a step must return the next iterate, such as X @ (I + R)")
    return Formula(tuple(products), result.terms)
