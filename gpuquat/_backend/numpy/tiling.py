"""Cut a matrix product into calls of BLAS that leave out what is zero or not wanted."""

import math
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from .structure import ProductStructure, Span

# More strips skip more zeros but slow BLAS. The best count is near √(size / this).
_STRIP_COST = 40

Tile = tuple[Span, ...]


class Band(NamedTuple):
    """Rows of the result, wanted up to `width`.

    A tile is the rows, counted from `top`, the inner indices and the columns of one call.
    """

    top: int
    end: int
    width: int
    tiles: tuple[tuple[slice, ...], ...]


def _strips(size: int, cut: bool) -> list[Span]:
    count = max(1, math.isqrt(size // _STRIP_COST)) if cut else 1
    return list(pairwise([*(size * i // count // 8 * 8 for i in range(count)), size]))


def _joined(tiles: list[Tile], axis: int) -> list[Tile]:
    """Join the tiles that follow one another along this axis and agree on the other two."""
    joined: dict[tuple[Span, ...], Tile] = {}
    for tile in tiles:
        before, after = tile[:axis], tile[axis + 1 :]
        start = joined.get(before + after, tile)[axis][0]
        joined[before + after] = (*before, (start, tile[axis][1]), *after)
    return list(joined.values())


@lru_cache(maxsize=1024)
def bands(structure: ProductStructure, m: int, k: int, n: int) -> tuple[Band, ...]:
    """A Hermitian result is a staircase of bands over its lower triangle; any other is one band."""
    found = []
    for top, end in _strips(m, structure.hermitian):
        width = end if structure.hermitian else n
        tiles: list[Tile] = [
            ((first, last), structure.inner((top + first, top + last), columns, k), columns)
            for first, last in _strips(end - top, structure.lower_left is not None)
            for columns in _strips(width, structure.lower_right is not None)
        ]
        calls = (tuple(slice(*span) for span in tile) for tile in _joined(_joined(tiles, 2), 0))
        found.append(Band(top, end, width, tuple(calls)))
    return tuple(found)
