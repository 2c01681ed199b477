"""What `doctor` runs on a GPU, which must be current: factorizations, beside the CPU's."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from .. import linalg, random
from .._backend import FloatDType, to_host
from .._backend.cuda.backend import CudaBackend
from .._backend.cuda.diagnostics import Check, Work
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


def _gram(tall: QArray) -> QArray:
    return tall.H @ tall


def _of_rank_one(tall: QArray) -> QArray:
    return tall[..., :1] @ tall[..., :1, :]


def _tall_results(tall: QArray) -> Work:
    backend, stack = tall._backend, tall.components[:, None]
    return {
        "lu": lambda: linalg.lu(tall).U,
        "lu by tournament": lambda: _rebuilt_from_quick_lu(tall),
        "qr": lambda: linalg.qr(tall).Q,
        "bidiagonal form": lambda: bands.singular_values(backend, stack),
        "tridiagonal form": lambda: bands.eigenvalues(backend, _gram(tall).components[:, None]),
    }


def _is_refused(A: QArray) -> QArray:
    with suppress(ConvergenceError):
        return linalg.solve(A, A)
    return eye(1, dtype=A.dtype, device=A.device)


def _unique_results(tall: QArray) -> Work:
    n = tall.shape[-1]
    return {
        "lu": lambda: linalg.lu(tall).U,
        "qr": lambda: linalg.qr(tall).Q,
        "cholesky": lambda: linalg.cholesky(_gram(tall)),
        "solve": lambda: linalg.solve(_gram(tall), tall.H),
        "singular solve": lambda: _is_refused(_of_rank_one(tall)[..., :n, :]),
        "lstsq": lambda: linalg.lstsq(tall, _of_rank_one(tall)),
        "inv": lambda: linalg.inv(_gram(tall)),
        "pinv": lambda: linalg.pinv(tall),
        "pinv of rank 1": lambda: linalg.pinv(_of_rank_one(tall), rtol=1e-3),
        "svd": lambda: _rebuilt(tall),
        "svd with equal values": lambda: _rebuilt(linalg.qr(tall).Q),
        "eigvalsh": lambda: linalg.eigvalsh(_gram(tall)),
    }


def _error(on_gpu: Callable[[], Any], on_cpu: Callable[[], Any]) -> float:
    found, wanted = (to_host(getattr(x, "components", x)) for x in (on_gpu(), on_cpu()))
    return float(abs(found - wanted).max() / abs(wanted).max() / np.finfo(wanted.dtype).eps)


def factorization_checks(gpu: CudaBackend, dtype: FloatDType) -> Iterator[Check]:
    """Differences from the CPU in units of eps, at sizes that reach each kind of team or panel."""
    for shape in ((3, 8, 3), (3, 24, 9), (130, 34), (530, 18)):
        results = _tall_results if shape[0] > 256 else _unique_results
        A = random.normal(shape, 0, dtype)
        expected = results(A)
        for name, work in results(A.to(gpu.device)).items():
            yield f"{name}, {'×'.join(map(str, shape))}", partial(_error, work, expected[name])
