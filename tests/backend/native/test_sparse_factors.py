"""The compiled matching, ordering and factors, with no refinement to hide a fault."""

import numpy as np
import pytest
import scipy.sparse
from scipy.optimize import linear_sum_assignment
from scipy.spatial import Delaunay
from threadpoolctl import threadpool_limits

from gpuquat._backend import SparseRows, host
from gpuquat._backend.numpy.elimination_tree import column_counts
from tests.backend.products import representation


def pattern(n, per_row, seed):
    random = scipy.sparse.random_array((n, n), density=min(1, per_row / n), rng=seed)
    return (random + random.T + scipy.sparse.eye_array(n)).toarray() != 0


def mesh(*sides):
    graph = scipy.sparse.csr_array((1, 1))
    for n in sides:
        line = scipy.sparse.diags_array([1.0, 1, 1], offsets=[-1, 0, 1], shape=(n, n))
        graph = scipy.sparse.kronsum(graph, line, "csr")
    return graph


def matrix(mask, kind):
    """The components (4, n, n)."""
    n, rng = len(mask), np.random.default_rng(0)
    a = rng.normal(size=(4, n, n)) * mask
    if kind == "definite":
        a += a.swapaxes(1, 2) * np.array([1, -1, -1, -1])[:, None, None]
        a[0, range(n), range(n)] = np.linalg.norm(a, axis=0).sum(axis=1)
    if kind == "weak":  # Most pivots are refused at first.
        a[:, range(n), range(n)] *= 1e-9
        a *= 10 ** rng.uniform(-1, 1, (n, n))
    return a


def factored(backend, a, is_definite):
    rows, columns = np.nonzero(a.any(axis=0))
    starts = rows.searchsorted(np.arange(a.shape[1] + 1))
    plan = backend.plan_factors(columns, starts, np.arange(a.shape[1]))
    return plan.factor(a[:, rows, columns].T.copy(), is_definite, lambda _: None)


MASKS = {
    "one": lambda: pattern(1, 1, 0),
    "scattered": lambda: pattern(230, 2, 1),
    "band": lambda: mesh(70, 2).toarray() != 0,
    "solid": lambda: mesh(6, 6, 7).toarray() != 0,
    "full": lambda: pattern(67, 67, 0),
    "two cliques": lambda: np.kron([[1, 0, 1], [0, 1, 1], [1, 1, 1]], np.ones((45, 45))) != 0,
}


@pytest.mark.parametrize("kind", ["definite", "general", "weak"])
@pytest.mark.parametrize("name", MASKS)
def test_factors_against_the_representation(native, name, kind):
    mask = MASKS[name]()
    if kind == "weak":
        mask |= mesh(len(mask)).toarray() != 0
    a = matrix(mask, kind)
    factors, Z = factored(native, a, kind == "definite"), representation(a)
    for columns in (1, 2, 3, 11):
        rhs = np.random.default_rng(columns).normal(size=(4, 1, columns, len(mask))).swapaxes(2, 3)
        X = representation(factors.solve(rhs)[:, 0])
        residual = np.linalg.norm(Z @ X - representation(rhs[:, 0]))
        assert residual < 1e-13 * np.linalg.norm(Z) * np.linalg.norm(X)


@pytest.mark.heavy
@pytest.mark.parametrize("kind", ["definite", "general"])
def test_a_front_deeper_than_a_slice_of_the_product(native, kind):
    a = matrix(np.ones((560, 560), bool), kind)
    x = np.random.default_rng(1).normal(size=(4, 1, 560, 1))
    found = factored(native, a, kind == "definite").solve(native.mul(a[:, None], x))
    np.testing.assert_allclose(found, x, atol=1e-13 if kind == "definite" else 1e-9)


@pytest.mark.parametrize("is_definite", [True, False])
def test_the_threads_change_nothing(is_definite):
    native, graph = host.named("native"), mesh(11, 11, 11)
    graph.sort_indices()
    rows = np.repeat(np.arange(graph.shape[0]), np.diff(graph.indptr))
    values = np.random.default_rng(0).normal(size=(graph.nnz, 4))
    if is_definite:
        values[rows == graph.indices] = [30, 0, 0, 0]
    found = []
    for threads in (1, 2, 5):
        with threadpool_limits(threads):
            plan = native.plan_factors(graph.indices, graph.indptr, np.arange(graph.shape[0]))
            factors = plan.factor(values, is_definite, lambda _: None)
            found.append(factors.solve(np.ones((4, 1, graph.shape[0], 9))))
    assert np.array_equal(found[0], found[1])
    assert np.array_equal(found[0], found[2])
    if not is_definite:
        image = native.sparse_product(
            SparseRows(values, graph.indices, graph.indptr), found[0][:, 0]
        )
        np.testing.assert_allclose(image, 1, atol=1e-8)


def test_no_pivot(native):
    a = matrix(mesh(9, 9).toarray() != 0, "definite")
    a[0, 40, 40] *= -1
    assert factored(native, a, True) is None
    for emptied in (a[:, 7], a[:, :, 50]):
        kept, emptied[...] = emptied.copy(), 0
        assert factored(native, a, False) is None
        emptied[...] = kept


def test_factors_are_used_in_order():
    plan = host.named("native")._kernels.plan_factors(
        np.arange(2), np.arange(3), np.arange(2), True
    )
    factors, rhs = plan.start(False, 1e9), np.ones((4, 1, 2, 1))
    with pytest.raises(ValueError, match="not done"):
        factors.solve(rhs)
    with pytest.raises(ValueError, match="values"):
        factors.advance(np.ones((3, 4)))
    assert factors.advance(np.ones((2, 4))) == 1
    with pytest.raises(ValueError, match="cannot go on"):
        factors.advance(np.ones((2, 4)))
    with pytest.raises(ValueError, match="rhs"):
        factors.solve(rhs[:, :, :1])


def tetrahedra(n):
    corners = Delaunay(np.random.default_rng(0).random((n, 3))).simplices
    ends = np.repeat(corners, 4, axis=1).ravel(), np.tile(corners, 4).ravel()
    return scipy.sparse.csr_array((np.ones(len(ends[0])), ends))


def star(n):
    spokes = scipy.sparse.csr_array((np.ones(n), (np.zeros(n, int), np.arange(n))), (n, n))
    return (spokes + mesh(n)).tocsr()


@pytest.mark.parametrize(
    ("make", "share"),
    [
        (lambda: mesh(3000), 1.2),
        (lambda: mesh(60, 60), 1.2),
        (lambda: star(3000), 1.2),
        (lambda: mesh(20, 20, 20), 0.5),
        (
            lambda: scipy.sparse.block_diag([mesh(18, 18, 18), mesh(7), mesh(16, 16, 16)], "csr"),
            0.6,
        ),
        (lambda: tetrahedra(5000), 0.7),
    ],
)
def test_the_work_is_counted_right_and_is_as_low_as_superlus(make, share):
    graph = make()
    n, (rows, columns) = graph.shape[0], graph.tocoo().coords
    ours, theirs = (
        host.named(name).plan_factors(graph.indices, graph.indptr, np.arange(n))
        for name in ("native", "numpy")
    )
    assert np.array_equal(np.sort(ours.order()), np.arange(n))
    positions = np.argsort(ours.order())
    heights = column_counts(n, positions[rows], positions[columns]) + 1.0
    assert ours.work() == heights @ (heights + 1) / 2
    assert ours.work() < share * theirs.work()


@pytest.mark.parametrize("name", ["native", "numpy"])
@pytest.mark.parametrize("seed", range(12))
def test_the_matching_has_the_least_cost(name, seed):
    rng, n = np.random.default_rng(seed), 5 + 7 * seed
    mask = rng.random((n, n)) < 3 / n
    if seed % 3:
        mask[range(n), rng.permutation(n)] = True
    costs = np.where(mask, rng.integers(-4 * seed, 4 * seed + 1, (n, n)), 10**6)
    rows, columns = np.nonzero(mask)
    starts = rows.searchsorted(np.arange(n + 1))
    found = host.named(name).match_rows(costs[mask].astype(np.int32), columns, starts)
    least = costs[linear_sum_assignment(costs)]
    assert np.array_equal(np.sort(found.rows), np.arange(n))
    assert mask[found.rows, range(n)].sum() == (least < 10**6).sum()
    assert found.is_perfect == (least < 10**6).all()
    if found.is_perfect:
        slack = costs - found.row_duals[:, None] - found.column_duals
        assert costs[found.rows, range(n)].sum() == least.sum()
        assert slack[mask].min() == slack[found.rows, range(n)].max() == 0
