"""The operator type, and its algebra."""

from __future__ import annotations

import math
import numbers
import operator
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import DTypeLike

from .._backend import FloatDType, backend_named
from .._core.array import QArray
from .._core.checks import check_choice, check_shape
from .._core.creation import zeros
from .._core.dispatch import OperatorBase
from .._core.dtypes import float_dtype, is_sparse
from .._core.functions.joining import stack
from .._core.functions.rearranging import moveaxis
from .._core.operands import as_operand
from .._core.types import QArrayLike
from ..sparse import SparseQMatrix
from ._foreign import Function, adjoint_of, explicit_matrix, function_of, is_matrix_free, library_of

Shape: TypeAlias = tuple[int, ...]


class Traits(NamedTuple):
    """What is known of an operator that the library has built."""

    takes_columns: bool = False  # Its functions take a further, last axis themselves.
    is_own: bool = False  # They leave their operand alone, give a new array, and need no checks.
    is_checked: bool = False  # `linear` is certain.
    periodic_axes: int = 0  # It is a periodic convolution along so many last axes.
    recipe: tuple[Callable[..., Any], tuple[Any, ...]] | None = None  # for a pickle


OWN = Traits(takes_columns=True, is_own=True, is_checked=True)


class LinearOperator(OperatorBase):
    """A linear map between quaternion arrays of any shapes, which every solver takes.

    ``L @ x`` applies it to an array of the shape `domain`. With a further last axis, it applies
    to each such *column*. A vector or matrix with ``L.shape[1]`` rows stands for flattened arrays.
    ``L.H``, ``L @ M``, ``L + M``, ``L - M`` and ``2 * L`` are operators again.

    Parameters
    ----------
    apply : callable
        Maps a QArray of the shape `domain` to one of the shape `codomain`.
    domain, codomain : int or tuple of int
        By default, `codomain` is `domain`.
    adjoint : callable, optional
        Maps the other way. `lsmr`, `svds` and ``L.H`` need it.
    linear : {"quaternion", "real"}
        "quaternion" promises ``apply(x * q) == apply(x) * q`` for every quaternion `q`, as for
        ``A @ X``. "real" is for maps such as ``A @ X + X @ B``, whose adjoint is that of the
        real inner product. The solvers test the promise, and treat a map that breaks it as real.
    dtype, device : optional
        Of the operator's own data. A solver that is given no array, such as `eigsh`, works there.

    Attributes
    ----------
    shape : (int, int)
        Of the matrix that acts on flattened arrays.

    Examples
    --------
    >>> j = gq.quaternion(0, y=1)
    >>> L = gq.operators.LinearOperator(lambda X: 3 * X + j * X[::-1], (2, 3, 4))
    >>> X = gq.random.normal((2, 3, 4), rng=0)
    >>> L.shape, gq.allclose(gq.krylov.gmres(L, L @ X), X)
    ((24, 24), True)
    """

    __array_ufunc__ = None

    def __init__(
        self,
        apply: Function,
        domain: int | Sequence[int],
        codomain: int | Sequence[int] | None = None,
        adjoint: Function | None = None,
        linear: str = "quaternion",
        *,
        dtype: DTypeLike | None = None,
        device: str | None = None,
    ) -> None:
        for name, function in (("apply", apply), ("adjoint", adjoint or apply)):
            if not callable(function):
                raise TypeError(f"{name} must be callable, not {type(function).__name__}")
        check_choice(linear, "linear", ("quaternion", "real"))
        self._forward, self._backward, self.linear = apply, adjoint, linear
        self.domain: Shape = check_shape(domain)
        self.codomain: Shape = self.domain if codomain is None else check_shape(codomain)
        self.dtype: FloatDType | None = None if dtype is None else float_dtype(dtype)
        self.device = None if device is None else backend_named(device).device
        self._traits, self._name = Traits(), "the operator"
        self._matrix: QArray | SparseQMatrix | None = None

    def _with(self, traits: Traits, name: str | None = None) -> LinearOperator:
        self._traits, self._name = traits, name or self._name
        return self

    @property
    def shape(self) -> tuple[int, int]:
        return math.prod(self.codomain), math.prod(self.domain)

    def _apply(self, X: QArray, *, may_overwrite: bool = False) -> QArray:
        """To the shape `domain`, or to columns of that shape."""
        columns = X.shape[len(self.domain) :]
        if not (X.size and self.shape[0]):
            return zeros(self.codomain + columns, X.dtype, X.device)
        if self._traits.is_own:
            return as_operand(self._forward(X), "the result")
        if columns and not self._traits.takes_columns:
            return stack([self._apply(column) for column in moveaxis(X, -1, 0)], axis=-1)
        # A function may write to what it is given, and may reuse what it has returned.
        result = as_operand(
            self._forward(X if may_overwrite else X.copy()), f"the result of {self._name}"
        )
        if (result.shape, result.device) != (self.codomain + columns, X.device):
            raise ValueError(
                f"{self._name} turned shape {X.shape} on {X.device} into {result.shape} on "
                f"{result.device}, where {self.codomain + columns} was expected"
            )
        return result if may_overwrite else result.copy()

    def _apply_flat(self, X: QArray, *, may_overwrite: bool = False) -> QArray:
        """To a vector or a matrix of flattened arrays."""
        if len(self.domain) == len(self.codomain) == 1:
            return self._apply(X, may_overwrite=may_overwrite)
        image = self._apply(X.reshape(self.domain + X.shape[1:]), may_overwrite=may_overwrite)
        return image.reshape((self.shape[0], *X.shape[1:]))

    def __call__(self, x: QArrayLike) -> QArray:
        X = as_operand(x, "the operand", fits=lambda shape: is_shaped(shape, self.domain))
        with X._backend.activate():
            if is_shaped(X.shape, self.domain):
                return self._apply(X)
            if is_shaped(X.shape, self.shape[1:]):
                return self._apply_flat(X)
        raise ValueError(f"an operator on the shape {self.domain} cannot take the shape {X.shape}")

    @property
    def H(self) -> LinearOperator:
        """The adjoint."""
        if self._backward is None:
            raise TypeError(f"{self._name} has no adjoint; pass one to LinearOperator")
        flipped = LinearOperator(
            self._backward,
            self.codomain,
            self.domain,
            self._forward,
            self.linear,
            dtype=self.dtype,
            device=self.device,
        )
        traits = self._traits._replace(recipe=(getattr, (self, "H")))
        return flipped._with(traits, f"the adjoint of {self._name}")

    def __matmul__(self, other: Any) -> Any:
        if isinstance(other, LinearOperator) or is_sparse(other):
            return _product(self, aslinearoperator(other))
        return self(other)

    def __rmatmul__(self, other: object) -> LinearOperator:
        return _product(aslinearoperator(other), self)

    def __add__(self, other: object) -> LinearOperator:
        return _sum(self, aslinearoperator(other))

    def __radd__(self, other: object) -> LinearOperator:
        return _sum(aslinearoperator(other), self)

    def __sub__(self, other: object) -> LinearOperator:
        return self + -aslinearoperator(other)

    def __rsub__(self, other: object) -> LinearOperator:
        return aslinearoperator(other) + -self

    def __neg__(self) -> LinearOperator:
        return -1 * self

    def __rmul__(self, factor: object) -> LinearOperator:
        """As for a matrix, a quaternion multiplies from the side on which it stands."""
        return _product(_multiple(factor, self.codomain), self, (operator.mul, (factor, self)))

    def __mul__(self, factor: object) -> LinearOperator:
        return _product(self, _multiple(factor, self.domain), (operator.mul, (self, factor)))

    def __truediv__(self, divisor: Any) -> LinearOperator:
        return self.__mul__(1 / divisor)

    def __reduce__(self) -> tuple[Any, ...]:
        make = partial(LinearOperator, dtype=self.dtype, device=self.device)
        arguments = self._forward, self.domain, self.codomain, self._backward, self.linear
        return self._traits.recipe or (make, arguments)

    def __repr__(self) -> str:
        shapes = f"domain={self.domain}, codomain={self.codomain}"
        return f"LinearOperator({shapes}, linear={self.linear!r})"


def is_shaped(shape: Shape, space: Shape) -> bool:
    """Whether an array is one element of that space, or columns of them."""
    return shape[: len(space)] == space and len(shape) <= len(space) + 1


def _between(X: QArray, given: Shape, wanted: Shape) -> QArray:
    return X if given == wanted else X.reshape(wanted + X.shape[len(given) :])


def _common(first: Shape, second: Shape, verb: str) -> Shape:
    """A matrix, whose shapes have one axis, fits any space of its size."""
    if first != second and (
        math.prod(first) != math.prod(second) or min(len(first), len(second)) != 1
    ):
        raise ValueError(f"cannot {verb} operators on the shapes {first} and {second}")
    return max(first, second, key=len)


def _combined(
    join: Callable[[LinearOperator, LinearOperator], Function],
    parts: tuple[LinearOperator, LinearOperator],
    shapes: tuple[Shape, Shape],
    recipe: tuple[Callable[..., Any], tuple[Any, ...]],
    adjoint_parts: Callable[[], tuple[LinearOperator, LinearOperator]],
) -> LinearOperator:
    has_adjoint = all(part._backward is not None for part in parts)
    dtypes = [part.dtype for part in parts if part.dtype is not None]
    periodic = [part._traits.periodic_axes for part in parts]
    combined = LinearOperator(
        join(*parts),
        *shapes,
        join(*adjoint_parts()) if has_adjoint else None,
        "real" if "real" in (part.linear for part in parts) else "quaternion",
        dtype=np.result_type(*dtypes) if dtypes else None,
        device=parts[0].device or parts[1].device,
    )
    traits = OWN._replace(
        is_checked=all(part._traits.is_checked for part in parts),
        periodic_axes=max(periodic) if all(periodic) and parts[0].domain == parts[1].domain else 0,
        recipe=recipe,
    )
    return combined._with(traits)


def _product(left: LinearOperator, right: LinearOperator, recipe: Any = None) -> LinearOperator:
    def join(outer: LinearOperator, inner: LinearOperator) -> Function:
        return lambda X: outer._apply(_between(inner._apply(X), inner.codomain, outer.domain))

    _common(left.domain, right.codomain, "multiply")
    recipe = recipe or (operator.matmul, (left, right))
    shapes = right.domain, left.codomain
    return _combined(join, (left, right), shapes, recipe, lambda: (right.H, left.H))


def _sum(first: LinearOperator, second: LinearOperator) -> LinearOperator:
    def join(*terms: LinearOperator) -> Function:
        domain = _common(terms[0].domain, terms[1].domain, "add")
        codomain = _common(terms[0].codomain, terms[1].codomain, "add")

        def image(term: LinearOperator, X: QArray) -> QArray:
            return _between(term._apply(_between(X, domain, term.domain)), term.codomain, codomain)

        return lambda X: image(terms[0], X) + image(terms[1], X)

    shapes = (
        _common(first.domain, second.domain, "add"),
        _common(first.codomain, second.codomain, "add"),
    )
    recipe = operator.add, (first, second)
    return _combined(join, (first, second), shapes, recipe, lambda: (first.H, second.H))


def _multiple(factor: object, space: Shape) -> LinearOperator:
    """``x ↦ factor·x``."""
    if not (isinstance(factor, numbers.Real) or (isinstance(factor, QArray) and not factor.ndim)):
        raise TypeError("* takes an operator and one real number or quaternion; to apply it, use @")
    scalar = factor.copy() if isinstance(factor, QArray) else float(factor)
    multiple = LinearOperator(
        partial(operator.mul, scalar),
        space,
        adjoint=partial(operator.mul, scalar.conj() if isinstance(scalar, QArray) else scalar),
        dtype=getattr(scalar, "dtype", None),
    )
    return multiple._with(OWN._replace(periodic_axes=1))


def _of_matrix(matrix: QArray | SparseQMatrix, name: str) -> LinearOperator:
    adjoint = cache(lambda: matrix.H)
    found = LinearOperator(
        matrix.__matmul__,
        matrix.shape[1],
        matrix.shape[0],
        lambda Y: adjoint() @ Y,
        dtype=matrix.dtype,
        device=matrix.device,
    )
    found._matrix = matrix
    return found._with(OWN._replace(recipe=(aslinearoperator, (matrix,))), name)


def converted(A: Any, name: str, *, square: bool = False) -> LinearOperator:
    """`aslinearoperator`, for the argument of this name."""
    if isinstance(A, LinearOperator):
        return A
    if not is_matrix_free(A):
        return _of_matrix(explicit_matrix(A, name, square=square), name)
    shape: Shape = getattr(A, "shape", ())
    if len(shape) != 2:
        raise TypeError(f"{name} has no shape; wrap a function in LinearOperator")
    device = getattr(A, "device", None)
    found = LinearOperator(
        function_of(A, name),
        int(shape[1]),
        int(shape[0]),
        adjoint_of(A, name),
        dtype=np.float32 if getattr(A, "dtype", None) == np.float32 else None,
        device=device if isinstance(device, str) else None,
    )
    recipe = aslinearoperator, (A,)
    return found._with(Traits(True, is_checked=bool(library_of(A)), recipe=recipe), name)


def aslinearoperator(A: object) -> LinearOperator:
    """The operator of a dense or sparse matrix, or of a real `LinearOperator` of SciPy's or CuPy's.

    Any other object with a `shape` and with ``matvec`` or ``@`` will do too, if it takes a QArray.

    Examples
    --------
    >>> L = gq.operators.aslinearoperator(gq.sparse.diags([1, 2]))
    >>> (L.H @ L) @ gq.ones(2)
    QArray([1+0i+0j+0k, 4+0i+0j+0k])
    """
    return converted(A, "A")
