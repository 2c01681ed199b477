"""The emulator and the stand-in catch the faults that they are there to catch."""

import sys

import numpy as np
import pytest

import gpuquat as gq
from gpuquat._backend import backend_named
from gpuquat._backend.cuda import catalogue, structs
from tests.emulator import installed
from tests.emulator.host import KernelFault

pytestmark = pytest.mark.heavy

REVERSE = """
extern __shared__ __align__(16) unsigned char shared_bytes[];
__global__ void reverse(const float* in, float* out, int n) {
    float* tile = reinterpret_cast<float*>(shared_bytes);
    const int i = threadIdx.x;
    tile[i] = in[i];
    __syncthreads();
    out[i] = tile[n - 1 - i];
}
"""


def reverse(source, change=lambda arguments: arguments, grid=(1,), shared=132):
    cupy = sys.modules["cupy"]
    kernel = cupy.RawModule(code=source, options=(), name_expressions=["reverse"]).get_function(
        "reverse"
    )
    arguments = (cupy.arange(32, dtype="f"), cupy.zeros(32, dtype="f"), np.int32(32))
    kernel(grid, (32,), change(arguments), shared_mem=shared)
    return arguments[1].get()


def test_a_correct_kernel_passes(launch_log):
    assert reverse(REVERSE).tolist() == list(range(32))[::-1]


@pytest.mark.parametrize(
    ("right", "wrong", "fault"),
    [
        ("in[i]", "in[i + 1]", "out of bounds"),
        ("out[i]", "out[i - 1]", "out of bounds"),
        ("tile[i]", "tile[i + 2]", "out of bounds"),
        ("n - 1 - i", "n - i", "unwritten shared"),
        ("__syncthreads();", "", "barrier is missing"),
        ("__syncthreads();", "if (i) __syncthreads();", "skipped a barrier"),
    ],
)
def test_planted_faults_are_caught(launch_log, right, wrong, fault):
    with pytest.raises(KernelFault, match=fault):
        reverse(REVERSE.replace(right, wrong))
    assert reverse(REVERSE)[0] == 31


ROTATE = """
extern __shared__ __align__(16) unsigned char shared_bytes[];
__global__ void reverse(const float* in, float* out, int n) {
    float* tile = reinterpret_cast<float*>(shared_bytes);
    const int i = threadIdx.x;
    const unsigned half = i < 16 ? 0xFFFF : 0xFFFF0000;
    tile[i] = in[i];
    __syncwarp(half);
    out[i] = __shfl_xor_sync(0xFFFFFFFF, tile[i ^ 15], 16);
}
"""


@pytest.mark.parametrize(
    ("right", "wrong", "fault"),
    [
        ("__syncwarp(half);", "", "barrier is missing"),
        ("__syncwarp(half)", "__syncwarp(1U << i)", "barrier is missing"),
        ("__syncwarp(half)", "__syncwarp(0xFFFF)", "match its mask"),
        ("(0xFFFFFFFF,", "(half,", "match its mask"),
        ("tile[i] = in[i];", "if (i == 3) return;", "match its mask"),
        ("tile[i] = in[i];", "__trap();", "trapped"),
    ],
)
def test_lanes_do_not_run_in_lockstep(launch_log, right, wrong, fault):
    with pytest.raises(KernelFault, match=fault):
        reverse(ROTATE.replace(right, wrong))
    assert reverse(ROTATE).tolist() == list(range(32))[::-1]


@pytest.mark.parametrize(
    ("right", "wrong", "work"),
    [
        ("b.stage();\n            __syncthreads();", "b.stage();", lambda A: A @ A.H),
        ("sync();\n        const Entry q =", "const Entry q =", lambda A: gq.linalg.lu(A[:, :20])),
    ],
)
def test_a_barrier_taken_out_of_a_real_kernel_is_missed(
    launch_log, monkeypatch, right, wrong, work
):
    source = catalogue.source
    monkeypatch.setattr(catalogue, "source", lambda file: source(file).replace(right, wrong))
    with pytest.raises(KernelFault, match=r"barrier is missing|unwritten shared"):
        work(gq.random.normal((20, 70), 0, device="cuda"))


def test_a_pointer_to_freed_memory_is_refused(launch_log):
    gpu = backend_named("cuda")
    block = np.void(structs.view(gpu.xp.ones((4, 1, 1, 1))))
    with pytest.raises(ValueError, match="freed"):
        gpu.launcher.run(("cholesky_panel", 32), np.dtype("d"), 1, block)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda a: (a[0].get(), *a[1:]), "numpy.ndarray"),
        (lambda a: (a[0][::-1], *a[1:]), "view"),
        (lambda a: (*a[:2], 32), "exact width"),
        (lambda a: (*a[:2], np.int64(32)), "takes FFi"),
        (lambda a: (a[0].astype(float), *a[1:]), "takes FFi"),
        (lambda a: (*a[:2], a[0].argmax()), "takes FFi"),
        (lambda a: a[:2], "takes FFi"),
    ],
)
def test_bad_launch_arguments_are_refused(launch_log, change, message):
    with pytest.raises((TypeError, ValueError), match=message):
        reverse(REVERSE, change)


@pytest.mark.parametrize("options", [{"grid": (0,)}, {"grid": (2**31,)}, {"shared": 50_000}])
def test_bad_launch_sizes_are_refused(launch_log, options):
    with pytest.raises(ValueError, match="invalid launch"):
        reverse(REVERSE, **options)


def test_host_and_device_do_not_mix(launch_log):
    cupy = sys.modules["cupy"]
    x = cupy.zeros(3)
    for misuse in (lambda: x + np.ones(3), lambda: np.ones(3) + x, lambda: np.asarray(x)):
        with pytest.raises(TypeError):
            misuse()
    with cupy.cuda.Device(1), pytest.raises(ValueError, match="current"):
        x + 1


def test_overlapping_writes_are_refused(launch_log):
    cupy = sys.modules["cupy"]
    x = cupy.arange(4.0)
    for race in (
        lambda: x.__setitem__(slice(1, None), x[:-1]),
        lambda: x.__setitem__(cupy.asarray([1, 0, 3, 2]), x),
        lambda: x.__iadd__(x[::-1]),
        lambda: cupy.negative(x[1:], out=x[:-1]),
    ):
        with pytest.raises(ValueError, match="data race"):
            race()
    x += x
    x[:2] = x[2:]
    assert x.get().tolist() == [4, 6, 4, 6]


@pytest.mark.skipif(not installed.ROOTS, reason="CuPy is not installed")
def test_names_and_keywords_that_cupy_lacks_are_refused(launch_log):
    cupy = sys.modules["cupy"]
    x = cupy.eye(2)
    with pytest.raises(AttributeError):
        cupy.geomspace  # noqa: B018
    for misuse in (
        lambda: cupy.linalg.pinv(x, rtol=0.1),
        lambda: x.max(initial=0),
        lambda: cupy.add(x, x, where=True),
    ):
        with pytest.raises(TypeError):
            misuse()
