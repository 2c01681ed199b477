import itertools
import math
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import gpuquat as gq
from gpuquat._backend import NumpyBackend, host
from gpuquat._backend.numpy import formulas, tiling, workspace
from gpuquat._backend.numpy import product as blas
from tests.backend.products import check_product, measured
from tests.reference import embed

CPU = NumpyBackend()
ADJOINTS = list(itertools.product([False, True], repeat=2))
FORMULAS = ["eight_products", "expand_left", "expand_right", "few_rows", "few_columns"]


@pytest.fixture(autouse=True)
def _on_numpy(monkeypatch):
    monkeypatch.setattr(host, "backend", CPU)


@pytest.mark.parametrize("adjoints", ADJOINTS)
@pytest.mark.parametrize("formula", FORMULAS)
def test_each_cpu_formula_is_exact_on_integers(monkeypatch, formula, adjoints, dtype):
    monkeypatch.setattr(blas, "cheapest", lambda *shape: getattr(formulas, formula))
    for shape, terms in [((1, 5, 7, 3), 1), ((3, 4, 4, 4), 3), ((2, 1, 9, 1), 2)]:
        for broadcast in (False, True):
            check_product(
                measured(CPU),
                CPU,
                dtype,
                *shape,
                terms=terms,
                adjoints=adjoints,
                broadcast=broadcast,
            )


@pytest.mark.parametrize("n", [1, 9, 129, 263, 400])
def test_hermitian_product_mirrors_the_lower_triangle(n):
    check_product(measured(CPU), CPU, np.float64, 1, n, n, n, terms=2, hermitian=True)


@pytest.mark.parametrize("lowers", list(itertools.product([None, False, True], repeat=2)))
@pytest.mark.parametrize("adjoints", ADJOINTS)
@pytest.mark.parametrize("hermitian", [False, True])
def test_skipping_the_zeros_of_triangles_changes_nothing(monkeypatch, lowers, adjoints, hermitian):
    monkeypatch.setattr(blas, "cheapest", lambda *shape: formulas.eight_products)
    monkeypatch.setattr(tiling, "_STRIP_COST", 2)
    monkeypatch.setattr(formulas, "bands", tiling.bands.__wrapped__)
    options = {"lowers": lowers, "adjoints": adjoints, "hermitian": hermitian}
    check_product(measured(CPU), CPU, np.float64, 2, 43, 43, 43, **options)


@pytest.mark.parametrize(
    ("outline", "share"),
    [((None, None, False), 1), ((True, None, False), 5 / 8), ((False, True, False), 30 / 64)],
)
def test_triangles_save_arithmetic(outline, share):
    (band,) = tiling.bands(tiling.ProductStructure(*outline), 640, 640, 640)
    work = sum(math.prod(side.stop - side.start for side in tile) for tile in band.tiles)
    assert work == share * 640**3


@pytest.mark.parametrize(
    "view",
    [
        np.s_[:, 3:23, 5:25],
        np.s_[::-1, 19::-1, :20],
        np.s_[:, :20, ::2],
        np.s_[:, :7, :7],
    ],
)
def test_eight_products_read_any_submatrix(monkeypatch, view):
    monkeypatch.setattr(blas, "cheapest", lambda *shape: formulas.eight_products)
    A = gq.QArray(np.random.default_rng(0).integers(-3, 4, (4, 2, 40, 40)).astype(float))[view]
    np.testing.assert_array_equal(embed(A @ A.T), embed(A) @ embed(A.T))


def test_a_product_that_is_cut_into_several_calls(monkeypatch):
    monkeypatch.setattr(blas, "cheapest", lambda *shape: formulas.eight_products)
    monkeypatch.setattr(formulas, "_LONGEST_CALL", 1)
    check_product(measured(CPU), CPU, np.float64, 2, 600, 9, 7)


@pytest.mark.parametrize("adjoints", ADJOINTS)
@pytest.mark.parametrize("hermitian", [False, True])
def test_a_long_inner_dimension_is_summed_in_pieces(monkeypatch, adjoints, hermitian, dtype):
    monkeypatch.setattr(blas, "_PIECE_ENTRIES", 1)
    for terms, broadcast in itertools.product((1, 3), (False, True)):
        options = {"terms": terms, "broadcast": broadcast, "hermitian": hermitian}
        check_product(measured(CPU), CPU, dtype, 2, 5, 167, 5, adjoints=adjoints, **options)


def test_scratch_memory_does_not_grow_with_the_inner_dimension():
    A = gq.QArray(np.broadcast_to(1.0, (4, 8, 2**20)))
    tracemalloc.start()
    product = A @ A.T
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (product.w == -2 * 2**20).all()
    assert peak < A.components.nbytes / 2


def test_a_batch_longer_than_one_chunk():
    check_product(measured(CPU), CPU, np.float32, 1300, 8, 8, 8, terms=3, broadcast=True)


def test_threads_do_not_share_a_workspace():
    matrices = [gq.random.normal((170, 170), seed) for seed in range(6)]
    expected = [A @ A for A in matrices]
    with ThreadPoolExecutor(6) as pool:
        results = list(pool.map(lambda A: A @ A, matrices * 4))
    assert all(gq.allclose(r, e, atol=1e-11) for r, e in zip(results, expected * 4, strict=True))


def test_workspace_is_reused_and_bounded(monkeypatch):
    A = gq.random.normal((300, 300), 0)
    A @ A
    tracemalloc.start()
    A @ A
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.1 * A.components.nbytes

    monkeypatch.setattr(workspace, "LIMIT_BYTES", 1000)
    monkeypatch.setattr(workspace, "_workspace", workspace._Workspace())
    A @ A
    assert workspace._workspace.memory.size <= 1000
