"""On a real cluster: separate processes that talk over loopback."""

import os
import signal

import dask
import dask.array as da
import numpy as np
import pytest
from distributed import Client, LocalCluster

import gpuquat as gq
import gpuquat.dask as gqd
from tests.reference import assert_close, assert_contract, embed, with_spectrum

WORKER_BYTES = 400 * 10**6

pytestmark = [pytest.mark.xdist_group("cluster"), pytest.mark.heavy]


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, memory_limit=WORKER_BYTES, **options
        ) as cluster,
        Client(cluster) as connection,
    ):
        yield connection


@pytest.mark.slow
@pytest.mark.usefixtures("client")
@pytest.mark.parametrize(
    "values", [np.geomspace(1, 1e-10, 6), [1, 1e-3, 1e-6]], ids=["full", "deficient"]
)
@pytest.mark.parametrize("rows", [4, 50, 90])
def test_tall_and_wide_matrices(values, rows):
    A, expected = with_spectrum(90, 6, values)
    B, tall = gq.random.normal((90, 2), 1), gqd.from_qarray(A * 1e150, (rows, -1))
    assert_contract(gqd.to_qarray(gqd.pinv(tall)) * 1e150, expected, 1 / min(values))
    assert_contract(
        gqd.to_qarray(gqd.pinv(gqd.from_qarray(A.H, (-1, rows)), "qsai")).H,
        expected,
        1 / min(values),
    )
    X = gqd.to_qarray(gqd.lstsq(tall, gqd.from_qarray(A @ A.H @ B, 7))) * 1e150
    assert_contract(X, embed(A.H @ B), 1 / min(values))
    ridged = gqd.lstsq(gqd.from_qarray(A, rows), gqd.from_qarray(B[:, 0], rows), ridge=0.1)
    assert gq.allclose(
        gqd.to_qarray(ridged), gq.linalg.lstsq(A, B[:, 0], ridge=0.1), rtol=1e-12, atol=1e-13
    )


@pytest.mark.usefixtures("client")
def test_batches_and_products(dtype):
    batch = gq.random.normal((7, 2, 5, 3), 0, dtype)
    assert_close(
        gqd.to_qarray(gqd.pinv(gqd.from_qarray(batch, 2))), np.linalg.pinv(embed(batch)), batch
    )
    A, B = gq.random.normal((11, 9), 0, dtype), gq.random.normal((9, 13), 1, dtype)
    product = gqd.matmul(gqd.from_qarray(A, (4, 5)), gqd.from_qarray(B, (9, 6)))
    assert_close(gqd.to_qarray(product), embed(A) @ embed(B), A, eps=10)


@pytest.mark.slow
@pytest.mark.usefixtures("client")
@pytest.mark.parametrize(
    ("method", "shape", "rank"),
    [
        ("qhpi19", (12, 12), 12),
        ("qsai", (13, 10), 4),
        (gq.Iteration(lambda X, R, I: X + X @ sum(R**k for k in range(1, 6))), (9, 9), 5),
    ],
)
def test_the_iterations_on_tiles_match_the_local_ones(method, shape, rank):
    A, expected = with_spectrum(*shape, np.geomspace(1, 0.1, rank))
    X, info = gqd.pinv(gqd.from_qarray(A, 7), method, return_info=True)
    assert_contract(gqd.to_qarray(X), expected, 10)
    local = gq.pinv(A, method, return_info=True)[1]
    assert (info.rank, info.iterations, info.products) == (rank, local.iterations, local.products)


@pytest.mark.slow
def test_a_matrix_larger_than_a_worker(client):
    data = da.random.default_rng(0).standard_normal((1_800_000, 8, 4), chunks=(20_000, -1, -1))
    assert data.nbytes > WORKER_BYTES
    x, workers = gq.random.normal((8, 1), 0), client.run(os.getpid)
    B = data.map_blocks(
        lambda chunk: (gq.asarray(chunk) @ x).to_numpy(), chunks=(20_000, 1, 4), meta=data._meta
    )
    assert_close(gqd.to_qarray(gqd.lstsq(data, B)), embed(x), x)
    assert client.run(os.getpid) == workers


@pytest.mark.slow
def test_a_worker_killed_in_mid_run_changes_nothing(client):
    A, expected = with_spectrum(12, 12, np.geomspace(1, 0.3, 12))
    before = client.run(os.getpid)

    def kill(step, residual):
        if step == 1:
            fullest = max(before, key=lambda worker: len(client.has_what()[worker]))
            assert client.has_what()[fullest]
            os.kill(before[fullest], signal.SIGKILL)

    X = gqd.pinv(gqd.from_qarray(A, 6), callback=kill)
    assert_contract(gqd.to_qarray(X), expected, 4)
    client.wait_for_workers(2)
    assert client.run(os.getpid) != before
    np.testing.assert_array_equal(X.compute(), gqd.pinv(gqd.from_qarray(A, 6)).compute())


@pytest.mark.slow
def test_device_chunks_stay_on_the_device(device):
    device = device.removesuffix(":1")  # Dask's own chunk operations use the current GPU
    A, expected = with_spectrum(8, 6, [1, 0.5, 0.5], device=device)
    with dask.config.set(scheduler="synchronous"):
        for chunks in ((3, -1), 4):
            X = gqd.to_qarray(gqd.pinv(gqd.from_qarray(A, chunks)))
            assert_close(X, expected, A)


def test_bad_input():
    tiled = gqd.from_qarray(gq.eye(4), 2)
    with dask.config.set(scheduler="synchronous"):
        for call, message in [
            (lambda: gqd.pinv(gq.eye(2)), "Dask array"),
            (lambda: gqd.pinv(tiled[..., :3]), "shape"),
            (lambda: gqd.pinv(tiled, "qsvd"), "tiled both ways"),
            (lambda: gqd.pinv(tiled * np.nan), "NaN"),
            (lambda: gqd.lstsq(tiled * np.nan, tiled).compute(), "NaN"),
            (lambda: gqd.lstsq(tiled, tiled[:3]), "rows"),
            (lambda: gqd.pinv(tiled, "qns", max_iter=1), "max_iter"),
        ]:
            with pytest.raises((TypeError, ValueError), match=message):
                call()


@pytest.mark.parametrize(
    ("left", "right", "most_tasks"),
    [((1000, 3), (-1, -1), 200), ((1000, -1), (1, -1), 600), ((-1, -1), (-1, 1), 200)],
)
def test_a_thin_chunk_cuts_only_its_own_axis(left, right, most_tasks):
    A, B = gq.random.normal((4000, 6), 0), gq.random.normal((6, 2), 1)
    product = gqd.matmul(gqd.from_qarray(A, left), gqd.from_qarray(B, right))
    assert len(product.dask) < most_tasks
    assert_close(gq.asarray(product.compute(scheduler="sync")), embed(A) @ embed(B), A)


@pytest.mark.parametrize(("shape", "chunks"), [((600, 6), (300, 3)), ((8, 8), (2, 5))])
def test_an_iteration_on_oblong_tiles(shape, chunks):
    A, X = with_spectrum(*shape, np.linspace(1, 2, shape[1]))
    with dask.config.set(scheduler="sync"):
        found = gqd.pinv(gqd.from_qarray(A, chunks))
        assert found.npartitions <= 8
        assert_contract(gqd.to_qarray(found), X, 2)


@pytest.mark.parametrize(
    "call",
    [
        lambda A: gqd.matmul(A, A),
        lambda A: gqd.lstsq(A, A),
        lambda A: gqd.pinv(A, gq.QRAPID(2)),
        lambda A: gqd.pinv(A[None]),
    ],
)
def test_equal_calls_and_no_others_get_equal_keys(call):
    names = [call(gqd.from_qarray(gq.random.normal((8, 8), s), (4, -1))).name for s in (0, 0, 1)]
    assert names[0] == names[1] != names[2]


def test_chunks_may_be_a_dict():
    for chunks in ({0: 3}, {-2: 3, 1: -1}):
        assert gqd.from_qarray(gq.zeros((6, 2)), chunks).chunks == ((3, 3), (2,), (4,))


def test_query_planning_is_refused_by_name():
    A = gqd.from_qarray(gq.eye(2), 1)
    with dask.config.set({"array.query-planning": True}):
        for call in (lambda: gqd.matmul(A, A), lambda: gqd.lstsq(A, A), lambda: gqd.pinv(A)):
            with pytest.raises(NotImplementedError, match="query-planning"):
                call()
