"""Filtering by the FFT.

An array ``w + xi + yj + zk`` is the pair of complex arrays ``w + xi`` and ``−y + zi``,
which is the first column of its complex representation. At each frequency, a quaternion kernel is
then a 2×2 matrix, and a real one is a number.
"""

import math
from typing import NamedTuple

import numpy as np

from .._backend import Backend, ComplexArray, FloatDType, HostArray, Tensor, cpu

Shape = tuple[int, ...]
_LONG = 2**15  # entries, from which one transform no longer fits a core's cache


def _as_pairs(backend: Backend, x: Tensor, first: int, grid: Shape) -> ComplexArray:
    """The complex pair, padded with zeros to the `grid` along the axes from `first` on."""
    xp, shape = backend.xp, (2, *x.shape[1:first], *grid, *x.shape[first + len(grid) :])
    allocate = xp.empty if shape[1:] == x.shape[1:] else xp.zeros
    z: ComplexArray = allocate(shape, dtype=np.result_type(x.dtype, np.complex64))
    own = z[(slice(None), *map(slice, x.shape[1:]))]
    own.real[0], own.imag[...] = x[0], x[1::2]
    xp.negative(x[2], out=own.real[1])
    return z


def spectrum_of(kernel: HostArray) -> HostArray:
    """Of a kernel ``(1 or 4, ...)`` on a periodic grid: as ``(1, 1, ...)`` or ``(2, 2, ...)``."""
    blocks = kernel[None].astype(complex)
    if len(kernel) == 4:
        a, b = kernel[0] + 1j * kernel[1], kernel[2] + 1j * kernel[3]
        blocks = np.array([[a, b], [-b.conj(), a.conj()]])
    return cpu().fourier("fftn", blocks, kernel.shape[1:], range(2, blocks.ndim), None)


class Spectrum(NamedTuple):
    """One from `spectrum_of`, on a device."""

    values: ComplexArray
    # SciPy gives one long transform a single core and no vectors. So it is split into short ones
    # along the two axes of a table, with these factors between (Cooley and Tukey's four steps).
    twiddles: ComplexArray | None = None

    @classmethod
    def on(cls, backend: Backend, values: HostArray, dtype: FloatDType) -> "Spectrum":
        kind, n = np.result_type(dtype, np.complex64), values.shape[2]
        rows = max(k for k in range(1, math.isqrt(n) + 1) if n % k == 0)
        if backend.is_gpu or values.ndim > 3 or n < _LONG or rows < 16:
            return cls(backend.xp.asarray(values.astype(kind)))
        table = values.reshape(*values.shape[:2], -1, rows).swapaxes(2, 3)
        angles = np.outer(np.arange(rows), np.arange(n // rows)) * (2 * np.pi / n)
        twiddles = np.exp(1j * np.array([-angles, angles]))
        return cls(np.ascontiguousarray(table, kind), twiddles.astype(kind))

    def _transformed(
        self, backend: Backend, z: ComplexArray, first: int, *, inverse: bool
    ) -> ComplexArray:
        name, grid = "ifftn" if inverse else "fftn", self.values.shape[2:]
        if self.twiddles is None:
            return backend.fourier(name, z, grid, range(first, first + len(grid)), None)
        earlier, later = (first + 1, first) if inverse else (first, first + 1)
        z = backend.fourier(name, z, [z.shape[earlier]], [earlier], None)
        z *= self.twiddles[int(inverse)].reshape(*grid, *[1] * (z.ndim - first - 2))
        return backend.fourier(name, z, [z.shape[later]], [later], None)

    def apply(self, backend: Backend, x: Tensor, first: int, sizes: Shape) -> Tensor:
        """Filter along the axes from `first` on, and keep so many of the first entries."""
        xp, table = backend.xp, self.values.shape[2:]
        grid = table if self.twiddles is None else (math.prod(table),)
        pairs, columns = _as_pairs(backend, x, first, grid), x.shape[first + len(grid) :]
        z = pairs.reshape(*pairs.shape[:first], *table, *columns)
        z = self._transformed(backend, z, first, inverse=False)
        K = self.values.reshape(*self.values.shape, *[1] * len(columns))
        if len(K) == 1:
            z *= K[0, 0]
        else:
            upper, lower = K[0, 1] * z[1], K[1, 0] * z[0]
            z[0] *= K[0, 0]
            z[1] *= K[1, 1]
            z[0] += upper
            z[1] += lower
        z = self._transformed(backend, z, first, inverse=True).reshape(pairs.shape)
        z = z[(*[slice(None)] * first, *map(slice, sizes))]
        result = xp.empty((4, *z.shape[1:]), dtype=x.dtype)
        result[0], result[1::2] = z.real[0], z.imag
        xp.negative(z.real[1], out=result[2])
        return result
