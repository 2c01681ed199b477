"""Mathematics on each entry. Write an entry as ``|q|·(cos θ + u·sin θ)``, with a unit vector u."""

import operator
from inspect import Parameter, Signature
from typing import Any

import numpy as np

from ..._backend import Function, RealArray, on_operand_device
from .. import operators
from ..array import QArray, wrap
from ..dispatch import SparseBase
from ..dtypes import quaternion_components, real_array
from ..fours import warn_of_four_numbers
from ..operands import as_operand, operands
from ..types import NumpyFunction, QArrayLike

_MOST_MULTIPLIED = 4  # whole exponents up to this are products, which are exact on integers


def _mapped(name: Function, A: QArrayLike) -> Any:
    (array,) = operands(A)
    with array._backend.activate():
        result = array._backend.function(name, array.components)
    return result[()] if name == "angle" else wrap(result, array._backend)


def exp(A: QArrayLike) -> QArray:
    """The exponential of each entry; see `linalg.expm` for that of a matrix.

    Examples
    --------
    >>> gq.allclose(gq.exp([0, 0, np.pi, 0]), -1)
    True
    """
    result: QArray = _mapped("exp", A)
    return result


def log(A: QArrayLike) -> QArray:
    """``log|q| + u·θ``, with θ in [0, π]. On the negative real axis u is i, and zero gives −inf.

    Examples
    --------
    >>> gq.log([-1, 0, 0, 0])
    QArray(0+3.1415927i+0j+0k)
    """
    result: QArray = _mapped("log", A)
    return result


def sqrt(A: QArrayLike) -> QArray:
    """The root whose real part is not negative. That of a negative real number is a multiple of i.

    Examples
    --------
    >>> gq.sqrt([[0, 0, 0, 2], [-4, 0, 0, 0]])
    QArray([1+0i+0j+1k, 0+2i+0j+0k])
    """
    result: QArray = _mapped("sqrt", A)
    return result


def sign(A: QArrayLike) -> QArray:
    """``q / |q|``, and zero for zero.

    Examples
    --------
    >>> gq.sign([3, 0, 4, 0])
    QArray(0.6+0i+0.8j+0k)
    """
    result: QArray = _mapped("sign", A)
    return result


def angle(A: QArrayLike, deg: bool = False) -> RealArray:
    """The angle θ from the positive real axis, in [0, π]. As a rotation, q turns by twice that.

    Examples
    --------
    >>> float(gq.angle([1, 0, 0, 1], deg=True))
    45.0
    """
    (array,) = operands(A)
    with array._backend.activate():
        result: RealArray = _mapped("angle", array)
        return result * (180 / np.pi) if deg else result


@on_operand_device
def power(A: QArrayLike, p: QArrayLike) -> QArray:
    """``A ** p`` for each entry: ``exp(log(A)·p)``. See `linalg.matrix_power` for matrices.

    `p` is real or a QArray, and broadcasts. ``0 ** 0`` is 1, and a negative power of zero raises
    `ZeroDivisionError`.

    Examples
    --------
    >>> q = gq.asarray([1, 1, 1, 1])
    >>> q**3, gq.allclose((q**0.5) ** 2, q)
    (QArray(-8+0i+0j+0k), True)
    """
    if isinstance(p, QArray) or quaternion_components(p) is not None:
        return _quaternion_power(*operands(A, p))
    (base,) = operands(A)
    if isinstance(p, int | float) and 0 < abs(p) <= _MOST_MULTIPLIED and p == int(p):
        result = factor = base.inverse() if p < 0 else base
        for _ in range(int(abs(p)) - 1):
            result = result * factor
        return result.copy() if result is base else result
    warn_of_four_numbers(p, base.shape)
    exponent = base._operand(p if isinstance(p, int | float | np.generic) else real_array(p, "p"))
    assert not isinstance(exponent, QArray | None)
    dtype = np.result_type(base.dtype, exponent.dtype)
    a, b = operators.aligned(
        *(t.astype(dtype, copy=False) for t in (base.components, exponent[None]))
    )
    return wrap(base._backend.power(a, b[0, ...]), base._backend)


def _quaternion_power(base: QArray, p: QArray) -> QArray:
    is_zero = base == 0
    if (is_zero & (p != 0) & ~(p.w > 0)).any():
        raise ZeroDivisionError("a power of zero needs an exponent whose real part is positive")
    survives = (~is_zero | (p == 0)).astype(base.dtype)
    result: QArray = exp(log(base + is_zero.astype(base.dtype)) * p) * survives
    return result


def _arithmetic(name: str, apply: NumpyFunction, meaning: str, example: str) -> NumpyFunction:
    """An operator as a function, under NumPy's name for it."""
    ufunc = getattr(np, name)

    def function(*values: QArrayLike) -> Any:
        if len(values) != ufunc.nin:
            raise TypeError(f"{name} takes {ufunc.nin} operands, not {len(values)}")
        if apply is operator.abs and isinstance(values[0], SparseBase):
            return abs(values[0])
        has_array = any(isinstance(value, QArray) for value in values)
        if ufunc.nin == 1 or not has_array:
            return apply(*operands(*values))
        if isinstance(values[0], QArray):
            result = getattr(values[0], f"__{apply.__name__}__")(values[1])
        else:  # not by the operator, which NumPy would turn into this call again
            reflected = apply.__name__ if name in ("equal", "not_equal") else f"r{apply.__name__}"
            result = getattr(values[1], f"__{reflected}__")(values[0])
        return apply(*operands(*values)) if result is NotImplemented else result

    arguments = ", ".join(["gq.asarray([0, 2, 0, 0])", "4"][: ufunc.nin])
    inputs = [Parameter(letter, Parameter.POSITIONAL_ONLY) for letter in "AB"[: ufunc.nin]]
    vars(function)["__signature__"] = Signature(inputs)
    function.__name__ = function.__qualname__ = name
    function.__doc__ = f"{meaning}\n\nExamples\n--------\n>>> gq.{name}({arguments})\n{example}\n"
    return function


add = _arithmetic("add", operator.add, "``A + B``.", "QArray(4+2i+0j+0k)")
subtract = _arithmetic("subtract", operator.sub, "``A - B``.", "QArray(-4+2i+0j+0k)")
multiply = _arithmetic("multiply", operator.mul, "``A * B``.", "QArray(0+8i+0j+0k)")
divide = _arithmetic("divide", operator.truediv, "``A * B.inverse()``.", "QArray(0+0.5i+0j+0k)")
equal = _arithmetic("equal", operator.eq, "``A == B``.", "np.False_")
not_equal = _arithmetic("not_equal", operator.ne, "``A != B``.", "np.True_")
negative = _arithmetic("negative", operator.neg, "``-A``.", "QArray(0-2i+0j+0k)")
positive = _arithmetic("positive", operator.pos, "A copy.", "QArray(0+2i+0j+0k)")
square = _arithmetic("square", lambda A: A * A, "``A * A``.", "QArray(-4+0i+0j+0k)")
reciprocal = _arithmetic("reciprocal", QArray.inverse, "Each inverse.", "QArray(0-0.5i+0j+0k)")
conjugate = _arithmetic("conjugate", QArray.conj, "Each conjugate.", "QArray(0-2i+0j+0k)")
absolute = _arithmetic("absolute", operator.abs, "Each modulus.", "np.float64(2.0)")


def real(A: QArrayLike) -> RealArray:
    """A view of the scalar parts.

    Examples
    --------
    >>> gq.real([[1, 2, 3, 4]])
    array([1.])
    """
    return as_operand(A, "A").real


def imag(A: QArrayLike) -> RealArray:
    """A view of the vector parts, along a last axis of length 3.

    Examples
    --------
    >>> gq.imag([[1, 2, 3, 4]])
    array([[2., 3., 4.]])
    """
    return as_operand(A, "A").imag
