"""Rotating, converting, interpolating and averaging."""

import math
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple
from numpy.typing import ArrayLike, DTypeLike

from .._backend import Backend, DeviceArray, RealArray, Tensor, backend_of, move, on_operand_device
from .._core import operators
from .._core.array import QArray, wrap
from .._core.creation import asarray
from .._core.dtypes import real_array, real_like
from .._core.frames import by_labels
from .._core.functions.entrywise import exp, log, power, sign
from .._core.operands import as_operand, operands
from .._core.types import QArrayLike

_NEARLY_ORTHOGONAL = 1e-4


def _no_rotation(name: str) -> ValueError:
    return ValueError(f"{name} holds a zero quaternion, which is no rotation")


def as_units(q: QArrayLike, name: str = "q") -> QArray:
    units = sign(as_operand(q, name))
    if not units.components.any(axis=0).all():
        raise _no_rotation(name)
    return units


def real_operand(data: QArrayLike, name: str, ending: tuple[int, ...]) -> RealArray:
    labelled = by_labels(data, name) if ending == (3,) else None
    if labelled and len(labelled.order) != 3:
        raise ValueError(f"{name} must hold x, y and z alone; select those three columns")
    array = np.moveaxis(labelled.tensor()[1:], 0, -1) if labelled else real_array(data, name)
    if array.shape[array.ndim - len(ending) :] != ending:
        raise ValueError(
            f"{name} must have shape (..., {', '.join(map(str, ending))}), not {array.shape}"
        )
    return array


def coordinates_like(q: QArray, data: QArrayLike, name: str) -> RealArray:
    """Vectors on the device of `q`. A list takes its precision only if that loses nothing."""
    array = real_operand(data, name, (3,))
    if isinstance(data, list | tuple):
        with np.errstate(over="ignore"):
            narrow = array.astype(q.dtype)
        array = narrow if np.array_equal(narrow, array, equal_nan=True) else array
    return move(array, q._backend)


def canonical(units: QArray) -> QArray:
    """The one of ``±q`` whose first component that is not zero is positive."""
    w, x, y, z = units.components
    is_negative = (w < 0) | ((w == 0) & ((x < 0) | ((x == 0) & ((y < 0) | ((y == 0) & (z < 0))))))
    return wrap(units._backend.xp.where(is_negative, -units.components, units.components))


@on_operand_device
def rotate(q: QArrayLike, v: QArrayLike) -> Any:
    """``q·v·q⁻¹``, for vectors ``(..., 3)`` that broadcast against `q`.

    If `v` is a QArray, so is the result, and its scalar part stays as it is.

    Examples
    --------
    >>> gq.rotation.rotate([1, 0, 0, 1], [1, 2, 3])
    array([-2.,  1.,  3.])
    """
    array = as_operand(q, "q")
    backend, xp = array._backend, array._backend.xp
    vectors = coordinates_like(array, v.imag if isinstance(v, QArray) else v, "v")
    dtype = np.result_type(array.dtype, vectors.dtype)
    pair = (t.astype(dtype, copy=False) for t in (array.components, xp.moveaxis(vectors, -1, 0)))
    try:
        result = backend.rotate(*operators.aligned(*pair))
    except ZeroDivisionError:
        raise _no_rotation("q") from None
    if not isinstance(v, QArray):
        return result
    tensor = xp.empty((4, *result.shape[:-1]), dtype=dtype)
    tensor[0], tensor[1:] = move(v.w, backend), xp.moveaxis(result, -1, 0)
    return wrap(tensor, backend)


@on_operand_device
def to_matrix(q: QArrayLike) -> RealArray:
    """The rotation matrices ``(..., 3, 3)``.

    Examples
    --------
    >>> gq.rotation.to_matrix([0, 0, 0, 2]).diagonal()
    array([-1., -1.,  1.])
    """
    array = as_operand(q, "q")
    with suppress(ZeroDivisionError):  # The general path then raises a clearer error.
        if (
            flat := array._backend.to_matrices(array.components.reshape(4, array.size))
        ) is not None:
            return flat.reshape(*array.shape, 3, 3)
    columns: RealArray = rotate(array[..., None], array._backend.xp.eye(3, dtype=array.dtype))
    return columns.swapaxes(-1, -2).copy()


@on_operand_device
def from_matrix(matrix: ArrayLike) -> QArray:
    """The unit quaternions of matrices ``(..., 3, 3)``, or of the rotations nearest to them.

    Raises
    ------
    ValueError
        If a determinant is not positive, as that of a reflection.

    Examples
    --------
    >>> gq.rotation.from_matrix(np.diag([1, -1, -1]))
    QArray(0+1i+0j+0k)
    """
    given = real_operand(matrix, "matrix", (3, 3))
    backend, flat = backend_of(given), given.reshape(-1, 3, 3)
    if not given.size:
        return wrap(backend.xp.zeros((4, *given.shape[:-2]), dtype=given.dtype))
    if (q := backend.from_matrices(flat)) is None:
        q = _nearest_rotations(backend, flat)
    elif (is_left := backend.xp.isnan(q[0])).any():
        q[:, is_left] = _nearest_rotations(backend, flat[is_left])
    return wrap(q.astype(given.dtype, copy=False).reshape(4, *given.shape[:-2]), backend)


def _nearest_rotations(backend: Backend, matrices: RealArray) -> Tensor:
    xp, m = backend.xp, matrices.transpose(1, 2, 0).astype(float, order="C")
    is_missing = xp.isnan(m).any(axis=(0, 1))
    m[:, :, is_missing] = xp.eye(3)[..., None]
    with np.errstate(all="ignore"):
        m *= 3**0.5 / backend.euclidean_norm(m, (0, 1))
    determinant = sum(
        m[0, i] * (m[1, i - 2] * m[2, i - 1] - m[1, i - 1] * m[2, i - 2]) for i in range(3)
    )
    if not xp.all(determinant > 0):
        raise ValueError("matrix must be finite and have a positive determinant, as a rotation has")
    # The nearest rotation is the leading eigenvector of K, which for a rotation is 4·q·qᵀ.
    trace, K = m[0, 0] + m[1, 1] + m[2, 2], xp.empty((4, 4, m.shape[2]), float)
    K[1:, 1:], K[0, 0] = m + m.swapaxes(0, 1), 1 + trace
    for i in range(3):
        K[i + 1, i + 1] += 1 - trace
        K[0, i + 1] = K[i + 1, 0] = m[i - 1, i - 2] - m[i - 2, i - 1]
    q = xp.take_along_axis(K, K.diagonal(0, 0, 1).argmax(axis=1)[None, None], axis=1)[:, 0]
    for _ in range(3):  # each step gains the four digits by which the matrix is orthogonal
        q = (K * q).sum(axis=1)
    # At this norm, only a rotation has the determinant 1, and the others fall short by a square.
    is_far = determinant < 1 - _NEARLY_ORTHOGONAL**2
    if xp.any(is_far):
        q[:, is_far] = _leading_vectors(backend, K[:, :, is_far].transpose(2, 0, 1))
    q[:, is_missing] = np.nan
    return sign(wrap(q)).components


def _leading_vectors(backend: Backend, symmetric: DeviceArray) -> Tensor:
    vectors: Any = backend.eigh(symmetric)[1]
    leading: Tensor = vectors[..., -1].T
    return leading


@on_operand_device
def to_rotvec(q: QArrayLike, degrees: bool = False) -> RealArray:
    """Each rotation's axis times its angle, which is at most half a turn.

    Examples
    --------
    >>> gq.rotation.to_rotvec([1, 0, 0, 1], degrees=True).round(12)
    array([ 0.,  0., 90.])
    """
    half = log(canonical(as_units(q))).imag
    return half.copy() * (360 / np.pi if degrees else 2)


@on_operand_device
def from_rotvec(rotvec: ArrayLike, degrees: bool = False) -> QArray:
    """The unit quaternions that turn about vectors ``(..., 3)`` by their lengths.

    Examples
    --------
    >>> gq.allclose(gq.rotation.from_rotvec([0, 0, np.pi]), [0, 0, 0, 1])
    True
    """
    vectors = real_operand(rotvec, "rotvec", (3,))
    xp = backend_of(vectors).xp
    tensor = xp.zeros((4, *vectors.shape[:-1]), dtype=vectors.dtype)
    tensor[1:] = xp.moveaxis(vectors, -1, 0) * (np.pi / 360 if degrees else 0.5)
    return exp(wrap(tensor))


@on_operand_device
def to_scipy(q: QArrayLike) -> Any:
    """A `scipy.spatial.transform.Rotation`, on the CPU. More than one axis needs SciPy 1.17.

    Examples
    --------
    >>> gq.rotation.to_scipy([1, 0, 0, 0]).as_quat()
    array([0., 0., 0., 1.])
    """
    from scipy.spatial.transform import Rotation

    parts = as_units(q).to_numpy(scalar_first=False)
    if np.isnan(parts).any():
        raise ValueError("q contains NaN, which SciPy's Rotation cannot hold; pass q[~isnan(q)]")
    return Rotation.from_quat(parts)


def from_scipy(rotation: Any, dtype: DTypeLike | None = None, device: str | None = None) -> QArray:
    """The unit quaternions of a `scipy.spatial.transform.Rotation`.

    Examples
    --------
    >>> from scipy.spatial.transform import Rotation
    >>> gq.rotation.from_scipy(Rotation.identity())
    QArray(1+0i+0j+0k)
    """
    if not hasattr(rotation, "as_quat"):
        raise TypeError(f"rotation must be SciPy's Rotation, not {type(rotation).__name__}")
    return asarray(rotation.as_quat(), scalar_first=False, dtype=dtype, device=device)


@on_operand_device
def slerp(p: QArrayLike, q: QArrayLike, t: ArrayLike) -> QArray:
    """Turn evenly from `p` at ``t = 0`` to `q` at ``t = 1``, the short way. All three broadcast.

    Examples
    --------
    >>> halfway = gq.rotation.slerp([1, 0, 0, 0], [-1, 0, 0, -1], 0.5)
    >>> gq.rotation.to_rotvec(halfway, degrees=True).round(12)
    array([ 0.,  0., 45.])
    """
    first, second = operands(as_operand(p, "p"), as_operand(q, "q"))
    backend, times = first._backend, real_like(first.components, t, "t")
    if not backend.is_gpu and times.dtype == first.dtype:
        shape = np.broadcast_shapes(first.shape, second.shape, times.shape)
        *ends, line = (
            np.broadcast_to(operators.padded_to(len(shape), tensor), (len(tensor), *shape)).reshape(
                len(tensor), math.prod(shape)
            )
            for tensor in (first.components, second.components, times[None])
        )
        with suppress(ZeroDivisionError):  # The general path then raises a clearer error.
            if (flat := backend.slerp(ends[0], ends[1], line[0])) is not None and flat.size:
                return wrap(flat.reshape(4, *shape), backend)
    start = as_units(first, "p")
    return start * power(canonical(start.conj() * as_units(second)), times)


@on_operand_device
def mean(
    q: QArrayLike, weights: ArrayLike | None = None, axis: int | tuple[int, ...] | None = None
) -> QArray:
    """The rotation whose matrix is nearest to those of `q`, in the sum of squares.

    It does not depend on their signs, and its own scalar part is not negative.

    Parameters
    ----------
    q : QArray or array_like
    weights : array_like, optional
        Not negative. They broadcast against `q`, or lie along a single `axis`. A sample of weight
        0 is ignored, whatever it holds. Any other NaN makes its mean NaN.
    axis : int or tuple of int, optional
        By default all.

    Examples
    --------
    >>> gq.allclose(gq.rotation.mean([[1, 0, 0, 0.1], [-1, 0, 0, 0.1]]), 1)
    True
    """
    units = sign(as_operand(q, "q"))
    backend, xp, every = units._backend, units._backend.xp, range(units.ndim)
    axes = every if axis is None else normalize_axis_tuple(axis, units.ndim)
    kept = [a for a in every if a not in axes]
    shape, tensor = [units.shape[a] for a in kept], units.components.astype(float, copy=False)
    if not all(units.shape[a] for a in axes):
        raise ValueError("there is no rotation to take the mean of")
    if not units.size:
        return wrap(xp.zeros((4, *shape), dtype=units.dtype))
    shares = xp.ones((), float) if weights is None else _weights(units, weights, tuple(axes))
    if not (tensor.any(axis=0) | (shares == 0)).all():
        raise _no_rotation("q")
    if weights is not None:
        tensor = xp.where(shares > 0, tensor, 0) * xp.sqrt(shares)
    rows = tensor.transpose(*(a + 1 for a in kept), 0, *(a + 1 for a in axes)).reshape(
        int(np.prod(shape)), 4, -1
    )
    moments = rows @ rows.swapaxes(1, 2)
    is_missing = ~xp.isfinite(moments).all(axis=(1, 2))
    moments[is_missing] = xp.eye(4)
    means = xp.where(is_missing, np.nan, _leading_vectors(backend, moments))
    return canonical(wrap(means)).astype(units.dtype).reshape(shape)


def _weights(units: QArray, weights: ArrayLike, axes: tuple[int, ...]) -> RealArray:
    backend, given = (
        units._backend,
        move(real_operand(weights, "weights", ()), units._backend).astype(float),
    )
    if len(axes) == given.ndim == 1:
        given = given.reshape(-1, *[1] * (units.ndim - 1 - axes[0]))
    try:
        given = backend.xp.broadcast_to(given, units.shape)
    except ValueError:
        raise ValueError(
            f"weights of shape {given.shape} do not fit q of shape {units.shape}"
        ) from None
    largest = backend.max_abs(given, axes)
    if not ((given >= 0).all() and ((largest > 0) & (largest < np.inf)).all()):
        raise ValueError("weights must be finite, not negative, and not all zero")
    relative: RealArray = given / largest
    return relative
