"""The compiled products: exact on small integers, at every size around each block's edge."""

import itertools
from functools import partial

import numpy as np
import pytest

import gpuquat as gq
from gpuquat._backend import ZERO, H, SparseRows, Sum
from tests.backend.native.layouts import LAYOUTS
from tests.backend.products import check_product, measured, representation

ROUTES = ["best", "packed", "direct", "dots"]
ADJOINTS = list(itertools.product([False, True], repeat=2))


@pytest.fixture(params=ROUTES)
def route(request):
    return request.param


@pytest.fixture
def check(native, dtype):
    """Every route must give the exact result."""

    def multiply(left, right, plus, hermitian):
        product = partial(native._kernels.product, left, right, plus, int(hermitian), None)
        result, *others = map(product, ROUTES)
        assert [np.array_equal(other, result) for other in others] == [True] * 3
        return result, native.norms(result) ** 2, result[0].trace(axis1=1, axis2=2)

    return lambda *shape, **options: check_product(multiply, native, dtype, *shape, **options)


def around(*edges):
    return sorted({edge + shift for edge in edges for shift in (-1, 0, 1)} - {0})


def varied(shapes):
    """Each shape with the next mix of adjoints and numbers of terms."""
    mixes = [{"adjoints": flags, "terms": terms} for terms in (1, 2, 1) for flags in ADJOINTS]
    return zip(shapes, itertools.cycle([*mixes, {"terms": 3}]))


def test_every_size_of_a_register_tile(check, lanes, thinned):
    shapes = itertools.product(range(1, 18), around(1, lanes), range(1, 3 * lanes + 3))
    for shape, options in varied(thinned(shapes, 120)):
        check(1, *shape, **options)


def test_sizes_around_the_cache_blocks(check, lanes, dtype, thinned):
    depth = 1024 // np.dtype(dtype).itemsize
    strips = [3 * lanes * count for count in (2, 3, 4, 6, 12)]
    shapes = [
        *itertools.product((7, 13), around(64, depth, 2 * depth), around(*strips)),
        *itertools.product(around(1024), (9,), (13,)),
        *itertools.product(around(6, 12), around(8, 130), around(512)),
        *itertools.product(around(512), around(8, 130), around(6, 12)),
    ]
    for shape, options in varied(thinned(shapes, 25)):
        check(1, *shape, **options)


def test_long_inner_dimensions(check, thinned):
    shapes = itertools.product((1, 2), (1, 3, 20), (*around(2048, 4096), 11111), (1, 5, 9))
    for shape, options in varied(thinned(shapes, 12)):
        check(*shape, **options)
    check(1, 30, 6200, 30, hermitian=True)


def test_batches_and_broadcasting(check):
    for batch, n in [(0, 2), (2, 70), (5, 33), (700, 3), (101, 8), (40, 1)]:
        check(batch, n, n, n, terms=3, adjoints=(True, False))
        check(batch, n, 4, 2, broadcast=True)
    for shape in [(0, 3, 2), (3, 0, 3), (2, 3, 0), (90, 0, 90)]:
        check(2, *shape, terms=2)


def test_hermitian_results(check, lanes, thinned):
    for n in thinned([*range(1, 3 * lanes + 10), 150], 12):
        check(2, n, 37, n, terms=2, hermitian=True)
    check(1, 40, 300, 40, hermitian=True)


def test_triangles(native, dtype, thinned):
    shapes = list(itertools.product([None, False, True], repeat=2))
    cases = itertools.product((43, 150, 201), shapes, ADJOINTS, (False, True))
    for n, lowers, adjoints, hermitian in thinned(cases, 14):
        options = {"lowers": lowers, "adjoints": adjoints, "hermitian": hermitian}
        check_product(measured(native), native, dtype, 1, n, n, n, **options)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_in_place_on_any_strides(native, route, dtype, layout):
    rng, lay = np.random.default_rng(0), LAYOUTS[layout]
    for batch, m, k, n in [(2, 3, 3, 3), (1, 37, 150, 29), (1, 70, 90, 1), (1, 2, 90, 70)]:
        a, b, c = (
            rng.integers(-3, 4, (4, batch, *shape)).astype(dtype)
            for shape in ((m, k), (k, n), (m, n))
        )
        out = lay(c)
        expected = representation(c) - representation(a) @ representation(b)
        beside = np.isnan(out if out.base is None else out.base).sum()
        native._kernels.product(-Sum.of(lay(a)), lay(b), out, 0, out, route)
        np.testing.assert_array_equal(representation(out), expected)
        assert np.isnan(out if out.base is None else out.base).sum() == beside


def test_rounding_stays_relative_to_the_moduli(native, route, dtype):
    a, b = np.random.default_rng(0).normal(size=(2, 4, 1, 60, 300)).astype(dtype)
    found = representation(native._kernels.product(a, H(b), ZERO, 0, None, route))
    expected = representation(a) @ representation(b).conj().mT
    assert np.linalg.norm(found - expected) < 8 * np.finfo(dtype).eps * np.linalg.norm(expected)


def test_a_nan_spoils_only_its_row_and_column(native, route, dtype):
    a = np.ones((4, 1, 21, 21), dtype)
    a[2, 0, 19, 20] = np.nan
    spoilt = np.isnan(native._kernels.product(a, a, ZERO, 0, None, route)).any(axis=0)[0]
    np.testing.assert_array_equal(spoilt, (np.arange(21) == 19)[:, None] | (np.arange(21) == 20))


@pytest.mark.parametrize("layout", LAYOUTS)
def test_adjoint(native, dtype, lanes, layout, thinned):
    sizes = [0, *around(1, lanes, 2 * lanes, 64), 200]
    for m, n in [*thinned(itertools.product(sizes, repeat=2), 25), (2, 4100), (4100, 2)]:
        a = np.random.default_rng(0).normal(size=(4, 2, m, n)).astype(dtype)
        found = native.adjoint(LAYOUTS[layout](a))
        np.testing.assert_array_equal(representation(found), representation(a).conj().mT)


@pytest.mark.parametrize("index_type", [np.int32, np.int64])
def test_sparse_product(native, dtype, lanes, index_type):
    rng = np.random.default_rng(0)
    for m, k in [(0, 3), (3, 0), (1, 1), (255, 9), (600, 70)]:
        a = (rng.integers(-3, 4, (4, m, k)) * (rng.random((4, m, k)) < 0.2)).astype(dtype)
        values, *indices = gq.sparse.from_dense(gq.QArray(a))._rows
        rows = SparseRows(values, *(v.astype(index_type) for v in indices))
        for n, lay in zip([0, *around(1, lanes), 40, 3], itertools.cycle(LAYOUTS.values())):
            b = rng.integers(-3, 4, (4, k, n)).astype(dtype)
            found = representation(native.sparse_product(rows, lay(b)))
            np.testing.assert_array_equal(found, representation(a) @ representation(b))


@pytest.mark.parametrize("n", [0, 3, 257])
@pytest.mark.parametrize("order", "CF")
def test_rounding_to_float32(native, n, order):
    a = np.asarray(np.random.default_rng(0).standard_normal((4, 2, n, n)), order=order)
    rounded = native.to_float32(a)
    np.testing.assert_array_equal(rounded, a.astype(np.float32), strict=True)
    assert rounded.flags.c_contiguous
