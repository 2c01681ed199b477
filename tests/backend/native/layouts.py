"""The same numbers in each memory layout that the kernels tell apart."""

import numpy as np


def _interleaved(a):
    return np.moveaxis(np.moveaxis(a, 0, -1).copy(), -1, 0)


def _block(a):
    """Among NaN, so that reading past an edge shows."""
    whole = np.full([size + 3 for size in a.shape], np.nan, a.dtype)
    view = whole[tuple(slice(1, -2) for _ in a.shape)]
    view[...] = a
    return view


def _sparse(a):
    view = np.full((*a.shape, 3), np.nan, a.dtype)[..., 1]
    view[...] = a
    return view


LAYOUTS = {
    "dense": np.copy,
    "block": _block,
    "interleaved": _interleaved,
    "transposed": lambda a: a.swapaxes(-1, -2).copy().swapaxes(-1, -2) if a.ndim > 1 else a,
    "fortran": np.asfortranarray,
    "reversed": lambda a: np.flip(np.flip(a).copy()),
    "sparse": _sparse,
}


def unaligned(a):
    packed = np.zeros(a.shape, [("flag", "u1"), ("value", a.dtype)])
    packed["value"] = a
    return packed["value"]
