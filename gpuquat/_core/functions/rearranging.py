"""NumPy's functions that only move entries about, each derived from its line of one table."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias, cast

import numpy as np

from ..._backend import arrays_to_host
from ..array import QArray, wrap
from ..dispatch import delivered, joining_duals
from ..operands import as_operand, operands
from ..operators import padded_to
from ..types import NumpyFunction, QArrayLike

# How a function is carried out, from its name, the array and NumPy's other arguments by name.
_Options: TypeAlias = dict[str, Any]  # the arguments of NumPy's function, by name
_Rearrangement = Callable[[str, QArray, _Options], Any]

_AXES = ("axis", "axis1", "axis2", "axes", "source", "destination", "start")
_LINEAR_PADDING = (
    "constant",
    "edge",
    "linear_ramp",
    "mean",
    "reflect",
    "symmetric",
    "wrap",
    "empty",
)


def _as_view(name: str, A: QArray, options: _Options) -> Any:
    """With the components as one more axis at the end, which is left alone."""
    xp = A._backend.xp
    getattr(np, name)(np.broadcast_to(False, A.shape), **options)  # NumPy's errors, for our shape
    if name == "flip" and options.get("axis") is None:
        options["axis"] = range(A.ndim)
    for key in filter(_AXES.__contains__, options):
        if np.iterable(options[key]):
            options[key] = tuple(axis - (axis < 0) for axis in options[key])
        elif options[key] is not None:
            options[key] -= options[key] < 0
    if "shape" in options:
        options["shape"] = (*np.broadcast_shapes(options["shape"]), 4)
    if name == "rot90":
        options = {"k": 1} | options
    # By position, since CuPy has other names for some arguments.
    result = A._backend.array_function(name)(xp.moveaxis(A.components, 0, -1), *options.values())
    if isinstance(result, list | tuple):
        return [wrap(xp.moveaxis(part, -1, 0), A._backend) for part in result]
    return wrap(xp.moveaxis(result, -1, 0), A._backend)


def _by_component(name: str, A: QArray, options: _Options) -> QArray:
    xp = A._backend.xp
    return wrap(xp.stack([getattr(xp, name)(A.components[c, ...], **options) for c in range(4)]))


def _flat(name: str, A: QArray, options: _Options) -> QArray:
    if options.get("order") in ("K", "k"):
        steps = [-abs(step) for step in A.components.strides[1:]]
        return A.transpose(sorted(range(A.ndim), key=steps.__getitem__)).reshape(-1)
    return A.reshape(-1, **options)


def _by_index(name: str, A: QArray, options: _Options) -> QArray:
    """NumPy picks the positions: CuPy has no modes, and would wrap one that is out of range."""
    axis = options.pop("axis", None)
    out = options.pop("out", None)
    A, axis = (
        (A.reshape(-1), 0)
        if axis is None
        else (A, np.lib.array_utils.normalize_axis_index(axis, A.ndim))
    )
    given = {key: arrays_to_host(value) for key, value in options.items()}
    positions = np.asarray(getattr(np, name)(np.arange(A.shape[axis]), **given))
    xp = A._backend.xp
    result = wrap(xp.take(A.components, xp.asarray(positions), axis=axis + 1), A._backend)
    return cast(QArray, delivered(result, out, name))


def _padded(name: str, A: QArray, options: _Options) -> QArray:
    if options.get("mode", "constant") not in _LINEAR_PADDING:
        raise TypeError(
            f"quaternions have no order, so mode must be one of {', '.join(_LINEAR_PADDING)}"
        )
    ends = {
        key: _components(options.pop(key))
        for key in ("constant_values", "end_values")
        if key in options
    }
    xp, pad = A._backend.xp, A._backend.array_function("pad")
    options["pad_width"] = arrays_to_host(options["pad_width"])
    parts = [
        pad(A.components[c, ...], **options, **{key: own[c] for key, own in ends.items()})
        for c in range(4)
    ]
    return wrap(xp.stack(parts))


def _components(value: QArrayLike) -> list[Any]:
    """Of a real number or a QArray, or of nested pairs of them."""
    if isinstance(value, list | tuple):
        return [list(part) for part in zip(*map(_components, value), strict=True)]
    if isinstance(value, QArray):
        return list(value.to_numpy(0).tolist())
    return [value, *[np.zeros(np.shape(value), float).tolist()] * 3]


def _derived(
    name: str, rearrange: _Rearrangement, arguments: str = "", shape: str = ""
) -> NumpyFunction:
    original = getattr(np, name)
    signature = inspect.signature(original)
    _, *others = signature.parameters.values()
    first = inspect.Parameter("A", inspect.Parameter.POSITIONAL_ONLY)

    def function(A: QArrayLike, /, *args: object, **kwargs: object) -> Any:
        array = as_operand(A, "A")
        _, *given = signature.bind(A, *args, **kwargs).arguments.items()
        options = dict(given)
        options |= options.pop("kwargs", {})
        options.pop("subok", None)
        with array._backend.activate():
            return rearrange(name, array, options)

    function.__name__ = function.__qualname__ = name
    vars(function)["__signature__"] = signature.replace(parameters=[first, *others])
    call = f"gq.{name}(gq.zeros((1, 2, 3)){', ' if arguments else ''}{arguments})"
    call += "[0]" if "split" in name else ""
    function.__doc__ = (
        f"As `numpy.{name}`, on the entries{', and as a view' if rearrange is _as_view else ''}."
    )
    function.__doc__ += f"\n\nExamples\n--------\n>>> {call}.shape\n{shape}\n" if shape else ""
    return function


squeeze = _derived("squeeze", _as_view, "", "(2, 3)")
expand_dims = _derived("expand_dims", _as_view, "-1", "(1, 2, 3, 1)")
moveaxis = _derived("moveaxis", _as_view, "0, -1", "(2, 3, 1)")
swapaxes = _derived("swapaxes", _as_view, "0, -1", "(3, 2, 1)")
broadcast_to = _derived("broadcast_to", _as_view, "(5, 2, 3)", "(5, 2, 3)")
flip = _derived("flip", _as_view, "-1", "(1, 2, 3)")
split = _derived("split", _as_view, "3, axis=-1", "(1, 2, 1)")
array_split = _derived("array_split", _as_view, "2, axis=-1", "(1, 2, 2)")
ravel = _derived("ravel", _flat, "", "(6,)")
tril = _derived("tril", _by_component, "-1", "(1, 2, 3)")
triu = _derived("triu", _by_component, "", "(1, 2, 3)")
roll = _derived("roll", _by_component, "1, axis=-1", "(1, 2, 3)")
tile = _derived("tile", _by_component, "(2, 1)", "(1, 4, 3)")
repeat = _derived("repeat", _by_index, "2, axis=0", "(2, 2, 3)")
take = _derived("take", _by_index, "[2, 0], axis=-1", "(1, 2, 2)")
pad = _derived("pad", _padded, "1", "(3, 4, 5)")


def under_numpys_name_only() -> dict[str, NumpyFunction]:
    return {
        "delete": _derived("delete", _by_index),
        "diagflat": _derived("diagflat", _by_component),
        "dsplit": _derived("dsplit", _as_view),
        "fliplr": _derived("fliplr", _as_view),
        "flipud": _derived("flipud", _as_view),
        "resize": _derived("resize", _by_component),
        "rollaxis": _derived("rollaxis", _as_view),
        "rot90": _derived("rot90", _as_view),
        "vsplit": _derived("vsplit", _as_view),
    }


def _joined(arrays: list[QArray], ndim: int, axis: int) -> QArray:
    backend = arrays[0]._backend
    with backend.activate():
        tensors = [padded_to(ndim, array.components) for array in arrays]
        return wrap(backend.xp.concatenate(tensors, axis=axis), backend)


def _listed(arrays: Sequence[QArrayLike], *, fours_fit: bool) -> list[QArray]:
    if not len(arrays := list(arrays)):
        raise ValueError("arrays is empty")
    return operands(*arrays, fours_fit=fours_fit)


@joining_duals
def hstack(arrays: Sequence[QArrayLike]) -> QArray:
    """Join along the second axis, or vectors end to end.

    Examples
    --------
    >>> gq.hstack([gq.eye(2), np.ones((2, 4))]).shape
    (2, 6)
    """
    parts = _listed(arrays, fours_fit=True)
    return _joined(parts, 1, 2 if parts[0].ndim > 1 else 1)


@joining_duals
def vstack(arrays: Sequence[QArrayLike]) -> QArray:
    """Join along the first axis, with a vector as a row.

    Examples
    --------
    >>> gq.vstack([gq.eye(2), gq.zeros(2)]).shape
    (3, 2)
    """
    return _joined(_listed(arrays, fours_fit=False), 2, 1)


def block(arrays: Sequence[QArrayLike]) -> QArray:
    """Assemble nested lists of blocks: the innermost lists along the last axis, and so outward.

    Examples
    --------
    >>> gq.block([[gq.eye(2), gq.zeros((2, 1))], [gq.zeros((1, 2)), 5]]).shape
    (3, 3)
    """

    def leaves(nested: Any, depth: int) -> list[tuple[Any, int]]:
        if isinstance(nested, tuple) or (isinstance(nested, list) and not nested):
            raise ValueError("blocks are arranged in lists, none of which is empty")
        return (
            [x for item in nested for x in leaves(item, depth + 1)]
            if isinstance(nested, list)
            else [(nested, depth)]
        )

    values, depths = zip(*leaves(arrays, 0), strict=True)
    if len(set(depths)) > 1:
        raise ValueError(f"the lists are nested to different depths: {sorted(set(depths))}")
    blocks = operands(*values)
    ndim, remaining = max(depths[0], *(b.ndim for b in blocks)), iter(blocks)

    def assembled(nested: Any, depth: int) -> QArray:
        if not depth:
            return next(remaining)
        return _joined([assembled(item, depth - 1) for item in nested], ndim, -depth)

    return assembled(arrays, depths[0]) if depths[0] else blocks[0].copy()
