"""What QArray's operators do to its tensor ``(4, ...)``."""

from collections.abc import Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from .._backend import Backend, HostArray, RealArray, Tensor
from .stacks import as_stack

_SMALLEST_REAL_FACTOR = 1024  # entries, from which it repays a call to BLAS


def padded_to(ndim: int, tensor: Tensor) -> Tensor:
    """With entry axes of length 1 in front, up to this many."""
    return tensor[(slice(None), *[None] * (ndim + 1 - tensor.ndim))]


def aligned(*tensors: Tensor) -> tuple[Tensor, ...]:
    """Pad the entry axes to one length, so that broadcasting leaves the component axis alone."""
    ndim = len(np.broadcast_shapes(*[tensor.shape[1:] for tensor in tensors]))
    return tuple([padded_to(ndim, tensor) for tensor in tensors])


def broadcasts_to(given: tuple[int, ...], wanted: int | Sequence[int]) -> bool:
    rooms = np.broadcast_shapes(wanted)
    pairs = zip(given[::-1], rooms[::-1], strict=False)
    return len(given) <= len(rooms) and all(size in (1, room) for size, room in pairs)


def can_multiply(a: tuple[int, ...], b: tuple[int, ...]) -> bool:
    """Whether ``@`` takes arrays of these shapes."""
    return bool(a and b) and a[-1] == b[-2:][0] and _can_broadcast(a[:-2], b[:-2])


def can_solve(a: tuple[int, ...], b: tuple[int, ...], *, square: bool = False) -> bool:
    """Whether these are the shapes of a matrix and its right-hand sides."""
    if len(a) < 2 or not b or (square and a[-1] != a[-2]):
        return False
    return a[-2] == b[-2:][0] and _can_broadcast(a[:-2], b[:-2])


def _can_broadcast(a: tuple[int, ...], b: tuple[int, ...]) -> bool:
    return all(m == n or 1 in (m, n) for m, n in zip(a[::-1], b[::-1], strict=False))


def check_assignment(given: tuple[int, ...], wanted: tuple[int, ...], *, is_real: bool) -> None:
    padded = (1,) * (len(given) - len(wanted)) + wanted
    if all(size in (1, room) for size, room in zip(given[::-1], padded[::-1], strict=False)):
        return
    expected = f"quaternions of shape {wanted}" if wanted else "one quaternion"
    remedy = "; if its last axis holds components, pass gpuquat.asarray(value)"
    raise ValueError(
        f"cannot assign {'real numbers' if is_real else 'quaternions'} of shape {given}: "
        f"expected {expected}, or what broadcasts to that"
        + (remedy if is_real and given[-1] == 4 else "")
    )


class LastWrites(NamedTuple):
    key: tuple[HostArray, ...]  # names each place once
    positions: HostArray  # of their last values, among all that the original key takes


def last_writes(shape: tuple[int, ...], key: tuple[Any, ...]) -> LastWrites | None:
    """For a key that names a place of this shape more than once; None for any other."""
    arrays = [np.asarray(k) for k in key if isinstance(k, list | tuple | range | np.ndarray)]
    integers = [a for a in arrays if a.dtype.kind in "iu"]
    if not integers:
        return None
    only = integers[0]
    if len(arrays) == 1 and only.min(initial=0) >= 0 and np.unique(only).size == only.size:
        return None  # the usual case, settled without a pass over all the entries
    each_axis = [np.broadcast_to(i, shape)[key].ravel() for i in np.indices(shape, sparse=True)]
    places = np.ravel_multi_index(each_axis, shape)
    distinct, from_end = np.unique(places[::-1], return_index=True)
    if len(distinct) == len(places):
        return None
    return LastWrites(np.unravel_index(distinct, shape), len(places) - 1 - from_end)


def matmul(backend: Backend, a: Tensor, b: Tensor, *, componentwise: bool = False) -> Tensor:
    if not componentwise and a.ndim == 3 and 2 <= b.ndim <= 3 and a.shape[2] == b.shape[1]:
        if b.ndim == 2:
            return backend.matrix_product(a, b[..., None])[..., 0]
        return backend.matrix_product(a, b)
    if a.ndim < 2 or b.ndim < 2:
        raise ValueError("@ needs vectors or matrices; use * for a single quaternion")
    left, right = (a[:, None] if a.ndim == 2 else a), (b[..., None] if b.ndim == 2 else b)
    if left.shape[-1] != right.shape[-2]:
        raise ValueError(f"cannot multiply shapes {a.shape[1:]} and {b.shape[1:]}")
    batch = left.shape[1:-2]
    if batch != right.shape[1:-2]:
        batch = np.broadcast_shapes(batch, right.shape[1:-2])
    multiply = backend.componentwise_product if componentwise else backend.mul
    result = multiply(as_stack(backend, left, batch), as_stack(backend, right, batch))
    rows, columns = a.shape[1:][-2:-1], (b.shape[-1:] if b.ndim > 2 else ())
    return result.reshape(4, *batch, *rows, *columns)


def matmul_real(backend: Backend, a: Tensor, real: RealArray, *, is_on_left: bool) -> Tensor | None:
    """With a real matrix, in four real products instead of eight. None for other shapes."""
    inner = a.shape[-1] if a.ndim == 2 or not is_on_left else a.shape[-2]
    if real.ndim != 2 or a.ndim < 2 or real.shape[int(is_on_left)] != inner:
        return None
    if real.size < _SMALLEST_REAL_FACTOR or not a.size:
        return None
    dtype, xp = np.result_type(a.dtype, real.dtype), backend.xp
    a, real = xp.ascontiguousarray(a.astype(dtype, copy=False)), real.astype(dtype, copy=False)
    with np.errstate(all="ignore"):
        if is_on_left and a.ndim > 2:
            return cast(Tensor, real @ a)
        rows = a.reshape(-1, inner) @ (real.T if is_on_left else real)
    return cast(Tensor, rows.reshape(*a.shape[:-1], -1))


def is_by_columns(tensor: Tensor, order: str) -> bool:
    """What NumPy's `order` means for a reshape of this tensor's entries."""
    if order in ("C", "c", "F", "f"):
        return order in "Ff"
    if order not in ("A", "a"):
        raise ValueError(f"order must be 'C', 'F' or 'A', not {order!r}")
    # Entries are also contiguous where each one's four components lie side by side.
    step = tensor.itemsize * (4 if tensor.strides[0] == tensor.itemsize else 1)
    axes = [pair for pair in zip(tensor.shape[1:], tensor.strides[1:], strict=True) if pair[0] != 1]
    for size, stride in axes:
        if stride != step:
            return False
        step *= size
    return len(axes) > 1
