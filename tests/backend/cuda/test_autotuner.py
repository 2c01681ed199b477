"""The default routes, and the timings that overrule them: what they cost and how they are kept."""

import importlib.metadata
import math
import os
from pathlib import Path

import numpy as np
import pytest

import gpuquat as gq
from gpuquat._backend import backend_named
from gpuquat._backend.cuda import autotuner
from gpuquat._backend.cuda import backend as cuda
from gpuquat._backend.cuda.autotuner import Autotuner
from tests.reference import embed

CUBE = (1, 1024, 1024, 1024)
H100, A100, RTX_4090 = (9, 0), (8, 0), (8, 9)


class Stopwatch:
    """Two candidates, each with seconds for a unit of the side and for a unit of work."""

    def __init__(self, *candidates):
        self.candidates, self.spent = candidates, 0

    def __call__(self, shape):
        times = tuple(line * shape[1] + cube * math.prod(shape) for line, cube in self.candidates)
        self.spent += 2 * sum(times)
        return times


def second_is_faster():
    return Stopwatch((0, 2e-12), (0, 1e-12))


def chooses_second(stopwatch, shape=CUBE, *, default=False, device="a GPU"):
    return Autotuner(lambda: device).prefers_second("task", shape, stopwatch, default=default)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("GPUQUAT_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.mark.parametrize("cube", [1e-13, 1.2e-11, 1e-9])  # float64 on an RTX 4090 is the second
def test_a_choice_takes_a_fraction_of_a_second_however_large_the_problem(cube):
    stopwatch = Stopwatch((1e-6, cube), (1e-7, 2 * cube))
    chooses_second(stopwatch, (1, 8192, 8192, 8192))
    assert 0 < stopwatch.spent < 0.3


def test_earlier_timings_do_not_use_up_a_later_ones_time():
    tuner, stopwatch = Autotuner(lambda: "a GPU"), Stopwatch((0, 4e-11), (0, 2e-11))
    assert all(tuner.prefers_second(str(n), CUBE, stopwatch, default=False) for n in range(30))


@pytest.mark.parametrize("default", [False, True])
def test_only_a_timing_at_the_real_size_overrules_the_default(default):
    """The first candidate has more launches and fewer flops, and loses wherever it can be timed."""
    stopwatch = Stopwatch((4e-5, 1e-12), (1e-6, 4e-12))
    assert chooses_second(stopwatch, (1, 256, 256, 256), default=default)
    assert chooses_second(stopwatch, (1, 8192, 8192, 8192), default=default) == default


@pytest.mark.parametrize("default", [False, True])
def test_a_close_call_or_a_lack_of_memory_leaves_the_default(default):
    def no_room(shape):
        raise MemoryError

    assert chooses_second(no_room, default=default) == default
    assert chooses_second(Stopwatch((0, 1.05e-12), (0, 1e-12)), default=default) == default


def test_a_choice_is_kept_for_its_device_and_version(monkeypatch):
    def is_timed(device):
        stopwatch = second_is_faster()
        assert chooses_second(stopwatch, device=device)
        return stopwatch.spent > 0

    assert [is_timed(device) for device in "AABA"] == [True, False, True, False]
    monkeypatch.setattr(autotuner, "__version__", "99")
    assert is_timed("A")


def test_a_checkout_that_is_not_installed_can_time(monkeypatch):
    def absent(name):
        raise importlib.metadata.PackageNotFoundError(name)

    monkeypatch.setattr(importlib.metadata.Distribution, "from_name", absent)
    assert chooses_second(second_is_faster())


@pytest.mark.parametrize("content", [b"", b"[1]", b"\xff{", b'{"task [1, 11, 11, 11]": 0}'])
def test_a_damaged_file_costs_only_the_timing(folder, content):
    chooses_second(second_is_faster())
    (path,) = folder.iterdir()
    good = path.read_bytes()
    path.write_bytes(content)
    assert chooses_second(second_is_faster())
    assert path.read_bytes() == good


def test_a_folder_that_cannot_be_made_is_no_error(folder):
    folder.write_text("a file")
    assert chooses_second(second_is_faster())


@pytest.mark.slow
@pytest.mark.parametrize("n", [128, 355, 512])  # sines of the positions lose rank at 355 ≈ 113π
def test_the_operand_of_a_timing_is_as_regular_as_a_random_one(each_gpu, dtype, n):
    gpu = backend_named(each_gpu)
    with gpu.activate():
        A = gq.QArray(gpu.noise((4, 1, n, n), np.dtype(dtype))[:, 0])
    assert A.dtype == dtype
    assert np.linalg.cond(embed(A)) < 20 * n


@pytest.fixture
def untimed(launch_log, monkeypatch):
    """No kernel runs, and every timing is too dear."""
    launch_log.skips_kernels = True
    monkeypatch.setattr(autotuner, "_affordable_times", lambda shape, time_both: None)
    return launch_log


@pytest.mark.parametrize(
    ("capability", "dtype", "inner", "takes_cublas"),
    [
        (H100, "d", 1024, True),
        (H100, "d", 128, False),
        (A100, "d", 128, True),
        (H100, "f", 1024, False),
        (RTX_4090, "d", 1024, False),
    ],
)
def test_the_default_product_follows_the_rates(untimed, capability, dtype, inner, takes_cublas):
    untimed.major, untimed.minor = capability
    A = gq.zeros((1024, inner), dtype, "cuda")
    A @ A.T
    assert ("cublas.gemm" in untimed.launches) == takes_cublas


@pytest.mark.parametrize(
    ("capability", "n", "takes_cusolver"),
    [(H100, 1024, True), (H100, 4096, False), (RTX_4090, 256, True), (RTX_4090, 1024, False)],
)
def test_large_spectra_take_our_reduction_by_default(untimed, capability, n, takes_cusolver):
    untimed.major, untimed.minor = capability
    prefers, shape = backend_named("cuda").prefers, (1, n, n, n)
    for task in ("svd", "eigh"):
        assert prefers(task, shape, np.dtype("d"), None, None) == takes_cusolver
    for task in ("solve", "inverse", "gram", "accelerated"):
        assert not prefers(task, shape, np.dtype("d"), None, None)


def test_a_new_process_times_again_only_with_another_cublas(launch_log, monkeypatch):
    monkeypatch.setattr(cuda, "_SMALLEST_TIMED", 64**3)
    launch_log.milliseconds["gemm<double, 32, 32, 4, 8, 1, 1>"] = 9
    for version, waits in ((130000, 2), (130000, 0), (130100, 2)):
        launch_log.cublas_version = version
        cuda.open_device.cache_clear()
        A, launch_log.synchronisations = gq.ones((64, 64), device="cuda"), 0
        A @ A
        assert (launch_log.synchronisations, launch_log.launches[-1]) == (waits, "unpack<double>")
    assert len(list(Path(os.environ["GPUQUAT_CACHE_DIR"]).iterdir())) == 2
