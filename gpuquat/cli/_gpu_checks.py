"""What `doctor` runs on a GPU, which must be current: factorizations, and timings beside CuPy."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from .. import linalg, random
from .._backend import FloatDType, to_host
from .._backend.complex_form import embed
from .._backend.cuda.backend import CudaBackend
from .._backend.cuda.diagnostics import median_seconds, product_routes
from .._core.array import QArray
from .._core.creation import eye
from .._core.result import ConvergenceError

ALLOWED_EPS = 500  # between two devices' results, on matrices of condition near 10
_SMALL_SIDE = 8  # of the matrices in the timed batch


def _rebuilt(A: QArray) -> QArray:
    U, S, Vh = linalg.svd(A, full_matrices=False)
    return (U * S[..., None, :]) @ Vh


def _is_refused(A: QArray) -> QArray:
    with suppress(ConvergenceError):
        return linalg.solve(A, A)
    return eye(1, dtype=A.dtype, device=A.device)


def _unique_results(tall: QArray) -> dict[str, Callable[[], Any]]:
    n = tall.shape[-1]
    positive, flat = tall.H @ tall, tall[..., :1] @ tall[..., :1, :]
    return {
        "lu": lambda: linalg.lu(tall).U,
        "qr": lambda: linalg.qr(tall).Q,
        "cholesky": lambda: linalg.cholesky(positive),
        "solve": lambda: linalg.solve(positive, tall.H),
        "singular solve": lambda: _is_refused(flat[..., :n, :]),
        "lstsq": lambda: linalg.lstsq(tall, flat),
        "inv": lambda: linalg.inv(positive),
        "pinv": lambda: linalg.pinv(tall),
        "pinv of rank 1": lambda: linalg.pinv(flat, rtol=1e-3),
        "svd": lambda: _rebuilt(tall),
        "svd with equal values": lambda: _rebuilt(linalg.qr(tall).Q),
        "eigvalsh": lambda: linalg.eigvalsh(positive),
    }


def factorization_errors(gpu: CudaBackend, dtype: FloatDType) -> Iterator[tuple[str, float]]:
    """Differences from the CPU in units of eps, at sizes that reach each size of team."""
    for shape in ((3, 8, 3), (3, 24, 9), (130, 34)):
        A = random.normal(shape, 0, dtype)
        expected = _unique_results(A)
        for name, work in _unique_results(A.to(gpu.device)).items():
            try:
                found, wanted = (
                    to_host(getattr(x, "components", x)) for x in (work(), expected[name]())
                )
                error = abs(found - wanted).max() / abs(wanted).max() / np.finfo(dtype).eps
            except (ArithmeticError, ValueError):
                error = np.inf
            yield f"{name}, {'×'.join(map(str, shape))}", float(error)


def timings(
    gpu: CudaBackend, dtype: FloatDType, sizes: Sequence[int], batch: int
) -> Iterator[dict[str, Any]]:
    """Ours beside CuPy on a complex representation that is ready made, each with its residual."""
    for n in sizes:
        yield from _square_timings(gpu, random.normal((n, n), 0, dtype, gpu.device))
    A = random.normal((batch, _SMALL_SIDE, _SMALL_SIDE), 0, dtype, gpu.device)
    z = embed(gpu, A.components)

    def residual(factors: Any) -> float:
        U, S, Vh = factors
        return _distance(gpu, (U * S[:, None]) @ Vh, z)

    work: dict[str, Callable[[], Any]] = {
        "gpuquat": lambda: linalg.svd(A, full_matrices=False),
        "CuPy": lambda: gpu.xp.linalg.svd(z, full_matrices=False),
    }
    yield _timed(gpu, "svd", A, work, residual)


def _square_timings(gpu: CudaBackend, A: QArray) -> Iterator[dict[str, Any]]:
    n, peer = len(A), gpu.xp.linalg
    z, b = embed(gpu, A.components), A[:, :1].copy()
    sides = embed(gpu, b.components, half=True)

    def product_residual(found: Any) -> float:
        top = _complex(gpu, QArray(found[:, 0]) if found.ndim == 4 else found)[:n]
        return _distance(gpu, top @ sides, z[:n] @ (z @ sides))

    # The top half of a product, and the first block column of a solution, determine the rest.
    work: dict[str, Callable[[], Any]] = {**product_routes(gpu, A.components[:, None])}
    yield _timed(gpu, "product", A, work | {"CuPy": lambda: z[:n] @ z}, product_residual)
    work = {"gpuquat": lambda: linalg.solve(A, b), "CuPy": lambda: peer.solve(z, sides)}
    yield _timed(
        gpu, "solve", A, work, lambda X: _distance(gpu, z @ _complex(gpu, X)[:, :1], sides)
    )
    work = {
        "gpuquat": lambda: linalg.pinv(A),
        "CuPy": lambda: peer.pinv(z),
        "CuPy's inv": lambda: peer.inv(z),
    }
    yield _timed(gpu, "pinv", A, work, lambda X: _distance(gpu, z @ _complex(gpu, X) @ z, z))


def _complex(gpu: CudaBackend, matrix: Any) -> Any:
    return embed(gpu, matrix.components) if isinstance(matrix, QArray) else matrix


def _distance(gpu: CudaBackend, found: Any, wanted: Any) -> float:
    return float(abs(_complex(gpu, found) - wanted).max() / abs(wanted).max())


def _timed(
    gpu: CudaBackend,
    task: str,
    A: QArray,
    work: dict[str, Callable[[], Any]],
    residual: Callable[[Any], float],
) -> dict[str, Any]:
    seconds = median_seconds(gpu, work)
    runs = {name: {"seconds": seconds[name], "residual": residual(work[name]())} for name in work}
    return {"task": task, "dtype": str(A.dtype), "shape": list(A.shape), "runs": runs}
