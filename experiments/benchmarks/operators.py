"""Convolutions and Toeplitz matrices, beside SciPy as an expert would use it.

The peer holds a quaternion array as two complex ones, keeps the kernel's spectrum, transforms on
all cores, and does not convert its operands. `ndimage` gets only the photograph's three colours.
Both solvers run to the same residual, or for as many steps. Error: the distance from the known
solution, or from that of a direct method.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import scipy.fft
import scipy.ndimage
from scipy.sparse import linalg as spla

import gpuquat as gq

from .._output import Row
from .._problems import relative_error
from ._data import data_file
from ._timing import OURS, race, versus


def _pairs(X: Any) -> Any:
    if not isinstance(X, gq.QArray):
        return X
    return np.stack([X.w + 1j * X.x, -X.y + 1j * X.z])


def _error(expected: gq.QArray) -> Callable[[Any], float]:
    return lambda found: relative_error(_pairs(found).ravel(), _pairs(expected).ravel())


def _by_spectrum(kernel: gq.QArray, shape: tuple[int, ...]) -> spla.LinearOperator:
    """For a kernel on a periodic grid. Arrays of this shape are padded with zeros to that."""
    a, b, axes = kernel.w + 1j * kernel.x, kernel.y + 1j * kernel.z, range(-kernel.ndim, 0)
    K = scipy.fft.fftn(np.array([[a, b], [-b.conj(), a.conj()]]), axes=axes)

    def apply(K: Any, z: Any) -> Any:
        z = scipy.fft.fftn(z.reshape(2, *shape), kernel.shape, axes, workers=-1)
        image = K[:, 0] * z[0]
        image += K[:, 1] * z[1]
        image = scipy.fft.ifftn(image, axes=axes, overwrite_x=True, workers=-1)
        return image[(..., *map(slice, shape))].ravel()

    size, adjoint = 2 * int(np.prod(shape)), np.ascontiguousarray(K.conj().swapaxes(0, 1))
    return spla.LinearOperator(
        (size, size), partial(apply, K), partial(apply, adjoint), dtype=complex
    )


def _real_factors() -> Iterator[Row]:
    A, R = gq.random.normal((500, 500), 0), np.random.default_rng(1).normal(size=(500, 500))
    parts, real = A.components.copy(), gq.from_components(R)
    for work, ours, peer, expected in (
        ("a real matrix @ a QArray", lambda: R @ A, lambda: R @ parts, real @ A),
        ("a QArray @ a real matrix", lambda: A @ R, lambda: parts.reshape(-1, 500) @ R, A @ real),
    ):

        def error(found: Any, expected: gq.QArray = expected) -> float:
            tensor = getattr(found, "components", found)
            return relative_error(tensor.ravel(), expected.components.ravel())

        yield versus(f"{work}, n = 500", race({OURS: ours, "NumPy": peer}, 9), "NumPy", 0.9, error)


def _blurs(photo: gq.QArray) -> Iterator[Row]:
    colours = photo.components[1:].copy()
    for side, boundary, mode in (
        (3, "periodic", "wrap"),
        (3, "reflect", "reflect"),
        (9, "zero", "constant"),
    ):
        kernel = np.random.default_rng(0).random((side, side))
        peer = partial(scipy.ndimage.convolve, colours, kernel[None], mode=mode)
        ways = {
            OURS: partial(gq.operators.convolution(kernel, photo.shape, boundary), photo),
            "ndimage": peer,
        }

        def error(found: Any, expected: Any = peer()) -> float:  # noqa: B008
            return relative_error(
                getattr(found, "components", found)[-3:].ravel(), expected.ravel()
            )

        work = f"a real {side}×{side} blur of 512×512, {boundary}"
        yield versus(work, race(ways, 9), "ndimage", 1.5, error)


def _toeplitz() -> Iterator[Row]:
    n = 100_000
    lags = np.arange(n)
    column = gq.exp(gq.quaternion(0, 0.1, 0.2, 0.3) * lags) / (1 + lags) ** 1.2
    T, x = gq.operators.toeplitz(column), gq.random.normal(n, 0)
    peer = _by_spectrum(gq.concatenate([column, gq.zeros(1), column[:0:-1].conj()]), (n,))
    b = T @ x
    z, side = _pairs(x).ravel(), _pairs(b).ravel()
    ways = {OURS: partial(T, x), "SciPy": partial(peer.matvec, z)}
    yield versus("a Toeplitz product, n = 100,000", race(ways, 9), "SciPy", 1, _error(b))
    ways = {
        OURS: partial(gq.krylov.cg, T, b, rtol=1e-8),
        "SciPy": lambda: spla.cg(peer, side, rtol=1e-8)[0],  # type: ignore[dict-item]
    }
    yield versus("cg with it, to 1e-8", race(ways, 5), "SciPy", 1, _error(x))


def _deblurring(photo: gq.QArray) -> Iterator[Row]:
    """A Gaussian blur, each of whose taps also turns the colours."""
    i, j = np.ogrid[-7:8, -7:8]
    weights = np.exp(-(i**2 + j**2) / 8)
    kernel = gq.exp(gq.quaternion(0, 0.1) * i + gq.quaternion(0, 0, 0.1) * j) * (
        weights / weights.sum()
    )
    C, damp = gq.operators.convolution(kernel, photo.shape), 0.05
    B, impulse = C @ photo + 0.005 * gq.random.normal(photo.shape, 0), gq.zeros(photo.shape)
    impulse[0, 0] = 1
    peer, side = _by_spectrum(C @ impulse, photo.shape), _pairs(B).ravel()
    steps = gq.krylov.lsmr(C, B, damp, 1e-5, return_info=True)[1].iterations
    ways: dict[str, Callable[[], Any]] = {
        OURS: lambda: gq.krylov.lsmr(C, B, damp, 1e-5),
        "SciPy": lambda: spla.lsmr(peer, side, damp, atol=0, btol=0, maxiter=steps)[0],
        "lstsq": lambda: gq.linalg.lstsq(C, B, ridge=damp**2),
    }
    timings, error = race(ways, 3), _error(ways["lstsq"]())
    yield versus(
        f"Tikhonov deblurring of 512×512, {steps} steps of lsmr", timings, "SciPy", 1, error
    )
    yield versus("the same by lstsq, with the FFT", timings, "SciPy", None, error, ours="lstsq")


def run() -> list[Row]:
    photo = gq.load(data_file("kodim20.png"))[:, :512].copy()
    return [*_real_factors(), *_blurs(photo), *_toeplitz(), *_deblurring(photo)]
