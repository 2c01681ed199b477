"""Look-ahead: factor the next block of columns while the other threads update the rest.

A blocked factorization takes turns between a block, which keeps few threads busy, and a product
that updates all the columns to its right. Only the next block has to wait for its part of that.
The products are the same for any number of threads, and so are the results.
"""

from collections.abc import Callable
from typing import TypeVar

from ..._backend import Backend, H, Stack, Sum

_Factored = TypeVar("_Factored")
_TALLEST = 8  # rows for each column, above which the threads do as well to share each panel


def looks_ahead(backend: Backend, A: Stack) -> bool:
    """The members of a batch keep the threads busy anyway."""
    batch, m, n = A.shape[1:]
    return backend.sizes.looks_ahead and batch == 1 and m <= _TALLEST * n


def column_blocks(first: int, end: int, panel: int) -> list[slice]:
    """Wide blocks make faster products, but leave less to run beside them.

    The first block is one panel, since nothing runs beside it.
    """
    blocks = [slice(first, min(first + panel, end))]
    while (start := blocks[-1].stop) < end:
        panels = max(1, round((64 if end - start < 400 else 128) / panel))
        blocks.append(slice(start, min(start + panels * panel, end)))
    return blocks


def look_ahead(
    backend: Backend,
    target: Stack,
    left: Stack | Sum,
    right: Stack,
    width: int,
    factor: Callable[[], _Factored],
) -> _Factored:
    """``target −= left·right``, and call `factor` once the first `width` columns are done.

    `factor` may touch only those columns.
    """
    backend.subtract_product(target[..., :width], left, right[..., :width])
    return backend.subtract_while(target[..., width:], left, right[..., width:], factor)


def look_ahead_hermitian(
    backend: Backend, target: Stack, L: Stack, width: int, factor: Callable[[], None]
) -> None:
    """The same for the lower triangle of ``target − L·Lᴴ``."""
    backend.subtract_lower(target[..., :width], L, L[:, :, :width])
    rest, below = target[:, :, width:, width:], L[:, :, width:]
    backend.subtract_while(rest, below, H(below), factor, lower=True)
