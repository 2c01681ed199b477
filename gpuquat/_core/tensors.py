"""What QArray's operators do to its tensor ``(4, ...)``."""

import operator
from typing import Any

import numpy as np

from .._backend import CPU, Array, backend_of, move
from . import stacks


def aligned(a: Array, b: Array) -> tuple[Array, Array]:
    """Pad the entry axes to one length, so that broadcasting leaves the component axis alone."""
    ndim = len(np.broadcast_shapes(a.shape[1:], b.shape[1:])) + 1
    return a[(slice(None), *[None] * (ndim - a.ndim))], b[(slice(None), *[None] * (ndim - b.ndim))]


def add(a: Array, b: Array) -> Array:
    return operator.add(*aligned(a, b))


def subtract(a: Array, b: Array) -> Array:
    return operator.sub(*aligned(a, b))


def hamilton(a: Array, b: Array) -> Array:
    return backend_of(a).hamilton(*aligned(a, b))


def matmul(a: Array, b: Array) -> Array:
    if a.ndim < 2 or b.ndim < 2:
        raise ValueError("@ needs vectors or matrices; use * for a single quaternion")
    left, right = (a[:, None] if a.ndim == 2 else a), (b[..., None] if b.ndim == 2 else b)
    if left.shape[-1] != right.shape[-2]:
        raise ValueError(f"cannot multiply shapes {a.shape[1:]} and {b.shape[1:]}")
    batch = np.broadcast_shapes(left.shape[1:-2], right.shape[1:-2])
    result = stacks.mul(stacks.as_stack(left, batch), stacks.as_stack(right, batch))
    rows, columns = a.shape[1:][-2:-1], (b.shape[-1:] if b.ndim > 2 else ())
    return result.reshape(4, *batch, *rows, *columns)


def text(tensor: Array, prefix: str) -> str:
    """Entries such as ``1+2i+0j-1k``, laid out and abridged by NumPy."""
    digits = min(np.get_printoptions()["precision"], np.finfo(tensor.dtype).precision)
    tensor = move(tensor, CPU)

    def entry(index: Any) -> str:
        q = tensor[:, *np.unravel_index(index, tensor.shape[1:])]
        w, *imaginary = (float(part) + 0.0 for part in q)  # adding zero drops its sign
        units = zip(imaginary, "ijk", strict=True)
        return f"{w:.{digits}g}" + "".join(f"{part:+.{digits}g}{unit}" for part, unit in units)

    indices = np.arange(tensor.size // 4).reshape(tensor.shape[1:])
    return np.array2string(indices, separator=", ", prefix=prefix, formatter={"int": entry})
