"""Check and time the kernels on a real device, which must be current."""

import itertools
import statistics
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from ..arrays import RealArray, Stack
from ..numpy.backend import NumpyBackend
from ..sums import ZERO, I, Sum
from .backend import CudaBackend
from .catalogue import LARGE_TILE, SMALL_TILE

_REPEATS = 5


def _operands(matrices: Sequence[Stack], adjoints: tuple[bool, ...]) -> tuple[Sum, Sum, Sum]:
    a, b, c = map(Sum.of, matrices)
    left, right = a + 2 * b - c + I, b - 3 * I
    return left.H if adjoints[0] else left, right.H if adjoints[1] else right, c - a + 2 * I


def kernel_errors(gpu: CudaBackend) -> Iterator[tuple[str, float]]:
    """Each kernel's largest difference from the CPU. On small integers, it must be 0."""
    cpu = NumpyBackend()
    for dtype, large in LARGE_TILE.items():
        launcher = gpu.launcher(dtype)
        host = list(np.random.default_rng(0).integers(-2, 3, (3, 4, 2, 67, 67)).astype(dtype))
        device = [gpu.xp.asarray(matrix) for matrix in host]
        routes: dict[str, Callable[..., tuple[Stack, RealArray]]] = {
            "fused product, small tile": partial(launcher.fused, tile=SMALL_TILE),
            "fused product, large tile": partial(launcher.fused, tile=large),
            "pack, cuBLAS and unpack": launcher.cublas,
        }
        for name, route in routes.items():
            errors = []
            for *adjoints, hermitian in itertools.product((False, True), repeat=3):
                expected, squares, trace = cpu.measured_product(
                    *_operands(host, tuple(adjoints)), hermitian=hermitian
                )
                result, sums = map(
                    gpu.to_host, route(*_operands(device, tuple(adjoints)), hermitian, True)
                )
                errors += [
                    abs(result - expected).max(),
                    abs(sums.sum(axis=1) - np.column_stack([squares, trace])).max(),
                ]
            yield f"{dtype} {name}", float(np.max(errors))
        for name, count in (("adjoint", 1), ("hamilton", 2)):
            found, expected = (
                gpu.to_host(getattr(gpu, name)(*device[:count])),
                getattr(cpu, name)(*host[:count]),
            )
            yield f"{dtype} {name}", float(abs(found - expected).max())


def route_times(
    gpu: CudaBackend, sizes: Sequence[int]
) -> Iterator[tuple[str, int, dict[str, float]]]:
    """Median seconds of an n×n product by each route, and by cuBLAS on the representation.

    The peer forms the top half of its product only, which determines the rest.
    """
    for dtype, n in itertools.product(LARGE_TILE, sizes):
        launcher, rng = gpu.launcher(dtype), np.random.default_rng(0)
        A = Sum.of(gpu.xp.asarray(rng.random((4, 1, n, n), dtype=dtype)))
        z = gpu.xp.asarray(
            rng.random((2 * n, 4 * n), dtype=dtype).view(np.result_type(dtype, np.complex64))
        )
        work: dict[str, Callable[[], object]] = {
            "fused": partial(launcher.fused, A, A, ZERO, False, False),
            "cublas": partial(launcher.cublas, A, A, ZERO, False, False),
            "complex cuBLAS": partial(gpu.xp.matmul, z[:n], z),
        }
        rounds = [{name: gpu.seconds(call) for name, call in work.items()} for _ in range(_REPEATS)]
        yield str(dtype), n, {name: statistics.median(r[name] for r in rounds) for name in work}
