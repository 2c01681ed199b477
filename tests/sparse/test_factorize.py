import pickle

import numpy as np
import pytest
import scipy.sparse

import gpuquat as gq
from gpuquat.sparse import _scaled_system
from tests.reference import assert_contract, embed
from tests.sparse.matrices import error, grid, random, rotated

sp = gq.sparse


def star(n):
    spokes = sp.from_coo(gq.random.normal(n - 1, 0) / n, (np.zeros(n - 1, int), np.arange(1, n)))
    return sp.block([[spokes], [sp.from_coo(0, ([], []), (n - 1, n))]])


def saddle():
    constraints = random((60, 144), 1, density=0.01) + sp.eye(60, 144)
    return sp.block([[grid(12, 12)[0], constraints.H], [constraints, None]])


def weak_pivots():
    """Every block along the diagonal is nearly singular, though its diagonal is strong."""
    pairs = rotated(scipy.sparse.kron(scipy.sparse.eye_array(200), [[1, 1], [1, 1 + 1e-13]], "csr"))
    return pairs + 0.1 * (grid(20, 20)[0] - 4 * sp.eye(400))[:, np.roll(np.arange(400), 7)]


MATRICES = {
    "one entry": (lambda: sp.diags([3]), "cholesky"),
    "diagonal": (lambda: sp.diags(gq.random.normal(300, 0)), "lu"),
    "path": (lambda: grid(300)[0], "cholesky"),
    "cube": (lambda: grid(7, 7, 7)[0], "cholesky"),
    "negative": (lambda: -grid(15, 15)[0], "cholesky"),
    "two pieces": (lambda: sp.block([[A := grid(9, 9)[0], None], [None, A]]), "cholesky"),
    "star": (lambda: (A := star(300)) + A.H + sp.eye(300), "cholesky"),
    "indefinite": (lambda: grid(15, 16)[0] - 2.1 * sp.eye(240), "lu"),
    "saddle": (saddle, "lu"),
    "shuffled": (lambda: grid(15, 15)[0][np.random.default_rng(0).permutation(225)], "lu"),
    "scattered": (lambda: random((300, 300), 0, density=0.004) + sp.eye(300)[::-1], "lu"),
    "weak pivots": (weak_pivots, "lu"),
    "full": (lambda: sp.from_dense(gq.random.normal((90, 90), 0)), "lu"),
}


@pytest.mark.parametrize("name", MATRICES)
def test_solutions_against_the_representation(name, each_cpu):
    A, method = MATRICES[name][0](), MATRICES[name][1]
    B, Z, F = gq.random.normal((A.shape[0], 3), 1), embed(A.to_dense()), sp.factorize(A)
    expected, kappa = np.linalg.solve(Z, embed(B)), np.linalg.cond(Z)
    assert F.method == method
    assert_contract(F.solve(B), expected, kappa)
    of_rows, of_columns = F._system.scale_factors(3)  # Refinement must not hide poor factors.
    unrefined = F._system.factors.solve(B.components[:, None] * of_rows)[:, 0] * of_columns
    assert_contract(gq.QArray(unrefined), expected, 10 * kappa)


def test_shapes_dtypes_and_devices(device, dtype):
    A = grid(6, 7)[0].astype(dtype).to(device)
    for shape in ((42,), (42, 2), (3, 42, 2)):
        X = gq.random.normal(shape, 0, dtype, device)
        found = gq.linalg.solve(A, A @ X)
        assert (found.shape, found.dtype, found.device) == (shape, dtype, X.device)
        assert error(found, X) < 100 * np.finfo(dtype).eps
    assert sp.factorize(A).solve(X[0, :, :0]).shape == (42, 0)
    assert gq.linalg.solve(A[:0, :0], X[0, :0]).shape == (0, 2)


def test_a_large_grid_keeps_its_factor_small():
    A, x = grid(100, 100)[0], gq.random.normal(10_000, 0)
    F = sp.factorize(A)
    assert error(F.solve(A @ x), x) < 1e-13
    assert F.nnz < 800_000  # a band would have a million


@pytest.mark.parametrize("name", ["cube", "saddle"])
def test_the_units_of_rows_and_columns_do_not_matter(name):
    A = MATRICES[name][0]()
    digits = 100 if name == "cube" else 6
    scales = 10 ** np.random.default_rng(0).uniform(-digits, digits, A.shape[0])
    D, x = sp.diags(scales), gq.random.normal(A.shape[0], 0)
    assert error(gq.linalg.solve(D @ A @ D, D @ (A @ x)) * scales, x) < 1e-10
    for size in (1e-300, 1e300):
        assert error(gq.linalg.solve(A * size, A @ x * size), x) < 1e-12


@pytest.mark.parametrize("name", ["west0067", "saylr1", "lund_a", "plskz362", "qc324"])
def test_public_matrices(name, data):
    A = gq.quaternion(1, -1, 2, 1.5) * gq.load(data(f"{name}.mtx"), sparse=True)
    X = gq.random.normal((A.shape[0], 2), 0)
    assert_contract(gq.linalg.solve(A, A @ X), embed(X), np.linalg.cond(embed(A.to_dense())))


def free_laplacian():
    path = scipy.sparse.diags_array([1.0, -1], offsets=[0, 1], shape=(19, 20))
    return rotated(scipy.sparse.kronsum(path.T @ path, path.T @ path))


@pytest.mark.parametrize(
    "make",
    [
        free_laplacian,
        lambda: free_laplacian().astype("f"),
        lambda: free_laplacian()[::-1],
        lambda: sp.diags([1, 0, 1]),
        lambda: 0 * sp.eye(3),
        lambda: star(9) + star(9).H,
        lambda: random((80, 79), 0) @ random((79, 80), 1),
    ],
)
def test_a_singular_matrix_raises(make):
    with pytest.raises(gq.ConvergenceError, match=r"singular.*lsmr"):
        sp.factorize(make())


def test_a_factor_too_large_is_refused_before_the_work(monkeypatch):
    monkeypatch.setattr(_scaled_system, "memory_limit", lambda: 2**20)
    with pytest.raises(MemoryError, match="factors of A would need"):
        sp.factorize(grid(12, 12, 12)[0], callback=lambda *_: pytest.fail("it began"))


def test_progress_and_interruption():
    A, shares = grid(9, 9, 9)[0], []
    sp.factorize(A, callback=lambda _, share: shares.append(share))
    assert len(shares) > 3
    assert shares == sorted(shares)
    assert shares[-1] == pytest.approx(1)

    def interrupt(*_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        sp.factorize(A, callback=interrupt)


def test_it_pickles_and_preconditions():
    A, x = saddle(), gq.random.normal(204, 0)
    F = pickle.loads(pickle.dumps(sp.factorize(A)))
    found, info = gq.krylov.gmres(A, A @ x, F, rtol=1e-10, return_info=True)
    assert info.iterations == 1
    assert error(found, x) < 1e-12


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sp.factorize(sp.eye(2, 3)), "square"),
        (lambda: sp.factorize(sp.eye(2)).solve(gq.ones(3)), "shape"),
        (lambda: sp.factorize(sp.eye(2)).solve(gq.ones(2) * np.nan), "NaN"),
        (lambda: gq.linalg.solve(sp.eye(2) * 1e-300, gq.ones(2) * 1e300), "overflow"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
