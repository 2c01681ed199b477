"""Assertions for the tests of programs that use gpuquat."""

from typing import Any

import numpy as np

from ._backend import arrays_to_host
from ._core.array import QArray
from ._core.functions.logic import compared, isclose, where
from ._core.functions.rearranging import broadcast_to
from ._core.types import QArrayLike

__all__ = ["assert_allclose"]


def assert_allclose(
    actual: QArrayLike,
    desired: QArrayLike,
    rtol: float = 1e-7,
    atol: float = 0,
    equal_nan: bool = True,
    err_msg: str = "",
    *,
    up_to_sign: bool = False,
) -> None:
    """Raise `AssertionError` unless ``abs(actual - desired) <= atol + rtol * abs(desired)``.

    Unlike a test of each component, this passes rounding errors in one that should be zero. The
    two may be on different devices, and are read as in `gpuquat.allclose`. They must have one
    shape, unless one is a single number or quaternion. With `up_to_sign`, each entry may match its
    negative instead, which is the same rotation.

    Examples
    --------
    >>> gq.testing.assert_allclose(gq.exp(gq.quaternion(0, np.pi)), -1)
    >>> gq.testing.assert_allclose(gq.eye(2), gq.ones((2, 2)))
    Traceback (most recent call last):
    AssertionError: 2 of 4 entries differ by more than rtol=1e-07, atol=0
    The worst is at (0, 1), off by 1
     actual: 0+0i+0j+0k
    desired: 1+0i+0j+0k
    """
    __tracebackhide__ = True
    a, b = compared(*map(_on_cpu, (actual, desired)))
    note = f"\n{err_msg}" if err_msg else ""
    if a.shape != b.shape and a.ndim and b.ndim:
        raise AssertionError(f"the shapes differ: {a.shape} and {b.shape}{note}")
    a, b = broadcast_to(a, a.shape or b.shape), broadcast_to(b, a.shape or b.shape)
    with np.errstate(all="ignore"):
        a = where(abs(a + b) < abs(a - b), -a, a) if up_to_sign else a
        is_off, distance = ~isclose(a, b, rtol, atol, equal_nan), abs(a - b)
    if is_off.any():
        worst = tuple(map(int, np.unravel_index(np.where(is_off, distance, -1).argmax(), a.shape)))
        raise AssertionError(
            f"{is_off.sum()} of {a.size} entries differ by more than rtol={rtol:g}, atol={atol:g}\n"
            f"The worst is at {worst}, off by {distance[worst]:.3g}\n"
            f" actual: {a[worst]:.17g}\ndesired: {b[worst]:.17g}{note}"
        )


def _on_cpu(value: object) -> Any:
    if isinstance(value, list | tuple):
        return [_on_cpu(item) for item in value]
    if isinstance(value, QArray):
        return value.to("cpu")
    return arrays_to_host(value)
