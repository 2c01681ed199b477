"""Ways to make a QArray."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._backend import backend_named, common_backend, move, on_operand_device
from . import stacks
from .array import QArray, wrap
from .checks import check_integer, check_shape
from .dtypes import float_dtype, real_array
from .operands import as_operand
from .types import QArrayLike


def asarray(
    x: QArrayLike,
    axis: int = -1,
    scalar_first: bool = True,
    dtype: DTypeLike | None = None,
    device: str | None = None,
) -> QArray:
    """Convert to a QArray, sharing memory with `x` where possible.

    Parameters
    ----------
    x : QArray, numpy-quaternion array or real array_like
        Real data holds the four components along `axis`. GPU arrays of CuPy, PyTorch or JAX stay
        on their device. A data frame or a structured array is read by its labels, as `load` reads
        a table. Nested lists may mix quaternions with real numbers.
    axis : int
        The component axis of real data. It is never guessed.
    scalar_first : bool
        False reads real data in SciPy's order: x, y, z, w.
    dtype : float32 or float64, optional
        By default float32 stays and integers become float64.
    device : {"cpu", "cuda", "cuda:N", "auto"}, optional
        By default the data stays where it is.

    Examples
    --------
    >>> gq.asarray([[1, 2, 3, 4], [0, 0.5, 0, -1]])
    QArray([1+2i+3j+4k, 0+0.5i+0j-1k])
    """
    target = None if device is None else backend_named(device)
    array = as_operand(x, "x", axis=axis, scalar_first=scalar_first)
    if dtype is not None and float_dtype(dtype) != array.dtype:
        array = array.astype(dtype)
    return array if target is None else array.to(target.device)


@on_operand_device
def from_components(
    w: ArrayLike | None,
    x: ArrayLike | None = None,
    y: ArrayLike | None = None,
    z: ArrayLike | None = None,
) -> QArray:
    """Build ``w + xi + yj + zk`` from real arrays that broadcast. Missing parts are zero.

    Examples
    --------
    >>> gq.from_components([1, 2], z=5)
    QArray([1+0i+0j+5k, 2+0i+0j+5k])
    """
    given = {
        name: part for name, part in zip("wxyz", (w, x, y, z), strict=True) if part is not None
    }
    if not given:
        raise ValueError("at least one of w, x, y and z is needed")
    parts = {name: real_array(part, name) for name, part in given.items()}
    arrays = [parts[name] for name, part in given.items() if not isinstance(part, int | float)]
    arrays = arrays or list(parts.values())
    backend = common_backend(*arrays)
    try:
        shape = np.broadcast_shapes(*(part.shape for part in arrays))
    except ValueError:
        shapes = ", ".join(f"{name} {part.shape}" for name, part in parts.items())
        raise ValueError(f"the components do not broadcast together: {shapes}") from None
    tensor = backend.xp.zeros((4, *shape), dtype=np.result_type(*(part.dtype for part in arrays)))
    for name, part in parts.items():
        tensor["wxyz".index(name)] = move(part, backend)
    return wrap(tensor)


def quaternion(w: float, x: float = 0, y: float = 0, z: float = 0) -> QArray:
    """One quaternion, with no doubt about what its numbers mean.

    Examples
    --------
    >>> gq.quaternion(1, 2) * gq.quaternion(0, y=1)
    QArray(0+0i+1j+2k)
    """
    one = from_components(w, x, y, z)
    if one.ndim:
        raise ValueError(
            f"w, x, y and z must each be one number, but have shape {one.shape}; "
            "use gpuquat.asarray for a list of four, or gpuquat.from_components for arrays"
        )
    return one


def zeros(
    shape: int | Sequence[int], dtype: DTypeLike | None = None, device: str | None = None
) -> QArray:
    """An array of zeros.

    Examples
    --------
    >>> gq.zeros(2)
    QArray([0+0i+0j+0k, 0+0i+0j+0k])
    """
    backend = backend_named(device)
    with backend.activate():
        return wrap(backend.xp.zeros((4, *check_shape(shape)), dtype=float_dtype(dtype)))


def eye(
    n: int, m: int | None = None, dtype: DTypeLike | None = None, device: str | None = None
) -> QArray:
    """The identity matrix with `n` rows and, by default, as many columns.

    Examples
    --------
    >>> gq.eye(2).w
    array([[1., 0.],
           [0., 1.]])
    """
    rows = check_integer(n, "n", 0)
    columns = rows if m is None else check_integer(m, "m", 0)
    backend = backend_named(device)
    with backend.activate():
        return wrap(stacks.identity(backend, 1, rows, columns, float_dtype(dtype))[:, 0])
