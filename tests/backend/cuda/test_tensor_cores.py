"""Products in TF32, whose operands the stand-in rounds to 11 bits."""

import numpy as np
import pytest

import gpuquat as gq
from gpuquat._backend.cuda import backend as cuda
from gpuquat.linalg._pinv.iterations import accelerated
from tests.linalg.checks import sample
from tests.reference import assert_contract, distance, embed, with_spectrum

pytestmark = pytest.mark.slow

TF32 = "cublas.tf32"


@pytest.fixture(autouse=True)
def small_matrices_count_as_large(monkeypatch):
    monkeypatch.setattr(accelerated, "_SMALLEST_IN_SINGLE", 32)


@pytest.mark.parametrize("shape", [(32, 32), (32, 50)], ids=str)
@pytest.mark.parametrize("digits", [0, 1, 2, 3, 4, 5, 6, 8, 10, 12])
def test_accelerated_keeps_its_contract(launch_log, dtype, shape, digits):
    kappa, name = 10.0**digits, np.dtype(dtype).name
    if kappa * np.finfo(dtype).eps > 2e-3:
        kappa, values = 1, np.r_[np.ones(31), 1 / kappa / 100]  # which falls under the cutoff
    else:
        values = np.geomspace(1, 1 / kappa, 32)
    A, inverse = with_spectrum(*shape, values, 0, "cuda", dtype, cutoff=0.5 / kappa)
    X, info = gq.pinv(A, "accelerated", return_info=True)
    assert_contract(X, inverse, kappa)
    assert info.precisions["tf32"] == launch_log.launches.count(TF32) > 0
    assert info.precisions[name] > 0
    assert sum(info.precisions.values()) == info.products
    if 1 <= digits <= (3 if shape == (32, 32) else 1):
        assert info.precisions["tf32"] > info.precisions[name]


@pytest.mark.parametrize("kappa", [1e1, 1e2, 1e3])
def test_tf32_costs_at_most_one_more_step(launch_log, dtype, kappa):
    A, _ = with_spectrum(48, 48, np.geomspace(1, 1 / kappa, 48), dtype=dtype)
    here, there = (gq.pinv(x, "accelerated", return_info=True)[1] for x in (A, A.to("cuda")))
    assert "tf32" not in here.precisions
    assert there.products <= here.products + 4


def test_a_batch_may_mix_conditions_and_ranks(launch_log):
    spectra = np.ones(32), np.geomspace(1, 1e-3, 32), np.geomspace(1, 1e-9, 32), np.ones(5)
    matrices, inverses = zip(*(with_spectrum(32, 32, values) for values in spectra), strict=True)
    found = gq.pinv(gq.stack(matrices).to("cuda"), "accelerated")
    for X, inverse, values in zip(found, inverses, spectra, strict=True):
        assert_contract(X, inverse, 1 / values[-1])


@pytest.mark.parametrize("cost", [0.001, 9])
def test_auto_chooses_tensor_cores_by_timing(launch_log, monkeypatch, cost):
    monkeypatch.setattr(cuda, "_SMALLEST_TIMED", 32**3)
    slow_direct = ("cupy.solve", "lu_leaf<double>")
    launch_log.milliseconds |= dict.fromkeys(slow_direct, 5) | {TF32: cost}
    A, inverse = with_spectrum(32, 32, np.geomspace(1, 0.01, 32), device="cuda")
    X, info = gq.pinv(A, return_info=True)
    assert (info.method == "accelerated") == ("tf32" in info.precisions) == (cost < 1)
    assert_contract(X, inverse, 100)


def test_a_product_takes_tf32_only_when_asked(launch_log, monkeypatch):
    monkeypatch.setattr(cuda, "_SMALLEST_TIMED", 32**3)
    launch_log.milliseconds[TF32] = 0
    A, B = (sample(s, dtype=np.float32).to("cuda") for s in ((2, 40, 33), (33, 50)))
    expected = embed(A) @ embed(B)
    assert distance(A @ B, expected) < 1e-6
    assert TF32 not in launch_log.launches
    assert 1e-5 < distance(gq.matmul(A, B, tf32=True), expected) < 2e-3
    assert distance(A @ B, expected) < 1e-6
    with pytest.raises(ValueError, match="float32"):
        gq.matmul(A, B.astype(float), tf32=True)


@pytest.mark.parametrize("obstacle", ["an older GPU", "a pinned route", "the CPU"])
def test_without_tensor_cores_all_stays_in_float32(launch_log, monkeypatch, obstacle):
    launch_log.major = 7 if obstacle == "an older GPU" else 8
    monkeypatch.setenv("GPUQUAT_GEMM", "fused" if obstacle == "a pinned route" else "auto")
    A = sample((32, 32), dtype=np.float32).to("cpu" if obstacle == "the CPU" else "cuda")
    assert distance(gq.matmul(A, A, tf32=True), embed(A) @ embed(A)) < 1e-6
    assert list(gq.pinv(A, "accelerated", return_info=True)[1].precisions) == ["float32"]
