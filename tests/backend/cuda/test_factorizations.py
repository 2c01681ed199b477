"""The panels and whole kernels with teams of threads: their results, launches, waits and grids."""

import itertools

import numpy as np
import pytest
import scipy.sparse

import gpuquat as gq
from gpuquat import linalg
from gpuquat._backend import Task
from gpuquat._backend.cuda import teams
from tests.linalg.checks import (
    assert_orthonormal,
    check_eigh,
    check_lu,
    check_qr,
    check_svd,
    sample,
)
from tests.reference import assert_close, assert_contract, embed, host, with_spectrum

pytestmark = pytest.mark.slow


def counted(launch_log, work):
    launches, waits = len(launch_log.launches), launch_log.synchronisations
    result = work()
    return result, len(launch_log.launches) - launches, launch_log.synchronisations - waits


def test_small_matrices_around_each_size_of_team(each_gpu, dtype, thinned):
    rhs = (1, 2, 3, 4, 5, 8, 9, 15, 16, 17, 23)
    for m, n in [
        *thinned(itertools.product(rhs, repeat=2), 6, most=16),
        (8, 8),
        (100, 2),
        (2, 100),
    ]:
        A = sample((2, m, n), dtype=dtype).to(each_gpu)
        for check in (check_lu, check_qr, check_svd):
            check(A)
        check_eigh(A @ A.H if m < n else A.H @ A)
        inverse, kappa = np.linalg.pinv(embed(A)), np.linalg.cond(embed(A)).max()
        X, info = gq.pinv(A, return_info=True)
        assert info.method == ("lu" if m == n else "qr")
        assert_contract(X, inverse, kappa)
        B = sample((m, 7), dtype=dtype, seed=1).to(each_gpu)
        for function in (linalg.lstsq, linalg.solve)[: 1 + (m == n)]:
            assert_contract(function(A, B), inverse @ embed(B), kappa)


def test_members_wait_their_turn_for_the_workspace(launch_log, monkeypatch):
    monkeypatch.setattr(teams, "_MOST_THREADS", 20)
    check_svd(sample((23, 3, 3)).to("cuda"))
    assert {blocks for name, blocks, _ in launch_log.grids if name.startswith("small_matrix")} == {
        1
    }


@pytest.mark.parametrize("shape", [(300, 5), (129, 33), (2, 130, 3), (3, 40, 40), (5, 300)])
def test_panels_on_a_warp_and_on_a_block(each_gpu, dtype, resize, shape):
    resize(small_matrix=False)
    A = sample(shape, dtype=dtype).to(each_gpu)
    check_lu(A)
    check_qr(A)


@pytest.mark.parametrize(
    "shape", [(256, 16), (257, 16), (2, 513, 19), (530, 3), (4200, 16), (270, 33)], ids=str
)
def test_tall_panels_are_spread_over_leaves(each_gpu, dtype, resize, shape):
    resize(small_matrix=False)
    A = sample(shape, dtype=dtype).copy()
    A[..., 256:512, 1] = 0
    on_gpu = A.to(each_gpu)
    Q, R = linalg.qr(on_gpu)
    assert_close(Q @ R, embed(A), on_gpu, eps=50)
    assert_orthonormal(Q)
    assert_close(R, embed(linalg.qr(A).R), on_gpu, eps=50)
    backend, stack = on_gpu._backend, on_gpu.reshape(-1, *shape[-2:]).components
    with backend.activate():
        factors = linalg._factor.lu.LU.of(backend, stack)
        packed, orders = gq.QArray(host(factors.packed)), host(factors.order)
    for member, both, order in zip(A.reshape(packed.shape), packed, orders, strict=True):
        L = np.tril(both, -1) + gq.eye(*shape[-2:], dtype=dtype)
        assert sorted(order) == list(range(shape[-2]))
        assert_close(L @ np.triu(both[: shape[-1]]), embed(member[order]), A, eps=20)
        assert abs(L).max() < 2  # a tournament's pivots are nearly the largest


def test_a_tournament_survives_zero_columns_and_solves_a_system(each_gpu, dtype):
    A, inverse = with_spectrum(300, 300, np.geomspace(1, 1e-3, 300), 0, each_gpu, dtype)
    b = sample((300, 1), dtype=dtype).to(each_gpu)
    assert_contract(linalg.solve(A, b), inverse @ embed(b), 1e3)
    A[:, 2] = 0
    with np.errstate(all="ignore"):
        assert float(linalg.slogdet(A)[-1]) == -np.inf


@pytest.mark.parametrize("n", [31, 32, 33, 64, 97, 128, 129])
def test_triangles_around_each_edge_of_a_tile(each_gpu, dtype, n):
    """On integers, with a unit diagonal and a known solution, every step is exact."""
    rng = np.random.default_rng(n)
    full, X = (gq.asarray(rng.integers(-1, 2, (2, n, k, 4)), dtype=dtype) for k in (n, 9))
    for lower, trans in itertools.product([False, True], "NC"):
        triangle = (np.tril(full, -1) if lower else np.triu(full, 1)) + gq.eye(n, dtype=dtype)
        B = (triangle if trans == "N" else triangle.H) @ X
        found = linalg.solve_triangular(full.to(each_gpu), B.to(each_gpu), trans, lower, True)
        assert gq.array_equal(found.to("cpu"), X)


def test_very_tall_panels_find_the_largest_pivots_column_by_column(each_gpu, dtype, resize):
    resize(small_matrix=False, tallest_panel=20)
    A = sample((2, 24, 9), dtype=dtype).copy()
    A[0, :, 1], A[1, 1:, 0] = 0, 0
    check_lu(A.to(each_gpu))
    check_qr(A.to(each_gpu))
    assert gq.allclose(linalg.lu(A.to(each_gpu)).U.to("cpu"), linalg.lu(A).U, atol=1e-4)


@pytest.mark.parametrize("name", ["lu", "qr", "lstsq", "cholesky"])
def test_a_factorization_stays_on_the_device(launch_log, name):
    A, _ = with_spectrum(256, 256, np.linspace(1, 0.1, 256))
    operands = [
        x.to("cuda") for x in {"lstsq": (A, A[:, :2]), "cholesky": (A @ A.H,)}.get(name, (A,))
    ]
    found, launches, waits = counted(launch_log, lambda: getattr(linalg, name)(*operands))
    assert launches <= 150
    assert waits <= 3
    expected = getattr(linalg, name)(*(x.to("cpu") for x in operands))
    found, expected = (x[-1] if isinstance(x, tuple) else x for x in (found, expected))
    assert gq.allclose(found.to("cpu"), expected, atol=1e-11)


def solved(A):
    try:
        return linalg.solve(A, A[..., :1])
    except gq.ConvergenceError as error:
        return error


@pytest.mark.parametrize("share", [0, 0.5, 1])
@pytest.mark.parametrize("shape", [(3, 3), (16, 16), (5, 12)])
def test_a_batch_takes_a_few_launches_however_many_are_singular(launch_log, dtype, shape, share):
    A = sample((8, *shape), dtype=dtype).copy()
    for member in range(int(8 * share)):
        rank = member % shape[0]
        A[member] = A[member, :, :rank] @ A[member, :rank] * 1000.0 ** (member - 4)
    hermitian, square, A = (x.to("cuda") for x in (A @ A.H, A[..., : shape[0]], A))
    tau = A._backend.xp.ones(shape[0])
    works = {
        "pinv": lambda: gq.pinv(A),
        "solve": lambda: solved(square),
        "svd": lambda: linalg.svd(A),
        "svt": lambda: linalg.svt(A, 0.5),
        "svt by an array": lambda: linalg.svt(A, tau),
        "svt by a function": lambda: linalg.svt(A, lambda S: S / 2),
        "eigh": lambda: linalg.eigh(hermitian),
    }
    results = {}
    for name, work in works.items():
        results[name], launches, waits = counted(launch_log, work)
        assert (name, launches <= 10, waits <= 2) == (name, True, True)
    assert isinstance(results["solve"], gq.ConvergenceError) == (share > 0)
    for member, inverse, halved in zip(
        A, results["pinv"], results["svt by a function"], strict=True
    ):
        assert_close(member @ inverse @ member, embed(member), member, eps=300)
        assert_close(2 * halved, embed(member), member, eps=30)


@pytest.mark.parametrize("is_sparse", [False, True])
def test_a_gmres_step_is_ten_launches_and_one_wait(launch_log, is_sparse):
    n, marks = 1100, []
    band = scipy.sparse.diags_array([1.0, 4, -1], offsets=[-1, 0, 1], shape=(n, n))
    A = gq.sparse.from_components(band, band.T / 4).to("cuda")
    gq.krylov.gmres(
        A if is_sparse else A.to_dense(),
        sample((n,)).to("cuda"),
        rtol=1e-3,
        callback=lambda *_: marks.append((len(launch_log.launches), launch_log.synchronisations)),
    )
    steps = np.diff(marks, axis=0)[:-1]  # the last one also forms and checks the solution
    assert len(steps) >= 4
    assert steps[:, 0].max() <= 10
    assert steps[:, 1].max() == 1


LARGE = {
    "norm": ((1024, 1024), linalg.norm),
    "column norms": ((2**17, 8), lambda A: linalg.norm(A, axis=0)),
    "sum": ((1024, 1024), lambda A: A.sum()),
    "row sums": ((8, 2**17), lambda A: A.sum(axis=1)),
    "max_abs": ((1, 1024, 1024), lambda A: A._backend.member_max_abs(A.components)),
    "entrywise": ((1024, 1024), lambda A: abs(A * A.conj().H)),
    "Gram matrix": ((2**15, 32), lambda A: A.H @ A),
    "inner products": ((2**17, 8), lambda A: A.H @ A[:, 0]),
    "matrix times vector": ((1024, 1024), lambda A: (A @ A[0], A[0] @ A)),
    "thin product": ((2048, 512), lambda A: A @ A[:512, :20]),
    "batch": ((2**14, 8, 8), lambda A: (A @ A, A._backend.small_matrix(Task.SVD, A.components))),
    "tall QR": (
        (2**17, 8),
        lambda A: linalg._factor.householder.QR(A._backend, A.components[:, None]),
    ),
    "tall LU": ((2**17, 8), lambda A: linalg._factor.lu.LU.of(A._backend, A.components[:, None])),
}


@pytest.mark.parametrize("name", LARGE)
def test_a_launch_over_a_large_operand_fills_the_device(launch_log, name):
    shape, work = LARGE[name]
    A, launch_log.skips_kernels = gq.zeros(shape, np.float32, "cuda"), True
    work(A)
    # Swaps touch only their rows. The inner levels of a tree touch only what the leaves left.
    names = ["", *(grid[0] for grid in launch_log.grids), ""]
    large = [
        grid
        for before, grid, after in zip(names, launch_log.grids, names[2:], strict=False)
        if grid[2] >= 2**19
        and not grid[0].startswith("swap_rows")
        and not (grid[0].startswith(("lu_leaf", "householder_leaf")) and before == grid[0])
        and not (grid[0].startswith("householder_spread") and after == grid[0])
    ]
    assert large
    assert [grid for grid in large if grid[1] < 128] == []
