"""The kernels' parameters, as NumPy's mirrors of their C++ structs.

CuPy passes a NumPy array of one element by value. A pointer in it keeps nothing alive, so the
caller holds on to its arrays until it has launched. Pointers are the only unsigned fields.
"""

from collections.abc import Sequence
from functools import cache
from typing import Any, TypeAlias, cast

import numpy as np

from ..arrays import DeviceArray, FloatDType, HostArray, Stack
from ..sums import Sum

Fields: TypeAlias = tuple[Any, ...]

MAX_TERMS = 3
MAX_AXES = 4
BOTH, MIRRORED, LOWER = range(3)  # Half
TASKS = (
    *("lu", "cholesky", "qr", "solve", "lstsq", "pinv", "qsvd", "singular"),
    *("svd", "full svd", "svdvals", "eigh", "eigvalsh"),
)
STATISTICS = ("sum", "squares", "peak", "norm")
NO_VIEW = (0, 0, 0, 0, 0)

# Each struct after those that it holds. T is the kernel's number type.
_DECLARATIONS = {
    "Range": "Index first last",
    "Split": "Index count length",
    "Window": "Index top left rows columns members span; int lanes",
    "Workspace": "pointer memory; Index bytes_each teams",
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
    "SparseProduct": "pointer data columns starts; char has_wide_indices; Index stored; "
    "View dense out; Index m k n",
    "LuPanel": "View matrix; pointer pivots; Index batch m n start stop",
    "HouseholderPanel": "View panel vectors triangle; Index batch m n",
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


def struct(name: str, dtype: FloatDType, *fields: Any) -> HostArray:
    return np.array([fields], _layouts(dtype)[name])


def pointer(array: DeviceArray | None) -> int:
    return 0 if array is None else int(cast(Any, array).data.ptr)


def steps(array: DeviceArray) -> list[int]:
    """Strides in elements. An axis of length 1 gets 0, so that it broadcasts."""
    size = array.itemsize
    return [stride // size * (n > 1) for n, stride in zip(array.shape, array.strides, strict=True)]


def view(stack: Stack | None, *, transposed: bool = False) -> Fields:
    if stack is None:
        return NO_VIEW
    plane, member, row, column = steps(stack)
    return (pointer(stack), plane, member, *((column, row) if transposed else (row, column)))


def operand(given: Sum, diagonal: int = 0) -> Fields:
    """`diagonal` is column minus row on the identity's diagonal, if `given` is a block."""
    unused = MAX_TERMS - len(given.terms)
    if unused < 0:
        raise ValueError(f"an operand has at most {MAX_TERMS} terms")
    return (
        [view(stack, transposed=given.adjoint) for _, stack in given.terms] + [NO_VIEW] * unused,
        [weight for weight, _ in given.terms] + [0.0] * unused,
        len(given.terms),
        given.identity,
        diagonal,
        given.adjoint,
        0 if given.lower is None else 1 if given.lower != given.adjoint else 2,
    )


def merged_axes(sizes: Sequence[int], *strides: Sequence[int]) -> list[Fields] | None:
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
    return [(lengths, [own[i] for _, own in loops]) for i in range(len(strides))]
