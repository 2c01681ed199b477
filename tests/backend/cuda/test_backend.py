"""The CUDA backend's habits: launches, waits, memory, devices and messages."""

import subprocess
import sys

import numpy as np
import pytest
import scipy.linalg

import gpuquat as gq
from gpuquat._backend.cuda import backend as cuda
from gpuquat._backend.cuda.backend import open_device
from tests.emulator import host
from tests.reference import assert_close, embed, with_spectrum


@pytest.mark.parametrize(("method", "products"), [("qsai", 6), ("qhpi19", 7), ("qrapid", 10)])
def test_a_step_is_its_gemms_one_wait_and_no_new_memory(launch_log, method, products):
    A, _ = with_spectrum(20, 20, np.geomspace(1, 1e-3, 20), device="cuda")
    marks = []

    def mark(step, residual):
        marks.append(
            (len(launch_log.launches), launch_log.synchronisations, launch_log.allocations)
        )

    gq.pinv(A, method, callback=mark)
    assert len(marks) > 5
    assert np.diff(marks, axis=0).tolist() == [[products, 1, 0]] * (len(marks) - 1)
    assert all(name.startswith("gemm<") for name in launch_log.launches[marks[0][0] : marks[-1][0]])


def test_the_cublas_route_is_pack_gemm_unpack(launch_log, monkeypatch):
    monkeypatch.setenv("GPUQUAT_GEMM", "cublas")
    A = gq.random.normal((9, 9), 0, device="cuda")
    product = A @ A
    assert launch_log.launches == [
        "evaluate<double, LEFT_FACTORS>",
        "evaluate<double, RIGHT_FACTORS>",
        "cublas.gemm",
        "unpack<double>",
    ]
    assert_close(product, embed(A) @ embed(A), A)
    assert gq.allclose(gq.pinv(A, "qhpi19") @ A, gq.eye(9, device="cuda"))


@pytest.mark.parametrize(("fused_time", "winner"), [(0.01, "gemm"), (9, "unpack")])
def test_the_faster_route_is_timed_once(launch_log, monkeypatch, fused_time, winner):
    monkeypatch.setattr(cuda, "_SMALLEST_TIMED", 64**3)
    launch_log.milliseconds["gemm<double, 32, 32, 4, 8, 1, 1>"] = fused_time
    A = gq.random.normal((64, 64), 0, device="cuda")
    target = A.components[:, None].copy()
    A._backend.subtract_product(target, A.components[:, None], A.components[:, None])
    waits = launch_log.synchronisations
    A @ A
    assert launch_log.launches[-1].startswith(winner)
    assert waits == launch_log.synchronisations == 2
    assert_close(gq.QArray(target[:, 0]), embed(A) - embed(A) @ embed(A), A)  # subtracted once


@pytest.mark.slow
@pytest.mark.parametrize(
    ("cusolver_time", "settings", "winner"),
    [
        (999, {}, "own"),
        (-999, {}, "cusolver"),
        (-999, {"GPUQUAT_GEMM": "fused"}, "own"),
        (999, {"GPUQUAT_FACTOR": "cusolver"}, "cusolver"),
    ],
)
def test_the_faster_factorization_is_timed_once(
    launch_log, monkeypatch, cusolver_time, settings, winner
):
    monkeypatch.setattr(cuda, "_SMALLEST_TIMED", 30**3)
    for name, value in settings.items():
        monkeypatch.setenv(name, value)
    launch_log.milliseconds["cupy.solve"] = cusolver_time
    A = gq.random.normal((30, 30), 0, device="cuda")
    wide = gq.random.normal((30, 50), 1, device="cuda")
    for work in (lambda: gq.linalg.inv(A), lambda: gq.linalg.solve(A, wide), lambda: gq.pinv(wide)):
        work()
        launch_log.launches.clear()
        X = work()
        assert ("cupy.solve" in launch_log.launches) == (winner == "cusolver")
        assert any("_panel<" in name for name in launch_log.launches) == (winner == "own")
    assert_close(X, np.linalg.pinv(embed(wide)), A)


def test_a_kernel_is_compiled_when_it_is_first_needed(launch_log, monkeypatch):
    built, build = [], host.build
    monkeypatch.setattr(
        host, "build", lambda code, names: built.append(names) or build(code, names)
    )
    q = gq.random.normal(3, 0, device="cuda")
    q * q * q
    assert built == ["gq::cuda::entrywise<double, gq::Map::MULTIPLY>"]


def test_an_unknown_route_is_refused(launch_log, monkeypatch):
    monkeypatch.setenv("GPUQUAT_GEMM", "fast")
    with pytest.raises(ValueError, match="GPUQUAT_GEMM"):
        gq.eye(2, device="cuda") @ gq.eye(2, device="cuda")


@pytest.mark.slow
@pytest.mark.parametrize(("shape", "rank"), [((1, 1), 1), ((2, 1), 1), ((1, 1), 0.5)])
def test_auto_has_no_loop_over_columns(launch_log, shape, rank):
    m, n = 80 * np.array(shape)
    A, _ = with_spectrum(m, n, np.linspace(1, 0.5, int(80 * rank)), device="cuda")
    _, info = gq.pinv(A, return_info=True)
    assert info.method == ("accelerated" if rank < 1 else "lu" if m == n else "gram")
    assert launch_log.synchronisations < 60


def test_cupy_and_dlpack_arrays_are_not_copied(launch_log):
    class Tensor:
        to_dense = None  # PyTorch has this on every tensor, sparse or not

        def __dlpack__(self, **options):
            return data

        def __dlpack_device__(self):
            return 2, 0

    data = sys.modules["cupy"].zeros((3, 4))
    for A in (gq.asarray(data), gq.asarray(Tensor())):
        assert A.device == "cuda"
        assert np.shares_memory(A.components._data, data._data)


def test_mixed_devices_are_an_error(launch_log):
    here, there = gq.eye(2, device="cuda"), gq.eye(2, device="cuda:1")
    for other in (gq.eye(2), there, np.eye(2)):
        with pytest.raises(ValueError, match="different devices"):
            here @ other
    assert gq.allclose(here, there.to("cuda"))
    assert gq.eye(1, device="auto").device == "cuda"
    with pytest.raises(RuntimeError, match="no GPU number 2"):
        here.to("cuda:2")


def test_out_of_memory_says_what_to_do(launch_log):
    A = gq.zeros((300, 1), device="cuda")
    launch_log.largest_allocation = 10**6
    with pytest.raises(MemoryError, match=r"out of memory.*float32"):
        A @ A.H


def test_no_driver_says_what_to_do(launch_log):
    def fail():
        raise RuntimeError("cudaErrorInsufficientDriver")

    sys.modules["cupy"].cuda.runtime.getDeviceCount = fail
    with pytest.raises(RuntimeError, match=r"InsufficientDriver.*nvidia-smi"):
        gq.eye(2, device="cuda")
    assert gq.eye(2, device="auto").device == "cpu"


@pytest.mark.parametrize("error", [ImportError("libcublas.so"), TypeError("a fault of ours")])
def test_auto_warns_of_a_gpu_that_cannot_compute(launch_log, error):
    def fail(*operands):
        raise error

    sys.modules["cupy"].cuda.cublas.gemmStridedBatchedEx = fail
    with pytest.warns(RuntimeWarning, match=f"does not work.*{error}"):
        assert gq.eye(2, device="auto").device == "cpu"


def test_no_cupy_says_what_to_do(monkeypatch):
    open_device.cache_clear()
    monkeypatch.setitem(sys.modules, "cupy", None)
    with pytest.raises(RuntimeError, match=r"needs CuPy.*cuda13"):
        gq.eye(2, device="cuda")


def test_importing_and_working_on_the_cpu_loads_nothing_heavy():
    code = "import sys, gpuquat as gq; gq.pinv(gq.eye(2)); print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], check=True, capture_output=True, text=True
    )
    assert not {"cupy", "scipy", "PIL", "dask", "matplotlib"} & set(loaded.stdout.split())


@pytest.mark.parametrize("scale", [0.1, 100])  # the second is checked by a second run
def test_expm_stays_on_the_device(launch_log, monkeypatch, dtype, scale):
    A = gq.random.normal((2, 20, 20), 0)
    A = (scale * (A - A.H)).astype(dtype)
    on_gpu, downloads, to_host = A.to("cuda"), [], cuda.CudaBackend.to_host
    with monkeypatch.context() as patch:
        patch.setattr(
            cuda.CudaBackend, "to_host", lambda gpu, a: downloads.append(a.size) or to_host(gpu, a)
        )
        X = gq.linalg.expm(on_gpu)
    assert max(downloads) == 2  # one number for each member
    assert (X.device, X.dtype) == ("cuda", dtype)
    expected = scipy.linalg.expm(embed(A.astype(float)))
    assert abs(embed(X) - expected).max() < 1e4 * np.finfo(float).eps + np.finfo(dtype).eps
