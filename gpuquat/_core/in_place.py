"""Write a result straight into the array that is to receive it."""

from typing import Any

import numpy as np

from .._backend import ZERO, Sum, Tensor
from .operators import padded_to

_MAPS: dict[np.ufunc, str] = {
    np.add: "add",
    np.subtract: "subtract",
    np.multiply: "hamilton",
    np.divide: "quotient",
    np.reciprocal: "inverse",
    np.conjugate: "conjugate",
    np.exp: "exp",
    np.log: "log",
    np.sqrt: "sqrt",
    np.sign: "sign",
}


def can_be_written(tensor: Tensor) -> bool:
    """Not read-only, and not broadcast: CuPy marks neither."""
    axes = zip(tensor.shape, tensor.strides, strict=True)
    is_broadcast = any(size > 1 and not step for size, step in axes)
    return getattr(tensor.flags, "writeable", True) and not is_broadcast


def writes_into(out: Any, ufunc: np.ufunc, *values: object) -> bool:
    """False, with nothing done, unless the operands fit `out` as they are."""
    backend, target = out._backend, out._components
    arrays = [value for value in values if isinstance(value, type(out))]
    if not (arrays and target.size and can_be_written(target)):
        return False
    if any(a._backend is not backend or a.dtype != target.dtype for a in arrays):
        return False
    with backend.activate():
        if ufunc is np.matmul:
            return len(arrays) == 2 and _multiplies_into(out, *arrays)
        if not all(isinstance(v, type(out) | int | float | type(target)) for v in values):
            return False
        adds = ufunc in (np.add, np.subtract)
        operands = [
            (out._quaternion_operand if adds and isinstance(v, int | float) else out._operand)(v)
            for v in values
        ]
        try:
            if np.broadcast_shapes(*(operand.shape for operand in operands)) != out.shape:
                return False
        except ValueError:
            return False
        tensors = [getattr(operand, "_components", operand) for operand in operands]
        is_real = [tensor is operand for tensor, operand in zip(tensors, operands, strict=True)]
        tensors = [
            t if t is target else padded_to(out.ndim, t[None] if real else t)
            for t, real in zip(tensors, is_real, strict=True)
        ]
        tensors = [
            t.copy() if t is not target and backend.overlaps(t, target) else t for t in tensors
        ]
        if ufunc in _MAPS and not any(is_real):
            backend.map_into(_MAPS[ufunc], target, *tensors)
            return True
        apply = getattr(backend.xp, ufunc.__name__)
        if ufunc in (np.multiply, np.negative) or (ufunc is np.divide and not is_real[0]):
            apply(*tensors, out=target)
            return True
        if adds and tensors[0] is target:
            apply(target[:1], tensors[1], out=target[:1])
            return True
        return False


def _multiplies_into(out: Any, a: Any, b: Any) -> bool:
    backend, target = out._backend, out._components
    if not (a.ndim == b.ndim == 2 and a.shape[1] == len(b) and out.shape == (len(a), b.shape[1])):
        return False
    if not getattr(target.flags, "aligned", True) or any(
        backend.overlaps(q._components, target) for q in (a, b)
    ):
        return False
    left, right = (Sum.of(q._components[:, None]) for q in (a, b))
    backend.product(left, right, ZERO, out=target[:, None])
    return True
