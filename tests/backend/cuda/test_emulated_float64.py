"""cuBLAS's emulated float64, whose operands the stand-in rounds to fixed point."""

import numpy as np
import pytest

import gpuquat as gq
from tests.linalg.checks import sample
from tests.reference import assert_contract, distance, embed, with_spectrum

pytestmark = pytest.mark.slow

EMULATED = "cublas.emulated"
N = 128  # the shortest side that is emulated


@pytest.fixture
def consumer(launch_log):
    """An RTX 4090, whose own float64 is slow."""
    launch_log.major, launch_log.minor = 8, 9
    return launch_log


@pytest.mark.parametrize("bits", [55, 20], ids=["as documented", "far too coarse"])
@pytest.mark.parametrize(("method", "rank"), [("auto", N), ("qhpi19", N), ("auto", 100)])
def test_pinv_emulates_and_keeps_its_contract(consumer, method, rank, bits):
    consumer.emulated_bits = bits
    A, inverse = with_spectrum(N, N + 2, np.geomspace(1, 0.1, rank), device="cuda")
    assert_contract(gq.pinv(A, method), inverse, 10)
    assert EMULATED in consumer.launches


@pytest.mark.parametrize("bits", [55, 10], ids=["as documented", "far too coarse"])
def test_solve_emulates_and_is_right_in_mixed_units(consumer, bits):
    consumer.emulated_bits, n = bits, 2 * N
    A, inverse = with_spectrum(n, n, np.geomspace(1, 0.01, n))
    b = sample((n, 1))
    rows, columns = 2.0 ** np.random.default_rng(0).integers(-40, 40, (2, n, 1))
    x = gq.linalg.solve((A * rows * columns.T).to("cuda"), (b * rows).to("cuda"))
    assert_contract(x.to("cpu") * columns, inverse @ embed(b), 100)
    assert EMULATED in consumer.launches


def test_what_is_not_checked_is_not_emulated(consumer):
    A = sample((N, N)).to("cuda")
    A @ A, gq.matmul(A, A), gq.pinv(A, "qsvd")
    assert EMULATED not in consumer.launches


def test_a_product_is_emulated_when_asked(launch_log):
    A, B = sample((N, N + 1)).to("cuda"), sample((N + 1, N + 3), seed=1).to("cuda")
    assert distance(gq.matmul(A, B, emulate_float64=True), embed(A) @ embed(B)) < 2e-15
    assert launch_log.launches.count(EMULATED) == 1
    with pytest.raises(ValueError, match="needs a float64 operand"):
        gq.matmul(A.astype("f"), B.astype("f"), emulate_float64=True)


@pytest.mark.parametrize(
    "obstacle", ["fast float64", "an older GPU", "an older cuBLAS", "a refusal", "a pinned route"]
)
def test_otherwise_pinv_stays_in_native_float64(consumer, monkeypatch, obstacle):
    consumer.major, consumer.minor = {"fast float64": (9, 0), "an older GPU": (7, 5)}.get(
        obstacle, (8, 9)
    )
    if obstacle == "an older cuBLAS":
        consumer.cublas_version = 130002
    if obstacle == "a refusal":
        consumer.cublas_statuses[EMULATED] = 15  # CUBLAS_STATUS_NOT_SUPPORTED
    if obstacle == "a pinned route":
        monkeypatch.setenv("GPUQUAT_GEMM", "cublas")
    A, inverse = with_spectrum(N, N + 2, np.geomspace(1, 0.1, N), device="cuda")
    assert_contract(gq.pinv(A), inverse, 10)
    assert EMULATED not in consumer.launches


def test_any_other_failure_of_cublas_is_raised(consumer):
    consumer.cublas_statuses[EMULATED] = 13  # CUBLAS_STATUS_EXECUTION_FAILED
    A = gq.zeros((N, N), device="cuda")
    with pytest.raises(RuntimeError):
        gq.matmul(A, A, emulate_float64=True)
