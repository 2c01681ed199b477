"""The .cu files, run by the emulator or a GPU: exact on integers around every tile edge."""

import itertools

import numpy as np
import pytest

from gpuquat._backend import ZERO, Sum, backend_named
from gpuquat._backend.cuda.catalogue import LARGE_TILE, SIDE, SMALL_TILE, Tile
from tests.backend.products import check_product, representation
from tests.emulator.device import upload


@pytest.fixture
def gpu(each_gpu):
    return backend_named(each_gpu)


@pytest.fixture(params=["small", "large", "cublas"])
def route(request, gpu, dtype):
    """A way to multiply, and the tile whose edges matter to it."""
    tile = {"small": SMALL_TILE, "large": LARGE_TILE[np.dtype(dtype)]}.get(request.param)

    def multiply(left, right, plus, hermitian):
        launcher = gpu.launcher(np.dtype(dtype))
        if tile:
            result, sums = launcher.fused(left, right, plus, hermitian, True, tile)
        else:
            result, sums = launcher.cublas(left, right, plus, hermitian, True)
        return result, *sums.get().sum(axis=1).T

    return multiply, tile or Tile(SIDE, SIDE, SIDE, 1, 1)


def around(edge):
    return edge - 1, edge, edge + 1


@pytest.mark.parametrize("adjoints", list(itertools.product([False, True], repeat=2)))
def test_sizes_on_under_and_over_each_edge(route, gpu, dtype, adjoints):
    multiply, tile = route
    for shape in itertools.product(around(tile.rows), around(tile.depth), around(tile.columns)):
        check_product(multiply, gpu, dtype, 1, *shape, adjoints=adjoints)


def test_sums_batches_and_broadcasting(route, gpu, dtype):
    multiply, tile = route
    n = tile.rows + 3
    check_product(multiply, gpu, dtype, 3, n, n, n, terms=3, adjoints=(True, False))
    check_product(
        multiply, gpu, dtype, 2, 2 * tile.rows + 1, 3 * tile.depth + 1, 1, terms=2, broadcast=True
    )
    check_product(multiply, gpu, dtype, 5, 1, 1, 1, terms=3)


def test_hermitian_results(route, gpu, dtype):
    multiply, tile = route
    for n in (1, *around(tile.rows), tile.rows + tile.columns, 3 * tile.rows + 1):
        check_product(multiply, gpu, dtype, 2, n, 5, n, terms=2, hermitian=True)


def test_a_hermitian_result_launches_half_the_tiles():
    for tile in (SMALL_TILE, *LARGE_TILE.values()):
        assert tile.count(4096, 4096, True) < 0.51 * tile.count(4096, 4096, False)


def test_adjoint_and_hamilton_product(gpu, dtype):
    rng = np.random.default_rng(0)
    with gpu.activate():
        for m, n in itertools.product((1, *around(SIDE)), repeat=2):
            a, b = rng.integers(-9, 10, (2, 4, 2, m, n)).astype(dtype)
            adjoint = gpu.adjoint(gpu.xp.asarray(a)).get()
            np.testing.assert_array_equal(representation(adjoint), representation(a).conj().mT)
            product = gpu.hamilton(gpu.xp.asarray(a), gpu.xp.asarray(b)).get()
            one_by_one = [representation(q.reshape(4, -1, 1, 1)) for q in (a, b, product)]
            np.testing.assert_array_equal(one_by_one[0] @ one_by_one[1], one_by_one[2])


def test_offsets_past_32_bits(books, far_apart):
    operand = Sum.of(upload(far_apart))
    result = backend_named("cuda").product(operand, operand, ZERO).get()
    assert books.launches[-1].startswith("gemm")
    assert len(books.launches) == 1
    np.testing.assert_array_equal(
        representation(result), np.linalg.matrix_power(representation(far_apart), 2)
    )
