"""What `doctor --bench` times on a GPU, which must be current.

CuPy gets the complex representation ready made. Each time has a residual beside it.
"""

import os
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from .. import image, linalg, random, sparse
from .._backend import FloatDType
from .._backend.complex_form import embed
from .._backend.cuda.backend import FACTOR_VARIABLE, CudaBackend
from .._backend.cuda.diagnostics import median_seconds, product_routes
from .._core.array import QArray

Work: TypeAlias = dict[str, Callable[[], Any]]
Timing: TypeAlias = dict[str, Any]


def timings(
    gpu: CudaBackend, dtype: FloatDType, sizes: Sequence[int], batch: int
) -> Iterator[Timing]:
    for n in sizes:
        A = random.normal((n, n), 0, dtype, gpu.device)
        yield from _products_and_inverses(gpu, A)
        yield from _decompositions(gpu, A)
        yield _sparse_product(gpu, dtype, n)
    for shape in ((batch, 8, 8), (min(batch, 64), 64, 64), (min(batch, 64), 36, 155)):
        A = random.normal(shape, 0, dtype, gpu.device)
        yield _svd(gpu, A, {"gpuquat": partial(linalg.svd, A, full_matrices=False)})
    if dtype.itemsize == 4:
        yield _completion(gpu, min(sizes))


def _by_each_route(work: Callable[[], Any]) -> Work:
    def pinned(route: str) -> Any:
        previous = os.environ.get(FACTOR_VARIABLE, "auto")
        os.environ[FACTOR_VARIABLE] = route
        try:
            return work()
        finally:
            os.environ[FACTOR_VARIABLE] = previous

    return {route: partial(pinned, route) for route in ("own", "cusolver")}


def _products_and_inverses(gpu: CudaBackend, A: QArray) -> Iterator[Timing]:
    n, peer = len(A), gpu.xp.linalg
    z, b = embed(gpu, A.components), A[:, :1].copy()
    sides = embed(gpu, b.components, half=True)

    def product_residual(found: Any) -> float:
        top = _complex(gpu, QArray(found[:, 0]) if found.ndim == 4 else found)[:n]
        return _distance(gpu, top @ sides, z[:n] @ (z @ sides))

    # The top half of a product, and the first block column of a solution, determine the rest.
    work: Work = {**product_routes(gpu, A.components[:, None]), "CuPy": lambda: z[:n] @ z}
    yield _timed(gpu, "product", A, work, product_residual)
    work = _by_each_route(lambda: linalg.solve(A, b)) | {"CuPy": lambda: peer.solve(z, sides)}
    yield _timed(
        gpu, "solve", A, work, lambda X: _distance(gpu, z @ _complex(gpu, X)[:, :1], sides)
    )
    work = {
        "gpuquat": lambda: linalg.pinv(A),
        "accelerated": lambda: linalg.pinv(A, "accelerated"),
        "CuPy": lambda: peer.pinv(z),
        "CuPy's inv": lambda: peer.inv(z),
    }
    yield _timed(gpu, "pinv", A, work, lambda X: _distance(gpu, z @ _complex(gpu, X) @ z, z))


def _decompositions(gpu: CudaBackend, A: QArray) -> Iterator[Timing]:
    H, peer = A + A.H, gpu.xp.linalg
    z, h = embed(gpu, A.components), embed(gpu, H.components)
    work: Work = {"gpuquat": lambda: linalg.qr(A), "CuPy": lambda: peer.qr(z)}
    yield _timed(gpu, "qr", A, work, lambda QR: _distance(gpu, QR[0] @ QR[1], z))
    yield _svd(gpu, A, _by_each_route(lambda: linalg.svd(A)))

    def residual(found: Any) -> float:
        values, V = found
        return _distance(gpu, (V * values) @ V.conj().T, h)

    work = _by_each_route(lambda: linalg.eigh(H)) | {"CuPy": lambda: peer.eigh(h)}
    yield _timed(gpu, "eigh", H, work, residual)


def _svd(gpu: CudaBackend, A: QArray, ours: Work) -> Timing:
    z = embed(gpu, A.components)

    def residual(factors: Any) -> float:
        U, S, Vh = factors
        return _distance(gpu, (U * S[..., None, :]) @ Vh, z)

    work = ours | {"CuPy": lambda: gpu.xp.linalg.svd(z, full_matrices=False)}
    return _timed(gpu, "svd", A, work, residual)


def _sparse_product(gpu: CudaBackend, dtype: FloatDType, side: int) -> Timing:
    """With five entries in a row, as on a square grid."""
    import scipy.sparse

    n, offsets = side * side + 2, [-side - 1, -1, 0, 1, side + 1]
    band = scipy.sparse.diags_array([1, 2, 3, 4, 5], offsets=offsets, shape=(n, n), dtype=dtype)
    here = sparse.from_components(band, band.T, -band, band / 3)
    x = random.normal((n, 1), 0, dtype)
    A, b, wanted = here.to(gpu.device), x.to(gpu.device), _complex(gpu, (here @ x).to(gpu.device))
    work: Work = {"gpuquat": lambda: A @ b}
    return _timed(gpu, "sparse product", A, work, lambda y: _distance(gpu, y, wanted))


def _completion(gpu: CudaBackend, side: int) -> Timing:
    """Of smooth waves, half hidden. The residual is the mean error of a pixel."""
    rows, columns, channels = np.ogrid[:side, :side, 1:4]
    truth = (np.sin(rows / 9) * np.cos(columns * channels / 23)).astype(np.float32)
    missing = np.random.default_rng(0).random((side, side)) < 0.5
    missing[0, 0] = False
    work: Work = {"gpuquat": lambda: image.complete(truth, missing, device=gpu.device)}
    return _timed(gpu, "image.complete", truth, work, lambda X: float(abs(X - truth).mean()))


def _complex(gpu: CudaBackend, matrix: Any) -> Any:
    return embed(gpu, matrix.components) if isinstance(matrix, QArray) else matrix


def _distance(gpu: CudaBackend, found: Any, wanted: Any) -> float:
    return float(abs(_complex(gpu, found) - wanted).max() / abs(wanted).max())


def _timed(
    gpu: CudaBackend,
    task: str,
    A: Any,
    work: Work,
    residual: Callable[[Any], float],
) -> Timing:
    seconds = median_seconds(gpu, work)
    runs = {name: {"seconds": seconds[name], "residual": residual(work[name]())} for name in work}
    return {"task": task, "dtype": str(A.dtype), "shape": list(A.shape), "runs": runs}
