"""Applying one convolution kernel many times: directly if it is small, and else by its spectrum."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from .._backend import Backend, FloatDType, HostArray, Tensor
from .._core.array import QArray, wrap
from ._spectrum import Shape, Spectrum, spectrum_of


def _along(axis: int, key: object) -> Any:
    return (*[slice(None)] * axis, key)


def _sources(positions: HostArray, size: int, boundary: str) -> HostArray:
    """Which entry stands at each position, also beyond the ends."""
    if boundary == "periodic":
        return positions % size
    folded = positions % (2 * size)
    return np.where(folded < size, folded, 2 * size - 1 - folded)


def extended(
    backend: Backend, x: Tensor, first: int, margins: Sequence[int], sizes: Shape, boundary: str
) -> Tensor:
    """With these `sizes` along the axes from `first` on, where `x` begins after the `margins`."""
    xp, axes = backend.xp, range(first, first + len(sizes))
    if tuple(x.shape[axis] for axis in axes) == sizes and not any(margins):
        return xp.ascontiguousarray(x)
    x = x[(*[slice(None)] * first, *(slice(n - m) for n, m in zip(sizes, margins, strict=True)))]
    result = xp.empty((*x.shape[:first], *sizes, *x.shape[axes.stop :]), dtype=x.dtype)
    inner = [slice(m, m + x.shape[axis]) for axis, m in zip(axes, margins, strict=True)]
    result[(*[slice(None)] * first, *inner)] = x
    for axis, size, own in zip(axes, sizes, inner, strict=True):
        for start, stop in ((0, own.start), (own.stop, size)):
            if start < stop and boundary == "zero":
                result[_along(axis, slice(start, stop))] = 0
            elif start < stop:
                at = _sources(np.arange(start, stop) - own.start, x.shape[axis], boundary)
                result[_along(axis, slice(start, stop))] = result.take(
                    xp.asarray(at + own.start), axis
                )
    return result


def folded(y: Tensor, first: int, margins: Sequence[int], sizes: Shape) -> Tensor:
    """The adjoint of a reflecting extension: a margin adds to what it mirrors. It uses up `y`."""
    for axis, (margin, size) in enumerate(zip(margins, sizes, strict=True), first):
        outside = np.r_[:margin, margin + size : y.shape[axis]]
        for position, source in zip(
            outside.tolist(), _sources(outside - margin, size, "reflect").tolist(), strict=True
        ):
            y[_along(axis, margin + source)] += y[_along(axis, position)]
        y = y[_along(axis, slice(margin, margin + size))]
    return y


class Filter:
    """``y[i] = Σ kernel[k]·x[i + centre − k]``, along the last axes.

    The arrays have the shape `domain`. The result has the shape `codomain`, which may differ only
    with the boundary "zero". The kernel is on the host, with one component if it is real.
    """

    def __init__(
        self, kernel: HostArray, centre: Shape, domain: Shape, codomain: Shape, boundary: str
    ) -> None:
        self.kernel, self.centre, self.boundary = kernel, centre, boundary
        self.domain, self.codomain = domain, codomain
        self._first = 1 + len(domain) - len(centre)  # the first filtered axis of a tensor
        self._sizes = codomain[self._first - 1 :]
        # The margins and the sizes of an extension in which every sum finds all its terms.
        self._margins = [k - 1 - c for k, c in zip(kernel.shape[1:], centre, strict=True)]
        self._extent = tuple(n + k - 1 for n, k in zip(self._sizes, kernel.shape[1:], strict=True))
        self._flipped = np.flip(kernel, tuple(range(1, kernel.ndim)))
        self._cost = int(kernel.any(axis=0).sum()) * (1 if len(kernel) == 1 else 3)
        self._spectra: dict[tuple[str, FloatDType], Spectrum] = {}

    def __call__(self, X: QArray) -> QArray:
        backend, dtype = X._backend, np.result_type(X.dtype, self.kernel.dtype)
        x = X.components.astype(dtype, copy=False)
        is_compact = math.prod(self._extent) <= 4 * math.prod(self._sizes) + 1000
        with np.errstate(all="ignore"):
            if self._cost <= backend.sizes.most_taps and is_compact:
                return wrap(self._directly(backend, x), backend)
            if self.boundary == "reflect":
                return self._on_extension(wrap(self._extended(backend, x), backend))
            spectrum = self._spectrum(backend, dtype)
            return wrap(spectrum.apply(backend, x, self._first, self._sizes), backend)

    def _extended(self, backend: Backend, x: Tensor) -> Tensor:
        return extended(backend, x, self._first, self._margins, self._extent, self.boundary)

    def _directly(self, backend: Backend, x: Tensor) -> Tensor:
        flipped = self._flipped.astype(x.dtype)
        before, after = [1] * (self._first - 1), [1] * (x.ndim - 1 - len(self.domain))
        taps = flipped.reshape(len(flipped), *before, *flipped.shape[1:], *after)
        return backend.correlate(self._extended(backend, x), taps)

    def _spectrum(self, backend: Backend, dtype: FloatDType) -> Spectrum:
        from scipy.fft import next_fast_len

        if (key := (backend.device, dtype)) not in self._spectra:
            grid = given = self.domain[self._first - 1 :]
            if self.boundary == "zero":  # long enough that nothing wraps around
                ends = zip(given, self._margins, self._sizes, self.centre, strict=True)
                grid = tuple(next_fast_len(max(n + a, m + b), real=True) for n, a, m, b in ends)
            self._spectra[key] = Spectrum.on(backend, spectrum_of(self.wrapped(grid)), dtype)
        return self._spectra[key]

    def offsets(self) -> list[HostArray]:
        """For each axis, the distance of each tap from the centre."""
        return [np.arange(k) - c for k, c in zip(self.kernel.shape[1:], self.centre, strict=True)]

    def wrapped(self, grid: Shape, weights: HostArray | float = 1.0) -> HostArray:
        """The kernel on a periodic grid, with its centre at 0."""
        places = np.ravel_multi_index(np.ix_(*self.offsets()), grid, "wrap").ravel()
        parts = [
            np.bincount(places, (part * weights).ravel(), math.prod(grid)) for part in self.kernel
        ]
        return np.reshape(parts, (-1, *grid))

    @cached_property
    def _on_extension(self) -> "Filter":
        ends = tuple(k - 1 for k in self.kernel.shape[1:])
        domain = self.domain[: self._first - 1] + self._extent
        return Filter(self.kernel, ends, domain, self.codomain, "zero")

    @cached_property
    def _mirror_image(self) -> "Filter":
        kernel = self._flipped.copy()
        kernel[1:] *= -1
        return Filter(kernel, tuple(self._margins), self.codomain, self.domain, self.boundary)

    def adjoint(self, Y: QArray) -> QArray:
        if self.boundary != "reflect":
            return self._mirror_image(Y)
        y = self._on_extension.adjoint(Y).components
        return wrap(folded(y, self._first, self._margins, self._sizes), Y._backend)
