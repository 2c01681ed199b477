"""Cut a matrix product into calls of BLAS that leave out what is zero or not wanted."""

from functools import lru_cache
from itertools import groupby, pairwise
from typing import NamedTuple

_SHORTEST_SIDE = 120  # smaller tiles slow BLAS by more than they save
_MOST_STRIPS = 8


class Outline(NamedTuple):
    """Whether each factor is lower or upper triangular (None: full), and the result Hermitian."""

    lower_left: bool | None
    lower_right: bool | None
    hermitian: bool


class Band(NamedTuple):
    """Rows of the result, wanted up to `width`.

    A tile is the rows, counted from `top`, the inner indices and the columns of one call.
    """

    top: int
    end: int
    width: int
    tiles: tuple[tuple[slice, slice, slice], ...]


def _strips(size: int, cut: bool) -> list[tuple[int, int]]:
    count = min(_MOST_STRIPS, max(1, size // _SHORTEST_SIDE)) if cut else 1
    return list(pairwise([*(size * i // count // 8 * 8 for i in range(count)), size]))


def _inner(outline: Outline, rows: tuple[int, int], columns: tuple[int, int], k: int) -> slice:
    """The inner indices at which neither factor is known to be zero."""
    first = max(rows[0] * (outline.lower_left is False), columns[0] * (outline.lower_right is True))
    last = min(
        rows[1] if outline.lower_left else k, columns[1] if outline.lower_right is False else k
    )
    return slice(first, last)


@lru_cache(maxsize=1024)
def bands(outline: Outline, m: int, k: int, n: int) -> tuple[Band, ...]:
    """A Hermitian result is a staircase of bands over its lower triangle; any other is one band."""
    found = []
    for top, end in _strips(m, outline.hermitian):
        width = end if outline.hermitian else n
        tiles = []
        for first, last in _strips(end - top, outline.lower_left is not None):
            strips = _strips(width, outline.lower_right is not None)
            inners = [_inner(outline, (top + first, top + last), strip, k) for strip in strips]
            # Neighbours with the same inner indices share a call.
            for inner, run in groupby(zip(inners, strips, strict=True), key=lambda pair: pair[0]):
                edges = [edge for _, strip in run for edge in strip]
                tiles.append((slice(first, last), inner, slice(edges[0], edges[-1])))
        found.append(Band(top, end, width, tuple(tiles)))
    return tuple(found)
