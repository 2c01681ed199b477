"""What QArray's operators do to its tensor ``(4, ...)``."""

from typing import Any, NamedTuple

import numpy as np

from .._backend import Backend, HostArray, Tensor
from .stacks import as_stack


def padded_to(ndim: int, tensor: Tensor) -> Tensor:
    """With entry axes of length 1 in front, up to this many."""
    return tensor[(slice(None), *[None] * (ndim + 1 - tensor.ndim))]


def aligned(*tensors: Tensor) -> tuple[Tensor, ...]:
    """Pad the entry axes to one length, so that broadcasting leaves the component axis alone."""
    ndim = len(np.broadcast_shapes(*[tensor.shape[1:] for tensor in tensors]))
    return tuple([padded_to(ndim, tensor) for tensor in tensors])


def check_assignment(given: tuple[int, ...], wanted: tuple[int, ...], *, is_real: bool) -> None:
    padded = (1,) * (len(given) - len(wanted)) + wanted
    if all(size in (1, room) for size, room in zip(given[::-1], padded[::-1], strict=False)):
        return
    expected = f"quaternions of shape {wanted}" if wanted else "one quaternion"
    remedy = "; if its last axis holds components, pass gpuquat.asarray(value)"
    raise ValueError(
        f"cannot assign {'real numbers' if is_real else 'quaternions'} of shape {given}: "
        f"expected {expected}, or what broadcasts to that" + remedy * (is_real and given[-1] == 4)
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


def is_by_columns(tensor: Tensor, order: str) -> bool:
    """What NumPy's `order` means for a reshape of this tensor's entries."""
    if order in ("C", "c", "F", "f"):
        return order in "Ff"
    if order not in ("A", "a"):
        raise ValueError(f"order must be 'C', 'F' or 'A', not {order!r}")
    part = tensor[0, ...]
    return bool(part.T.flags.c_contiguous and not part.flags.c_contiguous)
