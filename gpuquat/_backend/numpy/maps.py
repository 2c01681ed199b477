"""The reference for the entrywise functions: NumPy's, of the complex number ``w + i·|vector|``."""

from typing import NamedTuple

import numpy as np

from ..arrays import ComplexArray, RealArray, Tensor
from ..hamilton import SIGN
from ..protocol import Backend, Function


class _Polar(NamedTuple):
    """``a·scale = z.real + axis·z.imag``, in float64. The scale is 1 but at the range's ends."""

    z: ComplexArray
    axis: Tensor
    scale: RealArray

    @staticmethod
    def of(a: Tensor, *, may_scale: bool = True) -> "_Polar":
        a = a.astype(float)
        max_abs = abs(a).max(axis=0) if may_scale else np.ones(a.shape[1:], float)
        scale = np.where(max_abs > 2.0**1020, 1 / 16, np.where(max_abs < 2.0**-900, 2.0**108, 1))
        longest = abs(a[1:]).max(axis=0)
        axis = a[1:] / np.where(longest > 0, longest, 1)
        length = np.sqrt((axis * axis).sum(axis=0))
        axis /= np.where(length == 0, 1, length)
        axis[0] += length == 0
        z = np.empty(a.shape[1:], complex)
        z.real, z.imag = a[0] * scale + 0, longest * scale * length
        return _Polar(z, axis, scale)

    def joined(self, real: RealArray, first: RealArray, second: RealArray | float = 1.0) -> Tensor:
        """``real + axis·first·second``, in which a zero stays zero even times infinity."""
        vector = self.axis
        for factor in (first, second):
            vector = np.where(vector == 0, 0, vector * factor)
        return np.concatenate([np.broadcast_to(real, vector.shape[1:])[None], vector])


def _exp(a: Tensor) -> Tensor:
    polar = _Polar.of(a, may_scale=False)
    half = np.exp(polar.z.real / 2)  # e^w would overflow before the result does
    sine = np.sin(polar.z.imag)
    return polar.joined(
        half * np.cos(polar.z.imag) * half, np.where(sine == 0, 0, half * sine), half
    )


def _log(a: Tensor) -> Tensor:
    polar = _Polar.of(a)
    value = np.log(polar.z)
    return polar.joined(value.real - np.log(polar.scale), value.imag)


def _sqrt(a: Tensor) -> Tensor:
    polar = _Polar.of(a)
    value, undo = np.sqrt(polar.z), polar.scale**-0.5
    return polar.joined(value.real * undo, value.imag, undo)


def _sign(a: Tensor) -> Tensor:
    max_abs = abs(a).max(axis=0)
    a = a / np.where(max_abs == 0, 1, max_abs)
    unit: Tensor = a / np.maximum(np.sqrt((a * a).sum(axis=0)), 1)
    return unit


def function(name: Function, a: Tensor) -> Tensor:
    with np.errstate(all="ignore"):
        if name == "angle":
            return np.asarray(np.angle(_Polar.of(a).z), a.dtype)
        return {"exp": _exp, "log": _log, "sqrt": _sqrt, "sign": _sign}[name](a).astype(a.dtype)


def power(a: Tensor, exponent: RealArray) -> Tensor:
    with np.errstate(all="ignore"):
        polar, p = _Polar.of(a), exponent.astype(float)
        modulus, is_negative = abs(polar.z), polar.z.real < 0
        if ((modulus == 0) & (p < 0)).any():
            raise ZeroDivisionError("a zero quaternion has no inverse")
        # From the nearer half of the real axis, so that a whole number of half turns is exact.
        angle, whole = p * np.arctan2(polar.z.imag, abs(polar.z.real)), np.rint(p)
        angle = np.where(is_negative, (p - whole) * np.pi - angle, angle)
        size = modulus**p * np.where(modulus == 0, 1, polar.scale**-p)
        size = np.where(is_negative & (whole % 2 == 1), -size, size)
        return polar.joined(size * np.cos(angle), np.sin(angle), size).astype(a.dtype)


_PIECE = 2**15


class NumpyMaps(Backend):
    def hamilton(self, a: Tensor, b: Tensor) -> Tensor:
        out = a[:1] * b
        for p in range(1, 4):
            for q in range(4):
                target = out[p ^ q, ...]
                (np.add if SIGN[p, q] > 0 else np.subtract)(target, a[p] * b[q], out=target)
        return out

    def function(self, name: Function, a: Tensor) -> Tensor:
        return function(name, a)

    def power(self, a: Tensor, exponent: RealArray) -> Tensor:
        return power(a, exponent)

    def map_into(self, name: str, out: Tensor, *operands: Tensor) -> None:
        """In pieces, so that the temporaries stay in cache."""
        if out.size <= _PIECE or name in ("add", "subtract"):
            return super().map_into(name, out, *operands)
        rows = max(1, _PIECE * out.shape[1] // out.size)
        pieces = [
            [t if t.shape[1] == 1 else t[:, top : top + rows] for t in (out, *operands)]
            for top in range(0, out.shape[1], rows)
        ]
        if name in ("quotient", "inverse") and not all(p[-1].any(axis=0).all() for p in pieces):
            raise ZeroDivisionError("a zero quaternion has no inverse")
        for piece in pieces:
            super().map_into(name, *piece)
        return None
