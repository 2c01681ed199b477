"""The kernels' parameters, as NumPy's mirrors of their C++ structs.

A struct is packed into bytes, and CuPy passes those by value as a `numpy.void`. A structured dtype
would cost five times as much, since CuPy would have NumPy describe its fields at every launch.

A pointer in a struct keeps nothing alive, so the caller holds on to its arrays until it has
launched. An inner struct is given as its bytes, and zeros pad short ones.
"""

from collections.abc import Callable, Sequence
from functools import cache, lru_cache
from struct import Struct
from typing import Any

import numpy as np

from ..arrays import DeviceArray, FloatDType
from ..sums import Sum

MAX_TERMS = 3
MAX_AXES = 4
BOTH, MIRRORED, LOWER = range(3)  # Half
_FULL, _LOWER_TRIANGLE, _UPPER_TRIANGLE = range(3)  # Shape
STATISTICS = ("sum", "squares", "max_abs", "norm")
NO_VIEW = b""
FLAGS = np.int32(0), np.int32(1)

# Each struct after those that it holds. T is the kernel's number type. Only pointers are unsigned.
_DECLARATIONS = {
    "Range": "Index first last",
    "Split": "Index count length",
    "Window": "Index top left rows columns members span; int lanes",
    "Workspace": "pointer memory; Index bytes_each shared_each teams",
    "Axes": "Index[4] size step",
    "View": "pointer data; Index plane member row column",
    "Operand": "View[3] matrix; T[3] weight; int terms; T identity; Index diagonal; "
    "char conjugate shape",
    "Product": "Operand left right plus; View out; Index batch m k n; char half",
    "Evaluation": "Operand operand; View out; Index batch m n",
    "Entries": "pointer data; Index plane; Axes axes",
    "Reduction": "pointer data; Axes kept reduced; pointer out; "
    "Index results length pieces piece_length; int lanes; "
    "char statistic lanes_are_neighbours is_out_single",
    "SparseRows": "pointer data columns starts; char has_wide_indices; View dense out; Index m n",
    "Resampling": "View source to; Index planes from_height from_width height width",
    "Patches": "pointer image starts; Index count width area planes neighbours; T levelled",
    "LuPanel": "View matrix; pointer pivots; Index batch m n start stop",
    "Round": "LuPanel panel; pointer entrants winners; View top; Index count leaves",
    "Leaves": "View head body head_vectors body_vectors factors triangles; "
    "Index head_rows body_rows columns leaves",
    "BandStep": "View a ours theirs taus dots; pointer values; "
    "Index values_each rows columns i j known place; char conjugate hermitian",
    "PivotedCholeskyPanel": "View gram rows; pointer remaining floors pivots; Index batch count n",
    "TriangularPanel": "Operand triangle; View rhs; char unit conjugate_rhs; Index batch m n",
    "SmallMatrices": "char task; View a b probes; View[2] out; pointer reals ranks pivots; "
    "T cutoff; "
    "Index batch m n k",
}


@cache
def layouts(dtype: FloatDType) -> dict[str, Any]:
    types: dict[str, Any] = {"T": dtype, "Index": "i8", "int": "i4", "char": "i1", "pointer": "u8"}
    for name, declaration in _DECLARATIONS.items():
        fields = []
        for kind, *members in map(str.split, declaration.split(";")):
            base, _, count = kind.rstrip("]").partition("[")
            fields += [(member, types[base], (int(count),) if count else ()) for member in members]
        types[name] = np.dtype(fields, align=True)
    return types


_CODES = {"i1": "b", "i4": "i", "i8": "q", "u8": "Q", "f4": "f", "f8": "d"}


@cache
def packer(name: str, dtype: FloatDType) -> Callable[..., bytes]:
    """The function that turns the fields of this struct into its bytes."""
    layout, codes, end = layouts(dtype)[name], "=", 0
    for kind, offset in layout.fields.values():
        codes += f"{offset - end}x"
        if kind.base.fields:
            codes += f"{kind.itemsize}s"
        else:
            codes += _CODES[kind.base.str[1:]] * (kind.itemsize // kind.base.itemsize)
        end = offset + kind.itemsize
    return Struct(f"{codes}{layout.itemsize - end}x").pack


_pack_view = packer("View", np.dtype("float64"))  # the same for both dtypes


def packed(name: str, dtype: FloatDType, *fields: object) -> bytes:
    """A struct that is to go inside another."""
    return packer(name, dtype)(*fields)


def struct(name: str, dtype: FloatDType, *fields: object) -> np.void:
    """A struct that is a kernel's argument."""
    return np.void(packer(name, dtype)(*fields))


def pointer(array: Any) -> int:
    return 0 if array is None else int(array.data.ptr)


def element_strides(shape: Sequence[int], strides: Sequence[int], itemsize: int) -> list[int]:
    """An axis of length 1 gets 0, so that it broadcasts."""
    return [stride // itemsize if n > 1 else 0 for n, stride in zip(shape, strides, strict=True)]


def steps(array: DeviceArray) -> list[int]:
    return element_strides(array.shape, array.strides, array.itemsize)


def view(stack: Any, transposed: bool = False, first_row: int = 0) -> bytes:
    """Of a stack, or of one matrix ``(4, m, n)``. `steps` is spelt out here, for speed."""
    if stack is None:
        return NO_VIEW
    shape, strides, size = stack.shape, stack.strides, stack.itemsize
    member = strides[1] // size if len(shape) == 4 and shape[1] > 1 else 0
    row = strides[-2] // size if shape[-2] > 1 else 0
    column = strides[-1] // size if shape[-1] > 1 else 0
    address = stack.data.ptr + first_row * strides[-2]
    if transposed:
        row, column = column, row
    return _pack_view(address, strides[0] // size, member, row, column)


def runs_down(given: Sum) -> bool:
    """Whether neighbours in a column lie closer in memory than those in a row."""
    down, along = steps(given.matrix)[-2:]
    return abs(along) < abs(down) if given.adjoint else abs(down) < abs(along)


def operand(given: Sum, dtype: FloatDType, diagonal: int = 0) -> bytes:
    """`diagonal` is column minus row on the identity's diagonal, if `given` is a block."""
    terms, adjoint = given.terms, given.adjoint
    if len(terms) == 1:  # the usual case, without a loop
        views, weights = view(terms[0][1], adjoint), [terms[0][0]]
    elif not terms and not given.identity:
        return b""
    else:
        views = b"".join([view(stack, adjoint) for _, stack in terms])
        weights = [weight for weight, _ in terms]
    return views + _after_views(dtype, given.identity, diagonal, adjoint, given.lower, *weights)


@lru_cache(maxsize=256)
def _after_views(
    dtype: FloatDType,
    identity: float,
    diagonal: int,
    adjoint: bool,
    lower: bool | None,
    *weights: float,
) -> bytes:
    """The bytes of an `Operand` that follow the views of its terms. Few different ones occur."""
    count = len(weights)
    if count > MAX_TERMS:
        raise ValueError(f"an operand has at most {MAX_TERMS} terms")
    shape = _FULL if lower is None else _LOWER_TRIANGLE if lower != adjoint else _UPPER_TRIANGLE
    padded = (*weights, *[0.0] * (MAX_TERMS - count))
    whole = packed("Operand", dtype, b"", *padded, count, identity, diagonal, adjoint, shape)
    return whole[count * layouts(dtype)["View"].itemsize :]


def merged_axes(sizes: Sequence[int], *strides: Sequence[int]) -> list[tuple[int, ...]] | None:
    """The `Axes` of arrays that are walked together; None if they need too many loops."""
    loops: list[tuple[int, list[int]]] = []
    for size, *own in zip(sizes, *strides, strict=True):
        if loops and loops[-1][1] == [size * step for step in own]:
            loops[-1] = (loops[-1][0] * size, own)
        elif size != 1:
            loops.append((size, own))
    if len(loops) > MAX_AXES:
        return None
    loops = [(1, [0] * len(strides))] * (MAX_AXES - len(loops)) + loops
    lengths = [size for size, _ in loops]
    return [(*lengths, *[own[i] for _, own in loops]) for i in range(len(strides))]
