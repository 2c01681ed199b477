import pickle
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse

import gpuquat as gq
from gpuquat._backend import host
from gpuquat.krylov import gmres, ilu_preconditioner, qsai_preconditioner
from tests.krylov.test_gmres import as_sparse, grid_operator, residual
from tests.reference import assert_close, embed, frozen

SAVED = Path(__file__).parents[1] / "io" / "saved" / "ilu_v1.npz"


def scattered(n, seed=0):
    """Three entries in a row, which do not commute, and nothing on the diagonal."""
    rng, parts = np.random.default_rng(seed), np.zeros((n, n, 4))
    cycle = rng.permutation(n)
    for shift in (1, 2, n // 2):
        parts[cycle, np.roll(cycle, shift)] = rng.normal(size=(n, 4))
    return gq.asarray(parts)


def laplacian(side, shift=0.0):
    line = scipy.sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(side, side))
    return scipy.sparse.kronsum(line, line) - shift * scipy.sparse.eye_array(side**2)


def steps(A, b, M):
    return gmres(A, b, M, return_info=True)[1].iterations


def test_with_nothing_dropped_it_is_the_inverse(device, dtype):
    A = scattered(30).astype(dtype).to(device)
    B = frozen(gq.random.normal((30, 3), 1, dtype, device))
    for matrix in (A, as_sparse(A)):
        M = ilu_preconditioner(matrix, drop_tol=0)
        assert_close(M @ B, np.linalg.solve(embed(A), embed(B)), B, eps=2000)
    assert gq.array_equal(M @ B[:, 1], (M @ B)[:, 1])


@pytest.mark.parametrize("options", [{"drop_tol": 0.05}, {"fill_factor": 1.5}, {"fill_factor": 0}])
def test_what_is_dropped_leaves_it_linear_over_the_quaternions(each_cpu, options):
    A = as_sparse(scattered(60))
    M, B, q = ilu_preconditioner(A, **options), gq.random.normal((60, 2), 0), gq.random.normal(2, 1)
    assert_close((M @ (B @ q))[:, None], embed(M @ B) @ embed(q[:, None]), B, eps=1e5)
    assert M.nnz < ilu_preconditioner(A, drop_tol=0).nnz
    assert M.nnz <= options.get("fill_factor", 20) * 180 + 60


@pytest.mark.parametrize("level", host.LEVELS)
@pytest.mark.parametrize("options", [{}, {"drop_tol": 0.02}, {"fill_factor": 2}])
def test_the_kernel_is_the_reference(monkeypatch, level, options):
    A, B, found = as_sparse(scattered(80)), gq.random.normal((80, 3), 0), []
    for name in (level, "numpy"):
        monkeypatch.setattr(host, "backend", host.named(name))
        found.append((M := ilu_preconditioner(A, **options), M @ B))
    assert found[0][0].nnz == found[1][0].nnz
    assert_close(found[0][1], embed(found[1][1]), B, eps=1e6)


@pytest.mark.parametrize(("name", "copies"), [("lund_a", 7), ("west0067", 16), ("saylr1", 1)])
def test_few_steps_on_public_matrices(data, name, copies):
    real = scipy.sparse.block_diag([scipy.io.mmread(data(f"{name}.mtx"), spmatrix=False)] * copies)
    A = gq.sparse.from_components(real, -real, 2 * real, 1.5 * real)
    b = gq.random.normal(A.shape[0], 0)
    assert steps(A, b, ilu_preconditioner(A)) <= 15


def test_few_steps_on_grids_however_they_are_written():
    rng, n = np.random.default_rng(0), 50**2
    plain, indefinite = (scipy.sparse.csr_array(laplacian(50, shift)) for shift in (0, 0.1))
    hub = scipy.sparse.lil_array(plain)
    hub[0, 1:], hub[1:, 0] = 1e-3, 1e-3
    units = scipy.sparse.diags_array(10 ** rng.uniform(-8, 8, n))
    for A in (grid_operator(50), indefinite, plain[rng.permutation(n)], hub, plain @ units):
        assert steps(A, gq.random.normal(n, 0), ilu_preconditioner(A)) <= 15


@pytest.mark.parametrize("build", [ilu_preconditioner, qsai_preconditioner])
@pytest.mark.parametrize(
    "real", [np.ones((3, 3)), np.eye(3, k=1), np.diag([1.0, 0, 2])], ids=["ones", "shift", "hole"]
)
def test_a_singular_matrix_gets_a_regular_preconditioner(each_cpu, build, real):
    A = gq.from_components(real, 2 * real)
    M, b = build(A), A @ gq.random.normal((3, 1), 0)
    assert np.linalg.matrix_rank(embed(M @ gq.eye(3))) == 6
    assert residual(A, gmres(A, b, M), b) <= 1e-6


@pytest.mark.parametrize("build", [ilu_preconditioner, qsai_preconditioner])
@pytest.mark.parametrize("scale", [1e-250, 1, 1e250])
def test_a_penalty_is_not_singularity(build, scale):
    real = 2 * np.eye(50) - np.eye(50, k=1) - np.eye(50, k=-1)
    real[[0, -1], [0, -1]] = 1e12
    A = gq.sparse.from_components(scipy.sparse.csr_array(real * scale))
    assert steps(A, gq.ones(50), build(A)) <= 2


@pytest.mark.parametrize(("shift", "gain"), [(0.1, 1), (0.3, 1), (-0.2, 2)])
def test_sparse_qsai_does_no_harm(shift, gain):
    A = gq.sparse.from_components(laplacian(32, shift))
    M = qsai_preconditioner(A)
    for b in (gq.ones(1024), gq.random.normal(1024, 5)):
        assert gain * steps(A, b, M) <= steps(A, b, None)


def test_sparse_qsai_does_not_see_the_units_of_the_unknowns():
    units = scipy.sparse.diags_array(10 ** np.random.default_rng(0).uniform(-4, 4, 400))
    A = grid_operator(20) @ units
    assert steps(A, gq.random.normal(400, 0), qsai_preconditioner(A, fill=30)) <= 15


def test_it_is_saved_and_pickled_bit_for_bit(tmp_path):
    M, b = ilu_preconditioner(scattered(20), drop_tol=0.01), gq.random.normal(20, 0)
    gq.save(tmp_path / "m.npz", M)
    for copy in (gq.load(tmp_path / "m.npz"), pickle.loads(pickle.dumps(M))):
        assert gq.array_equal(copy @ b, M @ b)
    with pytest.raises(ValueError, match=r"saved as \.npz"):
        gq.save(tmp_path / "m.npy", M)


def test_a_file_of_format_1_opens():
    real = np.array([[0.0, 2, 1], [4, 0, 3], [1, 5, 0]])
    A = gq.from_components(real, real.T, np.eye(3)[::-1])
    assert gq.allclose(gq.load(SAVED) @ A, gq.eye(3), atol=1e-14)


@pytest.mark.parametrize(
    ("name", "spoil", "message"),
    [
        ("columns", lambda a: a + 3, "triangular"),
        ("columns", lambda a: a[::-1], "triangular"),
        ("starts", lambda a: a[::-1], "rise"),
        ("values", lambda a: a * np.nan, "finite"),
        ("values", lambda a: a[1:], "shape"),
        ("row_order", lambda a: 0 * a, "permutation"),
        ("column_order", lambda a: a * 1.0, "int64"),
    ],
)
def test_a_damaged_file_is_refused(tmp_path, name, spoil, message):
    with np.load(SAVED) as saved:
        np.savez(tmp_path / "m.npz", **{**saved, name: spoil(saved[name])})
    with pytest.raises(ValueError, match=message):
        gq.load(tmp_path / "m.npz")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ilu_preconditioner(lambda x: x), "needs its entries"),
        (lambda: ilu_preconditioner(gq.ones((2, 3))), "square"),
        (lambda: ilu_preconditioner(gq.zeros((2, 2))), "zero"),
        (lambda: ilu_preconditioner(gq.eye(2), drop_tol=1), "drop_tol"),
        (lambda: ilu_preconditioner(gq.eye(2), fill_factor=-1), "fill_factor"),
        (lambda: ilu_preconditioner(gq.eye(2)) @ gq.ones(3), "shapes"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
