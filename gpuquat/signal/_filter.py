"""A quaternion FIR filter, and the forms that signals come in."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .._backend import Backend, Tensor, on_operand_device
from .._core.array import QArray, wrap
from .._core.creation import from_components
from .._core.dtypes import quaternion_components, real_array
from .._core.frames import by_labels
from .._core.operands import as_operand
from .._core.types import QArrayLike

# q, and −iqi, −jqj and −kqk, as signs of the components.
_INVOLUTIONS = np.array([[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]])


def as_signal(data: QArrayLike, name: str) -> tuple[QArray, Callable[[QArray], Any]]:
    """A finite signal, and the function that puts another one into the form of `data`."""
    restore: Callable[[QArray], Any]
    if isinstance(data, QArray):
        signal, restore = data, lambda q: q
    elif labelled := by_labels(data, name):
        signal, own = wrap(labelled.tensor()), ["wxyz".index(part) for part in labelled.order]
        restore = lambda q: q.components[own].T.copy()  # noqa: E731
    elif quaternion_components(data) is not None:
        signal, restore = as_operand(data, name), QArray.to_quaternion
    else:
        real = real_array(data, name)
        if real.ndim != 2 or real.shape[1] not in (3, 4):
            raise ValueError(f"{name} must have shape (T, 3) or (T, 4), not {real.shape}")
        missing = 4 - real.shape[1]
        signal = from_components(*[None] * missing, *real.T)
        restore = lambda q: q.components[missing:].T.copy()  # noqa: E731
    if signal.ndim != 1:
        raise ValueError(f"{name} must be a vector of quaternions, not of shape {signal.shape}")
    backend = signal._backend
    bad = ~backend.to_host(backend.xp.all(backend.xp.isfinite(signal.components), axis=0))
    if bad.any():
        raise ValueError(f"{name} contains NaN or infinity, first at sample {bad.argmax()}")
    return signal, restore


def delayed_samples(
    backend: Backend, signal: Tensor, order: int, widely_linear: bool, last: Tensor | None = None
) -> Iterator[tuple[slice, QArray]]:
    """The matrix with rows ``x(t), …, x(t − order)`` for ``t ≥ order``, in chunks, with their t.

    Another signal may be its `last` column. Each chunk overwrites the one before.
    """
    xp, branches = backend.xp, 4 if widely_linear else 1
    count, length = branches * (order + 1), signal.shape[1]
    rows = min(max(backend.sizes.working_entries // count, 8 * count), max(1, length - order))
    signs = xp.asarray(_INVOLUTIONS[:branches, :, None], dtype=signal.dtype)
    columns = xp.empty((4, count + (last is not None), rows), dtype=signal.dtype)
    for start in range(order, length, rows):
        size = min(rows, length - start)
        for branch in range(branches):
            stretch = signal[:, start - order : start + size] * signs[branch]
            windows = xp.lib.stride_tricks.sliding_window_view(stretch, size, 1)
            columns[:, branch * (order + 1) : (branch + 1) * (order + 1), :size] = windows[:, ::-1]
        if last is not None:
            columns[:, count, :size] = last[:, start : start + size]
        yield slice(start, start + size), wrap(columns[..., :size], backend).T


class Filter:
    """The filter ``y(t) = Σ x(t − m) * taps[m]``, as `fit_filter` returns it.

    Parameters
    ----------
    taps : (order + 1,) or (4, order + 1) QArray or array_like
        A widely linear filter has four rows, for ``x``, ``−ixi``, ``−jxj`` and ``−kxk``.

    Examples
    --------
    >>> delay = gq.signal.Filter(gq.from_components([0, 1]))
    >>> delay.apply([[1, 2, 3], [4, 5, 6]])
    array([[0., 0., 0.],
           [1., 2., 3.]])
    """

    def __init__(self, taps: QArrayLike) -> None:
        array = as_operand(taps, "taps")
        if not array.ndim or array.shape[:-1] not in ((), (4,)) or not array.size:
            raise ValueError(
                f"taps must have shape (order + 1,) or (4, order + 1), not {array.shape}"
            )
        if not np.isfinite(array.to_numpy()).all():
            raise ValueError("taps contains NaN or infinity")
        self._taps = array.copy()

    @property
    def taps(self) -> QArray:
        return self._taps

    @property
    def order(self) -> int:
        return self._taps.shape[-1] - 1

    @property
    def widely_linear(self) -> bool:
        return self._taps.ndim == 2

    @on_operand_device
    def apply(self, signal: QArrayLike) -> Any:
        """Filter a QArray, a numpy-quaternion array or a real ``(T, 3)`` or ``(T, 4)`` array.

        The result has the form, length, dtype and device of `signal`; for ``(T, 3)``, the scalar
        part is dropped. Samples before the start count as zero.
        """
        x, restore = as_signal(signal, "signal")
        xp, taps = x._backend.xp, self._taps.to(x.device).astype(x.dtype).reshape(-1)
        padded = xp.concatenate([xp.zeros((4, self.order), dtype=x.dtype), x.components], axis=1)
        result = xp.empty(padded.shape, dtype=x.dtype)
        for times, block in delayed_samples(x._backend, padded, self.order, self.widely_linear):
            result[:, times] = (block @ taps).components
        return restore(wrap(result[:, self.order :]))

    def __repr__(self) -> str:
        return f"Filter(order={self.order}, widely_linear={self.widely_linear})"
