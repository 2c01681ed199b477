"""What `doctor` runs on a GPU, which must be current: factorizations, beside the CPU's."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from .. import linalg, random
from .._backend import FloatDType, to_host
from .._backend.cuda.backend import CudaBackend
from .._core.array import QArray
from .._core.creation import eye
from .._core.result import ConvergenceError
from ..linalg._factor.lu import LU
from ..linalg._spectral import bands

ALLOWED_EPS = 500  # between two devices' results, on matrices of condition near 10


def _rebuilt(A: QArray) -> QArray:
    U, S, Vh = linalg.svd(A, full_matrices=False)
    return (U * S[..., None, :]) @ Vh


def _rebuilt_from_quick_lu(A: QArray) -> QArray:
    """The pivots may differ between devices, but the product of the factors does not."""
    factors, (m, n) = LU.of(A._backend, A.components[:, None]), A.shape
    both: Any = QArray(factors.packed[:, 0])
    lower: QArray = np.tril(both, -1) + eye(m, n, dtype=A.dtype, device=A.device)
    rebuilt: QArray = (lower @ np.triu(both[:n]))[to_host(factors.order)[0].argsort()]
    return rebuilt


def _tall_results(tall: QArray) -> dict[str, Callable[[], Any]]:
    backend, stack = tall._backend, tall.components[:, None]
    gram = (tall.H @ tall).components[:, None]
    return {
        "lu": lambda: linalg.lu(tall).U,
        "lu by tournament": lambda: _rebuilt_from_quick_lu(tall),
        "qr": lambda: linalg.qr(tall).Q,
        "bidiagonal form": lambda: bands.singular_values(backend, stack),
        "tridiagonal form": lambda: bands.eigenvalues(backend, gram),
    }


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
    """Differences from the CPU in units of eps, at sizes that reach each kind of team or panel."""
    for shape in ((3, 8, 3), (3, 24, 9), (130, 34), (530, 18)):
        results = _tall_results if shape[0] > 256 else _unique_results
        A = random.normal(shape, 0, dtype)
        expected = results(A)
        for name, work in results(A.to(gpu.device)).items():
            try:
                found, wanted = (
                    to_host(getattr(x, "components", x)) for x in (work(), expected[name]())
                )
                error = abs(found - wanted).max() / abs(wanted).max() / np.finfo(dtype).eps
            except (ArithmeticError, ValueError):
                error = np.inf
            yield f"{name}, {'×'.join(map(str, shape))}", float(error)
