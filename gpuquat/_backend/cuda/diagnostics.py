"""Check kernels against NumPy, and time the products. The device must be current."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from ..arrays import DeviceArray, FloatDType, RealArray, SparseRows, Stack
from ..numpy.backend import NumpyBackend
from ..protocol import Backend
from ..sums import I, Sum
from . import cublas
from . import product as products
from .backend import ROUTES, CudaBackend
from .catalogue import LARGE_TILE, SMALL_TILE
from .product import Multiplication

_SIDE = 67  # a little more than any tile's

Route: TypeAlias = Callable[..., RealArray]
Work: TypeAlias = dict[str, Callable[[], Any]]
Check: TypeAlias = tuple[str, Callable[[], float]]  # a name, and what measures the error


def _routes(gpu: CudaBackend, dtype: FloatDType) -> Iterator[tuple[str, Route, tuple[int, int]]]:
    """Each route of the product, and the numbers of terms to try it on."""
    for tile in (LARGE_TILE[dtype], SMALL_TILE):
        for terms in tile.terms:
            name = f"{tile.rows}×{tile.columns} tile, {terms[0]} and {terms[1]} terms"
            yield name, partial(products.fused_as, tile=tile, count=1), terms
    yield "direct product, split", partial(products.fused_as, tile=None, count=2), (1, 2)
    yield "pack, cuBLAS and unpack", cublas.multiply, (3, 3)
    for name, route in _other_compute_types(gpu, dtype).items():
        yield f"cuBLAS, {name}", route, (1, 1)


def _other_compute_types(gpu: CudaBackend, dtype: FloatDType) -> dict[str, Route]:
    if dtype.itemsize == 4 and gpu.tensor_cores():
        return {"tf32": partial(cublas.multiply, compute_type=cublas.TF32)}
    if dtype.itemsize == 8 and gpu.emulated_float64():
        return {"emulated": partial(cublas.multiply, compute_type=cublas.EMULATED_FLOAT64)}
    return {}


def _operands(
    matrices: Sequence[Stack], terms: tuple[int, int], transposed: bool
) -> tuple[Sum, ...]:
    weighted = tuple(zip((1.0, 2.0, -1.0), matrices, strict=True))
    left, right = Sum(weighted[: terms[0]], 1.0), Sum(weighted[-terms[1] :], -3.0)
    plus = Sum(weighted[1:]) + 2 * I
    return (left.H, right, plus) if transposed else (left, right.H, plus)


def _single_passes(backend: Backend, a: Stack, b: Stack, sparse: SparseRows) -> Work:
    xp = backend.xp

    def units() -> Stack:
        """Quaternions of modulus 2, by which dividing is exact."""
        return xp.sign(a + 0.5)

    def fours() -> Stack:
        """Real entries of either sign."""
        return xp.concatenate([4 * units()[:1], 0 * a[1:]])

    return {
        "adjoint": lambda: backend.adjoint(a),
        "hamilton": lambda: backend.hamilton(a, b),
        "quotient": lambda: backend.quotient(b, units()),
        "inverse": lambda: backend.inverse(units()),
        "conjugate": lambda: backend.conjugate(a),
        "modulus": lambda: backend.modulus(units()),
        "exp": lambda: backend.function("exp", 0 * a),
        "log": lambda: backend.function("log", fours() / 4),
        "sqrt": lambda: backend.function("sqrt", fours()),
        "sign": lambda: backend.function("sign", units()),
        "angle": lambda: backend.function("angle", fours()),
        "power": lambda: backend.power(units(), 0 * b[0]),
        "rotate": lambda: backend.rotate(units(), b[1:]),
        "sum": lambda: backend.sum(a, (0, 2, 3)),
        "max_abs": lambda: backend.max_abs(a, (0, 2)),
        "sparse product": lambda: backend.sparse_product(
            SparseRows(*map(xp.asarray, sparse)), b[:, 0]
        ),
    }


def kernel_checks(gpu: CudaBackend, dtype: FloatDType) -> Iterator[Check]:
    """Each gives a kernel's largest difference from the CPU. On small integers, it must be 0."""
    cpu, shape = NumpyBackend(), (3, 4, 2, _SIDE, _SIDE)
    host = list(np.random.default_rng(0).integers(-2, 3, shape).astype(dtype))
    device = [gpu.xp.asarray(matrix) for matrix in host]

    def product_error(route: Route, terms: tuple[int, int]) -> float:
        errors = []
        for transposed, hermitian in itertools.product((False, True), repeat=2):
            expected, *sums = cpu.measured_product(
                *_operands(host, terms, transposed), hermitian=hermitian
            )
            operands = _operands(device, terms, transposed)
            work = Multiplication.of(gpu.launcher, *operands, hermitian=hermitian, measure=True)
            found = gpu.to_host(route(gpu.launcher, work)).sum(axis=1).T
            errors += [abs(gpu.to_host(work.out) - expected).max(), abs(found - sums).max()]
        return float(np.max(errors))

    for name, route, terms in _routes(gpu, dtype):
        yield name, partial(product_error, route, terms)
    sparse = SparseRows(
        host[2][:, 0].reshape(4, -1).T.copy(),
        np.tile(np.arange(_SIDE), _SIDE),
        _SIDE * np.arange(_SIDE + 1),
    )
    wanted = _single_passes(cpu, host[0], host[1], sparse)
    found = _single_passes(gpu, device[0], device[1], sparse)

    def pass_error(name: str) -> float:
        return float(abs(gpu.to_host(found[name]()) - wanted[name]()).max())

    for name in found:
        yield name, partial(pass_error, name)


def _picture_steps(backend: Backend) -> Work:
    """Each kernel gets its own inputs, so that one wrong kernel does not spoil the others."""
    rng, side, put = np.random.default_rng(0), 45, backend.xp.asarray
    planes = rng.random((3, side, side), dtype=np.float32)
    missing, image = planes[0] < 0.6, put(planes[1] - np.float32(0.5))
    starts = np.array([14, 11, 17, 13]) + side * np.array([12, 12, 15, 20])
    corners = np.array([0, 0, 0, side + 2])
    energies = put(NumpyBackend().patch_energies(planes[1] - np.float32(0.5), 0.7))
    group = put(rng.integers(0, 30, (4, 64)) * (side + 1))
    taper, prior = (put(m.astype(np.float32)) for m in (np.ones((64, 64), float), np.eye(64) / 10))
    known = put((~missing).astype(np.float32))
    values, weights = (put(rng.random(shape, np.float32)) for shape in ((4, 3, 64), (4, 64)))
    coarse, taps = put(planes[:, ::2, ::2].copy()), np.array([1, 4, 6, 4, 1]) / 16

    def add_patches() -> DeviceArray:
        totals = put(planes.copy())
        backend.add_patches(totals, starts, values, weights)
        return totals

    return {
        "mirror": lambda: backend.mirrored(put(planes)[:, 1:, :20], 32),
        "halve": lambda: backend.halved(put(planes), 1 + planes[0, ::2, ::2]),
        "relax": lambda: backend.relaxed(coarse, put(planes * ~missing), missing, taps, 4),
        "patch energies": lambda: backend.patch_energies(image, 0.7)[:-7, :-7],
        "nearest patches": lambda: backend.xp.sort(
            backend.nearest_patches(image, energies, corners, starts, 64, 0.7), axis=1
        ),
        "condition patches": lambda: backend.condition_patches(
            image, put(planes), known, starts, group, taper, prior, 0.7
        ),
        "add patches": add_patches,
    }


def picture_checks(gpu: CudaBackend) -> Iterator[Check]:
    """The kernels of image completion: differences from the CPU in units of float32's eps."""
    on_cpu, on_gpu = _picture_steps(NumpyBackend()), _picture_steps(gpu)

    def error(name: str) -> float:
        wanted = on_cpu[name]()
        difference = abs(gpu.to_host(on_gpu[name]()) - wanted).max() / abs(wanted).max()
        return float(difference / np.finfo(np.float32).eps)

    for name in on_gpu:
        yield name, partial(error, name)


def product_routes(gpu: CudaBackend, a: Stack) -> Work:
    """``a·a`` by each of our routes."""

    def square(route: Route) -> Stack:
        work = Multiplication.of(gpu.launcher, Sum.of(a), Sum.of(a))
        route(gpu.launcher, work)
        return work.out

    routes = ROUTES | _other_compute_types(gpu, a.dtype)
    return {name: partial(square, route) for name, route in routes.items()}
