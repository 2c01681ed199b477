"""Check kernels against NumPy, and time the products. The device must be current."""

import itertools
import statistics
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..arrays import DeviceArray, FloatDType, RealArray, SparseRows, Stack
from ..numpy.backend import NumpyBackend
from ..protocol import Backend
from ..sums import I, Sum
from . import product as products
from .backend import ROUTES, CudaBackend
from .catalogue import LARGE_TILE, SMALL_TILE
from .product import Multiplication

_REPEATS = 5
_SIDE = 67  # a little more than any tile's

Route = Callable[..., RealArray]


def _routes(dtype: FloatDType) -> Iterator[tuple[str, Route, tuple[int, int]]]:
    """Each way to multiply, and the numbers of terms to try it on."""
    for tile in (LARGE_TILE[dtype], SMALL_TILE):
        for terms in tile.terms:
            name = f"{tile.rows}×{tile.columns} tile, {terms[0]} and {terms[1]} terms"
            yield name, partial(products.fused_as, tile=tile, count=1), terms
    yield "direct product, split", partial(products.fused_as, tile=None, count=2), (1, 2)
    yield "pack, cuBLAS and unpack", products.cublas, (3, 3)


def _operands(matrices: Sequence[Stack], terms: tuple[int, int], turned: bool) -> tuple[Sum, ...]:
    weighted = tuple(zip((1.0, 2.0, -1.0), matrices, strict=True))
    left, right = Sum(weighted[: terms[0]], 1.0), Sum(weighted[-terms[1] :], -3.0)
    plus = Sum(weighted[1:]) + 2 * I
    return (left.H, right, plus) if turned else (left, right.H, plus)


def _single_passes(backend: Backend, a: Stack, b: Stack, sparse: SparseRows) -> dict[str, Any]:
    units = backend.xp.sign(a + 0.5)  # their modulus is 2, so that dividing is exact
    fours = backend.xp.concatenate([4 * units[:1], 0 * units[1:]])  # real, and of either sign
    return {
        "adjoint": backend.adjoint(a),
        "hamilton": backend.hamilton(a, b),
        "quotient": backend.quotient(b, units),
        "inverse": backend.inverse(units),
        "conjugate": backend.conjugate(a),
        "modulus": backend.modulus(units),
        "exp": backend.function("exp", 0 * a),
        "log": backend.function("log", fours / 4),
        "sqrt": backend.function("sqrt", fours),
        "sign": backend.function("sign", units),
        "angle": backend.function("angle", fours),
        "power": backend.power(units, 0 * b[0]),
        "rotate": backend.rotate(units, b[1:]),
        "sum": backend.sum(a, (0, 2, 3)),
        "peak": backend.peak(a, (0, 2)),
        "sparse product": backend.sparse_product(
            SparseRows(*map(backend.xp.asarray, sparse)), b[:, 0]
        ),
    }


def kernel_errors(gpu: CudaBackend, dtype: FloatDType) -> Iterator[tuple[str, float]]:
    """Each kernel's largest difference from the CPU. On small integers, it must be 0."""
    cpu, shape = NumpyBackend(), (3, 4, 2, _SIDE, _SIDE)
    host = list(np.random.default_rng(0).integers(-2, 3, shape).astype(dtype))
    device = [gpu.xp.asarray(matrix) for matrix in host]
    for name, route, terms in _routes(dtype):
        errors = []
        for turned, hermitian in itertools.product((False, True), repeat=2):
            expected, *sums = cpu.measured_product(
                *_operands(host, terms, turned), hermitian=hermitian
            )
            operands = _operands(device, terms, turned)
            work = Multiplication.of(gpu.launcher, *operands, hermitian=hermitian, measure=True)
            found = gpu.to_host(route(gpu.launcher, work)).sum(axis=1).T
            errors += [abs(gpu.to_host(work.out) - expected).max(), abs(found - sums).max()]
        yield name, float(np.max(errors))
    sparse = SparseRows(
        host[2][:, 0].reshape(4, -1).T.copy(),
        np.tile(np.arange(_SIDE), _SIDE),
        _SIDE * np.arange(_SIDE + 1),
    )
    wanted = _single_passes(cpu, host[0], host[1], sparse)
    for name, result in _single_passes(gpu, device[0], device[1], sparse).items():
        yield name, float(abs(gpu.to_host(result) - wanted[name]).max())


def _picture_steps(backend: Backend) -> dict[str, DeviceArray]:
    """Each on inputs of its own, so that one wrong kernel does not spoil the others."""
    rng, side, put = np.random.default_rng(0), 45, backend.xp.asarray
    planes = rng.random((3, side, side), dtype=np.float32)
    missing, image = planes[0] < 0.6, put(planes[1] - np.float32(0.5))
    starts = np.array([14, 11, 17, 13]) + side * np.array([12, 12, 15, 20])
    corners = np.array([0, 0, 0, side + 2])
    energies = NumpyBackend().patch_energies(planes[1] - np.float32(0.5), 0.7)
    group = put(rng.integers(0, 30, (4, 64)) * (side + 1))
    taper, prior = (put(m.astype(np.float32)) for m in (np.ones((64, 64)), np.eye(64) / 10))
    known, totals = put((~missing).astype(np.float32)), put(planes.copy())
    values = put(rng.random((4, 3, 64), dtype=np.float32))
    backend.add_patches(totals, starts, values, put(rng.random((4, 64), dtype=np.float32)))
    coarse, taps = put(planes[:, ::2, ::2].copy()), np.array([1, 4, 6, 4, 1]) / 16
    nearest = backend.nearest_patches(image, put(energies), corners, starts, 64, 0.7)
    return {
        "mirror": backend.mirrored(put(planes)[:, 1:, :20], 32),
        "halve": backend.halved(put(planes), 1 + planes[0, ::2, ::2]),
        "relax": backend.relaxed(coarse, put(planes * ~missing), missing, taps, 4),
        "patch energies": backend.patch_energies(image, 0.7)[:-7, :-7],
        "nearest patches": backend.xp.sort(nearest, axis=1),
        "condition patches": backend.condition_patches(
            image, put(planes), known, starts, group, taper, prior, 0.7
        ),
        "add patches": totals,
    }


def picture_errors(gpu: CudaBackend) -> Iterator[tuple[str, float]]:
    """The kernels of image completion: differences from the CPU in units of float32's eps."""
    wanted = _picture_steps(NumpyBackend())
    for name, result in _picture_steps(gpu).items():
        error = abs(gpu.to_host(result) - wanted[name]).max() / abs(wanted[name]).max()
        yield name, float(error / np.finfo(np.float32).eps)


def median_seconds(gpu: CudaBackend, work: dict[str, Callable[[], object]]) -> dict[str, float]:
    rounds = [{name: gpu.seconds(call) for name, call in work.items()} for _ in range(_REPEATS)]
    return {name: statistics.median(times[name] for times in rounds) for name in work}


def product_routes(gpu: CudaBackend, a: Stack) -> dict[str, Callable[[], Stack]]:
    """``a·a`` by each of our routes."""

    def square(route: Route) -> Stack:
        work = Multiplication.of(gpu.launcher, Sum.of(a), Sum.of(a))
        route(gpu.launcher, work)
        return work.out

    routes: dict[str, Route] = dict(ROUTES)
    if a.itemsize == 4 and gpu.tensor_cores():
        routes["tf32"] = partial(products.cublas, tf32=True)
    return {name: partial(square, route) for name, route in routes.items()}
