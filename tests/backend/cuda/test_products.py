"""The product's kernels, run by the emulator or a GPU: exact on integers around every tile edge."""

import itertools
from functools import partial

import numpy as np
import pytest

from gpuquat._backend import ZERO, H, Sum, backend_named
from gpuquat._backend.cuda import cublas
from gpuquat._backend.cuda import product as products
from gpuquat._backend.cuda.catalogue import DEPTH, LARGE_TILE, SMALL_TILE
from gpuquat._backend.cuda.product import Multiplication
from tests.backend.products import check_product, measured, representation
from tests.emulator.device import upload


@pytest.fixture
def gpu(each_gpu):
    return backend_named(each_gpu)


def named_route(name, dtype):
    tile = {"small": SMALL_TILE, "large": LARGE_TILE[np.dtype(dtype)]}.get(name.split()[0])
    fused = partial(products.fused_as, tile=tile, count=3 if "split" in name else 1)
    return cublas.multiply if name == "cublas" else fused, tile or SMALL_TILE


ROUTES = ["small", "large", "direct", "small split", "direct split", "cublas"]


@pytest.fixture(params=ROUTES)
def route(request, gpu, dtype, monkeypatch):
    """A way to multiply, and the tile whose edges matter to it."""
    monkeypatch.setattr(cublas, "NARROWEST_STRIP", 16)
    run, tile = named_route(request.param, dtype)

    def multiply(*operands):
        *sums, hermitian = operands
        work = Multiplication.of(gpu.launcher, *sums, hermitian=hermitian, measure=True)
        return work.out, *run(gpu.launcher, work).get().sum(axis=1).T

    return multiply, tile


def around(edge):
    return edge - 1, edge, edge + 1


@pytest.mark.slow
@pytest.mark.parametrize("adjoints", list(itertools.product([False, True], repeat=2)))
def test_sizes_on_under_and_over_each_edge(route, gpu, dtype, adjoints):
    multiply, tile = route
    for shape in itertools.product(around(tile.rows), around(DEPTH), around(tile.columns)):
        check_product(multiply, gpu, dtype, 1, *shape, adjoints=adjoints)


def test_sums_batches_and_broadcasting(route, gpu, dtype):
    multiply, tile = route
    n, most = tile.rows + 3, tile.terms[-1][0]
    check_product(multiply, gpu, dtype, 3, n, n, n, terms=most, adjoints=(True, False))
    check_product(multiply, gpu, dtype, 2, 2 * n, 3 * DEPTH + 1, 1, terms=2, broadcast=True)
    check_product(multiply, gpu, dtype, 5, 1, 1, 1, terms=most)


def test_hermitian_results(route, gpu, dtype):
    multiply, tile = route
    for n in (1, *around(tile.rows), tile.rows + tile.columns, 3 * tile.rows + 1):
        check_product(multiply, gpu, dtype, 2, n, 5, n, terms=2, hermitian=True)


@pytest.mark.slow
@pytest.mark.parametrize("adjoints", [(False, False), (True, True)])
def test_triangular_factors(route, gpu, dtype, adjoints):
    multiply, tile = route
    n = tile.rows + 11
    for lowers in itertools.product([None, False, True], repeat=2):
        for shape, terms in (((n, n, n), 2), ((n, 20, n - 2), 1)):
            check_product(
                multiply, gpu, dtype, 1, *shape, terms=terms, adjoints=adjoints, lowers=lowers
            )


@pytest.mark.parametrize("name", ["small", "large", "direct", "cublas"])
def test_the_zeros_of_a_triangle_are_not_read(gpu, name, monkeypatch):
    monkeypatch.setattr(cublas, "NARROWEST_STRIP", 64)
    ones, poisoned = np.tri(130) * np.ones((4, 1, 1, 1)), np.tri(130) * np.ones((4, 1, 1, 1))
    poisoned[..., :64, 64:] = np.nan
    with gpu.activate():
        L, B = Sum(((1.0, gpu.xp.asarray(poisoned)),), lower=True), Sum.of(gpu.xp.asarray(ones))
        for left, right in ((L, B), (L.H, B), (B, L), (B, L.H)):
            work = Multiplication.of(gpu.launcher, left, right)
            named_route(name, float)[0](gpu.launcher, work)
            assert np.isfinite(work.out.get()).all()


def test_a_hermitian_result_takes_about_half_the_work(launch_log, monkeypatch):
    for tile in (SMALL_TILE, *LARGE_TILE.values()):
        assert tile.count(4096, 4096, True) < 0.51 * tile.count(4096, 4096, False)
    monkeypatch.setenv("GPUQUAT_GEMM", "cublas")
    launch_log.skips_kernels, gpu = True, backend_named("cuda")
    A = gpu.xp.zeros((4, 1, 2048, 1))
    gpu.mul(A, H(A), hermitian=True)
    assert (
        sum(blocks for name, blocks, _ in launch_log.grids if "unpack" in name)
        < 0.6 * 2048**2 / 256
    )


@pytest.mark.parametrize("name", ROUTES)
def test_strided_blocks_are_not_copied(launch_log, name):
    gpu, host = (
        backend_named("cuda"),
        np.random.default_rng(0).integers(-3, 4, (50, 4, 3, 90)) * 1.0,
    )
    whole = gpu.xp.asarray(host).transpose(1, 2, 0, 3)
    a, b, out = (
        whole[:, ::2, 1:20, 5:45:2],
        whole[:, :2, 29:9:-1, 46:67],
        whole[:, 1:, 31:, 89:68:-1],
    )
    expected = representation(a.get()) @ representation(b.get()) + representation(out.get())
    launch_log.launches.clear()
    work = Multiplication.of(gpu.launcher, *map(Sum.of, (a, b, out)), out=out)
    named_route(name, float)[0](gpu.launcher, work)
    assert not [name for name in launch_log.launches if "cupy." in name]
    np.testing.assert_array_equal(representation(out.get()), expected)


@pytest.mark.parametrize(
    "shape", [(1, 1, 5000, 1), (1, 7, 3000, 1), (2, 20, 1100, 20), (1, 40, 2100, 33)]
)
def test_a_long_inner_dimension_is_split_reproducibly(launch_log, dtype, shape):
    gpu = backend_named("cuda")
    check_product(measured(gpu), gpu, dtype, *shape, hermitian=shape[1] == shape[3])
    assert launch_log.launches[-1].startswith("gather")
    A = gpu.xp.asarray(np.random.default_rng(0).random((4, *shape[:3]), dtype))
    np.testing.assert_array_equal(gpu.mul(A, H(A)).get(), gpu.mul(A, H(A)).get())


@pytest.mark.parametrize("name", ROUTES)
@pytest.mark.parametrize("axis", range(4), ids=["component", "member", "row", "column"])
def test_offsets_past_32_bits(launch_log, spread, name, axis):
    gpu, rng = backend_named("cuda"), np.random.default_rng(axis)
    a, b, c, out = (spread(rng.integers(-3, 4, (4, 5, 5, 5)), axis) for _ in range(4))
    for left, right in ((Sum.of(upload(a)), Sum.of(upload(b))), (H(upload(a)), H(upload(b)))):
        work = Multiplication.of(gpu.launcher, left, right, Sum.of(upload(c)), out=upload(out))
        named_route(name, "f")[0](gpu.launcher, work)
        x, y = (representation(s).conj().mT if left.adjoint else representation(s) for s in (a, b))
        np.testing.assert_array_equal(representation(out), x @ y + representation(c))
    work = Multiplication.of(gpu.launcher, left, left.H, ZERO, hermitian=True, out=upload(out))
    named_route(name, "f")[0](gpu.launcher, work)
    np.testing.assert_array_equal(representation(out), x @ x.conj().mT)
