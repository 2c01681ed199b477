"""Sums of products over labelled axes. Only neighbours are multiplied, so the order is kept."""

import math
from collections.abc import Hashable, Sequence
from functools import cache, lru_cache
from string import ascii_lowercase, ascii_uppercase
from typing import Any, NamedTuple, TypeAlias, cast

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from ..._backend import Backend, Tensor
from ..array import QArray, wrap
from ..dispatch import delivered
from ..operands import operands
from ..types import QArrayLike

_Labels: TypeAlias = tuple[Hashable, ...]
_Shape: TypeAlias = tuple[int, ...]
_LETTERS = ascii_uppercase + ascii_lowercase


class _Operand(NamedTuple):
    """Its axes of length 1 are dropped, which is how they broadcast."""

    position: int
    shape: _Shape
    diagonals: tuple[tuple[int, int], ...]
    summed: _Shape

    def value(self, backend: Backend, tensors: list[Tensor]) -> Tensor:
        tensor = tensors[self.position].reshape(self.shape)
        for pair in self.diagonals:
            tensor = tensor.diagonal(0, *pair)
        return backend.sum(tensor, self.summed).squeeze(self.summed) if self.summed else tensor


class _Product(NamedTuple):
    """Each factor has the order of its axes, and then its shape as a stack."""

    left: "tuple[_Operand | _Product, _Shape, _Shape]"
    right: "tuple[_Operand | _Product, _Shape, _Shape]"
    shape: _Shape

    def value(self, backend: Backend, tensors: list[Tensor]) -> Tensor:
        left, right, shape = self
        a: Any = left[0].value(backend, tensors).transpose(left[1]).reshape(left[2])
        b: Any = right[0].value(backend, tensors).transpose(right[1]).reshape(right[2])
        return (backend.hamilton(a, b) if a.shape[3] == 1 else backend.mul(a, b)).reshape(shape)


class _Plan(NamedTuple):
    root: _Operand | _Product
    order: _Shape
    shape: _Shape

    def carry_out(self, arrays: list[QArray]) -> QArray:
        backend = arrays[0]._backend
        with backend.activate():
            tensor = self.root.value(backend, [array._components for array in arrays])
            tensor = tensor.transpose(self.order).reshape(self.shape)
            return wrap(tensor.copy() if len(arrays) == 1 else tensor, backend)


def _sizes(inputs: Sequence[_Labels], shapes: Sequence[_Shape]) -> dict[Hashable, int]:
    sizes: dict[Hashable, int] = {}
    for labels, shape in zip(inputs, shapes, strict=True):
        for label, size in zip(labels, shape, strict=True):
            is_diagonal = labels.count(label) > 1 and size != shape[labels.index(label)]
            if is_diagonal or len({size, sizes.get(label, 1)} - {1}) > 1:
                name = repr(label) if isinstance(label, str) else "an axis"
                raise ValueError(f"shapes {', '.join(map(str, shapes))} disagree along {name}")
            sizes[label] = sizes.get(label, 1) if size == 1 else size
    return sizes


def _plan(inputs: Sequence[_Labels], output: _Labels, shapes: Sequence[_Shape]) -> _Plan:
    sizes = _sizes(inputs, shapes)
    inputs = [
        tuple(label for label, size in zip(labels, shape, strict=True) if size != 1)
        for labels, shape in zip(inputs, shapes, strict=True)
    ]

    def shape_of(*groups: Sequence[Hashable]) -> _Shape:
        return (4, *(math.prod(sizes[label] for label in group) for group in groups))

    def spread(labels: Sequence[Hashable]) -> _Shape:
        return (4, *(sizes[label] for label in labels))

    def order(labels: _Labels, wanted: Sequence[Hashable]) -> _Shape:
        return (0, *(labels.index(label) + 1 for label in wanted if label in labels))

    def single(position: int, needed: set[Hashable]) -> tuple[_Operand, _Labels]:
        labels, diagonals = list(inputs[position]), []
        while twice := [label for label in labels if labels.count(label) > 1]:
            first, second, *_ = (i for i, label in enumerate(labels) if label == twice[0])
            diagonals.append((first + 1, second + 1))
            labels = [label for i, label in enumerate(labels) if i not in (first, second)]
            labels.append(twice[0])
        summed = tuple(i + 1 for i, label in enumerate(labels) if label not in needed)
        operand = _Operand(position, spread(inputs[position]), tuple(diagonals), summed)
        return operand, tuple(label for label in labels if label in needed)

    @cache
    def cheapest(start: int, stop: int) -> tuple[int, _Operand | _Product, _Labels]:
        """The cost, the grouping and the axes of the product of these operands."""
        needed = set(output).union(*inputs[:start], *inputs[stop:])
        if stop == start + 1:
            return 0, *single(start, needed)
        choices = []
        for middle in range(start + 1, stop):
            (cost_a, a, of_a), (cost_b, b, of_b) = cheapest(start, middle), cheapest(middle, stop)
            batch = [label for label in of_a if label in of_b and label in needed]
            inner = [label for label in of_a if label not in needed]
            rows = [label for label in of_a if label not in of_b]
            columns = [label for label in of_b if label not in of_a]
            product = _Product(
                (a, order(of_a, batch + rows + inner), shape_of(batch, rows, inner)),
                (b, order(of_b, batch + inner + columns), shape_of(batch, inner, columns)),
                spread(labels := (*batch, *rows, *columns)),
            )
            choices.append((cost_a + cost_b + shape_of([*labels, *inner])[1], product, labels))
        return min(choices, key=lambda choice: choice[0])

    _, root, labels = cheapest(0, len(inputs))
    return _Plan(root, order(labels, output), spread(output))


def _labels(term: str, ndim: int) -> _Labels:
    """The axes under an ellipsis are numbered from its end."""
    before, dots, after = term.partition("...")
    if not set(before + after) <= set(_LETTERS):
        raise ValueError(f"subscripts are letters and at most one '...', not {term!r}")
    hidden = ndim - len(before + after)
    if hidden < 0 or (hidden and not dots):
        raise ValueError(f"the subscripts {term!r} do not fit an array of {ndim} axes")
    return (*before, *range(-hidden, 0), *after)


@lru_cache(maxsize=256)
def _einstein_plan(subscripts: str, *shapes: _Shape) -> _Plan:
    given, arrow, wanted = subscripts.replace(" ", "").partition("->")
    if len(terms := given.split(",")) != len(shapes):
        raise ValueError(f"{subscripts!r} is for {len(terms)} operands, not for {len(shapes)}")
    inputs = [_labels(term, len(shape)) for term, shape in zip(terms, shapes, strict=True)]
    hidden = max(sum(isinstance(label, int) for label in labels) for labels in inputs)
    if not arrow:
        wanted = "..." + "".join(letter for letter in _LETTERS if given.count(letter) == 1)
    output = _labels(wanted, len(wanted.replace("...", "")) + hidden)
    if len(set(output)) < len(output) or not set(output) <= set().union(*inputs):
        raise ValueError(f"each subscript of {wanted!r} must stand there once, and in an operand")
    return _plan(inputs, output, shapes)


def _spelt_out(numbers: Any) -> str:
    if not all(n is Ellipsis or n in range(len(_LETTERS)) for n in numbers):
        raise ValueError(f"subscripts are numbers below {len(_LETTERS)} or ..., not {numbers!r}")
    return "".join("..." if n is Ellipsis else _LETTERS[n] for n in numbers)


def einsum(subscripts: Any, /, *arrays: QArrayLike, out: QArray | None = None) -> QArray:
    """As `numpy.einsum`. The factors multiply in the order of the operands.

    They are grouped in the cheapest way that keeps this order. The result is never a view.

    Examples
    --------
    >>> i, j = gq.asarray([[0, 1, 0, 0]]), gq.asarray([[0, 0, 1, 0]])
    >>> gq.einsum("a,a", i, j), gq.einsum("a,a", j, i)
    (QArray(0+0i+0j+1k), QArray(0+0i+0j-1k))
    """
    if not isinstance(subscripts, str):  # each operand is followed by a list of numbers
        every = (subscripts, *arrays)
        subscripts, arrays = ",".join(map(_spelt_out, every[1::2])), every[:-1:2]
        subscripts += f"->{_spelt_out(every[-1])}" if len(every) % 2 else ""
    if not arrays:
        raise ValueError("einsum needs at least one operand")
    factors = operands(*arrays)
    plan = _einstein_plan(subscripts, *[factor._components.shape[1:] for factor in factors])
    return cast(QArray, delivered(plan.carry_out(factors), out, "einsum"))


@lru_cache(maxsize=256)
def _paired_plan(axes: Any, first: _Shape, second: _Shape) -> _Plan:
    if not isinstance(axes, tuple):
        if axes < 0:
            raise ValueError(f"axes must not be negative, not {axes}")
        axes = range(-axes, 0), range(axes)
    of_a, of_b = map(normalize_axis_tuple, axes, (len(first), len(second)))
    if [first[axis] for axis in of_a] != [second[axis] for axis in of_b]:
        raise ValueError(f"axes {of_a} of shape {first} do not match axes {of_b} of shape {second}")
    left = tuple(range(len(first)))
    right = tuple(of_a[of_b.index(n)] if n in of_b else ~n for n in range(len(second)))
    return _plan((left, right), tuple(n for n in left + right if n not in of_a), (first, second))


def tensordot(A: QArrayLike, B: QArrayLike, axes: Any = 2) -> QArray:
    """As `numpy.tensordot`, with the entries of `A` on the left.

    Examples
    --------
    >>> gq.tensordot(gq.ones((2, 3, 5)), gq.ones((5, 3, 7)), ([1, 2], [1, 0])).shape
    (2, 7)
    """
    a, b = factors = operands(A, B)
    if not isinstance(axes, int | np.integer):
        of_a, of_b = axes
        axes = tuple(tuple(side) if np.iterable(side) else side for side in (of_a, of_b))
    return _paired_plan(axes, a.shape, b.shape).carry_out(factors)
