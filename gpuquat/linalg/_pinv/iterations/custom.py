"""An iteration from the formula of its step."""

import json
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import polynomial

from ...._backend import HostArray, PerMember, Stack, Sum
from .formula import FIRST_PRODUCT, IDENTITY, ITERATE, RESIDUAL, Formula, Terms, traced
from .method import Algebra, Method

_FUSED_TERMS = 3  # matrices that an operand of the fused product may have
_HIGHEST_DEGREE = 2000
_MOST_STEPS = 3000
_ROUNDING = 1e-13  # of a coefficient, relative to the largest
# Values of r that crowd toward 1, as those of the small singular values do.
_STARTS = np.append(np.linspace(0, 0.99, 500), 1 - np.geomspace(0.01, 1e-6, 500))


def _multiplier(formula: Formula) -> HostArray:
    """The coefficients of the polynomial p for which the step is ``X·p(R)``."""
    known = {IDENTITY: np.ones(1), ITERATE: np.ones(1), RESIDUAL: np.array([0.0, 1.0])}

    def total(terms: Terms) -> HostArray:
        coefficients = np.zeros(1)
        for number, weight in terms:
            coefficients = np.asarray(polynomial.polyadd(coefficients, weight * known[number]))
        return coefficients

    for number, (left, right) in enumerate(formula.products, FIRST_PRODUCT):
        known[number] = np.convolve(total(left), total(right))
        if len(known[number]) > _HIGHEST_DEGREE:
            raise ValueError(f"a step may have a degree in R of at most {_HIGHEST_DEGREE}")
    return total(formula.result)


def _uses(formula: Formula) -> Counter[int]:
    """How often each matrix is read on the way to the result."""
    uses = Counter(number for number, _ in formula.result)
    for number, (left, right) in reversed(list(enumerate(formula.products, FIRST_PRODUCT))):
        if uses[number]:
            uses.update(read for read, _ in left + right)
    return uses


class _Evaluation:
    """One step. A product that is read once takes the rest of its sum along, as ``A·B + C``."""

    def __init__(self, formula: Formula, algebra: Algebra, X: Sum, R: Sum) -> None:
        self._products, self._algebra, self._uses = formula.products, algebra, _uses(formula)
        self._known = {ITERATE: X.matrix, RESIDUAL: R.matrix}

    def sum(self, terms: Terms) -> Sum:
        last = [term for term in terms if term[0] >= FIRST_PRODUCT and self._is_last_use(term[0])]
        rest = [term for term in terms if term not in last and term[0] != IDENTITY]
        matrices = tuple((weight, self._matrix(number)) for number, weight in rest)
        total = Sum(matrices, dict(terms).get(IDENTITY, 0.0))
        if len(matrices) > _FUSED_TERMS:
            total = Sum(((1.0, _added(matrices)),), total.identity)
        for number, weight in last:
            total = self._product(number, weight, total)
        return total

    def _is_last_use(self, number: int) -> bool:
        return self._uses[number] == 1 and number not in self._known

    def _matrix(self, number: int) -> Stack:
        if number not in self._known:
            self._known[number] = self._product(number, 1.0, Sum()).matrix
        self._uses[number] -= 1
        return self._known[number] if self._uses[number] else self._known.pop(number)

    def _product(self, number: int, weight: float, plus: Sum) -> Sum:
        left, right = self._products[number - FIRST_PRODUCT]
        multiply = self._algebra.multiply if self._has_iterate(left) else self._algebra.polynomial
        return multiply(weight * self.sum(left), self.sum(right), plus)

    def _has_iterate(self, terms: Terms) -> bool:
        number = terms[0][0]
        if number < FIRST_PRODUCT:
            return number == ITERATE
        return self._has_iterate(self._products[number - FIRST_PRODUCT][0])


def _added(matrices: tuple[tuple[float, Stack], ...]) -> Stack:
    total = matrices[0][0] * matrices[0][1]
    for weight, matrix in matrices[1:]:
        total = total + weight * matrix
    return total


class Iteration(Method):
    """An iteration of your own, which works wherever `QSAI` does.

    It gets the same fused products, stopping rule, check and counts as the paper's.

    Parameters
    ----------
    step : callable
        ``step(X, R, I)`` gives the next iterate, where ``R = I − A·X``. It is called once, on
        symbols that know ``+``, ``-``, ``@``, ``**`` and real factors. `X` stands on the left. A
        product that is written twice is computed once.
    name : str
        What `Info.method` reports.

    Attributes
    ----------
    order, products_per_step : int
        Both are derived from the step. The products include that for `R`.

    Raises
    ------
    ValueError
        If the step does not converge to the pseudoinverse from every ``X₀ = α·Aᴴ`` with
        ``0 < α ≤ 1/σ₁²``.

    Examples
    --------
    >>> chebyshev = gq.Iteration(lambda X, R, I: X @ (I + R @ (I + R)))
    >>> chebyshev.order, chebyshev.products_per_step
    (3, 3)
    >>> gq.allclose(gq.pinv(2 * gq.eye(3), chebyshev), gq.eye(3) / 2)
    True
    """

    def __init__(self, step: Callable[[Any, Any, Any], Any], name: str = "iteration") -> None:
        if not callable(step):
            raise TypeError(f"step must be callable, not {type(step).__name__}")
        if not isinstance(name, str):
            raise TypeError(f"name must be a string, not {type(name).__name__}")
        self.__setstate__(json.dumps([name, *traced(step)]))

    def __getstate__(self) -> str:
        """The formula as text, so that even a lambda's step can go to another process."""
        return self._text

    def __setstate__(self, text: str) -> None:
        def read(terms: list[list[float]]) -> Terms:
            return tuple((int(number), float(weight)) for number, weight in terms)

        name, products, result = json.loads(text)
        self._text, self._name = text, str(name)
        self._formula = Formula(tuple((read(a), read(b)) for a, b in products), read(result))
        with np.errstate(all="ignore"):
            self._analyse(_multiplier(self._formula))

    def _analyse(self, p: HostArray) -> None:
        """A step turns an eigenvalue r of the residual into ``1 − (1 − r)·p(r)``."""
        refusal = "the step does not converge to the pseudoinverse: "
        self._map, self._growth = np.append(1.0, p) - np.append(p, 0.0), float(p.sum())
        is_nonzero = abs(self._map) > _ROUNDING * abs(p).max()
        if is_nonzero[0] or not is_nonzero.any():
            raise ValueError(refusal + f"where R = 0, it turns X into {p[0]:.15g}·X")
        self.order = int(is_nonzero.argmax())
        self._map[: self.order] = 0
        if not self._growth > 1:
            raise ValueError(refusal + "it does not make a small X grow")
        r, self._lowest = _STARTS, 0.0
        for _ in range(_MOST_STEPS):
            r = self.residual_map(r)
            self._lowest = min(self._lowest, float(r.min()))
            if not 1e-10 < abs(r).max() < 1:
                break
        if not abs(r).max() <= 1e-10:
            start = _STARTS[np.nan_to_num(abs(r), nan=np.inf).argmax()]
            raise ValueError(refusal + f"an eigenvalue {start:.3g} of R does not go to 0")

    @property
    def name(self) -> str:
        return self._name

    @property
    def products_per_step(self) -> int:
        return 1 + sum(number >= FIRST_PRODUCT for number in _uses(self._formula))

    def residual_map(self, r: Any) -> Any:
        return polynomial.polyval(r, self._map)

    def _residual_bound(self, bound: PerMember) -> PerMember:
        """Unlike the paper's steps, this one may overshoot, or raise a residual for a while."""
        r = np.linspace(np.maximum(self._lowest, -bound), bound, 64)
        return np.asarray(np.minimum(abs(self.residual_map(r)).max(axis=0), 1))

    @property
    def _gain(self) -> float:
        return self._growth

    @property
    def _linear_rate(self) -> float:
        return min(1 - abs(float(self._map[1])), 0.5)

    def _step(self, algebra: Algebra, X: Sum, R: Sum) -> Sum:
        total = _Evaluation(self._formula, algebra, X, R).sum(self._formula.result)
        is_one_matrix = [weight for weight, _ in total.terms] == [1]
        return total if is_one_matrix else Sum.of(_added(total.terms))

    def __repr__(self) -> str:
        counts = f"order {self.order} in {self.products_per_step} products"
        return f"<Iteration {self.name!r}: {counts}>"
