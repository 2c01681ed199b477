"""What `doctor --bench` times on a GPU, which must be current.

The peers get the complex representation ready made. Each time has a residual beside it.
"""

import os
import statistics
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .. import image, linalg, random, sparse
from .._backend import FloatDType
from .._backend.complex_form import embed
from .._backend.cuda.backend import FACTOR_VARIABLE, CudaBackend
from .._backend.cuda.diagnostics import Work, product_routes
from .._backend.cuda.lapack import raising_on_failure
from .._core.array import QArray
from .._core.result import Info

_MOST_REPEATS = 5
_SECONDS_OF_REPEATS = 1
_TOO_LONG_TO_REPEAT = 10  # seconds, beside which compiling and allocating do not count


class Comparison(NamedTuple):
    shape: tuple[int, ...]
    contenders: Work
    residual: Callable[[Any], float]  # of a contender's result


def _torch_device(gpu: CudaBackend) -> str | None:
    """The name of this GPU in PyTorch, if that is installed and was built for CUDA."""
    with suppress(ImportError):
        import torch

        if torch.cuda.is_available():
            return f"cuda:{gpu.index}"
    return None


@dataclass
class Benchmarks:
    """Each public method sets up one comparison, for matrices of order `n` or of some `shape`."""

    gpu: CudaBackend
    dtype: FloatDType

    def product(self, n: int) -> Comparison:
        A = self._random(n, n)
        z, probe = self._complex(A), self._complex(A[:, :1])

        def residual(found: Any) -> float:
            top = self._complex(QArray(found[:, 0]) if found.ndim == 4 else found)[:n]
            return self._distance(top @ probe, z[:n] @ (z @ probe))

        # The top half of a product determines the rest.
        work = product_routes(self.gpu, A.components[:, None])
        work.update(self._peers(lambda _, z: z[:n] @ z, z))
        return Comparison(A.shape, work, residual)

    def solve(self, n: int) -> Comparison:
        A = self._random(n, n)
        b = A[:, :1].copy()
        # The first block column of a solution determines the other.
        z, rhs = self._complex(A), embed(self.gpu, b.components, half=True)
        work = _by_each_route(lambda: linalg.solve(A, b))
        work |= self._peers(lambda peer, z, rhs: peer.solve(z, rhs), z, rhs)
        return Comparison(A.shape, work, lambda X: self._distance(z @ self._complex(X)[:, :1], rhs))

    def qr(self, n: int) -> Comparison:
        A = self._random(n, n)
        z = self._complex(A)
        work: Work = {"gpuquat": partial(linalg.qr, A)}
        work |= self._peers(lambda peer, z: peer.qr(z), z)
        return Comparison(A.shape, work, lambda QR: self._distance(QR[0] @ QR[1], z))

    def iterations(self, n: int) -> Comparison:
        """The report counts their products, whose time `product` gives."""
        A = self._random(n, n)
        methods = ("qsai", "qhpi19", "accelerated")
        work: Work = {name: partial(linalg.pinv, A, name, return_info=True) for name in methods}
        return Comparison(A.shape, work, partial(self._penrose_residual, self._complex(A)))

    def eigh(self, n: int) -> Comparison:
        A = self._random(n, n)
        A += A.H
        z = self._complex(A)

        def residual(found: Any) -> float:
            values, V = found
            return self._distance((V * values) @ V.conj().T, z)

        work = _by_each_route(lambda: linalg.eigh(A)) | self._peers(lambda peer, z: peer.eigh(z), z)
        return Comparison(A.shape, work, residual)

    def pinv(self, *shape: int) -> Comparison:
        """A wide matrix is one short of full rank, as a photograph often is."""
        A, (m, n) = self._random(*shape), shape[-2:]
        if 1 < m < n:
            A[..., -1, :] = 0
        z = self._complex(A)
        work: Work = {"gpuquat": partial(linalg.pinv, A, return_info=True)}
        if m == n:
            inverses = self._peers(lambda peer, z: peer.inv(z), z)
            work |= {f"{name}'s inv": call for name, call in inverses.items()}
        cutoff = max(m, n) * float(np.finfo(self.dtype).eps)
        work |= self._peers(lambda peer, z: peer.pinv(z, cutoff), z)
        return Comparison(A.shape, work, partial(self._penrose_residual, z))

    def svd(self, *shape: int) -> Comparison:
        A = self._random(*shape)
        z, ours = self._complex(A), partial(linalg.svd, A, full_matrices=False)

        def residual(factors: Any) -> float:
            U, S, Vh = factors
            return self._distance((U * S[..., None, :]) @ Vh, z)

        work = _by_each_route(ours) if A.ndim == 2 else {"gpuquat": ours}
        work |= self._peers(lambda peer, z: peer.svd(z, full_matrices=False), z)
        return Comparison(A.shape, work, residual)

    def entrywise(self, entries: int) -> Comparison:
        """Both contenders read one array and write one."""
        A = self._random(entries)
        work: Work = {"conjugate": A.conj, "CuPy's copy": A.components.copy}

        def residual(found: Any) -> float:
            restored = found.conj().components if isinstance(found, QArray) else found
            return self._distance(restored, A.components)

        return Comparison(A.shape, work, residual)

    def sparse_product(self, side: int) -> Comparison:
        """With five entries in a row, as on a square grid."""
        import scipy.sparse

        n, offsets, device = side * side + 2, [-side - 1, -1, 0, 1, side + 1], self.gpu.device
        band = scipy.sparse.diags_array(
            [1, 2, 3, 4, 5], offsets=offsets, shape=(n, n), dtype=self.dtype
        )
        here = sparse.from_components(band, band.T, -band, band / 3)
        x = random.normal((n, 1), 0, self.dtype)
        A, b, wanted = here.to(device), x.to(device), self._complex((here @ x).to(device))
        return Comparison(A.shape, {"gpuquat": lambda: A @ b}, lambda y: self._distance(y, wanted))

    def completion(self, side: int) -> Comparison:
        """Fill in smooth waves that are half hidden. The residual is a pixel's mean error."""
        rows, columns, channels = np.ogrid[:side, :side, 1:4]
        truth = (np.sin(rows / 9) * np.cos(columns * channels / 23)).astype(np.float32)
        missing = np.random.default_rng(0).random((side, side)) < 0.5
        missing[0, 0] = False
        work: Work = {"gpuquat": lambda: image.complete(truth, missing, device=self.gpu.device)}
        return Comparison(truth.shape, work, lambda X: float(abs(X - truth).mean()))

    def measure(self, work: Callable[[], Any], residual: Callable[[Any], float]) -> dict[str, Any]:
        """The median time of one contender, and the residual of its result."""
        with raising_on_failure():
            first, result = self.gpu.timed(work)
            times = [first] if first > _TOO_LONG_TO_REPEAT else []
            while len(times) < _MOST_REPEATS and sum(times) < _SECONDS_OF_REPEATS:
                times.append(self.gpu.timed(work)[0])
        found: dict[str, Any] = {"seconds": statistics.median(times), "repeats": len(times)}
        if isinstance(result, tuple) and isinstance(info := result[-1], Info):
            found |= {"method": info.method, "products": info.products}
            result = result[0]
        return found | {"residual": residual(self._from_torch(result))}

    def _random(self, *shape: int) -> QArray:
        return QArray(self.gpu.noise((4, *shape), self.dtype))

    def _peers(self, call: Callable[..., Any], *operands: Any) -> Work:
        """``call(linalg, *operands)``, with CuPy's module and arrays, and with PyTorch's."""
        work: Work = {"CuPy": partial(call, self.gpu.xp.linalg, *operands)}
        if device := _torch_device(self.gpu):
            import torch

            tensors = [torch.as_tensor(self.gpu.to_host(z), device=device) for z in operands]
            work["PyTorch"] = partial(call, torch.linalg, *tensors)
        return work

    def _from_torch(self, result: Any) -> Any:
        if isinstance(result, tuple):
            return [self._from_torch(part) for part in result]
        is_tensor = type(result).__module__ == "torch"
        return self.gpu.xp.asarray(result.numpy(force=True)) if is_tensor else result

    def _complex(self, matrix: Any) -> Any:
        return embed(self.gpu, matrix.components) if isinstance(matrix, QArray) else matrix

    def _distance(self, found: Any, wanted: Any) -> float:
        return float(abs(self._complex(found) - wanted).max() / abs(wanted).max())

    def _penrose_residual(self, z: Any, X: Any) -> float:
        return self._distance(z @ self._complex(X) @ z, z)


class Task(NamedTuple):
    name: str
    benchmarks: Benchmarks
    set_up: Callable[[], Comparison]


def tasks(gpu: CudaBackend, sizes: Sequence[int], batch: int) -> Iterator[Task]:
    """The slowest come last, so that a run which is cut short loses the least."""
    double, single = (Benchmarks(gpu, np.dtype(dtype)) for dtype in "df")
    few = min(batch, 64)
    for each in (double, single):
        yield Task("entrywise", each, partial(each.entrywise, 1000 * batch))
        yield Task("pinv", each, partial(each.pinv, batch, 8, 8))
        for shape in ((batch, 8, 8), (few, 64, 64), (few, 36, 155)):
            yield Task("svd", each, partial(each.svd, *shape))
    yield Task("image.complete", single, partial(single.completion, min(sizes)))
    for n in sorted(sizes):
        for each in (double, single):
            yield Task("product", each, partial(each.product, n))
            yield Task("solve", each, partial(each.solve, n))
            yield Task("qr", each, partial(each.qr, n))
            yield Task("iterations", each, partial(each.iterations, n))
            yield Task("sparse product", each, partial(each.sparse_product, min(n, 1024)))
        for each in (double, single):
            yield Task("eigh", each, partial(each.eigh, n))
            yield Task("pinv", each, partial(each.pinv, (n + 1) // 2, (3 * n + 3) // 4))
            yield Task("pinv", each, partial(each.pinv, n, n))
            yield Task("svd", each, partial(each.svd, n, n))


def _by_each_route(work: Callable[[], Any]) -> Work:
    def pinned(route: str) -> Any:
        previous = os.environ.get(FACTOR_VARIABLE, "auto")
        os.environ[FACTOR_VARIABLE] = route
        try:
            return work()
        finally:
            os.environ[FACTOR_VARIABLE] = previous

    return {route: partial(pinned, route) for route in ("own", "cusolver")}
