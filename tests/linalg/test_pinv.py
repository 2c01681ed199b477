"""The accuracy contract, for every method."""

import pickle
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpuquat as gq
from gpuquat._backend import cpu
from gpuquat._backend.numpy import workspace
from gpuquat.linalg._pinv.routes import full_rank
from tests.reference import adjoint, assert_contract, embed, extract, host, with_spectrum

NAMES = ["auto", "qsvd", "accelerated", "qsai", "qhpi19", "qrapid", "qns"]
METHODS = [*NAMES, gq.QRAPID(0), gq.QRAPID(5), gq.NewtonSchulz(0.5), gq.Hyperpower(7)]
every_method = pytest.mark.parametrize("method", METHODS, ids=str)
every_name = pytest.mark.parametrize("method", NAMES)

CASES = {
    "square": (7, 7, np.linspace(1, 0.2, 7)),
    "tall": (13, 5, np.geomspace(1, 1e-3, 5)),
    "wide": (5, 13, np.geomspace(1, 1e-3, 5)),
    "row": (1, 6, [3.0]),
    "unitary": (8, 8, np.ones(8)),
    "projector": (8, 8, np.ones(3)),
    "low rank": (8, 7, np.geomspace(1, 0.1, 3)),
    "graded": (8, 8, np.geomspace(1, 1e-12, 8)),
    "gapped": (3, 4, [1, 1e-6, 1e-12]),
    "one small": (6, 6, [1, 1, 1, 1, 1, 1e-12]),
    "graded low rank": (7, 8, np.geomspace(1, 1e-8, 5)),
    "gapped low rank": (8, 8, [1, 1, 1e-8]),
}


def check(m, n, values, method, device="cpu", dtype=None, seed=0):
    A, expected = with_spectrum(m, n, values, seed, device, dtype)
    X, info = gq.pinv(A, method, return_info=True)
    assert (X.dtype, X.device, info.rank, info.converged) == (A.dtype, device, len(values), True)
    assert_contract(X, expected, max(values) / min(values))
    return info


@every_name
@pytest.mark.parametrize("case", CASES)
def test_contract(device, method, case):
    info = check(*CASES[case], method, device)
    assert method in ("auto", info.method)


@every_name
@pytest.mark.parametrize("case", list(CASES)[:7])
def test_contract_in_float32(device, method, case):
    check(*CASES[case], method, device, np.float32)


@every_method
@given(data=st.data())
def test_contract_on_drawn_spectra(method, data):
    m, n = data.draw(st.integers(1, 24)), data.draw(st.integers(1, 24))
    rank = data.draw(st.integers(1, min(m, n)))
    exponents = st.floats(0, 12 if rank == min(m, n) else 8)
    values = 10 ** -np.array(data.draw(st.lists(exponents, min_size=rank, max_size=rank)))
    check(m, n, values, method, seed=data.draw(st.integers(0, 99)))


@every_method
@pytest.mark.parametrize("scale", [1e-200, 1e-8, 1e12, 1e200])
def test_any_scale(each_cpu, method, scale):
    A, expected = with_spectrum(6, 5, [1, 0.5, 0.1])
    assert_contract(gq.pinv(A * scale, method) * scale, expected, 10)


@every_name
def test_a_batch_decides_for_each_member(device, method):
    spectra = [[1, 1, 1, 1], [1, 0.1], [1, 1e-3, 1e-6, 1e-9], [1], [1, 1e-5, 1e-5], [1]]
    scales = [1, 1e150, 1e-150, 0, 3, 1e-5]
    pairs = [with_spectrum(5, 4, values, seed, device) for seed, values in enumerate(spectra)]
    batch = gq.stack([A * scale for (A, _), scale in zip(pairs, scales, strict=True)])
    X, info = gq.pinv(batch.reshape(2, 3, 5, 4), method, return_info=True)
    assert info.rank.tolist() == [[4, 2, 4], [0, 3, 1]]
    for member, (_, expected), values, scale in zip(
        X.reshape(6, 4, 5), pairs, spectra, scales, strict=True
    ):
        assert_contract(member * (scale or 1), expected * (scale > 0), 1 / min(values))


@every_name
@pytest.mark.parametrize("shape", [(3, 2), (0, 3), (3, 0), (0, 2, 2), (2, 0, 0)])
def test_zero_and_empty(device, method, shape):
    X = gq.pinv(gq.zeros(shape, device=device), method)
    assert (X.shape, X.device) == ((*shape[:-2], shape[-1], shape[-2]), device)
    assert not X.to_numpy().any()


@every_method
@pytest.mark.parametrize(
    ("values", "rtol"),
    [
        ([1, 0.5, 1e-2, 1e-4, 1e-5], 1e-3),
        ([1, 0.5, 1e-9], 1e-6),
        ([1, *[9e-4] * 130], 1e-2),
        ([1, 0.9, 0.03], 0.3),
        ([1, 2e-3, 5e-4], 1e-3),
    ],
)
def test_rtol_truncates(method, values, rtol):
    A, expected = with_spectrum(len(values) + 2, len(values), values, cutoff=rtol)
    kept = [value for value in values if value > rtol]
    X, info = gq.pinv(A, method, rtol=rtol, return_info=True)
    assert info.rank == len(kept)
    assert_contract(X, expected, 1 / min(kept))


@every_method
@pytest.mark.parametrize("kappa", [1e10, 1e13])
def test_past_its_range_an_iteration_is_right_or_raises(method, kappa):
    for seed in range(4):
        try:
            check(9, 9, np.geomspace(1, 1 / kappa, 5), method, seed=seed)
        except gq.ConvergenceError:
            assert method not in ("auto", "qsvd")


@every_name
def test_structured_matrices(each_cpu, method):
    rows, columns = np.indices((9, 9))
    for real in (
        np.ones((9, 9)),
        np.eye(9, k=1),
        np.triu(np.ones((9, 9))),
        (rows + columns) % 2,
        1 / (1 + rows + columns),
    ):
        A = gq.from_components(real, -real, 0, real.T)
        s = np.linalg.svd(embed(A), compute_uv=False)
        assert_contract(
            gq.pinv(A, method), np.linalg.pinv(embed(A), 1e-14), s[0] / s[s > 1e-14 * s[0]].min()
        )


@pytest.mark.parametrize(
    ("shape", "values", "route"),
    [
        ((70, 70), np.geomspace(1, 1e-3, 70), "lu"),
        ((70, 70), np.geomspace(1, 1e-10, 70), "lu"),
        ((200, 200), np.linspace(1, 0.1, 140), "qr"),
        ((20, 20), np.ones(20), "lapack"),
        ((150, 70), np.geomspace(1, 0.03, 70), "gram"),
        ((150, 70), np.geomspace(1, 1e-5, 70), "qr"),
        ((70, 90), np.geomspace(1, 1e-11, 70), "qr"),
        ((90, 80), np.geomspace(1, 1e-3, 40), "qr"),
        ((70, 70), np.ones(69), "lu"),
        ((80, 80), [1] * 20 + [1e-10], "qr"),
        ((40, 40), [1] * 20, "qsvd"),
    ],
)
def test_auto_takes_each_route(each_cpu, resize, shape, values, route):
    resize(small_matrix=False, largest_lapack=32, smallest_refactored=64)
    assert check(*shape, values, "auto").method == route


def test_the_lu_route_leaves_a_smaller_residual_than_lapacks_inverse(each_cpu, resize):
    resize(largest_lapack=32)
    A = gq.random.normal((300, 300), 0)
    X, info = gq.pinv(A, return_info=True)
    assert (info.method, info.iterations) == ("lu", 0)
    a = embed(A)
    ours, theirs = (np.linalg.norm(a @ x @ a - a) for x in (embed(X), np.linalg.inv(a)))
    assert ours < theirs / 2


@pytest.mark.parametrize("n", [50, 90])
def test_auto_survives_pivot_growth(each_cpu, resize, n):
    resize(largest_lapack=64)
    real = np.eye(n) - 0.999 * np.tri(n, k=-1)
    real[:, -1] = np.linspace(0.9, 1, n)
    A = gq.from_components(real) * gq.asarray([0.5, 0.5, 0.5, 0.5])
    u, s, vh = np.linalg.svd(embed(A))
    assert_contract(gq.pinv(A), adjoint((u / s) @ vh), s[0] / s[-1])


@pytest.mark.parametrize("seed", range(12))
def test_a_gram_matrix_that_loses_a_direction_is_not_trusted(each_cpu, seed):
    check(30, 12, [1] + [1e-3] * 10, "auto", dtype=np.float32, seed=seed)


@pytest.mark.parametrize("shape", [(20, 90), (90, 20), (20, 30)])
@pytest.mark.parametrize(("smallest", "rank"), [(1.3e-2, 20), (0.8e-2, 19)])
def test_the_gram_route_keeps_to_the_cutoff(each_cpu, resize, dtype, shape, smallest, rank):
    resize(small_matrix=False)
    A, _ = with_spectrum(*shape, [*np.geomspace(1, 0.05, 19), smallest], dtype=dtype)
    assert gq.pinv(A, rtol=1e-2, return_info=True)[1].rank == rank
    assert gq.pinv(A, rtol=smallest / 2.5, return_info=True)[1].method == "gram"


def test_auto_rejects_a_generalized_inverse_that_is_not_the_pseudoinverse(monkeypatch, resize):
    resize(small_matrix=False)
    A, _ = with_spectrum(5, 9, np.ones(5))
    stray = gq.linalg.null_space(A) @ gq.random.normal((4, 5), 0)
    honest = full_rank.gram_pseudoinverse
    monkeypatch.setattr(
        full_rank, "gram_pseudoinverse", lambda *a: honest(*a) + 1e-12 * stray.components[:, None]
    )
    assert check(5, 9, np.ones(5), "auto").method == "qsvd"


@pytest.mark.parametrize(
    ("shape", "values"),
    [
        ((130, 130), np.geomspace(1, 1e-3, 130)),
        ((128, 160), np.linspace(1, 0.1, 128)),
        ((128, 128), np.geomspace(1, 1e-9, 128)),
        ((130, 130), np.ones(60)),
    ],
)
def test_accelerated_with_and_without_float32_steps(shape, values):
    assert check(*shape, values, "accelerated").method == "accelerated"


def test_accelerated_needs_fewer_products():
    A = gq.random.normal((200, 200), 0)
    fast, published = (
        gq.pinv(A, m, return_info=True)[1].products for m in ("accelerated", "qhpi19")
    )
    assert fast <= 0.6 * published


@pytest.mark.parametrize("method", ["auto", "qsai", "qrapid"])
@pytest.mark.parametrize(("m", "n", "rank"), [(8, 8, 8), (5, 8, 5), (8, 5, 5), (8, 7, 3)])
def test_warm_start(device, method, m, n, rank):
    old, _ = with_spectrum(m, n, np.geomspace(1, 0.02, rank), device=device)
    left, right = (
        gq.eye(k, device=device) + 1e-5 * gq.random.normal((k, k), k, device=device) for k in (m, n)
    )
    A = left @ old @ right
    expected = np.linalg.pinv(embed(A), 1e-12)
    X, info = gq.pinv(A, method, x0=gq.pinv(old), return_info=True)
    assert_contract(X, expected, 50)
    assert info.warm_start
    assert info.iterations <= (3 if method == "auto" else 2)
    for useless in (
        gq.random.normal((n, m), 5, device=device),
        gq.zeros((n, m), device=device),
        1e300 * old.H,
    ):
        X, info = gq.pinv(A, method, x0=useless, return_info=True)
        assert_contract(X, expected, 50)
        assert not info.warm_start


@pytest.mark.parametrize("method", ["qsai", "accelerated"])
def test_running_out_of_steps_raises_with_the_record(method):
    A, _ = with_spectrum(6, 6, np.geomspace(1, 1e-6, 6))
    calls = []
    with pytest.raises(np.linalg.LinAlgError, match=r"A\[1\] within max_iter=4") as caught:
        gq.pinv(
            gq.stack([gq.zeros((6, 6)), A]), method, max_iter=4, callback=lambda *a: calls.append(a)
        )
    error = pickle.loads(pickle.dumps(caught.value))
    assert (error.best.shape, error.info.converged, error.info.method) == ((2, 6, 6), False, method)
    assert calls == list(enumerate(error.info.history, 1))
    assert len(calls) == 4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"A": gq.eye(2) * np.nan}, "A contains NaN"),
        ({"A": gq.eye(100) - np.inf}, "A contains NaN or infinity"),
        ({"A": gq.zeros(3)}, "A must be a matrix"),
        ({"A": np.eye(3)}, "A has shape"),
        ({"method": "lu"}, "method must be one of"),
        ({"method": gq.QSAI}, "method"),
        ({"rtol": -1}, "rtol"),
        ({"rtol": np.nan}, "rtol"),
        ({"max_iter": 0}, "max_iter"),
        ({"callback": 3}, "callback"),
        ({"x0": gq.eye(3)}, "x0"),
        ({"x0": gq.eye(2) * np.nan}, "x0"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        gq.pinv(**{"A": gq.eye(2), **options})


def test_a_result_that_overflows_is_an_error():
    with pytest.raises(gq.ConvergenceError, match="overflows"):
        gq.pinv(gq.eye(2) * 1e-310)


@pytest.mark.slow
@every_name
@pytest.mark.parametrize(("m", "n", "rank"), [(200, 200, 200), (200, 200, 100), (20000, 50, 50)])
def test_peak_memory(monkeypatch, method, m, n, rank):
    A = gq.random.normal((m, rank), 0) @ gq.random.normal((rank, n), 1)
    gq.pinv(gq.random.normal((200, 200), 0), "qsvd")  # imports are not our memory
    monkeypatch.setattr(workspace, "_workspace", workspace._Workspace())
    tracemalloc.start()
    X = gq.pinv(A, method)
    if m > n and method == "auto":
        gq.penrose_residuals(A, X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak <= (16 if m == n else 40) * A.components.nbytes


@pytest.mark.parametrize("shape", [(4, 6), (6, 4), (30, 3), (3, 30)])
def test_penrose_residuals(device, shape):
    A, X = (
        gq.random.normal((2, *shape), 0, device=device),
        gq.random.normal((2, *shape[::-1]), 1, device=device),
    )
    a, x = embed(A), embed(X)
    gaps = a @ x @ a - a, x @ a @ x - x, adjoint(a @ x) - a @ x, adjoint(x @ a) - x @ a
    expected = [np.linalg.norm(gap, axis=(1, 2)) / np.sqrt(2) for gap in gaps]
    np.testing.assert_allclose([host(e) for e in gq.penrose_residuals(A, X)], expected)
    assert float(gq.penrose_residuals(A[0], extract(np.linalg.pinv(a[0]), device)).E3) < 1e-13


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(600, 600), (900, 450), (450, 900)])
def test_peak_memory_on_compiled_kernels(shape):
    if getattr(cpu(), "level", "portable") == "portable":
        pytest.skip("the portable level multiplies through BLAS, with its workspace")
    A = gq.random.normal(shape, 0)
    tracemalloc.start()
    gq.pinv(A)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak <= 4 * A.components.nbytes  # five, with the input
