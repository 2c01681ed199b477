"""The kernels' parameters, as NumPy's mirrors of their C++ structs.

CuPy passes a NumPy array of one element by value. A pointer in it keeps nothing alive, so the
caller holds on to its arrays until it has launched. Pointers are the only unsigned fields.

NumPy is slow to fill nested structs, so an inner one is given as its bytes. Zeros pad short ones.
"""

from collections.abc import Sequence
from functools import cache
from struct import Struct
from typing import Any

import numpy as np

from ..arrays import DeviceArray, FloatDType, HostArray
from ..sums import Sum

MAX_TERMS = 3
MAX_AXES = 4
BOTH, MIRRORED, LOWER = range(3)  # Half
TASKS = (
    *("lu", "cholesky", "qr", "solve", "lstsq", "pinv", "qsvd", "singular"),
    *("svd", "full svd", "svdvals", "eigh", "eigvalsh"),
)
STATISTICS = ("sum", "squares", "peak", "norm")
NO_VIEW = b""
FLAGS = np.int32(0), np.int32(1)

# Each struct after those that it holds. T is the kernel's number type.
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
    "TriangularPanel": "Operand triangle; View sides; char unit conjugate_sides; Index batch m n",
    "Whole": "char task; View a b probes; View[2] out; pointer reals ranks pivots; T cutoff; "
    "Index batch m n k",
}


@cache
def _layouts(dtype: FloatDType) -> dict[str, Any]:
    types: dict[str, Any] = {"T": dtype, "Index": "i8", "int": "i4", "char": "i1", "pointer": "u8"}
    for name, declaration in _DECLARATIONS.items():
        fields = []
        for kind, *members in map(str.split, declaration.split(";")):
            base, _, count = kind.rstrip("]").partition("[")
            fields += [(member, types[base], (int(count),) if count else ()) for member in members]
        types[name] = np.dtype(fields, align=True)
    return types


@cache
def _packer(name: str, dtype: FloatDType) -> tuple[Struct, np.dtype[Any]]:
    layout, codes, end = _layouts(dtype)[name], "=", 0
    for kind, offset in layout.fields.values():
        base = kind.base
        code = f"{kind.itemsize}s" if base.fields else _CODES[base.str[1:]]
        codes += f"{offset - end}x{code * (1 if base.fields else kind.itemsize // base.itemsize)}"
        end = offset + kind.itemsize
    return Struct(f"{codes}{layout.itemsize - end}x"), layout


_CODES = {"i1": "b", "i4": "i", "i8": "q", "u8": "Q", "f4": "f", "f8": "d"}
_VIEW = _packer("View", np.dtype("float64"))[0].pack


def packed(name: str, dtype: FloatDType, *fields: Any) -> bytes:
    """A struct that is to go inside another."""
    return _packer(name, dtype)[0].pack(*fields)


def argument(name: str, dtype: FloatDType, content: bytes) -> HostArray:
    return np.frombuffer(content, _packer(name, dtype)[1])


def struct(name: str, dtype: FloatDType, *fields: Any) -> HostArray:
    packer, layout = _packer(name, dtype)
    return np.frombuffer(packer.pack(*fields), layout)


def pointer(array: Any) -> int:
    return 0 if array is None else int(array.data.ptr)


def steps(array: DeviceArray) -> list[int]:
    """Strides in elements. An axis of length 1 gets 0, so that it broadcasts."""
    size = array.itemsize
    return [stride // size * (n > 1) for n, stride in zip(array.shape, array.strides, strict=True)]


def view(stack: Any, transposed: bool = False) -> bytes:
    """With `steps` spelt out, since every launch takes several."""
    if stack is None:
        return NO_VIEW
    (_, batch, m, n), (plane, member, row, column), size = (
        stack.shape,
        stack.strides,
        stack.itemsize,
    )
    member = member // size if batch > 1 else 0
    row, column = row // size if m > 1 else 0, column // size if n > 1 else 0
    if transposed:
        row, column = column, row
    return _VIEW(stack.data.ptr, plane // size, member, row, column)


def runs_down(given: Sum) -> bool:
    """Whether neighbours in a column lie closer in memory than those in a row."""
    down, along = steps(given.matrix)[2:][:: -1 if given.adjoint else 1]
    return abs(down) < abs(along)


def operand(given: Sum, dtype: FloatDType, diagonal: int = 0) -> bytes:
    """`diagonal` is column minus row on the identity's diagonal, if `given` is a block."""
    terms, adjoint, lower = given.terms, given.adjoint, given.lower
    if not (terms or given.identity):
        return b""
    if len(terms) > MAX_TERMS:
        raise ValueError(f"an operand has at most {MAX_TERMS} terms")
    views, weights = b"", [0.0] * MAX_TERMS
    for place, (weight, stack) in enumerate(terms):
        views += view(stack, adjoint)
        weights[place] = weight
    shape = 0 if lower is None else 1 if lower != adjoint else 2
    pack = _packer("Operand", dtype)[0].pack
    return pack(views, *weights, len(terms), given.identity, diagonal, adjoint, shape)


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
