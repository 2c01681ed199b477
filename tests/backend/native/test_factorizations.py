"""The compiled panels and whole kernels, at every small size, level and layout."""

import itertools

import numpy as np
import pytest

import gpuquat as gq
from gpuquat import linalg
from gpuquat._backend import Status, Task, host
from gpuquat._backend.protocol.panels import Panels
from tests.backend.native.layouts import LAYOUTS
from tests.linalg.checks import (
    assert_upper,
    check_eigh,
    check_lu,
    check_qr,
    check_schur,
    check_spectrum,
    check_svd,
    sample,
    spectra,
)
from tests.reference import adjoint, assert_close, assert_contract, embed, with_spectrum


@pytest.fixture(autouse=True)
def _at_each_level(native, monkeypatch):
    monkeypatch.setattr(host, "backend", native)


@pytest.fixture(params=["small_matrix", "panels"])
def route(request, resize, _at_each_level):
    if request.param == "panels":
        resize(
            small_matrix=False,
            lu_panel=19,
            triangular_panel=19,
            cholesky_panel=19,
            householder_panel=17,
            band_panel=11,
        )
    return request.param


@pytest.fixture
def matrices(dtype, lanes, thinned):
    """Gaussian batches, of which some fill the lanes and some leave them partly empty."""

    def generate(count, is_square=False):
        rhs = range(1, 42)
        shapes = [(n, n) for n in rhs] if is_square else itertools.product(rhs, repeat=2)
        batches = itertools.cycle([(), (lanes + 1,), (), (2,), (lanes,)])
        cases = zip(thinned(shapes, count, most=41), batches, itertools.cycle(LAYOUTS.values()))
        for shape, batch, layout in cases:
            batch = batch if shape[0] * shape[1] <= 530 else batch and (2,)
            yield gq.QArray(layout(sample((*batch, *shape), dtype=dtype).components))

    return generate


def test_lu_and_qr(route, matrices):
    for A in itertools.chain(matrices(10), matrices(6, is_square=True)):
        check_lu(A)
        check_qr(A)


def test_cholesky(route, matrices):
    for B in matrices(14, is_square=True):
        A = B @ B.H + gq.eye(B.shape[-1], dtype=B.dtype)
        L = linalg.cholesky(A)
        assert_close(L @ L.H, embed(A), A, eps=10)
        assert_upper(L.T)


def test_pinv_solve_and_lstsq(route, matrices, dtype):
    for A in itertools.chain(matrices(10), matrices(8, is_square=True)):
        a, (m, n) = embed(A), A.shape[-2:]
        inverse, kappa = np.linalg.pinv(a), np.linalg.cond(a).max()
        X, info = gq.pinv(A, return_info=True)
        assert_contract(X, inverse, kappa)
        assert info.method in (
            ("lu",) if m == n else ("qr",) if route == "small_matrix" else ("gram",)
        )
        B = sample((m, 1 + n % 6), dtype=dtype, seed=1)
        for function in (linalg.lstsq, linalg.solve)[: 1 + (m == n)]:
            assert_contract(function(A, B), inverse @ embed(B), kappa)


@pytest.mark.parametrize(
    "task",
    [Task.LU, Task.CHOLESKY, Task.QR, Task.SOLVE, Task.LSTSQ, Task.PINV, Task.SVD, Task.EIGH],
)
@pytest.mark.parametrize("n", [3, 13, 29])
def test_each_member_has_its_own_status(native, dtype, lanes, task, n):
    B = sample((2 * lanes + 3, n, n), dtype=dtype)
    stack = (B @ B.H + n * gq.eye(n, dtype=dtype)).components
    rhs = B.components[..., :2] if task in (Task.SOLVE, Task.LSTSQ) else None
    cutoff = n * np.finfo(dtype).eps
    clean = native.small_matrix(task, stack, rhs, cutoff)
    assert clean.all_ok

    stack[1, 1, n - 1, 0], stack[0, lanes, 0, 0] = np.nan, np.inf
    stack[:, 3, 0], stack[:, 3, :, 0] = 0, 0
    result = native.small_matrix(task, stack, rhs, cutoff)
    deferred = {1, lanes} if task in (Task.LU, Task.QR, Task.SVD, Task.EIGH) else {1, 3, lanes}
    assert set(np.flatnonzero(result.status == Status.PENDING)) == deferred
    assert not result.all_ok
    assert (result.rank[result.ok] == n).all()
    others = np.setdiff1d(range(len(B)), [1, 3, lanes])
    np.testing.assert_array_equal(result.X[:, others], clean.X[:, others])


@pytest.mark.parametrize("shape", [(4, 4), (9, 6), (6, 9), (20, 20), (33, 30)])
def test_mixed_ranks_in_the_lanes(dtype, lanes, shape):
    ranks = [1 + member % min(shape) for member in range(0, 3 * lanes + 9, 3)]
    pairs = [with_spectrum(*shape, np.geomspace(1, 0.01, r), r, dtype=dtype) for r in ranks]
    X, info = gq.pinv(gq.stack([A for A, _ in pairs]), return_info=True)
    assert info.rank.tolist() == ranks
    for member, (_, expected) in zip(X, pairs, strict=True):
        assert_contract(member, expected, 100)


@pytest.mark.parametrize("shape", [(7, 7), (40, 40), (40, 12), (12, 40)])
def test_the_small_matrix_check_can_fail(native, dtype, shape):
    """Past the cutoff, and with pivot growth that spoils the result, a member is not trusted."""
    A, _ = with_spectrum(*shape, np.geomspace(1, 1e-3, min(shape)), dtype=dtype)
    assert native.small_matrix(Task.PINV, A.components, None, 1e-5).all_ok
    assert not native.small_matrix(Task.PINV, A.components, None, 1e-3).all_ok
    growing = np.eye(40) - 0.999 * np.tri(40, k=-1)
    growing[:, -1] = np.linspace(0.9, 1, 40)
    a = gq.from_components(growing.astype(dtype)).components
    assert not native.small_matrix(Task.PINV, a, None, 0.0).all_ok
    assert not native.small_matrix(
        Task.SOLVE, a, sample((40, 1), dtype=dtype).components, 0.0
    ).all_ok


def test_triangular_solves(matrices, dtype):
    options = itertools.cycle(itertools.product("NTC", (False, True), (False, True)))
    for A, (trans, lower, unit) in zip(matrices(24, is_square=True), options, strict=False):
        n = A.shape[-1]
        A, B = A / n + gq.eye(n, dtype=dtype) * 3, sample((n, 1 + 7 * n % 37), dtype=dtype)
        half = (np.tril if lower else np.triu)(A.components)
        T = gq.QArray(half * (1 - np.eye(n))) + gq.eye(n) if unit else gq.QArray(half)
        t = {"N": embed(T), "T": embed(T.T), "C": adjoint(embed(T))}[trans]
        X = linalg.solve_triangular(A, B, trans, lower, unit)
        assert_close(X, np.linalg.solve(t, embed(B)), B, eps=20)


def test_the_rank_revealing_route(resize, dtype):
    resize(small_matrix=False, smallest_refactored=0)
    for rank in (1, 6, 7, 8, 30):
        A, expected = with_spectrum(45, 41, np.linspace(1, 0.5, rank), dtype=dtype)
        X, info = gq.pinv(A, return_info=True)
        assert (info.method, info.rank) == ("qr", rank)
        assert_contract(X, expected, 2)


def test_svd_and_eigh(route, matrices):
    for A in matrices(8):
        check_svd(A)
    for A in matrices(6, is_square=True):
        check_svd(A)
        check_eigh(A + A.H)


def test_known_spectra_in_the_lanes(dtype, lanes):
    for m, n in ((3, 3), (8, 8), (4, 19)):
        for values in spectra(m).values():
            check_spectrum(m, n, values, 1, "cpu", dtype, (lanes + 1,))


def test_exact_zeros_on_the_band(dtype, thinned):
    for pattern in thinned(itertools.product([0, 1], repeat=7), 30):
        band = np.diag(pattern[::2]) + np.diag(pattern[1::2], 1)
        check_svd(gq.from_components(band.astype(dtype)))
        check_eigh(gq.from_components((band + band.T).astype(dtype)))


def test_schur(thinned):
    for n in thinned(range(1, 36), 8):
        check_schur(sample((n, n)))


@pytest.mark.parametrize("shape", [(1100, 32), (2, 1301, 5), (9001, 32), (20_000, 1)], ids=str)
def test_a_tall_panel_is_factored_by_leaves(native, dtype, shape):
    A = gq.random.normal(shape, 0, dtype).reshape(-1, *shape[-2:])
    A[:, 40:700], A[..., 3:4] = 0, 0  # whole leaves of zeros, and no full rank
    panel, n = A.components.copy(), shape[-1]
    vectors, triangle = np.full_like(panel, np.nan), np.full_like(panel[:, :, :n], np.nan)
    native.householder_panel(panel, vectors, triangle)
    V, T, R = (embed(gq.from_components(*s)) for s in (vectors, triangle, panel[:, :, :n]))
    first = embed(gq.eye(*shape[-2:]))
    Q = first - V @ (T @ (V.conj().mT @ first))
    eps = 50 * np.finfo(dtype).eps
    assert abs(Q.conj().mT @ Q - np.eye(2 * n)).max() < eps
    assert np.linalg.norm(Q @ R - embed(A)) < eps * np.linalg.norm(R)
    assert not np.triu(vectors, 1).any()


@pytest.mark.parametrize("shape", [(190, 190), (451, 451), (300, 170), (170, 300)], ids=str)
def test_look_ahead(shape, dtype, resize):
    resize(small_matrix=False, looks_ahead=True)
    A = sample(shape, dtype=dtype)
    check_lu(A)
    check_qr(A)
    L = gq.eye(shape[0]) + gq.QArray(np.tril(sample(shape[:1] * 2).components, -1)) / shape[0]
    assert_close(linalg.cholesky((L @ L.H).astype(dtype)), embed(L), A, eps=20)


def test_swapping_rows(native, dtype):
    a, pivots = sample((1, 9, 133), dtype=dtype).components.copy(), np.array([8, 1, 8, 4])
    swapped = a.copy()
    native.swap_rows(swapped, pivots)
    np.testing.assert_array_equal(swapped, a[:, :, [8, 1, 0, 4, 3, 5, 6, 7, 2]])
    Panels.swap_rows(native, a, pivots)
    np.testing.assert_array_equal(swapped, a)
    with pytest.raises(ValueError, match="out of range"):
        native.swap_rows(a, np.array([9]))
